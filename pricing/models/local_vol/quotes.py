"""One expiry's quotes as a slice's fit sees them, and what they show before any model is fitted."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pricing.calibration.surface_market import SurfaceMarket
from pricing.calibration.vol_errors import (
    MARKET_VOL,
    MONEYNESS,
    QUOTE_WEIGHT,
    pillar_of,
    rough_black_vols,
)
from pricing.compiled import Floats, Ints
from pricing.market.dividends import Cut
from pricing.market.layout import ASK, BID
from pricing.market.screening import BLACK_VOLS

# The smile's scale and shape are read within about this many deviations of the money.
CENTRE = 1.5
# This settles the parabola where the quotes are too few, or too close together, to do so.
_RIDGE = np.array([0.0, 1e-4, 1e-3])


class Outline(NamedTuple):
    """A smile's size and shape near the money. Both move smoothly with the quotes."""

    deviation: float  # of the log forward at expiry
    bend: float  # 0 for a flat smile

    @classmethod
    def of(cls, log_strikes: Floats, log_vols: Floats, expiry: float) -> "Outline":
        """Read them from a parabola, a z + b z^2 in deviations z, through the log vols.

        By Hagan et al. (2002), eq. 3.1a, SABR's nu^2 T is 9 a^2 + 6 b. The bend is the length of
        those two terms, so that a frown does not cancel a skew.
        """
        distances = log_strikes / (np.exp(log_vols) * math.sqrt(expiry))
        weights = 1.0 / (1.0 + (distances / CENTRE) ** 2) ** 3
        weights /= weights.sum()
        mean = weights @ log_vols
        deviation = max(math.exp(mean), BLACK_VOLS[0]) * math.sqrt(expiry)
        powers = np.vander(log_strikes / deviation, 3, increasing=True)
        weighted = powers.T * weights
        normal = weighted @ powers
        normal += np.diag(_RIDGE + 1e-9 * normal.diagonal())
        _, skew, bend = np.linalg.solve(normal, weighted @ (log_vols - mean)).tolist()
        return cls(deviation, math.hypot(9.0 * skew**2, 6.0 * bend))


@dataclass(frozen=True, slots=True, kw_only=True)
class SliceQuotes:
    """The quotes of positive weight at one expiry, by increasing strike."""

    expiry: float
    columns: Ints  # of the market
    pillar: Floats
    log_strikes: Floats  # over the forward
    log_vols: Floats  # of rough Black vols, whatever kind was quoted
    weights: Floats  # with a mean of 1
    level: float  # the weighted root mean square of the quoted vols
    half_spread: float  # of a quote of weight 1, as a share of `level`; 0 where there is none
    atm_vol: float
    outline: Outline
    cuts: tuple[Cut, ...]  # the share's cash dividends

    @classmethod
    def of(cls, quoted: SurfaceMarket, number: int) -> "SliceQuotes":
        """Gather those of the curve's expiry with this number."""
        pillar, table = pillar_of(quoted, number), quoted.market.table
        weighted = pillar[QUOTE_WEIGHT] > 0.0
        pillar = np.ascontiguousarray(pillar[:, weighted])
        columns = quoted.columns(number)[weighted]
        weights = pillar[QUOTE_WEIGHT] * (columns.size / pillar[QUOTE_WEIGHT].sum())
        level = math.sqrt(weights @ pillar[MARKET_VOL] ** 2 / weights.size)
        halves = 0.5 * (table[ASK, columns] - table[BID, columns])
        squares = (weights * halves**2)[halves > 0.0]
        log_strikes, implied = np.log(pillar[MONEYNESS]), rough_black_vols(pillar)
        atm_vol = float(np.interp(0.0, log_strikes, implied))
        expiry, log_vols = quoted.curve.expiries[number], np.log(implied)
        return cls(
            expiry=expiry,
            columns=columns,
            pillar=pillar,
            log_strikes=log_strikes,
            log_vols=log_vols,
            weights=weights,
            level=level,
            half_spread=math.sqrt(squares.mean()) / level if squares.size else 0.0,
            atm_vol=min(max(atm_vol, BLACK_VOLS[0]), BLACK_VOLS[1]),
            outline=Outline.of(log_strikes, log_vols, expiry),
            cuts=quoted.curve.cash_cuts,
        )

    @property
    def vols(self) -> Floats:
        """The vols as they were quoted."""
        vols: Floats = self.pillar[MARKET_VOL]
        return vols

    @property
    def quoted_range(self) -> tuple[float, float]:
        """The lowest and highest log moneyness."""
        return float(self.log_strikes[0]), float(self.log_strikes[-1])
