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
_RIDGE = np.diag([0.0, 1e-4, 1e-3])
_HANKEL = np.add.outer(np.arange(3), np.arange(3))


class Outline(NamedTuple):
    """A smile's size and shape near the money. Both move smoothly with the quotes."""

    deviation: float  # of the log forward at expiry
    bend: float  # 0 for a flat smile


def outlines(log_strikes: Floats, log_vols: Floats, expiry: float) -> Floats:
    """Find the two figures of an `Outline` for each row of log vols.

    They come from a parabola, a z + b z^2 in deviations z. By Hagan et al. (2002), eq. 3.1a, SABR's
    nu^2 T is 9 a^2 + 6 b. The bend is the length of those two terms, lest a frown cancel a skew.
    """
    root = math.sqrt(expiry)
    weights = (1.0 + (log_strikes / (np.exp(log_vols) * root * CENTRE)) ** 2) ** -3
    weights /= weights.sum(axis=1, keepdims=True)
    means = (weights * log_vols).sum(axis=1, keepdims=True)
    deviations = np.maximum(np.exp(means), BLACK_VOLS[0]) * root
    powers, units = np.vander(log_strikes, 5, increasing=True), deviations ** -np.arange(5.0)
    normal = (weights @ powers * units)[:, _HANKEL] * (1.0 + 1e-9 * np.eye(3)) + _RIDGE
    right = ((weights * (log_vols - means)) @ powers * units)[:, :3, None]
    _, skews, curvatures = np.linalg.solve(normal, right)[:, :, 0].T
    return np.column_stack([deviations, np.hypot(9.0 * skews**2, 6.0 * curvatures)])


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
            outline=Outline(*outlines(log_strikes, log_vols[None], expiry)[0].tolist()),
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

    def outline_slopes(self) -> Floats:
        """Return the derivatives of the outline's two figures, a row each, by the quotes."""
        step, count, moved = 1e-7, self.log_vols.size, []
        for first in range(0, count, 256):  # in portions, to bound the memory
            bumps = step * np.eye(min(count - first, 256), count, first)
            moved.append(outlines(self.log_strikes, self.log_vols + bumps, self.expiry))
        slopes: Floats = (np.concatenate(moved) - self.outline).T / (step * self.vols)
        return slopes
