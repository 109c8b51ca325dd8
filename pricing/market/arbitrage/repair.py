"""The nearest quotes that are free of arbitrage, by a linear program.

It minimises the sum of absolute price changes over vega, which to first order is the sum of vol
changes, so most quotes do not move at all (Cohen, Reisinger and Wang 2020). Calendar constraints
are added as they are found to be broken.
"""

from typing import Any

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_array, hstack

from pricing.compiled import Floats
from pricing.market.arbitrage.call_prices import Book
from pricing.market.arbitrage.detection import Trade, arbitrages_at_mid, neighbour_trades
from pricing.market.layout import QUOTE
from pricing.market.quotes import Market, Quotes
from pricing.notices import PricingError

# A move beyond a quote's bid or ask costs this many times one within them.
OUTSIDE_SPREAD = 20.0
# A broken constraint is mended with this much to spare, as a share of the vol, to outlast the
# solver's own tolerance.
MARGIN = 2e-6
MOST_ROUNDS = 60


def spreads_around(vols: Floats, quotes: Quotes) -> tuple[Floats, Floats]:
    """Return the bids and asks that go with a smile's repaired vols; NaN where there is none.

    They stay as they were, unless the vol has left them. Then both move just far enough to hold
    it, so that a fit still weighs the quote by the same spread.
    """
    moves = np.fmax(vols - quotes.asks, 0.0) - np.fmax(quotes.bids - vols, 0.0)
    moves[vols == quotes.vols] = 0.0
    bids = np.where(moves < 0.0, vols, quotes.bids + moves)
    return bids, np.where(moves > 0.0, vols, quotes.asks + moves)


def repaired_vols(market: Market, book: Book) -> Floats:
    """Return the vols nearest to the market's that hold no arbitrage, by column."""
    vols: Floats = market.table[QUOTE].copy()
    prices, scales = book.mids, _price_scales(market, book)
    margins = dict.fromkeys(neighbour_trades(book), 0.0)
    for _ in range(MOST_ROUNDS):
        broken = arbitrages_at_mid(book, prices)
        if not broken:
            break
        margins.update(dict.fromkeys(broken, MARGIN))
        prices = book.mids + scales * _smallest_moves(book, scales, margins)
    else:
        raise _failure()
    log_prices = np.log((prices - book.intrinsic) * book.units)
    for number in market.usable():
        quotes, span = market.smile(number), market.span(number)
        implied = quotes.convention.vols(
            log_prices[span], quotes.strikes, quotes.forward, quotes.expiry
        )
        vols[span] = np.where(prices[span] == book.mids[span], quotes.vols, implied)
    if not np.all(vols > 0.0):
        raise _failure()
    return vols


def _price_scales(market: Market, book: Book) -> Floats:
    """The change in each price per relative change in its vol, kept within reach of the solver."""
    scales = np.ones(book.mids.size)
    for number in market.usable():
        quotes, span = market.smile(number), market.span(number)
        where = (quotes.strikes, quotes.forward, quotes.expiry)
        up, down = (
            np.exp(quotes.convention.log_prices(f * quotes.vols, *where)) for f in (1.01, 0.99)
        )
        scales[span] = np.maximum(50.0 * (up - down) / book.units[span], 1e-6)
    return scales


def _smallest_moves(book: Book, scales: Floats, margins: dict[Trade, float]) -> Floats:
    entries = [
        (row, column, amount * scales[column])
        for row, trade in enumerate(margins)
        for column, amount in ((trade.sold, 1.0), *((c, -amount) for c, amount in trade.bought))
    ]
    rows, columns, values = (np.array(part) for part in zip(*entries, strict=True))
    sizes = np.zeros(len(margins))
    np.maximum.at(sizes, rows, np.abs(values))
    matrix = csr_array((values / sizes[rows], (rows, columns)), shape=(len(margins), scales.size))
    profits = np.array([trade.profit(book.mids, book.mids) for trade in margins])
    limits = -profits / sizes - np.array(list(margins.values()))

    # Four parts of each move: up and down, within the spread and beyond it.
    most_down, has_spread = 0.999 * (book.mids - book.intrinsic), np.isfinite(book.asks)
    up_within = np.where(has_spread, np.maximum(book.asks - book.mids, 0.0), 0.0)
    down_within = np.where(has_spread, np.clip(book.mids - book.bids, 0.0, most_down), 0.0)
    rooms = (
        np.array([up_within, down_within, np.full(scales.size, np.inf), most_down - down_within])
        / scales
    )
    costs = np.repeat([1.0, 1.0, OUTSIDE_SPREAD, OUTSIDE_SPREAD], scales.size)
    bounds: Any = np.column_stack([np.zeros(rooms.size), rooms.ravel()])
    parts: Any = hstack([matrix, -matrix] * 2)  # the stubs do not know that it may be sparse
    solution = linprog(costs, A_ub=parts, b_ub=limits, bounds=bounds)
    if solution.x is None:
        raise _failure()
    moves: Floats = np.array([1.0, -1.0, 1.0, -1.0]) @ solution.x.reshape(4, -1)
    return moves


def _failure() -> PricingError:
    return PricingError(
        "no_repair",
        "No quotes free of arbitrage were found near these. Remove those with the largest "
        "violations, or calibrate `local_vol` and take its vols.",
    )
