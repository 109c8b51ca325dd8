"""The vols that one slice is fitted to: its own quotes, and ceilings for its wings.

A slice cannot undo variance that an earlier one has spent. So where a later expiry is quoted
farther out, a wing must stay low enough to leave that quote within reach.
"""

from typing import NamedTuple

import numpy as np

from pricing.calibration.vol_errors import MARKET_VOL, MONEYNESS, QUOTE_WEIGHT
from pricing.compiled import Flags, Floats, Ints
from pricing.models.local_vol.quotes import SliceQuotes

# Ceilings come from the outermost quotes of this many later expiries, up to this multiple of the
# slice's own. Any later, and there is variance to spare.
LATER_EXPIRIES, LATEST = 4, 2.0
# A ceiling leaves the time between the expiries this share of the later quote's variance rate.
LEFT_OVER = 0.25


class Targets(NamedTuple):
    """A slice's targets, by increasing strike. A ceiling counts only when it is exceeded."""

    pillar: Floats
    log_strikes: Floats
    scales: Floats  # from a vol error to its residual
    is_ceiling: Flags
    columns: Ints  # of the market
    per_quote: Floats  # the move of each vol for a unit move of the quote behind it

    @classmethod
    def of(cls, quotes: SliceQuotes, later: list[SliceQuotes]) -> "Targets":
        """`later` has the expiries after this one, in order."""
        later = [each for each in later[:LATER_EXPIRIES] if each.expiry < LATEST * quotes.expiry]
        low, high = quotes.quoted_range
        beyond = [(each, 0) for each in later if each.log_strikes[0] < low]
        beyond += [(each, -1) for each in later if each.log_strikes[-1] > high]
        count, own_weights = quotes.columns.size, quotes.pillar[QUOTE_WEIGHT]
        pillar = np.column_stack([quotes.pillar, *(each.pillar[:, end] for each, end in beyond)])
        columns = np.append(quotes.columns, [each.columns[end] for each, end in beyond])
        ratios = np.array([each.expiry / quotes.expiry for each, _ in beyond])
        per_quote = np.append(np.ones(count), np.sqrt(ratios - LEFT_OVER * (ratios - 1.0)))
        pillar[MARKET_VOL] *= per_quote
        # Another expiry's quote counts for no more than this one's own on that side.
        weights = pillar[QUOTE_WEIGHT]
        weights[count:] = np.minimum(weights[count:], own_weights[[end for _, end in beyond]])
        order = pillar[MONEYNESS].argsort(kind="stable")
        return cls(
            pillar=np.ascontiguousarray(pillar[:, order]),
            log_strikes=np.log(pillar[MONEYNESS, order]),
            scales=np.sqrt(weights[order] / own_weights.sum()) / quotes.level,
            is_ceiling=order >= count,
            columns=columns[order].astype(np.int64),
            per_quote=per_quote[order],
        )
