"""The trades that show an arbitrage, as arrays: a noisy market has more of them than quotes."""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pricing.compiled import Flags, Floats, Ints

# In place of a column: for a leg that is not there, or is the worthless put at the barrier.
NO_COLUMN = -1


class TradeKind(IntEnum):
    """What a trade buys against the call that it sells."""

    CALL_SPREAD = 0
    BUTTERFLY = 1
    CALENDAR = 2


class Calls(NamedTuple):
    """Calls at increasing strikes, in a book's units."""

    strikes: Floats
    prices: Floats
    columns: Ints

    def where(self, chosen: Ints | Flags) -> "Calls":
        """Return those that are chosen, by place or by flag."""
        return Calls(self.strikes[chosen], self.prices[chosen], self.columns[chosen])


class Trades(NamedTuple):
    """Each sells one call and buys up to two. `cash`, in forwards and bonds, ends the cover."""

    kinds: Ints
    sold: Ints
    bought: Ints  # this and the next have a row for each trade
    amounts: Floats
    cash: Floats

    def profits(self, sell_at: Floats, buy_at: Floats) -> Floats:
        """Return what each trade makes at these prices, by column."""
        costs = self.amounts * np.where(self.bought == NO_COLUMN, 0.0, buy_at[self.bought])
        profits: Floats = sell_at[self.sold] - costs.sum(axis=1) - self.cash
        return profits

    def where(self, chosen: Ints | Flags) -> "Trades":
        """Return those that are chosen, by place or by flag."""
        return Trades._make(field[chosen] for field in self)


def joined(each: Iterable[Trades]) -> Trades:
    """Put some lists of trades end to end."""
    places, numbers = np.empty(0, np.int64), np.empty(0)
    nothing = Trades(places, places, places.reshape(0, 2), numbers.reshape(0, 2), numbers)
    return Trades._make(map(np.concatenate, zip(nothing, *each, strict=True)))


def covering(sold: Ints, strikes: Floats, calls: Calls, low: Ints, high: Ints) -> Trades:
    """Cover each call that is sold by the two at these places, or by one if they are the same.

    A call of lower strike covers alone, and one of higher strike with cash.
    """
    legs, is_pair = np.column_stack([low, high]), low != high
    left, right = calls.strikes[low], calls.strikes[high]
    shares = np.divide(strikes - left, right - left, out=np.zeros(sold.size), where=is_pair)
    amounts, bought = np.column_stack([1.0 - shares, shares]), calls.columns[legs]
    cash = np.where(is_pair, 0.0, np.maximum(left - strikes, 0.0))
    cash += np.where(bought == NO_COLUMN, amounts * calls.prices[legs], 0.0).sum(axis=1)
    bought[~is_pair, 1] = NO_COLUMN
    kinds = np.where(is_pair, TradeKind.BUTTERFLY, TradeKind.CALL_SPREAD)
    return Trades(kinds, sold, bought, amounts, cash)
