"""What an SVI fit minimises: the errors of the quotes, a weak prior, and walls against arbitrage.

Five parameters are more than most smiles determine. The prior settles the rest: it draws each shape
toward its neighbours' and, more weakly, toward a mild smile. Its weight is the slice's own mean
squared error, so quotes that SVI can fit exactly are fitted exactly.

The walls are integrals over all strikes of the squared shortfall from `residuals`' margins. They
only guide the search; `arbitrage` has the last word.
"""

from dataclasses import dataclass, replace

import numpy as np

from pricing.calibration.search import residual_scales
from pricing.calibration.surface_market import SurfaceMarket
from pricing.calibration.vol_errors import (
    MARKET_VOL,
    MONEYNESS,
    QUOTE_WEIGHT,
    pillar_of,
    rough_black_vols,
)
from pricing.compiled import Floats, floats
from pricing.models.svi.chain_search import WIDTH, Rows, costs_of
from pricing.models.svi.residuals import (
    CENTRE,
    QuoteTable,
    butterfly_rows,
    calendar_rows,
    quote_rows,
    shapes,
)

MILD_SHAPE = floats([-1.0, -1.0, 0.0, 0.0])  # in the order of `shapes`
# The prior's standard deviations: of a surface's shape about that, and of its change over a rise of
# 1 in log expiry. They were chosen by the errors on quotes left out of the fit.
SHAPE_SPREAD, SHAPE_DRIFT = 1.5, 0.25
# No quote is taken to be more exact than this share of its vol.
LEAST_NOISE = 1e-5
# A slice weighs at least this share of the heaviest, or its fit would be lost in rounding.
LEAST_MASS = 1e-6
# The walls' strikes, in ATM deviations: 0.05 apart near the money, and at last 1e7 away.
_TICKS = np.linspace(-1.0, 1.0, 281)
_GRID = 2.0 * np.sinh(3.5 * _TICKS + 12.5 * _TICKS**7)


@dataclass(frozen=True, slots=True, kw_only=True)
class Objective:
    """The cost of a surface's slices. Arrays are by slice, or by the gap after each."""

    quotes: QuoteTable
    counts: Floats  # of quotes that have weight
    masses: Floats  # the cost of missing every vol by its own size
    deviations: Floats  # ATM, roughly
    spans: Floats  # the rise in log expiry
    grids: Floats
    butterfly_walls: Floats  # their stiffness
    calendar_walls: Floats
    noise: Floats  # the cost of an ordinary miss of one quote

    @classmethod
    def of(cls, quoted: SurfaceMarket) -> "Objective":
        """Set up the cost of a market, with no walls yet."""
        expiries = floats(quoted.curve.expiries)
        pillars = [pillar_of(quoted, number) for number in range(expiries.size)]
        owners = np.repeat(np.arange(expiries.size), [pillar.shape[1] for pillar in pillars])
        table = np.hstack(pillars)
        vols, weights = table[MARKET_VOL], table[QUOTE_WEIGHT]
        heaviest = floats([pillar[QUOTE_WEIGHT].max() for pillar in pillars])
        scales = np.sqrt(weights / heaviest[owners])
        own = np.bincount(owners, (scales * vols) ** 2)
        masses = np.bincount(owners, (residual_scales(vols, weights) * vols) ** 2)
        masses = np.maximum(masses, LEAST_MASS * masses.max())
        scales *= np.sqrt(masses / own)[owners]
        counts = floats(np.bincount(owners, scales > 0.0))
        deviations = floats([_atm_vol(pillar) for pillar in pillars]) * np.sqrt(expiries)
        return cls(
            quotes=QuoteTable(table, np.log(table[MONEYNESS]), scales, owners, expiries),
            counts=counts,
            masses=masses,
            deviations=deviations,
            spans=np.maximum(np.diff(np.log(expiries)), 1e-4),
            # Rounded, or a small move of an ATM quote would move the walls' strikes too.
            grids=np.outer(2.0 ** np.round(np.log2(deviations) - 0.1), _GRID),
            butterfly_walls=np.zeros(expiries.size),
            calendar_walls=np.zeros(expiries.size - 1),
            noise=1e-4 * masses / counts,
        )

    @property
    def units(self) -> Floats:
        """A large move of each coordinate."""
        units = np.ones((self.masses.size, WIDTH))
        units[:, CENTRE] = 2.0 * self.deviations
        return units

    def noise_at(self, x: Floats) -> Floats:
        """Measure each slice's noise from its misses at `x`."""
        misses = costs_of([quote_rows(self.quotes, x)], x.shape[0])
        return (misses + LEAST_NOISE**2 * self.masses) / self.counts

    def with_walls(self, stiffness: float) -> "Objective":
        """The same cost with every wall this stiff, relative to the quotes that press on it."""
        lighter = np.minimum(self.masses[:-1], self.masses[1:])
        return replace(
            self,
            butterfly_walls=stiffness * self.masses,
            calendar_walls=stiffness * lighter / self.spans,
        )

    def rows_at(self, x: Floats) -> list[Rows]:
        """Give the residuals of the quotes, the prior, and the butterfly and calendar walls."""
        return [
            quote_rows(self.quotes, x),
            *self._prior_rows(x),
            butterfly_rows(self.grids, np.sqrt(self.butterfly_walls), x),
            calendar_rows(self.grids, np.sqrt(self.calendar_walls), self.spans, x),
        ]

    def _prior_rows(self, x: Floats) -> tuple[Rows, Rows]:
        values, slopes = shapes(x)
        owners, size = np.arange(values.size) // values.shape[1], values.shape[1]
        own = np.sqrt(self.noise / x.shape[0])[:, None] / SHAPE_SPREAD
        noise = 2.0 / (1.0 / self.noise[:-1] + 1.0 / self.noise[1:])
        tie = np.sqrt(noise / (self.spans + 0.1))[:, None] / SHAPE_DRIFT
        both = np.concatenate([-slopes[:-1], slopes[1:]], axis=2) * tie[:, :, None]
        mild = (own * (values - MILD_SHAPE)).ravel(), (own[:, :, None] * slopes).reshape(-1, WIDTH)
        steady = (tie * (values[1:] - values[:-1])).ravel(), both.reshape(-1, 2 * WIDTH)
        return Rows(owners, *mild, False), Rows(owners[:-size], *steady, False)


def _atm_vol(pillar: Floats) -> float:
    fitted = pillar[:, pillar[QUOTE_WEIGHT] > 0.0]
    return float(np.interp(1.0, fitted[MONEYNESS], rough_black_vols(fitted)))
