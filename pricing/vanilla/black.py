"""Black's formula and its inverse, for the logarithm of the out-of-the-money price.

Prices are divided by sqrt(forward * strike), as in Jaeckel (2015), "Let's be rational".
`distance` is |log(strike / forward)| and `deviation` is vol times the root of the expiry. With
z = distance / deviation and t = deviation / 2, the price is n(z) exp(-t^2 / 2), which is also its
vega, times the difference of the Mills ratios at z - t and z + t.
"""

import math

from pricing.compiled import kernel
from pricing.numerics.special import LOG_SQRT_TWO_PI, loss_ratio, mills_ratio
from pricing.vanilla.bachelier import bachelier_guess


@kernel
def black_log_price(distance: float, deviation: float) -> float:
    """Return the log of Black's time value, over sqrt(forward * strike).

    Hagan et al. (2002), eq. 2.16, in the form above.
    """
    if deviation == 0.0:
        return -math.inf
    z, t = distance / deviation, 0.5 * deviation
    log_vega = -0.5 * (z * z + t * t) - LOG_SQRT_TWO_PI
    if t - z > 1.0:  # close to the ceiling: subtract the shortfall from it
        shortfall = math.exp(log_vega + 0.5 * distance) * (mills_ratio(t - z) + mills_ratio(t + z))
        return math.log1p(-shortfall) - 0.5 * distance
    return log_vega + math.log(_mills_difference(z, t))


@kernel
def black_deviation(distance: float, log_price: float) -> float:
    """The implied deviation; NaN at or above the price's ceiling.

    The log price is concave in the deviation, so Newton's method closes in from below. Halley's
    correction is used where it is modest.
    """
    if not log_price < -0.5 * distance:
        return math.nan
    if log_price == -math.inf:
        return 0.0
    deviation = bachelier_guess(distance, log_price)
    for _ in range(100):
        z, t = distance / deviation, 0.5 * deviation
        current = black_log_price(distance, deviation)
        if z > 1e3:  # the logarithms below are too large to subtract
            inverse_slope = _mills_difference(z, t) / deviation
        else:
            inverse_slope = math.exp(current + 0.5 * (z * z + t * t) + LOG_SQRT_TWO_PI) / deviation
        newton = (log_price - current) * inverse_slope
        bend = z * z - t * t - 1.0 / inverse_slope
        deviation *= max(1.0 + newton / min(max(1.0 + 0.5 * newton * bend, 0.5), 2.0), 0.5)
        if abs(newton) < 1e-7:  # the step just taken leaves an error of its cube
            return deviation
    return math.nan


@kernel
def _mills_difference(z: float, t: float) -> float:
    if z > 1e3 and t < 1e-2 * z:
        # Simpson's rule on the derivative, whose leading term is 1 / z^2.
        return t * (loss_ratio(z - t) + 4.0 * loss_ratio(z) + loss_ratio(z + t)) / 3.0
    if t > 0.5 or z * t > 1.0:
        return mills_ratio(z - t) - mills_ratio(z + t)
    # The subtraction would cancel, so sum the odd terms of the Taylor series in t.
    even, odd = mills_ratio(z), loss_ratio(z)
    power = t
    total = odd * power
    for order in range(1, 40, 2):
        even = order * even - z * odd
        odd = (order + 1) * odd - z * even
        power *= t * t / ((order + 1) * (order + 2))
        total += odd * power
        if abs(odd * power) <= 1e-17 * total:
            break
    return 2.0 * total
