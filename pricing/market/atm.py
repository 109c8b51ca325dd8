"""The market's vol at the forward."""

import numpy as np
from scipy.interpolate import CubicSpline

from pricing.market.quotes import Quotes
from pricing.notices import Notice, PricingError

# A strike this close to the forward, as a share of the range of strikes, is the ATM strike.
SAME_STRIKE = 1e-7


def atm_vol(quotes: Quotes) -> tuple[float, list[Notice]]:
    """The quote at the forward or, with a notice, a cubic through the nearest four."""
    offsets = quotes.strikes - quotes.forward
    nearest = int(np.abs(offsets).argmin())
    if abs(offsets[nearest]) <= SAME_STRIKE * max(offsets[-1] - offsets[0], abs(quotes.forward)):
        return float(quotes.vols[nearest]), []
    above = int(offsets.searchsorted(0.0))
    if above in (0, offsets.size):
        raise PricingError(
            "no_atm_quote",
            f"`match_atm` needs a usable quote at the forward {quotes.forward:.6g}, or one on each "
            "side of it. Add one, or leave `match_atm` out.",
            "strikes",
        )
    window = slice(max(above - 2, 0), above + 2)
    vol = float(np.exp(CubicSpline(offsets[window], np.log(quotes.vols[window]))(0.0)))
    message = (
        f"No quote is at the forward, so the ATM vol {vol:.6g} was interpolated from the nearest "
        "ones. Quote that strike to set it yourself."
    )
    return vol, [Notice("atm_interpolated", message)]
