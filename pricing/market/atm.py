"""The market's vol at the forward."""

import numpy as np

from pricing.compiled import Floats
from pricing.market.quotes import Quotes
from pricing.notices import Notice, PricingError

# A strike this close to the forward, as a share of the range of strikes, is the ATM strike.
SAME_STRIKE = 1e-7


def atm_vol(quotes: Quotes) -> tuple[float, list[Notice]]:
    """The quote at the forward or, with a notice, a cubic through the nearest four."""
    window, shares = _interpolation(quotes)
    if shares.size == 1:
        return float(quotes.vols[window][0]), []
    vol = float(np.exp(shares @ np.log(quotes.vols[window])))
    message = (
        f"No quote is at the forward, so the ATM vol {vol:.6g} was interpolated from the nearest "
        "ones. Quote that strike to set it yourself."
    )
    return vol, [Notice("atm_interpolated", message)]


def atm_vol_slopes(quotes: Quotes) -> Floats:
    """The derivative of `atm_vol` by each quote."""
    (window, shares), slopes = _interpolation(quotes), np.zeros(quotes.vols.size)
    slopes[window] = atm_vol(quotes)[0] * shares / quotes.vols[window]
    return slopes


def _interpolation(quotes: Quotes) -> tuple[slice, Floats]:
    """Some quotes, and each one's share in the log of the ATM vol."""
    from scipy.interpolate import CubicSpline  # too slow to load for every call

    offsets = quotes.strikes - quotes.forward
    nearest = int(np.abs(offsets).argmin())
    if abs(offsets[nearest]) <= SAME_STRIKE * max(offsets[-1] - offsets[0], abs(quotes.forward)):
        return slice(nearest, nearest + 1), np.ones(1)
    above = int(offsets.searchsorted(0.0))
    if above in (0, offsets.size):
        raise PricingError(
            "no_atm_quote",
            f"`match_atm` needs a usable quote at the forward {quotes.forward:.6g}, or one on each "
            "side of it. Add one, or leave `match_atm` out.",
            "strikes",
        )
    window = slice(max(above - 2, 0), above + 2)
    return window, CubicSpline(offsets[window], np.eye(offsets[window].size))(0.0)
