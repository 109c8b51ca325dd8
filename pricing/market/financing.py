"""What a market says of its underlying and its options, besides the quotes."""

from dataclasses import dataclass

import numpy as np

from pricing.compiled import Floats, floats
from pricing.market.dividends import Dividend


@dataclass(frozen=True, slots=True, kw_only=True)
class Financing:
    """The spot, what it costs to hold, and whether the options may be exercised early."""

    spot: float | None = None  # with none, American options are on futures
    zero_rates: tuple[tuple[float, float], ...] = ()  # expiry and rate, by increasing expiry
    dividends: tuple[Dividend, ...] = ()
    is_american: bool | None = None  # None if the market does not say

    def log_discounts(self, times: Floats) -> Floats:
        """Return the log of the discount factors. The forward rate is flat between expiries."""
        if not self.zero_rates:
            return np.zeros(times.size)
        expiries, rates = floats([(0.0, 0.0), *self.zero_rates]).T
        logs = -rates * expiries
        last_rate = (logs[-2] - logs[-1]) / (expiries[-1] - expiries[-2])
        beyond = last_rate * np.maximum(times - expiries[-1], 0.0)
        result: Floats = np.interp(times, expiries, logs) - beyond
        return result


UNSTATED = Financing()
