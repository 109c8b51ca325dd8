"""A smile after its forward and its vol have moved, under each view of its dynamics."""

import math

import numpy as np

from pricing.compiled import Floats
from pricing.notices import PricingError
from pricing.smile.atm_level import with_atm_vol
from pricing.smile.smile import Dynamics, Move, Smile
from pricing.vanilla.vols import VolConvention


def log_prices_after(
    smile: Smile,
    convention: VolConvention,
    strikes: Floats,
    dynamics: str,
    forward_move: float,
    vol_move: float,
) -> Floats:
    """Price options after a scenario, or give NaN where it leaves the model.

    The vol's move comes on top of the dynamics' own.
    """
    forward = smile.forward + forward_move
    level = _expected_level_move(smile.dynamics, forward_move) if dynamics == "bartlett" else 0.0
    if smile.barrier is not None and forward <= smile.barrier:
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


def _expected_level_move(own: Dynamics, forward_move: float) -> float:
    """Bartlett's straight line until the level has halved, and then a hyperbola that joins it.

    The line alone would cross zero, and an exponential would explode on the other side.
    """
    linear = own.level_per_forward * forward_move
    return linear if linear >= -0.5 * own.level else -0.25 * own.level**2 / linear - own.level
