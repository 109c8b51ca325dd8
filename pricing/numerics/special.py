"""Elementary functions in forms that stay accurate at their removable singularities and tails."""

import math

from pricing.compiled import kernel

SQRT_TWO_PI = math.sqrt(2.0 * math.pi)
LOG_SQRT_TWO_PI = math.log(SQRT_TWO_PI)
# Beyond this many deviations erfc nears underflow, and the asymptotic series is exact to rounding.
ASYMPTOTIC_FROM = 12.0


@kernel
def exprel(x: float) -> float:
    """(exp(x) - 1) / x."""
    return 1.0 if x == 0.0 else math.expm1(x) / x


@kernel
def logrel(x: float) -> float:
    """log(1 + x) / x."""
    return 1.0 if x == 0.0 else math.log1p(x) / x


@kernel
def log_ratio(top: float, bottom: float) -> float:
    """log(top / bottom), with full relative accuracy when the two are close."""
    if 0.5 * bottom < top < 2.0 * bottom:
        return math.log1p((top - bottom) / bottom)
    ratio = top / bottom
    return math.log(ratio) if 1e-300 < ratio < 1e300 else math.log(top) - math.log(bottom)


@kernel
def normal_cdf(x: float) -> float:
    """Give the standard normal distribution function, accurate far into its lower tail."""
    return 0.5 * math.erfc(-x / math.sqrt(2.0))


@kernel
def mills_ratio(z: float) -> float:
    """N(-z) / n(z), for the normal distribution N and its density n."""
    if z > ASYMPTOTIC_FROM:
        return (1.0 - _asymptotic_loss_ratio(z)) / z
    w = z / math.sqrt(2.0)
    # The square of the leading bits is exact, so exp does not magnify a rounding error.
    lead = math.floor(w * 65536.0) / 65536.0
    growth = math.exp(lead * lead) * math.exp((w - lead) * (w + lead))
    return 0.5 * SQRT_TWO_PI * growth * math.erfc(w)


@kernel
def loss_ratio(z: float) -> float:
    """E[(X - z)+] / n(z) for a standard normal X: 1 - z times the Mills ratio."""
    return _asymptotic_loss_ratio(z) if z > ASYMPTOTIC_FROM else 1.0 - z * mills_ratio(z)


@kernel
def _asymptotic_loss_ratio(z: float) -> float:
    """Abramowitz and Stegun (1964), eq. 26.2.12."""
    inverse_square = 1.0 / (z * z)
    term = total = inverse_square
    for odd in range(3, 60, 2):
        term *= -odd * inverse_square
        total += term
        if abs(term) <= 1e-17 * total:
            break
    return total
