"""Market strangles: a put and a call, both struck and priced at one vol (Clark 2011, section 3.7).

That vol is the ATM vol plus the butterfly. It fixes only the price of the pair, whose strikes are
not the smile's own pillars.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pricing.compiled import Floats, floats
from pricing.fx.conventions import BrokerQuotes, FxTerms
from pricing.numerics.special import SQRT_TWO_PI
from pricing.vanilla.vols import BLACK


@dataclass(frozen=True)
class MarketStrangles:
    """The strangles of one expiry's quotes. Their legs are in the order of `signed_deltas`."""

    terms: FxTerms
    quotes: BrokerQuotes

    @cached_property
    def strikes(self) -> Floats:
        """Return the legs' strikes."""
        return self.terms.strikes(self.quotes.signed_deltas, self._flat(self.quotes.butterflies))

    @cached_property
    def time_values(self) -> Floats:
        """Return each strangle's quoted price, undiscounted and less its intrinsic value."""
        return self._time_values(self._flat(self.quotes.butterflies))

    @cached_property
    def vegas(self) -> Floats:
        """Return each strangle's vega at its quoted vol."""
        return self.paired(vegas(self.terms, self.strikes, self._flat(self.quotes.butterflies)))

    @property
    def prices(self) -> Floats:
        """Return each strangle's quoted price, undiscounted."""
        gains = np.sign(self.quotes.signed_deltas) * (self.terms.forward - self.strikes)
        return self.time_values + self.paired(np.maximum(gains, 0.0))

    def paired(self, by_leg: Floats) -> Floats:
        """Add each put's row to its call's."""
        count = self.quotes.deltas.size
        return by_leg[:count] + by_leg[::-1][:count]

    def butterflies_at(self, leg_vols: Floats) -> Floats:
        """Return the butterflies that would give the strangles the prices that these vols do."""
        wanted, butterflies = (
            self._time_values(leg_vols),
            0.5 * self.paired(leg_vols) - self.quotes.atm,
        )
        for _ in range(20):
            flat = self._flat(butterflies)
            values = self._time_values(flat)
            steps = (
                np.log(wanted / values)
                * values
                / self.paired(vegas(self.terms, self.strikes, flat))
            )
            butterflies = butterflies + steps
            if not (np.abs(steps) > 1e-8 * self.quotes.atm).any():
                break
        return butterflies

    def _flat(self, butterflies: Floats) -> Floats:
        return self.quotes.atm + np.append(butterflies, butterflies[::-1])

    def _time_values(self, leg_vols: Floats) -> Floats:
        logs = BLACK.log_prices(leg_vols, self.strikes, self.terms.forward, self.terms.expiry)
        return self.paired(np.exp(logs))


def vegas(terms: FxTerms, strikes: Floats, vols: Floats) -> Floats:
    """Return undiscounted Black vegas."""
    root = math.sqrt(terms.expiry)
    d1 = np.log(terms.forward / strikes) / (vols * root) + 0.5 * vols * root
    return floats(terms.forward * root * np.exp(-0.5 * d1 * d1) / SQRT_TWO_PI)
