"""A strip of caplets, and the caps that are made of its first few.

Everything is in time values, which are the prices of the out-of-the-money sides. A premium deep in
the money has no digits left for the vol, and its intrinsic part is the same at any vol.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from pricing.compiled import Floats
from pricing.vanilla.vols import BLACK, NORMAL, VolConvention

# A vol is sought within this factor of a guess at it.
_WIDEST = 2.0**30


@dataclass(frozen=True, slots=True, kw_only=True)
class Caplets:
    """Caplets in order of time."""

    times: Floats  # the time that goes with each one's vol
    forwards: Floats
    weights: Floats  # the accrual times the discount
    convention: VolConvention

    def __len__(self) -> int:
        return self.times.size

    def __getitem__(self, some: slice | np.ndarray) -> "Caplets":
        return Caplets(
            times=self.times[some],
            forwards=self.forwards[some],
            weights=self.weights[some],
            convention=self.convention,
        )

    @property
    def par_rate(self) -> float:
        """The strike at which their cap and their floor are worth the same."""
        return float(self.weights @ self.forwards / self.weights.sum())

    def intrinsic_value(self, strike: float) -> float:
        """Return their cap's value at no vol."""
        return float(self.weights @ np.maximum(self.forwards - strike, 0.0))

    def ceilings(self, strike: float) -> Floats:
        """Return each one's time value at an infinite vol."""
        if self.convention.normal:
            return np.full(len(self), math.inf)
        return self.weights * (np.minimum(self.forwards, strike) + self.convention.shift)

    def log_time_value(self, strike: float, vols: Floats | float) -> float:
        """Return the log of their cap's discounted time value, at one vol or at one for each."""
        deviations = vols * np.sqrt(self.times)
        if self.convention.normal:
            logs = NORMAL.log_prices(deviations, strike - self.forwards, 0.0, 1.0)
        else:
            levels = self.forwards + self.convention.shift
            ratios = (strike + self.convention.shift) / levels
            logs = BLACK.log_prices(deviations, ratios, 1.0, 1.0) + np.log(levels)
        return float(np.logaddexp.reduce(logs + np.log(self.weights), initial=-math.inf))

    def premium(self, strike: float, vols: Floats | float) -> float:
        """Return their cap's discounted price."""
        return self.intrinsic_value(strike) + math.exp(self.log_time_value(strike, vols))

    def implied_vol(
        self,
        strike: float,
        log_time_value: float,
        guess: float,
        base: Floats | float = 0.0,
        shares: Floats | float = 1.0,
    ) -> float:
        """Find the positive x at which vols of `base + shares * x` give this time value, or NaN."""

        def miss(x: float) -> float:
            return self.log_time_value(strike, base + shares * x) - log_time_value

        low, high = 0.8 * guess, 1.25 * guess
        while not miss(low) <= 0.0:
            low, high = 0.25 * low, low
            if not low * _WIDEST > guess:
                return math.nan
        while not miss(high) >= 0.0:
            low, high = high, 4.0 * high
            if high > guess * _WIDEST:
                return math.nan
        if not math.isfinite(miss(low)):
            return math.nan
        return float(brentq(miss, low, high, xtol=1e-300, rtol=1e-15, disp=False))


def log_difference(larger: float, smaller: float) -> float:
    """Subtract two numbers that are given by their logs; NaN unless the result is positive."""
    return larger + math.log(-math.expm1(smaller - larger)) if larger > smaller else math.nan
