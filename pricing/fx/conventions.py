"""The strikes that FX deltas and "at the money" stand for (Clark 2011, chapter 3)."""

import math
from dataclasses import dataclass

from scipy.optimize import brentq
from scipy.special import log_ndtr, ndtri

from pricing.notices import PricingError
from pricing.numerics.special import LOG_SQRT_TWO_PI


@dataclass(frozen=True, slots=True, kw_only=True)
class FxTerms:
    forward: float
    expiry: float
    delta_factor: float  # the foreign discount for spot deltas, and 1 for forward deltas
    premium_adjusted: bool
    delta_neutral: bool

    def atm_strike(self, vol: float) -> float:
        half_variance = 0.5 * vol * vol * self.expiry * self.delta_neutral
        return self.forward * math.exp(-half_variance if self.premium_adjusted else half_variance)

    def strike(self, delta: float, vol: float) -> float:
        """`delta` is negative for a put."""
        side, size = math.copysign(1.0, delta), abs(delta) / self.delta_factor
        deviation = vol * math.sqrt(self.expiry)
        if not (0.0 < deviation < 10.0 and size < 1.0):
            raise _no_strike(delta, vol)
        d1 = side * float(ndtri(size))
        if not self.premium_adjusted:
            return self.forward * math.exp(deviation * (0.5 * deviation - d1))

        def log_excess(d2: float) -> float:
            """Of (K / F) N(side d2) over the delta wanted."""
            return float(log_ndtr(side * d2)) - deviation * (d2 + 0.5 * deviation) - math.log(size)

        # A call's adjusted delta peaks, and the market means the strike above the peak.
        top = brentq(_peak_condition, -40.0, 40.0, args=(deviation,)) if side > 0.0 else 40.0
        if side > 0.0 and log_excess(top) < 0.0:
            raise _no_strike(delta, vol)
        d2 = brentq(log_excess, -40.0, top, xtol=1e-15)
        return self.forward * math.exp(-deviation * (d2 + 0.5 * deviation))


def _peak_condition(d2: float, deviation: float) -> float:
    return float(log_ndtr(d2)) + math.log(deviation) + 0.5 * d2 * d2 + LOG_SQRT_TWO_PI


def _no_strike(delta: float, vol: float) -> PricingError:
    return PricingError(
        "no_strike",
        f"No strike has a delta of {delta:g} at a vol of {vol:.6g} under these conventions. Check "
        "the quotes, `delta_type` and `premium_adjusted`.",
        "deltas",
    )
