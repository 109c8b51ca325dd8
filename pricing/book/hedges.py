"""The trades that neutralise one smile's greeks (Hagan et al. 2014, section 4.3)."""

from typing import NamedTuple

import numpy as np

from pricing.compiled import Floats
from pricing.smile.greeks import GREEKS, SPOT_GREEKS

# An exposure counts as out of reach once earlier ones leave less than this share of it to trade.
INDEPENDENT = 1e-6


class Hedge(NamedTuple):
    """The trades that hedge one smile, and the exposure that they leave."""

    amounts: Floats
    forwards: float
    left: Floats  # each of `GREEKS`
    neutralised: list[str]


def hedge(
    book: Floats, instruments: Floats, wanted: list[str], delta: str, discount: float
) -> Hedge:
    """Find the option trades, and then the forwards, that neutralise a book on one smile.

    `instruments` has a row for each of `GREEKS` and a column for a unit of each instrument.

    The `wanted` greeks are neutralised in order while the instruments allow, with the smallest
    trades that will do. The forward then hedges the book and those trades together. So the vega
    that Bartlett's delta allows for is only what is left, and is not hedged twice.
    """
    amounts, neutralised = np.zeros(instruments.shape[1]), []
    used: list[Floats] = []
    for name in wanted:
        row = direction = instruments[_row(name)]
        for earlier in used * 2:  # twice, to be orthogonal to rounding
            direction = direction - (direction @ earlier) * earlier
        if (size := np.linalg.norm(direction)) > INDEPENDENT * np.linalg.norm(row):
            used.append(direction / size)
            amounts -= used[-1] * (book[_row(name)] + row @ amounts) / size
            neutralised.append(name)
    left = book + instruments @ amounts
    forwards = -left[_row(delta)] / discount
    left[[name.startswith("delta") for name in GREEKS]] += discount * forwards
    return Hedge(amounts, float(forwards), left, [*neutralised, delta])


def _row(name: str) -> int:
    """On one smile a spot greek is a multiple of the forward's, so the two vanish together."""
    return GREEKS.index(SPOT_GREEKS.get(name, name))
