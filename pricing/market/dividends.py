"""Cash dividends, and the forward of a share that pays them."""

from typing import NamedTuple


class Dividend(NamedTuple):
    """The share is worth `amount` less from `time`, its ex-date, on."""

    time: float
    amount: float


def paid_by(dividends: tuple[Dividend, ...], time: float) -> tuple[Dividend, ...]:
    """Return those that have gone ex by this time. One that does so just then counts."""
    return tuple(each for each in dividends if each.time <= time * (1.0 + 1e-9))
