"""Static arbitrage among quotes, with no model.

An option can be worth no more than any mix of options of the same or later expiries whose payoff is
at least its own. The cheapest such mix lies on the lower convex hull of their prices, and quotes
are free of arbitrage if and only if none exceeds it (Davis and Hobson 2007; Cousot 2007). Expiries
are compared at equal strike over forward.
"""

import math
from collections.abc import Iterator
from itertools import chain

import numpy as np

from pricing.compiled import Floats, Ints, kernel
from pricing.market.arbitrage.call_prices import CallPrices
from pricing.market.arbitrage.trades import NO_COLUMN, Calls, TradeKind, Trades, covering, joined

# Profits below this share of the forward are rounding.
TOLERANCE = 1e-12


def arbitrages_at_mid(book: CallPrices, mids: Floats) -> Trades:
    """List the trades that make money at these prices.

    Within an expiry only neighbours are compared, so that one bad quote is named once.
    """
    neighbours = (
        _neighbour_trades(book, columns, dear, all_spreads=True)
        for columns in chain(*book.surfaces)
        if (dear := _above(_lower_hull(_calls(book, columns, mids)), book, columns, mids)).size
    )
    trades = joined(chain(neighbours, _calendar_trades(book, mids, mids)))
    return trades.where(trades.profits(mids, mids) > TOLERANCE)


def arbitrages_through_spread(book: CallPrices) -> Trades:
    """List the trades that make money selling at the bid and buying at the asks."""
    found = list(_calendar_trades(book, book.bids, book.asks))
    for columns in chain(*book.surfaces):
        hull = _lower_hull(_calls(book, columns, book.asks))
        if (dear := _above(hull, book, columns, book.bids)).size:
            found.append(_cheapest_covers(hull, book, dear))
    trades = joined(found)
    return trades.where(trades.profits(book.bids, book.asks) > TOLERANCE)


def neighbour_trades(book: CallPrices) -> Trades:
    """List the butterflies of adjacent strikes, and the spreads that those do not imply."""
    expiries = chain(*book.surfaces)
    return joined(_neighbour_trades(book, each, each, all_spreads=False) for each in expiries)


def cheapest_columns(book: CallPrices, columns: Ints, prices: Floats) -> Ints:
    """Return those of these calls, by strike, from which the cheapest cover of any call is made."""
    hull = _lower_hull(_in_order(_calls(book, columns, prices)))
    return hull.where(hull.columns != NO_COLUMN).columns


def _neighbour_trades(book: CallPrices, columns: Ints, sold: Ints, *, all_spreads: bool) -> Trades:
    """For each call that is sold: the spread below it, the one above, and the butterfly."""
    calls = _calls(book, columns, book.mids)
    places = np.isin(calls.columns, sold, kind="sort").nonzero()[0]
    below, above = np.maximum(places - 1, 0), np.minimum(places + 1, calls.columns.size - 1)
    has_below, has_above = below < places, places < above
    has_butterfly = has_below & has_above & (calls.strikes[below] != calls.strikes[above])
    has_spreads = ~has_butterfly | all_spreads
    exists = np.column_stack([has_below & has_spreads, has_above & has_spreads, has_butterfly])
    low, high = np.column_stack([below, above, below]), np.column_stack([below, above, above])
    own = calls.where(places.repeat(exists.sum(axis=1)))
    return covering(own.columns, own.strikes, calls, low[exists], high[exists])


def _above(hull: Calls, book: CallPrices, columns: Ints, sell_at: Floats) -> Ints:
    """The columns that may be dearer than a cover from the hull. No other is worth a trade."""
    if not hull.columns.size:
        return columns[:0]
    strikes = book.strikes[columns]
    cost = np.interp(strikes, hull.strikes, hull.prices) + np.maximum(hull.strikes[0] - strikes, 0)
    dear: Ints = columns[sell_at[columns] > cost + 0.5 * TOLERANCE]
    return dear


def _calendar_trades(book: CallPrices, sell_at: Floats, buy_at: Floats) -> Iterator[Trades]:
    """For each quote, its cheapest cover among later expiries, or else among them and its own."""
    for *earlier, last in (surface for surface in book.surfaces if len(surface) > 1):
        later = _lower_hull(_in_order(_calls(book, last, buy_at)))
        for columns in reversed(earlier):
            both = map(np.append, later, _calls(book, columns, buy_at))
            together = _lower_hull(_in_order(Calls._make(both)))
            if later.columns.size and (dear := _above(together, book, columns, sell_at)).size:
                trades = joined(_cheapest_covers(hull, book, dear) for hull in (later, together))
                is_later = (trades.bought != NO_COLUMN) & ~np.isin(trades.bought, columns)
                pays = is_later.any(axis=1) & (trades.profits(sell_at, buy_at) > TOLERANCE)
                choices = np.arange(dear.size) + dear.size * ~pays[: dear.size]
                trades.kinds[:] = TradeKind.CALENDAR
                yield trades.where(choices[pays[choices]])
            later = together


def _calls(book: CallPrices, columns: Ints, prices: Floats) -> Calls:
    """Those that can be bought, after the one at the barrier, which is all intrinsic value."""
    barrier, columns = float(book.barriers[columns].min()), columns[prices[columns] < math.inf]
    quoted = Calls(book.strikes[columns], prices[columns], columns)
    if not math.isfinite(barrier):
        return quoted
    return Calls._make(map(np.append, (barrier, -barrier, NO_COLUMN), quoted))


def _in_order(calls: Calls) -> Calls:
    return calls.where(np.lexsort((calls.columns, calls.prices, calls.strikes)))


def _lower_hull(calls: Calls) -> Calls:
    """Only the part whose slope is between -1 and 0."""
    return calls.where(_hull_places(calls.strikes, calls.prices))


@kernel
def _hull_places(strikes: Floats, prices: Floats) -> Ints:
    hull, size = np.empty(strikes.size, np.int64), 0
    for i in range(strikes.size):
        if size and prices[i] >= prices[hull[size - 1]]:
            continue
        while size:
            last, before = hull[size - 1], hull[max(size - 2, 0)]
            inward = (prices[last] - prices[before]) / (strikes[last] - strikes[before])
            onward = (prices[i] - prices[last]) / (strikes[i] - strikes[last])
            is_concave = size > 1 and inward >= onward
            if not (is_concave or prices[i] + strikes[i] <= prices[last] + strikes[last]):
                break
            size -= 1
        hull[size] = i
        size += 1
    return hull[:size]


def _cheapest_covers(hull: Calls, book: CallPrices, sold: Ints) -> Trades:
    strikes = book.strikes[sold]
    above = hull.strikes.searchsorted(strikes)
    high = np.minimum(above, hull.strikes.size - 1)
    low = np.where(hull.strikes[high] == strikes, high, np.maximum(above - 1, 0))
    return covering(sold, strikes, hull, low, high)
