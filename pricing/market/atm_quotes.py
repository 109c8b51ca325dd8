"""The quotes that are struck at the forward, found for a whole market at once."""

import math

import numpy as np

from pricing.compiled import Floats
from pricing.market.atm import SAME_STRIKE
from pricing.market.quotes import Market


def vols_at_the_forward(market: Market) -> Floats:
    """Return each smile's quote at its forward, or NaN where `atm_vol` must find one."""
    owners = np.repeat(np.arange(len(market)), market.counts)
    forwards = market.forwards[owners]
    is_atm = np.abs(market.strikes - forwards) <= SAME_STRIKE * np.abs(forwards)
    vols = np.full(len(market), math.nan)
    vols[owners[is_atm]] = market.vols[is_atm]
    return vols
