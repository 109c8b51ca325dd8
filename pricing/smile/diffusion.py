"""How a model's forward moves, described for a simulation."""

import math
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
import scipy

from pricing.compiled import Floats, floats


class Scheme(IntEnum):
    """The kinds of process that can be simulated.

    Each says what the four columns of a `Diffusion`'s rows are.
    """

    SABR = 0  # alpha, beta, rho, nu; with a barrier, alpha is for a forward of 1 above it
    HESTON = 1  # kappa, theta, sigma, rho
    LOCAL_VOL = 2  # the first column of the slice in `table`, and the one after its last


@dataclass(frozen=True, slots=True, kw_only=True)
class Diffusion:
    """A model's equations of motion, as the coefficients of one of the schemes."""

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
        """Say whether the vol has a noise of its own."""
        return self.scheme == Scheme.HESTON or bool(self.rows[:, 3].any())

    def coefficients(self, times: Floats) -> Floats:
        """Return a row of coefficients for each step. No step may span a break."""
        middles = 0.5 * (times[:-1] + times[1:])
        rows: Floats = self.rows[np.searchsorted(self.breaks, middles)]
        rows[:, 0] *= np.exp(self.vol_growth * middles)
        return rows

    def hardness(self, times: Floats) -> Floats:
        """Say roughly how many times over the vol can change by its own size in each interval.

        A simulation needs steps in proportion. No interval may span a break.
        """
        years, rows = np.diff(times), self.coefficients(times)
        first, second, third, fourth = rows.T
        if self.scheme == Scheme.SABR:
            # Below beta 0 the vol is infinite at the barrier, and steps converge more slowly.
            backbone = (4.0 - 6.0 * np.clip(second, -1.0, 0.0)) * (first * (1.0 - second)) ** 2
            backbone *= self.barrier is not None
            return floats(years * (fourth**2 + backbone + abs(self.vol_growth)))
        if self.scheme == Scheme.HESTON:
            mean = 0.5 * (self.variance + second) + 1e-12
            return floats(years * (0.1 * first + 0.05 * third**2 / mean))
        rates, variance = np.empty(years.size), 0.0
        for start in np.unique(first):
            within = first == start
            points, vols = self.table[:, int(start) : int(second[within][0])]
            added = float(np.interp(0.0, points, vols)) ** 2 * years[within].sum()
            rates[within] = _roughness(points, vols, math.sqrt(variance + 0.5 * added))
            variance += added
        return floats(years * rates)


def _roughness(points: Floats, vols: Floats, deviation: float) -> float:
    """How fast a path's local vol changes: the mean of slope^2 / 2 + vol |curvature| / 4.

    The mean is over a logistic distribution of about this deviation, whose tails are as heavy as
    a smile's.
    """
    scale = 0.6 * deviation + 1e-12
    below, slopes = scipy.special.expit(points / scale), np.diff(vols) / np.diff(points)
    kinks = np.abs(np.diff(slopes, prepend=0.0, append=0.0))
    return float(
        0.5 * np.diff(below) @ slopes**2 + 0.25 * (below * (1.0 - below) / scale) @ (vols * kinks)
    )
