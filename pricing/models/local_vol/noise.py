"""How noisy a surface's quotes are, from their scatter about smooth smiles, with no model.

A smile's log vols are taken to be a parabola, plus a random smooth curve, plus independent errors
of variance s^2 over their weights. The curve's variance is some ratio times s^2. What is left of
the quotes without the parabola then has the restricted likelihood of Wahba (1985), which tells the
two apart by how fast the quotes' waves die away as they get shorter.

Ten quotes say little, so the expiries' s^2 are drawn from one inverse gamma law, whose scale is
also unknown. The scatter is the posterior mean of log s over grids of scales and ratios. Unlike the
most likely value, that is a smooth function of the quotes, so a fit does not jump.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.compiled import Floats
from pricing.models.local_vol.quotes import SliceQuotes

# The curve is a sum of this many waves, and a wave's amplitude falls as this power of its number.
WAVES, DECAY = 24, 3.25
# The common law counts for as much as this many more quotes at each expiry. With fewer, a bump of
# one quote would move its expiry's noise enough to distort the risk taken by that bump.
POOLED_QUOTES = 40.0
# Neighbouring mids err together, which no scatter shows. That is put at this share of the half
# spread. The least noise is about the lattice's own error, as a share of the vol.
SPREAD_SHARE, LEAST_NOISE = 0.2, 2e-5
# Quotes are rounded if this share of them are whole ticks apart, and a tick is at most this share
# of the vol. Anything coarser is a round number that somebody chose.
ROUNDED_SHARE, COARSEST_TICK = 0.7, 0.02
_RATIOS = np.exp(np.arange(0.0, 36.0, 0.75))
_SCALES = np.geomspace(LEAST_NOISE, 0.2, 24)


class QuoteNoise:
    """The noise of a surface's quotes.

    `shares` has each expiry's, for a quote of weight 1 and as a share of its `level`: the scatter
    or the rounding, whichever is larger, and some of the spread.
    """

    def __init__(self, slices: list[SliceQuotes]) -> None:
        self._spectra = [_Spectrum.of(quotes) for quotes in slices]
        self._posterior = _Posterior.of(self._spectra)
        scatter = np.exp(self._posterior.log_scatter)
        rounding = _rounding_tick(slices) / math.sqrt(12.0) / np.array([q.level for q in slices])
        unseen = np.hypot(SPREAD_SHARE * np.array([q.half_spread for q in slices]), LEAST_NOISE)
        # A rounded table's scatter is close to its rounding, so the larger must not be a kink.
        seen = (scatter**4 + rounding**4) ** 0.25
        self.shares: Floats = np.hypot(seen, unseen)
        self._elasticities = (scatter / seen) ** 4 * (seen / self.shares) ** 2

    def slopes(self, moved: int) -> Floats:
        """The derivatives of every expiry's log noise, a row each, by one expiry's log vols."""
        by_squares = self._elasticities[:, None] * self._posterior.slopes(moved)
        slopes: Floats = by_squares @ self._spectra[moved].square_slopes()
        return slopes


class _Spectrum(NamedTuple):
    """One smile's weighted log vols without their parabola, split along the curve's own axes."""

    roots: Floats  # of the weights
    rest: Floats
    axes: Floats  # a column for each
    shrinkage: Floats  # by ratio and axis: the share of the quotes' part that is put down to noise
    freedom: int

    @classmethod
    def of(cls, quotes: SliceQuotes) -> "_Spectrum":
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


class _Posterior:
    """The odds of the scales and ratios. Arrays run over expiries, scales and ratios."""

    def __init__(self, squares: Floats, volumes: Floats, counts: Floats, scales: Floats) -> None:
        self._counts = counts
        self._totals = squares[:, None] + POOLED_QUOTES * scales[:, None] ** 2
        self._logs = 0.5 * np.log(self._totals / counts[:, None, None])
        evidence = 0.5 * volumes[:, None] - counts[:, None, None] * self._logs
        self._ratio_odds, evidence = _normalised(evidence)
        # A few quotes cannot tell noise from shape, and must then be fitted closely. So the prior
        # asks for proof of much noise.
        prior = -0.25 * np.log(scales) - 2.0 * np.log1p(scales / 1e-3)
        self.scale_odds, _ = _normalised(
            (evidence + POOLED_QUOTES * np.log(scales)).sum(axis=0) + prior
        )
        self._by_scale = (self._ratio_odds * self._logs).sum(axis=2)
        self.log_scatter: Floats = self._by_scale @ self.scale_odds

    @classmethod
    def of(cls, spectra: list[_Spectrum]) -> "_Posterior":
        """Find the likely scales on a coarse grid, and weigh them on a fine one."""
        squares = np.array([each.squares() for each in spectra])
        volumes = np.array([np.log(each.shrinkage).sum(axis=1) for each in spectra])
        counts = POOLED_QUOTES + np.array([each.freedom for each in spectra])
        likely = np.flatnonzero(cls(squares, volumes, counts, _SCALES).scale_odds > 1e-9)
        low, high = _SCALES[np.clip([likely[0] - 1, likely[-1] + 1], 0, _SCALES.size - 1)]
        return cls(squares, volumes, counts, np.geomspace(low, high, 48))

    def slopes(self, moved: int) -> Floats:
        """The derivatives of `log_scatter`, a row each, by one expiry's squares."""
        log_slopes = 0.5 * self._ratio_odds[moved] / self._totals[moved]
        evidence_slopes = -self._counts[moved] * log_slopes
        spread = (self._by_scale - self.log_scatter[:, None]) * self.scale_odds
        result: Floats = spread @ evidence_slopes
        own = log_slopes + evidence_slopes * (self._logs[moved] - self._by_scale[moved, :, None])
        result[moved] += self.scale_odds @ own
        return result


def _normalised(log_odds: Floats) -> tuple[Floats, Floats]:
    """Probabilities along the last axis, and the log of what they were divided by."""
    largest = log_odds.max(axis=-1, keepdims=True)
    odds = np.exp(np.maximum(log_odds - largest, -200.0))
    total = odds.sum(axis=-1, keepdims=True)
    return odds / total, (largest + np.log(total))[..., 0]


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
