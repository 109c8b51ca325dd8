"""Where the quotes behind a fitted model ended, so that a result can say what lies beyond them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pricing.market.layout import EXPIRY, STRIKE, WEIGHT
from pricing.market.quotes import Market


class QuotedStrikes(NamedTuple):
    """The lowest and highest strikes that were fitted at one expiry."""

    expiry: float
    lowest: float
    highest: float


def quoted_by_smile(market: Market) -> dict[int, QuotedStrikes]:
    """Find the range of each smile that has quotes of positive weight, by smile number."""
    fitted = np.flatnonzero(market.table[WEIGHT] > 0.0)
    edges, strikes = fitted.searchsorted(market.starts), market.table[STRIKE, fitted]
    numbers = np.flatnonzero(np.diff(edges))
    columns = (
        market.terms[numbers, EXPIRY],
        strikes[edges[numbers]],
        strikes[edges[numbers + 1] - 1],
    )
    ranges = map(QuotedStrikes, *(column.tolist() for column in columns))
    return dict(zip(numbers.tolist(), ranges, strict=True))


def quoted_by_expiry(market: Market) -> tuple[QuotedStrikes, ...]:
    """Find the range at each expiry of a surface, in order, over all of its smiles."""
    widest: dict[float, QuotedStrikes] = {}
    for own in sorted(quoted_by_smile(market).values()):
        first = widest.get(own.expiry, own)
        widest[own.expiry] = first._replace(highest=max(first.highest, own.highest))
    return tuple(widest.values())


def quoted_range_at(ranges: Sequence[QuotedStrikes], expiry: float) -> tuple[float, float] | None:
    """Give the range at any expiry: linear in time between those quoted, and flat outside them."""
    if not ranges:
        return None
    expiries, lowest, highest = zip(*ranges, strict=True)
    return float(np.interp(expiry, expiries, lowest)), float(np.interp(expiry, expiries, highest))
