"""The vol to hold through a whole step of a local vol path.

The vol at the step's start will not do where the local vol changes within a step's reach, as a
fitted one does. A true path lingers where the vol is low, and Euler's steps jump over such places,
so prices are too high, by an amount that hardly falls as the step is halved.

So a step has the variance that the true path takes just that long to spread over, on average. That
makes 1 / vol^2 a mean of 1 / local vol^2 around the start. It is the idea of the EMCEL scheme of
Ankirchner, Kruse and Urusov, with normal steps in place of two-point ones.
"""

import math

import numpy as np
from scipy.special import ndtr

from pricing.compiled import Floats, floats, kernel, lean_kernel

# The mean's weight at a distance of t deviations is that of a normal call struck there. It is a
# mix of even means over plus and minus t, with the density 4 t N(-t).
_roots, _weights = np.polynomial.legendre.leggauss(7)
_REACHES = 2.0 * (_roots + 1.0)
_SHARES = _weights * _REACHES * ndtr(-_REACHES)
_SHARES /= _SHARES.sum()
# The result is tabulated at the local vol's points, and at these distances from each at which its
# slope changes the vol by more than a slight share within a step. All are in a step's deviations.
_AROUND = floats([-2.5, -1.5, -0.8, -0.35, 0.35, 0.8, 1.5, 2.5])
_SLIGHT_KINK, _CLOSEST = 1e-3, 0.2
# Steps whose lengths are within this share of each other use one table.
_ALIKE = 0.1


def step_vols(rows: Floats, table: Floats, years: Floats) -> tuple[Floats, Floats]:
    """Return the rows and the table of a local vol `Diffusion`, remade for steps this long."""
    kinds = np.column_stack([rows[:, :2], np.round(np.log(years) / _ALIKE)])
    kinds, kind_of_step = np.unique(kinds, axis=0, return_inverse=True)
    lengths = np.bincount(kind_of_step, years) / np.bincount(kind_of_step)
    tables = []
    for (first, end, _), length in zip(kinds.astype(int), lengths, strict=True):
        points, vols = floats(table[0, first:end]), floats(table[1, first:end])
        root, slopes = math.sqrt(length), np.diff(vols) / np.diff(points)
        kinks = np.abs(np.diff(slopes, prepend=0.0, append=0.0)) * root > _SLIGHT_KINK
        nodes = np.sort(np.append(points, points[kinks] + np.outer(_AROUND, vols[kinks] * root)))
        tables.append(_tabulated(points, vols, nodes, root, _REACHES, _SHARES))
    edges = np.cumsum([0, *map(len, tables)])
    remade = np.zeros_like(rows)
    remade[:, 0], remade[:, 1] = edges[kind_of_step], edges[kind_of_step + 1]
    return remade, floats(np.ascontiguousarray(np.vstack(tables).T))


@kernel
def _tabulated(
    points: Floats, vols: Floats, nodes: Floats, root: float, reaches: Floats, shares: Floats
) -> Floats:
    """A row of the log moneyness and the step's vol, for those nodes that are far enough apart."""
    delays, table, count = np.zeros(points.size), np.empty((nodes.size, 2)), 0
    for i in range(1, points.size):
        delays[i] = delays[i - 1] + (points[i] - points[i - 1]) / (vols[i] * vols[i - 1])
    vol = vols[0]
    for x in nodes:
        if count and x - table[count - 1, 0] < _CLOSEST * vol * root:
            continue
        # Secant steps on the log of the time taken, whose slope in the log vol is at least 1.
        slope, move, last = 2.0, 0.0, 0.0
        for _ in range(30):
            taken = 0.0
            for j in range(reaches.size):
                reach = reaches[j] * vol * root
                span = _delay(points, vols, delays, x + reach) - _delay(
                    points, vols, delays, x - reach
                )
                taken += shares[j] * span * vol * vol / (2.0 * reach)
            if not taken > 0.0:  # the step is lost in the rounding of x
                break
            miss = math.log(taken)
            if move:
                slope = max((miss - last) / move, 1.0)
            move, last = -miss / slope, miss
            vol *= math.exp(move)
            if abs(miss) < 1e-3:
                break
        table[count, 0], table[count, 1] = x, vol
        count += 1
    return table[:count]


@lean_kernel
def _delay(points: Floats, vols: Floats, delays: Floats, x: float) -> float:
    """The integral of 1 / local vol^2 up to x. `delays` has it at the points."""
    below, above = 0, points.size
    while above - below > 1:
        middle = (below + above) // 2
        below, above = (middle, above) if points[middle] <= x else (below, middle)
    vol, distance = vols[below], x - points[below]
    if distance > 0.0 and above < points.size:
        vol += distance * (vols[above] - vol) / (points[above] - points[below])
    return float(delays[below] + distance / (vol * vols[below]))
