"""A smile after its forward and its vol have moved, under each view of its dynamics."""

import math

import numpy as np

from pricing.compiled import Floats
from pricing.models.smile import Move, Smile
from pricing.notices import PricingError
from pricing.risk.marking import with_atm_vol
from pricing.vanilla.vols import VolConvention


def log_prices_after(
    smile: Smile,
    convention: VolConvention,
    strikes: Floats,
    dynamics: str,
    forward_move: float,
    vol_move: float,
) -> Floats:
    """NaN where the move leaves the model. The vol's move comes on top of the dynamics' own."""
    forward, own = smile.forward + forward_move, smile.dynamics
    level = own.level_per_forward * forward_move if dynamics == "bartlett" else 0.0
    if (smile.barrier is not None and forward <= smile.barrier) or own.level + level < 0.0:
        return np.full(strikes.size, math.nan)
    if dynamics == "sticky_strike":
        vols = smile.vols(strikes, convention) + vol_move
        result = convention.log_prices(vols, strikes, forward, smile.expiry)
        return np.where(smile.log_prices(strikes) == -math.inf, -math.inf, result)
    moved = smile.moved(Move(forward=forward_move, level=level))
    if vol_move or dynamics == "sticky_atm":
        reference = smile if dynamics == "sticky_atm" else moved
        try:
            moved = with_atm_vol(moved, reference.atm_vol(convention) + vol_move, convention)
        except PricingError:
            return np.full(strikes.size, math.nan)
    return moved.log_prices(strikes)
