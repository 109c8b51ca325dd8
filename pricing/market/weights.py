"""The weight of each quote's squared vol error."""

import math

import numpy as np

from pricing.compiled import Floats, Ints, kernel
from pricing.market.layout import (
    EXPIRY,
    FORWARD,
    IS_NORMAL,
    QUOTE,
    SHIFT,
    STRIKE,
    WEIGHT,
)
from pricing.market.quotes import Market, Weighting
from pricing.notices import InputError, Notice
from pricing.vanilla.vols import log_vega

# A locked market would take all the weight, so no spread counts as less than this of the median.
NARROWEST_SPREAD = 0.1
# Real chains always have a few such quotes. More than this share is worth a warning.
MANY_ADJUSTED = 0.1


def apply_weighting(market: Market, weighting: Weighting) -> None:
    """Weight a market's quotes, by multiplying the caller's own weights in place."""
    if weighting is Weighting.VEGA:
        _weigh_by_vega(market.table, market.starts, market.terms)
    elif weighting is Weighting.SPREAD or (
        weighting is Weighting.AUTO and market.has_spreads.any()
    ):
        spreads = market.asks - market.bids
        for smile, has_spreads in enumerate(market.has_spreads.tolist()):
            if has_spreads and smile not in market.errors:
                span = market.span(smile)
                for notice in _weigh_by_spread(market.weights[span], spreads[span]):
                    market.warn(smile, notice)
            elif weighting is Weighting.SPREAD:
                message = "`spread` weighting needs `bids` and `asks`. Give them, or use `auto`."
                market.errors.setdefault(smile, InputError("no_spreads", message, "bids"))


@kernel
def _weigh_by_vega(table: Floats, starts: Ints, terms: Floats) -> None:
    for smile in range(starts.size - 1):
        forward, expiry = terms[smile, FORWARD], terms[smile, EXPIRY]
        normal, shift = terms[smile, IS_NORMAL] > 0.0, terms[smile, SHIFT]
        for i in range(starts[smile], starts[smile + 1]):
            vol, strike = table[QUOTE, i], table[STRIKE, i]
            table[WEIGHT, i] *= math.exp(log_vega(vol, strike, forward, expiry, normal, shift))


def _weigh_by_spread(weights: Floats, spreads: Floats) -> list[Notice]:
    known = np.sort(spreads[spreads > 0.0])
    if known.size == 0:
        message = (
            "No quote has a bid below its ask, so they are weighted equally. Check the spreads."
        )
        return [Notice("spread_adjusted", message)]
    narrowest = NARROWEST_SPREAD * known[known.size // 2]
    counted = np.maximum(np.where(np.isnan(spreads), known[-1], spreads), narrowest)
    weights /= counted * counted
    adjusted = np.count_nonzero(counted != spreads)
    if adjusted <= MANY_ADJUSTED * spreads.size:
        return []
    message = (
        f"{adjusted} of the quotes have no spread or a very narrow one. For the weights, a missing "
        f"spread counts as the smile's widest, and none as less than {NARROWEST_SPREAD:g} of the "
        "median. To decide otherwise, give `weights` with `equal` weighting."
    )
    return [Notice("spread_adjusted", message)]
