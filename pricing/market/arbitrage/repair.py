"""The nearest quotes that are free of arbitrage, by a linear program.

It minimises the sum of absolute price changes over vega, which to first order is the sum of vol
changes, so most quotes do not move at all (Cohen, Reisinger and Wang 2020). Calendar constraints
are added as they are found to be broken.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeWarning, linprog
from scipy.sparse import csc_array, hstack

from pricing.compiled import Flags, Floats
from pricing.market.arbitrage.blocks import blocks_of, book_within
from pricing.market.arbitrage.call_prices import CallPrices
from pricing.market.arbitrage.detection import (
    arbitrages_at_mid,
    cheapest_columns,
    neighbour_trades,
)
from pricing.market.arbitrage.trades import NO_COLUMN, Trades, joined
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


def repaired_vols(market: Market, book: CallPrices) -> Floats:
    """Return the vols nearest to the market's that hold no arbitrage, by column."""
    vols: Floats = market.table[QUOTE].copy()
    prices = _repaired_prices(book, _price_scales(market, book))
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


def _repaired_prices(book: CallPrices, scales: Floats) -> Floats:
    prices, later = book.mids.copy(), np.zeros(0, np.int64)
    for block in blocks_of(book):
        surfaces = [[*block.surfaces[0], later]] if later.size else block.surfaces
        part, columns = book_within(book, surfaces, prices)
        repaired = _nearest_prices(part, scales[columns], np.isin(columns, later))
        prices[block.settled] = repaired[columns.searchsorted(block.settled)]
        if len(book.surfaces) == 1:
            later = cheapest_columns(book, np.concatenate([block.settled, later]), prices)
    return prices


def _nearest_prices(book: CallPrices, scales: Floats, is_fixed: Flags) -> Floats:
    prices, rules = book.mids, None
    for _ in range(MOST_ROUNDS):
        if not (broken := arbitrages_at_mid(book, prices)).sold.size:
            return prices
        rules = (rules or _Rules.of_neighbours(book, is_fixed)).mending(broken)
        prices = book.mids + scales * _smallest_moves(book, scales, rules, is_fixed)
    raise _failure()


class _Rules(NamedTuple):
    """The trades that must not make money, each with the margin by which it must lose."""

    trades: Trades
    margins: Floats

    @classmethod
    def of_neighbours(cls, book: CallPrices, is_fixed: Flags) -> "_Rules":
        trades = neighbour_trades(book)
        trades = trades.where(~is_fixed[trades.sold])
        return cls(trades, np.zeros(trades.sold.size))

    def mending(self, broken: Trades) -> "_Rules":
        """These rules and the broken ones, each once."""
        trades = joined([self.trades, broken])
        size = 2 + max(trades.sold.max(), trades.bought.max())
        names = np.ravel_multi_index((trades.sold, *(trades.bought.T - NO_COLUMN)), [size] * 3)
        firsts = np.sort(np.unique(names, return_index=True)[1])
        margins = np.append(self.margins, np.zeros(broken.sold.size))
        margins[np.isin(names, names[self.margins.size :])] = MARGIN
        return _Rules(trades.where(firsts), margins[firsts])


def _price_scales(market: Market, book: CallPrices) -> Floats:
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


def _smallest_moves(book: CallPrices, scales: Floats, rules: _Rules, is_fixed: Flags) -> Floats:
    trades, count = rules.trades, rules.margins.size
    columns = np.column_stack([trades.sold, trades.bought])
    is_leg = columns != NO_COLUMN
    values = np.column_stack([np.ones(count), -trades.amounts]) * scales[columns] * is_leg
    sizes = np.abs(values).max(axis=1)
    entries = (values / sizes[:, None])[is_leg], (is_leg.nonzero()[0], columns[is_leg])
    matrix = csc_array(entries, shape=(count, scales.size))
    limits = -trades.profits(book.mids, book.mids) / sizes - rules.margins

    # Four parts of each move: up and down, within the spread and beyond it.
    most_down, has_spread = 0.999 * (book.mids - book.intrinsic), np.isfinite(book.asks)
    up_within = np.where(has_spread, np.maximum(book.asks - book.mids, 0.0), 0.0)
    down_within = np.where(has_spread, np.clip(book.mids - book.bids, 0.0, most_down), 0.0)
    rooms = (
        np.array([up_within, down_within, np.full(scales.size, np.inf), most_down - down_within])
        / scales
    )
    rooms[:, is_fixed] = 0.0
    free = np.flatnonzero(rooms)
    costs = np.repeat([1.0, 1.0, OUTSIDE_SPREAD, OUTSIDE_SPREAD], scales.size)[free]
    bounds: Any = np.column_stack([np.zeros(free.size), rooms.ravel()[free]])
    # The stubs do not know that it may be sparse.
    parts: Any = hstack([matrix, -matrix] * 2, format="csc")[:, free]
    # The solver would keep threads, which a forked worker waits for and does not have. SciPy
    # passes the option on, with a warning.
    options: Any = {"threads": 1, "presolve": False}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OptimizeWarning)
        solution = linprog(costs, A_ub=parts, b_ub=limits, bounds=bounds, options=options)
    if solution.x is None:
        raise _failure()
    taken = np.zeros(rooms.shape)
    taken.flat[free] = solution.x
    moves: Floats = np.array([1.0, -1.0, 1.0, -1.0]) @ taken
    return moves


def _failure() -> PricingError:
    return PricingError(
        "no_repair",
        "No quotes free of arbitrage were found near these. Remove those with the largest "
        "violations, or calibrate `local_vol` and take its vols.",
    )
