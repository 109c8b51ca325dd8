"""Cutting a large market into blocks of expiries, so that a repair grows only as the market does.

One linear program for the whole takes time and memory far beyond its size. So the blocks are
repaired from the last expiry back, each beneath the repaired quotes that come after it. A block
also holds some expiries before its own, so that it leaves room for them, and they are repaired
again with the next.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pricing.compiled import Floats, Ints
from pricing.market.arbitrage.call_prices import CallPrices
from pricing.notices import Notice

# A market of up to the first many quotes is repaired whole. A block settles about the second many.
WHOLE_UP_TO, BLOCK_QUOTES = 10_000, 800
LOOK_BACK_QUOTES = BLOCK_QUOTES // 2


class Block(NamedTuple):
    """Runs of expiries, as in a `CallPrices`, and the columns that their repair settles."""

    surfaces: list[list[Ints]]
    settled: Ints


def blocks_of(book: CallPrices) -> Iterator[Block]:
    """Yield the blocks in the order of their repair."""
    if book.mids.size <= WHOLE_UP_TO:
        yield Block(book.surfaces, np.concatenate([c for run in book.surfaces for c in run]))
    elif len(book.surfaces) > 1:  # unrelated smiles, for which blocks change nothing
        for block in _blocks_back([columns for (columns,) in book.surfaces], 0):
            yield block._replace(surfaces=[[columns] for columns in block.surfaces[0]])
    else:
        yield from _blocks_back(book.surfaces[0], LOOK_BACK_QUOTES)


def block_notices(book: CallPrices) -> list[Notice]:
    """Say so if the repair of this market is not the least that there is."""
    if book.mids.size <= WHOLE_UP_TO or len(book.surfaces[0]) == 1:
        return []
    message = (
        f"A surface of more than {WHOLE_UP_TO:,} quotes is repaired a few expiries at a time, from "
        "the last. The result holds no arbitrage, but may have moved more than it had to, and "
        "mostly down. Send fewer quotes for the least change."
    )
    return [Notice("repaired_in_blocks", message)]


def book_within(
    book: CallPrices, surfaces: list[list[Ints]], mids: Floats
) -> tuple[CallPrices, Ints]:
    """Return a book of these expiries alone, at these prices, and the columns that it has."""
    columns = np.sort(np.concatenate([each for run in surfaces for each in run]))
    part = replace(
        book,
        strikes=book.strikes[columns],
        mids=mids[columns],
        bids=book.bids[columns],
        asks=book.asks[columns],
        units=book.units[columns],
        discounts=book.discounts[columns],
        barriers=book.barriers[columns],
        surfaces=[[columns.searchsorted(each) for each in run] for run in surfaces],
    )
    return part, columns


def _blocks_back(expiries: list[Ints], look_back: int) -> Iterator[Block]:
    before = np.cumsum([0, *(columns.size for columns in expiries)])
    end = len(expiries)
    while end:
        start = min(int(before.searchsorted(before[end] - BLOCK_QUOTES)), end - 1)
        first = int(before.searchsorted(before[start] - look_back))
        yield Block([expiries[first:end]], np.concatenate(expiries[start:end]))
        end = start
