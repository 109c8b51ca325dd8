"""Cash dividends, and the forward of a share that pays them."""

import math
from collections.abc import Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from pricing.compiled import Floats

# A time this little before an ex-date, as a share of itself, is taken to be on it.
SAME_TIME = 1e-9


class Dividend(NamedTuple):
    """The share is worth `amount` less from `time`, its ex-date, on."""

    time: float
    amount: float


class Cut(NamedTuple):
    """A dividend as a share of the forward that it leaves."""

    time: float
    share: float


_Paid = TypeVar("_Paid", Dividend, Cut)


def schedule_of(dividends: Iterable[tuple[float, float]]) -> tuple[Dividend, ...]:
    """Put times and amounts in order, with those of one ex-date added up."""
    totals: dict[float, float] = {}
    for time, amount in sorted(dividends):
        same = next(reversed(totals), -1.0)
        key = same if time <= same * (1.0 + 100.0 * SAME_TIME) else time
        totals[key] = totals.get(key, 0.0) + amount
    return tuple(Dividend(*pair) for pair in totals.items())


def paid_by(dividends: tuple[_Paid, ...], time: float, after: float = 0.0) -> tuple[_Paid, ...]:
    """Return those that go ex between two times. One at the later time counts."""
    start, end = after * (1.0 + SAME_TIME), time * (1.0 + SAME_TIME)
    return tuple(each for each in dividends if start < each.time <= end)


def implied_yield(times: Floats, log_shares: Floats) -> float:
    """Find the yield q at which some payments, each times exp(q t), add up to the whole.

    The payments are a forward and the dividends before it, as logs of their shares of the spot.
    The log of their sum is convex in q, so Newton's method cannot fail.
    """
    found = -float(log_shares[-1] / times[-1])
    for _ in range(100 * (times.size > 1)):
        exponents = log_shares + found * times
        worth = np.exp(exponents - exponents.max())
        miss = exponents.max() + math.log(worth.sum())
        found -= float(miss * worth.sum() / (worth @ times))
        if abs(miss) < 1e-9:
            break
    return found
