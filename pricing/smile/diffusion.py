"""How a model's forward moves, described for a simulation."""

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from pricing.compiled import Floats


class Scheme(IntEnum):
    """Each says what the four columns of a `Diffusion`'s rows are."""

    SABR = 0  # alpha, beta, rho, nu; with a barrier, alpha is for a forward of 1 above it
    HESTON = 1  # kappa, theta, sigma, rho
    LOCAL_VOL = 2  # the first column of the slice in `table`, and the one after its last


@dataclass(frozen=True, slots=True, kw_only=True)
class Diffusion:
    scheme: Scheme
    rows: Floats  # one for each slice of time
    breaks: tuple[float, ...] = ()  # where one slice gives way to the next
    barrier: float | None = 0.0
    variance: float = 0.0  # today's, for Heston
    vol_growth: float = 0.0  # of alpha, per year
    table: Floats = field(default_factory=lambda: np.zeros((2, 0)))  # log moneyness, and vol
    exact_vanillas: bool = False  # whether the smile's prices are this process's, to rounding

    @property
    def has_vol_factor(self) -> bool:
        return self.scheme == Scheme.HESTON or bool(self.rows[:, 3].any())

    def coefficients(self, times: Floats) -> Floats:
        """A row for each step. No step may span a break."""
        middles = 0.5 * (times[:-1] + times[1:])
        rows: Floats = self.rows[np.searchsorted(self.breaks, middles)]
        rows[:, 0] *= np.exp(self.vol_growth * middles)
        return rows

    def hardness(self, expiry: float) -> float:
        """Roughly, how many times over the vol can change by its own size before expiry."""
        times = np.array([0.0, *(time for time in self.breaks if time < expiry), expiry])
        years, (first, second, third, fourth) = np.diff(times), self.coefficients(times).T
        if self.scheme == Scheme.SABR:
            # Below beta 0 the vol is infinite at the barrier, and steps converge more slowly.
            backbone = (4.0 - 6.0 * np.clip(second, -1.0, 0.0)) * (first * (1.0 - second)) ** 2
            backbone *= self.barrier is not None
            return float(years @ (fourth**2 + backbone + abs(self.vol_growth)))
        if self.scheme == Scheme.HESTON:
            mean = 0.5 * (self.variance + second) + 1e-12
            return float(years @ (0.1 * first + 0.05 * third**2 / mean))
        return 3.0 if np.ptp(self.table[1]) > 0.0 else 0.0
