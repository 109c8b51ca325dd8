"""How noisy a surface's quotes are, from their scatter about smooth smiles, with no model.

A smile's log vols are taken to be a parabola, plus a random smooth curve, plus independent errors
of variance s^2 over their weights. The curve's variance is `ratio` times s^2. What is left of the
quotes without the parabola then has the restricted likelihood of Wahba (1985), which tells the two
apart by how fast the quotes' waves die away as they get shorter.

Ten quotes say little, so the expiries' s^2 are drawn from one inverse gamma law, whose scale is
also unknown. The noise is the posterior mean of log s over grids of both unknowns. Unlike the most
likely value, that is a smooth function of the quotes, so a fit never jumps.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.compiled import Floats
from pricing.models.local_vol.quotes import SliceQuotes

# The curve is a sum of this many waves, and a wave's amplitude falls as this power of its number.
WAVES, DECAY = 24, 3.25
# The other expiries count for as much as this many more quotes.
POOLED_QUOTES = 4.0
_RATIOS = np.exp(np.arange(0.0, 36.0, 0.75))
# The scales of the common law, as shares of the vol.
_SCALES = np.geomspace(2e-5, 0.2, 36)
# Their prior log odds. A few quotes cannot tell noise from shape, and must then be fitted closely,
# so much noise has to be proved.
_SCALE_PRIOR = -0.25 * np.log(_SCALES) - 2.0 * np.log1p(_SCALES / 1e-3)
# Neighbouring mids err together, which no scatter shows. That is put at this share of the half
# spread. The least noise is about the lattice's own error, as a share of the vol.
SPREAD_SHARE, LEAST_NOISE = 0.2, 2e-5
# Quotes are rounded if this share of them are whole ticks apart, and a tick is at most this share
# of the vol. Anything coarser is a round number that somebody chose.
ROUNDED_SHARE, COARSEST_TICK = 0.7, 0.02


class _Scatter(NamedTuple):
    """One smile's weighted log vols without their parabola, split along the curve's own axes."""

    roots: Floats  # of the weights
    rest: Floats
    axes: Floats  # a column for each
    shrinkage: Floats  # by ratio and axis: the share of the quotes' part that is put down to noise
    freedom: int

    @classmethod
    def of(cls, quotes: SliceQuotes) -> "_Scatter":
        roots = np.sqrt(quotes.weights) * quotes.vols / quotes.level
        places = np.arcsinh(quotes.log_strikes / quotes.outline.deviation)
        places = (places - places[0]) / (places[-1] - places[0] or 1.0)
        numbers = np.arange(1.0, WAVES + 1.0)
        # The waves' ends are flat, so they lie well outside the quotes.
        waves = np.cos(np.outer(0.25 + 0.5 * places, math.pi * numbers)) * numbers**-DECAY
        parabolas = np.linalg.qr(np.vander(places, 3) * roots[:, None])[0]
        both = np.column_stack([quotes.log_vols, waves]) * roots[:, None]
        both -= parabolas @ (parabolas.T @ both)
        axes, sizes, _ = np.linalg.svd(both[:, 1:], full_matrices=False)
        shrinkage = 1.0 / (1.0 + np.outer(_RATIOS, sizes**2))
        return cls(roots, both[:, 0], axes, shrinkage, max(places.size - 3, 0))

    def squares(self) -> Floats:
        """For each ratio, the sum of squares that estimates `freedom` times s^2."""
        parts = self.rest @ self.axes
        outside = self.rest - self.axes @ parts
        squares: Floats = self.shrinkage @ parts**2 + outside @ outside
        return squares

    def square_slopes(self) -> Floats:
        """The derivatives of `squares`, by ratio and log vol."""
        parts = self.rest @ self.axes
        errors: Floats = self.rest - ((1.0 - self.shrinkage) * parts) @ self.axes.T
        return 2.0 * errors * self.roots


class QuoteNoise:
    """The noise of a surface's quotes.

    `shares` has each expiry's, for a quote of weight 1 and as a share of its `level`: the scatter
    or the rounding, whichever is larger, and some of the spread.
    """

    def __init__(self, slices: list[SliceQuotes]) -> None:
        self._scatters = list(map(_Scatter.of, slices))
        # Arrays run over expiries, scales and ratios.
        squares = np.array([scatter.squares() for scatter in self._scatters])[:, None]
        volumes = np.array([np.log(scatter.shrinkage).sum(axis=1) for scatter in self._scatters])
        self._counts = POOLED_QUOTES + np.array([s.freedom for s in self._scatters])[:, None, None]
        self._totals = squares + POOLED_QUOTES * _SCALES[:, None] ** 2
        self._logs = 0.5 * np.log(self._totals / self._counts)
        evidence = 0.5 * volumes[:, None] - self._counts * self._logs
        self._ratio_odds, evidence = _normalised(evidence)
        self._scale_odds, _ = _normalised(
            (evidence + POOLED_QUOTES * np.log(_SCALES)).sum(axis=0) + _SCALE_PRIOR
        )
        self._by_scale = (self._ratio_odds * self._logs).sum(axis=2)
        self._log_scatter = self._by_scale @ self._scale_odds
        scatter = np.exp(self._log_scatter)
        rounding = _rounding_tick(slices) / math.sqrt(12.0) / np.array([q.level for q in slices])
        unseen = np.hypot(SPREAD_SHARE * np.array([q.half_spread for q in slices]), LEAST_NOISE)
        self.shares: Floats = np.hypot(np.maximum(scatter, rounding), unseen)
        self._elasticities = np.where(scatter > rounding, (scatter / self.shares) ** 2, 0.0)

    def slopes(self, moved: int) -> Floats:
        """The derivatives of every expiry's log noise, a row each, by one expiry's log vols."""
        log_slopes = 0.5 * self._ratio_odds[moved] / self._totals[moved]  # by its `squares`
        evidence_slopes = -self._counts[moved] * log_slopes
        spread = (self._by_scale - self._log_scatter[:, None]) * self._scale_odds
        result: Floats = spread @ evidence_slopes
        own = log_slopes + evidence_slopes * (self._logs[moved] - self._by_scale[moved, :, None])
        result[moved] += self._scale_odds @ own
        result *= self._elasticities[:, None]
        return result @ self._scatters[moved].square_slopes()


def _rounding_tick(slices: list[SliceQuotes]) -> float:
    """The power of ten to which the quoted vols were rounded, or 0.

    A table with few strikes cannot show its rounding by its scatter. The tick survives a bump of
    one quote or of whole smiles, since risk is taken by such bumps.
    """
    coarsest = math.floor(math.log10(COARSEST_TICK * min(quotes.level for quotes in slices)))
    ticks = 10.0 ** np.arange(coarsest, coarsest - 3, -1)
    whole, pairs = np.zeros(ticks.size), 0
    for quotes in slices:
        # Measured from each of two quotes, in case one of them is the bumped one.
        steps = (quotes.vols - quotes.vols[:2, None]) / ticks[:, None, None]
        whole += (np.abs(steps - np.round(steps)) < 1e-6).sum(axis=2).max(axis=1) - 1
        pairs += quotes.vols.size - 1
    return float(ticks[whole > ROUNDED_SHARE * pairs].max(initial=0.0))


def _normalised(log_odds: Floats) -> tuple[Floats, Floats]:
    """Probabilities along the last axis, and the log of what they were divided by."""
    largest = log_odds.max(axis=-1, keepdims=True)
    odds = np.exp(np.maximum(log_odds - largest, -200.0))
    total = odds.sum(axis=-1, keepdims=True)
    return odds / total, (largest + np.log(total))[..., 0]
