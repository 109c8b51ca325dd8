"""What a slice is taken to look like where its quotes do not say: its points, and its penalties.

A point's place is asinh(log moneyness / deviation): linear near the money, and logarithmic in the
wings. The penalties are integrals over place, so they do not depend on the count of points. They
are in units of the quotes' noise, and their weights were chosen by benchmarks/prediction.py.

The wings are points like any other. The outermost quote's price is the worth of all that lies
beyond it, so the quotes do bear on them, and the penalties settle the rest.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.compiled import Floats
from pricing.models.local_vol.lattice import SPACING, VolSlice
from pricing.models.local_vol.quotes import Outline

# Among the quotes, a slice has a point at each up to this many, and this many for more.
MOST_POINTS = 24
# A wing runs to this place, ten deviations out, and is at least this long...
WING_END, SHORTEST_WING = 3.0, 0.6
# ...but stops at this log moneyness. More vol beyond would pile the density up near zero.
FARTHEST = 2.0
# Its gaps start near this size and grow by about this factor.
WING_GAP, GAP_GROWTH = 0.4, 1.8

# The weights on the log vol's curvature at the money, and on its slope in the wings.
CURVATURE, WING_SLOPE = 2.0, 1.4
# Those on its change from the slice before, in level and in slope.
LEVEL_CHANGE, SLOPE_CHANGE = 2.0, 0.7
# The pull on the wings sets in between these places.
WING_ONSET = (0.7, 1.3)
# By place, the power of the distance at which a wing grows. Listed chains show SABR's 1. Far out it
# must be at most 1/2, which is variance linear in log strike, to keep to Lee's (2004) bound.
WING_POWERS = ((1.8, 2.8), (0.95, 0.5))
# The power is halved at this log moneyness, for the same reason...
HALVING_MONEYNESS = 1.0
# ...and for a smile with this `bend`, so that flat quotes get flat wings.
HALVING_BEND = 0.05


def slice_points(log_strikes: Floats, deviation: float) -> Floats:
    """Choose the log moneyness of a slice's points: among the quotes, and a wing on each side."""
    places = np.arcsinh(np.unique(log_strikes) / deviation)
    low, high = places[0], places[-1]
    if places.size > MOST_POINTS:
        count = min(MOST_POINTS, 2 + int((high - low) / (8.0 * SPACING)))
        kept = np.linspace(low, high, count).tolist()
    else:
        kept = [low]
        for place in places[1:].tolist():  # the lattice could not tell closer points apart
            if place - kept[-1] >= 3.0 * SPACING:
                kept.append(place)
        kept[-1] = high
    if len(kept) > 1:
        limit = math.asinh(FARTHEST / deviation)
        kept = [-place for place in _wing(-low, limit)[::-1]] + kept + _wing(high, limit)
    points: Floats = deviation * np.sinh(kept)
    return points


def _wing(edge: float, limit: float) -> list[float]:
    end = min(max(WING_END, edge + SHORTEST_WING), limit)
    span = 1.0 + max(end - edge, 0.0) / WING_GAP
    count = round(math.log(span) / math.log(GAP_GROWTH))
    return [edge + WING_GAP * (span ** (i / count) - 1.0) for i in range(1, count + 1)]


class Prior(NamedTuple):
    """A slice's penalties. Their residuals are its log vols times `matrix`, less `target`."""

    points: Floats
    matrix: Floats
    own_target: Floats  # of the first residuals, which do not involve the slice before

    @classmethod
    def of(cls, points: Floats, outline: Outline, memory: float) -> "Prior":
        """`memory` is the share of this slice's expiry that earlier slices cover."""
        places = np.arcsinh(points / outline.deviation)
        identity, gaps = np.eye(places.size), places[1:] - places[:-1]
        slopes = (identity[:, 1:] - identity[:, :-1]) / gaps
        lengths = np.ones(places.size)
        lengths[1:-1] = 0.5 * (gaps[1:] + gaps[:-1])
        lengths[: gaps.size][:1], lengths[1:][-1:] = gaps[:1], gaps[-1:]
        # A kink near the money makes a hump, while real smiles turn sharply farther out.
        stiffness = CURVATURE / np.sqrt(lengths[1:-1] * (1.0 + 4.0 * places[1:-1] ** 2))
        middles = 0.5 * (places[1:] + places[:-1])
        pull = WING_SLOPE * np.interp(np.abs(middles), WING_ONSET, (0.0, 1.0)) * np.sqrt(gaps)
        columns = [(slopes[:, 1:] - slopes[:, :-1]) * stiffness, slopes * pull]
        if memory:
            columns.append(identity * (LEVEL_CHANGE * memory * np.sqrt(lengths)))
            columns.append(slopes * (SLOPE_CHANGE * memory * np.sqrt(gaps)))
        target = np.concatenate([np.zeros(stiffness.size), pull * _wing_slopes(middles, outline)])
        return cls(points, np.concatenate(columns, axis=1), target)

    def target(self, earlier: VolSlice | None) -> Floats:
        """No curvature, the usual wings, and no change from the slice before."""
        if earlier is None:
            return self.own_target
        before = np.log(np.interp(self.points, earlier.log_moneyness, earlier.vols))
        return np.concatenate([self.own_target, before @ self.matrix[:, self.own_target.size :]])

    def residuals(self, log_vols: Floats, earlier: VolSlice | None) -> Floats:
        """Return the penalties on these log vols, in units of the noise."""
        residuals: Floats = log_vols @ self.matrix - self.target(earlier)
        return residuals

    def target_slopes(self, earlier: VolSlice | None) -> Floats:
        """Return the derivatives of `target`, a row for each log vol of the slice before."""
        if earlier is None:
            return np.zeros((0, self.own_target.size))
        _, points, vols = earlier
        parts = np.array([np.interp(self.points, points, row) for row in np.diag(vols)])
        slopes: Floats = parts / parts.sum(axis=0) @ self.matrix
        slopes[:, : self.own_target.size] = 0.0
        return slopes


def _wing_slopes(places: Floats, outline: Outline) -> Floats:
    powers = np.interp(np.abs(places), *WING_POWERS)
    powers *= outline.bend**2 / (outline.bend**2 + HALVING_BEND**2)
    powers /= 1.0 + (outline.deviation * np.sinh(places) / HALVING_MONEYNESS) ** 2
    slopes: Floats = np.sign(places) * powers
    return slopes
