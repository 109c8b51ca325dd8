"""Static arbitrage among quotes, with no model.

An option can be worth no more than any mix of options of the same or later expiries whose payoff is
at least its own. The cheapest such mix lies on the lower convex hull of their prices, and quotes
are free of arbitrage if and only if none exceeds it (Davis and Hobson 2007; Cousot 2007). Expiries
are compared at equal strike over forward.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator
from itertools import chain
from typing import Literal, NamedTuple

import numpy as np

from pricing.compiled import Floats, Ints
from pricing.market.arbitrage.call_prices import CallPrices

Kind = Literal["call_spread", "butterfly", "calendar"]
# Profits below this share of the forward are rounding.
TOLERANCE = 1e-12
_BARRIER = -1


class Point(NamedTuple):
    """A call's strike and price, in a book's units."""

    strike: float
    price: float
    column: int  # _BARRIER for the put that is worthless because it is struck there


class Trade(NamedTuple):
    """Sell one call and buy others. `cash`, in forwards and bonds, completes the cover."""

    kind: Kind
    sold: int
    bought: tuple[tuple[int, float], ...]
    cash: float

    def profit(self, sell_at: Floats, buy_at: Floats) -> float:
        """Return what the trade makes at these prices, by column."""
        cost = sum(amount * buy_at[column] for column, amount in self.bought)
        return float(sell_at[self.sold] - cost - self.cash)


def arbitrages_at_mid(book: CallPrices, mids: Floats) -> list[Trade]:
    """List the trades that make money at these prices.

    Within an expiry only neighbours are compared, so that one bad quote is named once.
    """
    neighbours = (
        trade
        for columns in chain(*book.surfaces)
        if (dear := _above(_lower_hull(_points(book, columns.tolist(), mids)), book, columns, mids))
        for trade in _neighbour_trades(book, columns, set(dear))
    )
    trades = chain(neighbours, _calendar_trades(book, mids, mids))
    return [trade for trade in trades if trade.profit(mids, mids) > TOLERANCE]


def arbitrages_through_spread(book: CallPrices) -> list[Trade]:
    """List the trades that make money selling at the bid and buying at the asks."""
    trades = list(_calendar_trades(book, book.bids, book.asks))
    for columns in chain(*book.surfaces):
        hull = _lower_hull(_points(book, columns.tolist(), book.asks))
        dear = _above(hull, book, columns, book.bids)
        trades += [t for c in dear if (t := _cheapest_cover(hull, c, book.strikes[c]))]
    return [trade for trade in trades if trade.profit(book.bids, book.asks) > TOLERANCE]


def neighbour_trades(book: CallPrices) -> Iterator[Trade]:
    """Yield the butterflies of adjacent strikes, and the spreads that those do not imply."""
    for columns in chain(*book.surfaces):
        yield from _neighbour_trades(book, columns, set(columns.tolist()), all_spreads=False)


def cheapest_columns(book: CallPrices, columns: Ints, prices: Floats) -> Ints:
    """Return those of these calls, by strike, from which the cheapest cover of any call is made."""
    hull = _lower_hull(sorted(_points(book, columns.tolist(), prices)))
    return np.array([point.column for point in hull if point.column != _BARRIER], np.int64)


def _neighbour_trades(
    book: CallPrices, columns: Ints, sold: set[int], *, all_spreads: bool = True
) -> Iterator[Trade]:
    points = _points(book, columns.tolist(), book.mids)
    for i, point in enumerate(points):
        if point.column in sold:
            below, above = points[max(i - 1, 0) : i], points[i + 1 : i + 2]
            covers = (
                [below, above]
                if not (below and above) or below[0].strike == above[0].strike
                else [below, above] * all_spreads + [below + above]
            )
            yield from (_trade(point.column, point.strike, cover) for cover in covers if cover)


def _above(hull: list[Point], book: CallPrices, columns: Ints, sell_at: Floats) -> list[int]:
    """The columns that may be dearer than a cover from the hull. No other is worth a trade."""
    if not hull:
        return []
    (knots, prices, _), strikes = zip(*hull, strict=True), book.strikes[columns]
    cost = np.interp(strikes, knots, prices) + np.maximum(knots[0] - strikes, 0.0)
    return list(columns[sell_at[columns] > cost + 0.5 * TOLERANCE].tolist())


def _calendar_trades(book: CallPrices, sell_at: Floats, buy_at: Floats) -> Iterator[Trade]:
    """For each quote, its cheapest cover among later expiries, or else among them and its own."""
    for surface in book.surfaces:
        later: list[Point] = []
        for columns in reversed(surface):
            own = set(columns.tolist())
            together = _lower_hull(sorted(later + _points(book, columns.tolist(), buy_at)))
            for column in _above(together, book, columns, sell_at) if later else ():
                for hull in (later, together):
                    trade = _cheapest_cover(hull, column, book.strikes[column])
                    if (
                        trade
                        and any(bought not in own for bought, _ in trade.bought)
                        and trade.profit(sell_at, buy_at) > TOLERANCE
                    ):
                        yield trade._replace(kind="calendar")
                        break
            later = together


def _points(book: CallPrices, columns: list[int], prices: Floats) -> list[Point]:
    barrier = float(book.barriers[columns].min())
    points = [Point(barrier, -barrier, _BARRIER)] if math.isfinite(barrier) else []
    quoted = map(Point, book.strikes[columns].tolist(), prices[columns].tolist(), columns)
    return points + [point for point in quoted if point.price < math.inf]


def _lower_hull(points: list[Point]) -> list[Point]:
    """Of points by increasing strike; only the part whose slope is between -1 and 0."""
    hull: list[Point] = []
    for point in points:
        if hull and point.price >= hull[-1].price:
            continue
        while hull and (
            point.price + point.strike <= hull[-1].price + hull[-1].strike
            or (len(hull) > 1 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], point))
        ):
            hull.pop()
        hull.append(point)
    return hull


def _slope(left: Point, right: Point) -> float:
    return (right.price - left.price) / (right.strike - left.strike)


def _cheapest_cover(hull: list[Point], column: int, strike: float) -> Trade | None:
    place = bisect_left(hull, strike, key=lambda point: point.strike)
    is_vertex = place < len(hull) and hull[place].strike == strike
    cover = hull[place : place + 1] if is_vertex else hull[max(place - 1, 0) : place + 1]
    return _trade(column, strike, cover) if cover else None


def _trade(column: int, strike: float, cover: list[Point]) -> Trade:
    if len(cover) == 1:  # a call of lower strike covers alone, and one of higher with cash
        amounts, cash = [1.0], max(cover[0].strike - strike, 0.0)
    else:
        share = (strike - cover[0].strike) / (cover[1].strike - cover[0].strike)
        amounts, cash = [1.0 - share, share], 0.0
    legs = list(zip(cover, amounts, strict=True))
    cash += sum(amount * point.price for point, amount in legs if point.column == _BARRIER)
    bought = tuple(
        (point.column, float(amount)) for point, amount in legs if point.column != _BARRIER
    )
    return Trade("call_spread" if len(cover) == 1 else "butterfly", column, bought, float(cash))
