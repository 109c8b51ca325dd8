"""A family of smiles that holds no arbitrage, and can come as near as need be to any that does not.

The log of the rate at expiry is an increasing function of a standard normal variable z, plus the
constant that makes its mean the forward. The function is linear on each of many cells of z, and the
parameters are the logs of its slopes. Any values of them give a distribution with a positive
density, and equal ones give Black's. On each cell the distribution is a piece of a lognormal, so
prices and their derivatives have closed forms.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pricing.compiled import Floats, Ints, floats
from pricing.numerics.special import SQRT_TWO_PI
from pricing.vanilla.vols import BLACK

CELL_WIDTH = 0.125
# The outer cells run on to where no probability is left.
_EDGES = np.concatenate([[-40.0], np.arange(-4.5, 5.01, CELL_WIDTH), [40.0]])
CELLS = _EDGES.size - 1


class PricesAndGradients(NamedTuple):
    """Undiscounted out-of-the-money prices, and their derivatives: a column for each log slope."""

    prices: Floats
    gradients: Floats


class CollocatedSmile:
    """One smile of the family.

    A "share" is a part of the forward: the mean of the rate over a range of z, over its whole mean.
    """

    def __init__(self, forward: float, expiry: float, log_slopes: Floats) -> None:
        self.forward, self.expiry, self._slopes = forward, expiry, np.exp(log_slopes)
        rises = np.cumsum(self._slopes[1:-1] * CELL_WIDTH)
        levels = np.append(0.0, rises) - rises[rises.size // 2]
        intercepts = np.append(levels[0], levels) - self._slopes * np.append(
            _EDGES[1], _EDGES[1:-1]
        )
        self._weights = np.exp(intercepts + 0.5 * self._slopes**2)
        shares, moments = self._between(np.arange(CELLS), _EDGES[:-1], _EDGES[1:])
        mean = shares.sum()
        self._weights /= mean
        # The log moneyness at each inner edge, and each cell's line.
        self._levels, self._intercepts = levels - np.log(mean), intercepts - np.log(mean)
        self._shares_below = np.append(0.0, np.cumsum(shares)) / mean
        self._shares_above, self._moments_above = (
            np.append(np.cumsum(each[::-1])[::-1], 0.0) / mean for each in (shares, moments)
        )

    def vols(self, strikes: Floats) -> Floats:
        """Return Black vols."""
        log_prices = np.log(self.valued(strikes).prices)
        return BLACK.vols(log_prices, strikes, self.forward, self.expiry)

    def valued(self, strikes: Floats) -> PricesAndGradients:
        """Price the options at these strikes, with the derivatives that a fit needs."""
        logs = np.log(strikes / self.forward)
        cells = self._levels.searchsorted(logs)
        z = ((logs - self._intercepts[cells]) / self._slopes[cells]).clip(_EDGES[0], _EDGES[-1])
        share, moment = self._between(cells, z, _EDGES[cells + 1])
        share, moment = (
            share + self._shares_above[cells + 1],
            moment + self._moments_above[cells + 1],
        )
        calls = self.forward * share - strikes * ndtr(-z)
        below = self._shares_below[cells] + self._between(cells, _EDGES[cells], z)[0]
        puts = strikes * ndtr(z) - self.forward * below
        # Raising the log rate for all z above y, with the forward held, changes a price by the
        # forward times M(max(y, z)) - M(z) M(y), where M is the share above. A slope does that for
        # each y in its cell, and the integral of M from y up is its moment less y M(y).
        integrals = self._moments_above - _EDGES * self._shares_above
        share, moment = share[:, None], moment[:, None]
        capped = np.where(z[:, None] < _EDGES, integrals, moment - _EDGES * share)
        gradients = self.forward * self._slopes * np.diff(share * integrals - capped)
        return PricesAndGradients(np.where(strikes >= self.forward, calls, puts), gradients)

    def _between(self, cells: Ints, start: Floats, end: Floats) -> tuple[Floats, Floats]:
        """The share of each range of z within a cell, and its moment: that times z's mean there."""
        slopes, weights = self._slopes[cells], self._weights[cells]
        low, high = start - slopes, end - slopes
        side = np.where(low > 0.0, -1.0, 1.0)  # the tail in which the difference keeps its digits
        shares = weights * side * (ndtr(side * high) - ndtr(side * low))
        heights = (np.exp(-0.5 * low * low) - np.exp(-0.5 * high * high)) / SQRT_TWO_PI
        return shares, slopes * shares + weights * heights


def flat_log_slopes(vol: float, expiry: float) -> Floats:
    """Return the parameters of Black's model."""
    return floats(np.full(CELLS, math.log(vol * math.sqrt(expiry))))
