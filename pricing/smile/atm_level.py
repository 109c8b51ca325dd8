"""Setting a smile's level from its ATM vol (Hagan et al. 2002, section 3.1)."""

import math

from pricing.notices import PricingError
from pricing.smile.smile import Smile
from pricing.vanilla.vols import VolConvention


def with_atm_vol(smile: Smile, target: float, convention: VolConvention) -> Smile:
    """Return the smile at the level that gives it this ATM vol.

    It is found by the secant method in logarithms, which stays on the branch where the vol rises.
    """
    trial, slope, position, previous = smile, 1.0, 0.0, None
    for _ in range(80):
        vol = trial.atm_vol(convention)
        if not (vol > 0.0 and target > 0.0):
            break
        miss = math.log(vol / target)
        if abs(miss) < 1e-14 or (previous and abs(previous[0]) <= abs(miss) < 1e-11):
            return trial
        if previous and abs(previous[1]) > 1e-9:
            slope = (miss - previous[0]) / previous[1]
        if slope <= 1e-9:
            break
        step = min(max(-miss / slope, -1.0), 0.5)
        position, previous = position + step, (miss, step)
        trial = smile.scaled(math.exp(position))
    message = (
        f"No level of this model gives a {convention.name} ATM vol of {target:.6g}. Check the vol "
        "and its `vol_type`, which are in decimals."
    )
    raise PricingError("no_fit", message, "atm_vol")
