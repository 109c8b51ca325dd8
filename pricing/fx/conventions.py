"""FX quotes, and the strikes that their deltas stand for (Clark 2011, chapter 3)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri

from pricing.compiled import Flags, Floats, floats
from pricing.notices import PricingError
from pricing.numerics.special import LOG_SQRT_TWO_PI


class BrokerQuotes(NamedTuple):
    """One expiry's vols as a broker gives them, with an entry for each delta, which increase."""

    atm: float
    deltas: Floats
    risk_reversals: Floats
    butterflies: Floats

    @property
    def signed_deltas(self) -> Floats:
        """Return the puts' deltas and then the calls', in the order of their strikes."""
        return np.concatenate([-self.deltas, self.deltas[::-1]])

    def wing_vols(self, strangles: Floats) -> Floats:
        """Return the vols at `signed_deltas` of a smile that has these smile strangles."""
        middles, halves = self.atm + strangles, 0.5 * self.risk_reversals
        return np.concatenate([middles - halves, (middles + halves)[::-1]])


@dataclass(frozen=True, slots=True, kw_only=True)
class FxTerms:
    """An expiry's forward, and the conventions in which its quotes are given."""

    forward: float
    expiry: float
    delta_factor: float  # the foreign discount for spot deltas, and 1 for forward deltas
    premium_adjusted: bool
    delta_neutral: bool
    market_strangles: bool  # whether a butterfly is a market strangle, or the smile's own

    def atm_strike(self, vol: float) -> float:
        """Return the strike that "at the money" means at this vol."""
        half_variance = 0.5 * vol * vol * self.expiry * self.delta_neutral
        return self.forward * math.exp(-half_variance if self.premium_adjusted else half_variance)

    def strikes(self, deltas: Floats, vols: Floats) -> Floats:
        """Return the strike that has each delta at its vol. A put's delta is negative."""
        sides, sizes = np.sign(deltas), np.abs(deltas) / self.delta_factor
        deviations = vols * math.sqrt(self.expiry)
        _check((deviations > 0.0) & (deviations < 10.0) & (sizes < 1.0), deltas, vols)
        d2 = sides * ndtri(sizes) - deviations
        # The log of the adjusted delta, (K / F) N(side d2), is concave in d2. A call's peaks, and
        # the market means the strike above the peak. Newton's steps from the unadjusted strike
        # come down to that one, and pass the peak only if there is none.
        for _ in range(60 * self.premium_adjusted):
            log_chances = log_ndtr(sides * d2)
            slopes = sides * np.exp(-0.5 * d2 * d2 - LOG_SQRT_TWO_PI - log_chances) - deviations
            _check(sides * slopes > 0.0, deltas, vols)
            steps = (log_chances - deviations * (d2 + 0.5 * deviations) - np.log(sizes)) / slopes
            d2 -= steps
            if (np.abs(steps) < 1e-9).all():
                break
        return floats(self.forward * np.exp(-deviations * (d2 + 0.5 * deviations)))


def _check(exists: Flags, deltas: Floats, vols: Floats) -> None:
    if not exists.all():
        first = exists.argmin()
        raise PricingError(
            "no_strike",
            f"No strike has a delta of {deltas[first]:g} at a vol of {vols[first]:.6g} under these "
            "conventions. Check the quotes, `delta_type` and `premium_adjusted`.",
            "deltas",
        )
