"""Bachelier's formula and its inverse, for the logarithm of the out-of-the-money price.

`distance` is |strike - forward| and `deviation` is vol times the root of the expiry.
"""

import math

from pricing.compiled import kernel
from pricing.numerics.special import LOG_SQRT_TWO_PI, SQRT_TWO_PI, loss_ratio


@kernel
def bachelier_log_price(distance: float, deviation: float) -> float:
    """Return the log of Bachelier's time value.

    Hagan et al. (2014), eq. 1.1b-c, with the Gaussian factored out so nothing underflows.
    """
    if deviation == 0.0:
        return -math.inf
    z = distance / deviation
    return math.log(deviation * loss_ratio(z)) - 0.5 * z * z - LOG_SQRT_TWO_PI


@kernel
def bachelier_guess(distance: float, log_price: float) -> float:
    """A deviation within about 20% of the implied one."""
    depth = math.log(distance) - log_price if distance > 0.0 else -math.inf
    if depth < 2.0:
        return SQRT_TWO_PI * (math.exp(log_price) + 0.3 * distance)
    z = math.sqrt(2.0 * depth)
    for _ in range(2):
        shortfall = math.log(z * (z * z + 2.0)) + LOG_SQRT_TWO_PI
        z = 0.5 * (z + math.sqrt(max(2.0 * (depth - shortfall), 0.25)))
    return distance / z


@kernel
def bachelier_deviation(distance: float, log_price: float) -> float:
    """The implied deviation, by Halley's method in its logarithm."""
    if not math.isfinite(log_price):
        return 0.0 if log_price < 0.0 else math.nan
    deviation = bachelier_guess(distance, log_price)
    for _ in range(50):
        z = distance / deviation
        loss = loss_ratio(z)
        miss = log_price - (math.log(deviation * loss) - 0.5 * z * z - LOG_SQRT_TWO_PI)
        newton = miss * loss
        bend = 1.0 + z * z - 1.0 / loss
        deviation *= math.exp(newton / max(1.0 + 0.5 * newton * bend, 0.5))
        if abs(newton) < 1e-7:  # the step just taken leaves an error of its cube
            return deviation
    return math.nan
