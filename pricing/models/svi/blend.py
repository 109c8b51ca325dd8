"""The smile at any time, as a blend of two SVI slices, with its prices, density and local vol.

The forward is 1 here.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pricing.compiled import Floats
from pricing.models.svi.slices import Raw, density_factors, variances
from pricing.numerics.special import LOG_SQRT_TWO_PI
from pricing.vanilla.vols import BLACK


class Blend(NamedTuple):
    """A weighted mean of two slices' total variances or, where that is unsafe, of their prices."""

    earlier: Raw
    later: Raw
    weight: float  # of the later
    speed: float  # the weight's rise per year
    mixes_prices: bool = False

    def scaled(self, factor: float) -> "Blend":
        """Multiply the total variance of both slices."""
        return self._replace(earlier=self.earlier.scaled(factor), later=self.later.scaled(factor))

    def shape(self, k: Floats) -> Floats:
        """Tabulate the mean of the slices' w and of its two derivatives by k, a row each."""
        if self.weight == 1.0:
            return variances(self.later, k)
        earlier, later = variances(self.earlier, k), variances(self.later, k)
        return (1.0 - self.weight) * earlier + self.weight * later

    def log_prices(self, k: Floats) -> Floats:
        """Price the out-of-the-money options."""
        parts = [math.log(share) + _log_prices(k, shape) for share, shape in self._parts(k)]
        return parts[0] if len(parts) == 1 else np.logaddexp(parts[0], parts[1])

    def tails_and_densities(self, k: Floats) -> tuple[Floats, Floats]:
        """Give the chance of ending beyond each strike, away from the forward, and the density."""
        tails, densities, side = np.zeros(k.size), np.zeros(k.size), np.where(k >= 0.0, 1.0, -1.0)
        for share, shape in self._parts(k):
            d2, log_height = _d2_and_log_height(k, shape)
            tails += share * (ndtr(side * d2) - 0.5 * side * shape[1] * np.exp(log_height))
            densities += share * density_factors(k, shape) * np.exp(log_height - k)
        return tails, densities

    def local_variances(self, k: Floats) -> Floats:
        """Apply Dupire's relation (Gatheral 2006, eq. 1.10); NaN where there is arbitrage."""
        earlier, later = variances(self.earlier, k), variances(self.later, k)
        if self.mixes_prices:
            low, high = _log_prices(k, earlier), _log_prices(k, later)
            rise = -2.0 * np.expm1(low - high)
            convexity = np.zeros(k.size)
            for share, shape in self._parts(k):
                height = np.exp(_d2_and_log_height(k, shape)[1] + k - high)
                convexity += share * density_factors(k, shape) * height
        else:
            rise, convexity = later[0] - earlier[0], density_factors(k, self.shape(k))
        return np.where((rise >= 0.0) & (convexity > 0.0), self.speed * rise / convexity, np.nan)

    def _parts(self, k: Floats) -> list[tuple[float, Floats]]:
        """The smiles whose prices are mixed, each with its share."""
        if not self.mixes_prices:
            return [(1.0, self.shape(k))]
        both = (1.0 - self.weight, self.earlier), (self.weight, self.later)
        return [(share, variances(raw, k)) for share, raw in both if share > 0.0]


def _log_prices(k: Floats, shape: Floats) -> Floats:
    return BLACK.log_prices(np.sqrt(shape[0]), np.exp(k), 1.0, 1.0)


def _d2_and_log_height(k: Floats, shape: Floats) -> tuple[Floats, Floats]:
    """Black's d2, and the log of his density of k."""
    deviation = np.sqrt(shape[0])
    d2 = -k / deviation - 0.5 * deviation
    return d2, -0.5 * d2 * d2 - LOG_SQRT_TWO_PI - np.log(deviation)
