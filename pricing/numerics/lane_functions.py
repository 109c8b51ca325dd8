"""Elementary functions of `Lanes`, to within a few units in the last place.

Each treats infinities and NaN as its counterpart in `math` or `special` does.
"""

import math

from pricing.compiled import inline_kernel, lean_kernel
from pricing.numerics.lanes import (
    Lanes,
    binary_exponent,
    greatest,
    least,
    polynomial,
    power_of_two,
    where,
)

# The first has so few bits that its products with whole numbers are exact.
_LOG_TWO_HEAD = math.floor(math.log(2.0) * 2.0**32) / 2.0**32
_LOG_TWO_TAIL = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # a sum with this has no bits left for a fraction
_EXPM1_SERIES = tuple(1.0 / math.factorial(n) for n in range(2, 14))
_ATANH_SERIES = tuple(2.0 / n for n in range(3, 23, 2))
_COSINE_SERIES = tuple((-1) ** n * math.pi ** (2 * n) / math.factorial(2 * n) for n in range(11))
_SINE_SERIES = tuple(
    (-1) ** n * math.pi ** (2 * n + 1) / math.factorial(2 * n + 1) for n in range(11)
)
# Chebyshev interpolants in u = (z - 4) / (z + 4), the variable of Shepherd and Laframboise (1981),
# of (z + 4) times the Mills ratio and (z + 4)^2 times the loss ratio. They are good to 1e-16.
_MILLS = (
    1.8932190633084853, -1.523770910819983, 0.9704095548675884, -0.46754096299838227,
    0.15139176231244417, -0.018900450860177838, -0.008722295274272426, 0.004087855659304865,
    0.00033424461634679655, -0.0005792691295615175, -4.78326488484487e-06, 8.809486565615379e-05,
    1.796399305199001e-06, -1.4840482207251022e-05, -1.5787716000960715e-06, 2.562686953998108e-06,
    6.829711462727005e-07, -3.9157226211802494e-07, -2.1774987446650273e-07, 3.596756959715938e-08,
    5.3716177374040514e-08, 4.034685395942614e-09, -9.353258847618453e-09, -2.3028806675727577e-09,
    8.53397642991103e-10, 3.2028412405861333e-10,
)  # fmt: skip
_LOSS = (
    3.416989974128468, -4.988360931375141, 4.313851553597913, -2.475730901243528,
    0.8514610658630308, -0.06106893350853099, -0.08967105653324532, 0.03002888824416057,
    0.008221623692838017, -0.005744857843136642, -0.001021659303275729, 0.0010355775830608966,
    0.000216278920589241, -0.00018565085406808805, -6.212045598956434e-05, 3.0046733221851798e-05,
    1.8264761423110533e-05, -3.0861395840955373e-06, -4.817808179333841e-06,
    -3.9731470334015924e-07, 1.0412850208263532e-06, 3.2142248628662747e-07,
    -1.613283336118928e-07, -8.562822275063458e-08, 1.317973996242662e-08, 9.923984817319586e-09,
)  # fmt: skip


@inline_kernel
def nearest_whole(x: Lanes) -> Lanes:
    """Round numbers below 2^51 in size."""
    return (x + _ROUNDER) - _ROUNDER


@inline_kernel
def _reduced(x: Lanes) -> tuple[Lanes, Lanes]:
    """exp(x) is 1 plus the first, times 2 to the second."""
    whole = nearest_whole(x * (1.0 / math.log(2.0)))
    rest = (x - whole * _LOG_TWO_HEAD) - whole * _LOG_TWO_TAIL
    return rest + rest * rest * polynomial(rest, _EXPM1_SERIES), whole


@inline_kernel
def _exp_parts(x: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """exp(x) is 1 plus the first, times the other two: powers of 2 that neither overflow."""
    small, whole = _reduced(least(greatest(x, -760.0), 720.0))
    half = nearest_whole(0.5 * whole)
    return small, power_of_two(half), power_of_two(whole - half)


@inline_kernel
def bounded_exp(x: Lanes) -> Lanes:
    """The exponential of x held within -700 and 700, which is a little quicker."""
    small, whole = _reduced(least(greatest(x, -700.0), 700.0))
    scale: Lanes = power_of_two(whole)
    return small * scale + scale


@inline_kernel
def exp(x: Lanes) -> Lanes:
    """The exponential."""
    small, first, second = _exp_parts(x)
    return (small * first + first) * second


@lean_kernel
def expm1(x: Lanes) -> Lanes:
    """exp(x) - 1."""
    small, first, second = _exp_parts(x)
    scale = first * second
    result: Lanes = where(
        x < 700.0, small * scale + (scale - 1.0), (small * first + first) * second
    )
    return result


@inline_kernel
def log(x: Lanes) -> Lanes:
    """The natural logarithm, by the series of 2 atanh((m - 1) / (m + 1)) for m near 1."""
    shift = where(x < 1e-290, -128.0, where(x > 1e290, 128.0, 0.0))
    normal = x * power_of_two(-shift)
    exponent = binary_exponent(normal * math.sqrt(2.0))
    excess = normal * power_of_two(-exponent) - 1.0
    ratio, exponent = excess / (2.0 + excess), exponent + shift
    square = ratio * ratio
    near = excess - ratio * (excess - square * polynomial(square, _ATANH_SERIES))
    finite = exponent * _LOG_TWO_HEAD + (near + exponent * _LOG_TWO_TAIL)
    result: Lanes = where(
        x > 0.0, where(x < math.inf, finite, x), where(x == 0.0, -math.inf, math.nan)
    )
    return result


@lean_kernel
def log1p(x: Lanes) -> Lanes:
    """log(1 + x), with the rounding of that sum put back to first order."""
    total = 1.0 + x
    rounding: Lanes = where((total > 0.0) & (total < 1e15), (x - (total - 1.0)) / total, 0.0)
    return log(total) + rounding


@inline_kernel
def cosine_and_sine(x: Lanes) -> tuple[Lanes, Lanes]:
    """Give both, with an absolute error no worse than a rounding of x or of 1 would cause."""
    half_turns = x * (1.0 / math.pi)
    whole = nearest_whole(half_turns)
    rest, sign = half_turns - whole, 1.0 - 2.0 * abs(whole - 2.0 * nearest_whole(0.5 * whole))
    square = rest * rest
    return sign * polynomial(square, _COSINE_SERIES), sign * rest * polynomial(square, _SINE_SERIES)


@inline_kernel
def lane_exprel(x: Lanes) -> Lanes:
    """(exp(x) - 1) / x."""
    result: Lanes = where(x == 0.0, 1.0, expm1(x) / x)
    return result


@inline_kernel
def lane_logrel(x: Lanes) -> Lanes:
    """log(1 + x) / x."""
    result: Lanes = where(x == 0.0, 1.0, log1p(x) / x)
    return result


@inline_kernel
def lane_mills_ratio(z: Lanes) -> Lanes:
    """N(-z) / n(z) for z of 0 or more."""
    inverse = 1.0 / (z + 4.0)
    result: Lanes = inverse * polynomial(1.0 - 8.0 * inverse, _MILLS)
    return result


@inline_kernel
def lane_loss_ratio(z: Lanes) -> Lanes:
    """E[(X - z)+] / n(z) for a standard normal X and z of 0 or more."""
    inverse = 1.0 / (z + 4.0)
    result: Lanes = inverse * inverse * polynomial(1.0 - 8.0 * inverse, _LOSS)
    return result
