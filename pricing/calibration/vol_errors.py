"""From a surface model's prices, per unit of forward, to each quote's own kind of vol."""

import math

import numpy as np

from pricing.calibration.surface_market import SurfaceMarket
from pricing.compiled import Floats, lean_kernel
from pricing.market.layout import IS_NORMAL, QUOTE, SHIFT, STRIKE, WEIGHT
from pricing.vanilla.vols import log_vega, vol_of_log_price

# Rows of a pillar: the quotes of one expiry, by increasing strike, scaled to a forward of 1.
MONEYNESS, MARKET_VOL, VOL_UNIT, NORMAL_FLAG, SCALED_SHIFT, QUOTE_WEIGHT = range(6)


def pillar_of(surface: SurfaceMarket, pillar: int) -> Floats:
    """Gather one expiry's quotes into the rows that a surface's kernels read."""
    market, columns = surface.market, surface.columns(pillar)
    forward = surface.curve.forwards[pillar]
    terms = market.terms[market.starts.searchsorted(columns, side="right") - 1]
    strikes, vols, weights = (market.table[row, columns] for row in (STRIKE, QUOTE, WEIGHT))
    unit = np.where(terms[:, IS_NORMAL] > 0.0, forward, 1.0)
    rows = [strikes / forward, vols, unit, terms[:, IS_NORMAL], terms[:, SHIFT] / forward, weights]
    return np.array(rows)


def rough_black_vols(pillar: Floats) -> Floats:
    """Turn a pillar's quotes into Black vols to leading order, which is enough for a guess."""
    root = np.sqrt(pillar[MONEYNESS])
    shifted = np.sqrt((pillar[MONEYNESS] + pillar[SCALED_SHIFT]) * (1.0 + pillar[SCALED_SHIFT]))
    level = np.where(pillar[NORMAL_FLAG] > 0.0, 1.0, shifted)
    vols: Floats = pillar[MARKET_VOL] / pillar[VOL_UNIT] * level / root
    return vols


@lean_kernel
def vol_and_slope(pillar: Floats, i: int, log_price: float, expiry: float) -> tuple[float, float]:
    """The vol of quote i, and its derivative by the log price."""
    strike, normal = pillar[MONEYNESS, i], pillar[NORMAL_FLAG, i] > 0.0
    shift, unit = pillar[SCALED_SHIFT, i], pillar[VOL_UNIT, i]
    vol = vol_of_log_price(log_price, strike, 1.0, expiry, normal, shift)
    return unit * vol, unit * math.exp(
        log_price - log_vega(vol, strike, 1.0, expiry, normal, shift)
    )
