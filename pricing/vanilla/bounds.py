"""The bounds that a quoted price must respect, and its time value within them."""

import math

from pricing.compiled import kernel

# A price within this many roundings of the strike or forward of its intrinsic value equals it.
ROUNDING = 4.0 * 2.0**-52


@kernel
def intrinsic_value(strike: float, forward: float, is_call: bool) -> float:
    """Give what an option would pay at today's forward."""
    return max(forward - strike if is_call else strike - forward, 0.0)


@kernel
def price_ceiling(strike: float, forward: float, is_call: bool, shift: float) -> float:
    """The undiscounted price that Black's formula approaches as the vol grows."""
    return (forward if is_call else strike) + shift


@kernel
def log_time_value(
    price: float, strike: float, forward: float, discount: float, is_call: bool
) -> float:
    """Return the log of the undiscounted time value in a quoted price.

    -inf for a price within rounding of discounted intrinsic value, and NaN below it.
    """
    intrinsic = intrinsic_value(strike, forward, is_call)
    value = price / discount - intrinsic
    slack = ROUNDING * max(abs(strike), abs(forward)) if intrinsic > 0.0 else 0.0
    if abs(value) <= slack:
        return -math.inf
    return math.log(value) if value > 0.0 else math.nan
