"""A surface is one model of one underlying, with a smile at every expiry."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from pricing.compiled import Floats, floats
from pricing.market.dividends import SAME_TIME, Cut, Dividend, implied_yield, paid_by
from pricing.notices import Notice, PricingError
from pricing.smile.smile import Smile


@dataclass(frozen=True, kw_only=True)
class Curve:
    """The forwards and discounts of one underlying: log-linear in time, and continued so.

    Before the first expiry, the discount runs from 1 and the forward from `spot`, or is flat
    without one. The forwards are net of `dividends`, which need a spot: between two expiries the
    forward grows at one rate, and drops by each amount on its ex-date.
    """

    expiries: tuple[float, ...]
    forwards: tuple[float, ...]
    discounts: tuple[float, ...]
    spot: float | None = None
    dividends: tuple[Dividend, ...] = ()  # by ex-date
    # Whether the share drops by the amounts, or else in proportion to its level.
    pays_cash: bool = False

    def forward(self, expiry: float) -> float:
        """Return the forward, after any dividend that goes ex just then."""
        if self.dividends:
            return float(self.forwards_at(floats(expiry))[0])
        return self._interpolate(self.spot or self.forwards[0], self.forwards, expiry)

    def discount(self, expiry: float) -> float:
        """Return the discount factor."""
        return self._interpolate(1.0, self.discounts, expiry)

    def forwards_at(self, times: Floats) -> Floats:
        """Return the forward to each of many times."""
        if not self.dividends:
            return self._interpolate_all(self.spot or self.forwards[0], self.forwards, times)
        uncut, cuts = self._cut_forwards
        paid_at, shares = floats(cuts).T
        counts = paid_at.searchsorted(times * (1.0 + SAME_TIME), side="right")
        divisors = np.append(1.0, np.cumprod(1.0 + shares))[counts]
        if not np.isfinite(divisors).all():
            message = "They come to more than the share is worth. Check them, or extend `curve`."
            raise PricingError("out_of_range", message, "dividends")
        forwards: Floats = self._interpolate_all(self.spot or math.nan, uncut, times) / divisors
        return forwards

    def discounts_at(self, times: Floats) -> Floats:
        """Return the discount factor to each of many times."""
        return self._interpolate_all(1.0, self.discounts, times)

    def dividend_factor(self, expiry: float) -> float:
        """Return how many times more a move of the spot moves the forward than their ratio says."""
        return math.prod(1.0 + cut.share for cut in paid_by(self.cuts, expiry))

    @property
    def cuts(self) -> tuple[Cut, ...]:
        """Return each dividend as a share of the forward that it leaves."""
        return self._cut_forwards[1] if self.dividends else ()

    @property
    def cash_cuts(self) -> tuple[Cut, ...]:
        """Return those cuts if the share pays cash, and so moves against its forward; else none."""
        return tuple(cut for cut in self.cuts if self.pays_cash and cut.share < math.inf)

    def notices(self, expiry: float) -> list[Notice]:
        """Warn of an expiry beyond the last."""
        if expiry <= self.expiries[-1] * (1.0 + 1e-9):
            return []
        message = (
            f"The curve ends at {self.expiries[-1]:.6g} years, so later forwards and discounts "
            "continue its last segment. Add a later point to `curve` to set them."
        )
        return [Notice("extrapolated", message)]

    @cached_property
    def _cut_forwards(self) -> tuple[tuple[float, ...], tuple[Cut, ...]]:
        """What the forwards would be if no dividend had cut them, and the cuts."""
        starts, firsts = (0.0, *self.expiries), (self.spot or math.nan, *self.forwards)
        uncut, cuts, factor, rate = [], [], 1.0, 0.0
        for start, first, end, last in zip(
            starts, firsts, self.expiries, self.forwards, strict=False
        ):
            paid = [
                (min(time, end), amount) for time, amount in paid_by(self.dividends, end, start)
            ]
            times, amounts = floats([*paid, (end, last)]).T
            rate = -implied_yield(times - start, np.log(amounts / first))
            for number, (time, amount) in enumerate(paid, 1):
                left = float(amounts[number:] @ np.exp(rate * (time - times[number:])))
                cuts.append(Cut(time, amount / left))
                factor *= 1.0 + amount / left
            uncut.append(last * factor)
        now, left = self.expiries[-1], self.forwards[-1]
        for time, amount in paid_by(self.dividends, math.inf, now):
            now, left = time, left * math.exp(min(rate * (time - now), 70.0)) - amount
            cuts.append(Cut(time, amount / left if left > 0.0 else math.inf))
        return tuple(uncut), tuple(cuts)

    def _interpolate(self, today: float, values: tuple[float, ...], expiry: float) -> float:
        i = min(bisect_left(self.expiries, expiry), len(values) - 1)
        start, first = (self.expiries[i - 1], values[i - 1]) if i else (0.0, today)
        rate = (math.log(values[i]) - math.log(first)) / (self.expiries[i] - start)
        growth = rate * (expiry - self.expiries[i])
        if abs(growth) > 70.0:
            raise _too_far(expiry)
        return values[i] * math.exp(growth)

    def _interpolate_all(self, today: float, values: tuple[float, ...], times: Floats) -> Floats:
        pillars, known = floats([0.0, *self.expiries]), floats([today, *values])
        rates = np.diff(np.log(known)) / np.diff(pillars)
        ends = np.clip(pillars.searchsorted(times), 1, pillars.size - 1)
        growths = rates[ends - 1] * (times - pillars[ends])
        if not np.abs(growths).max(initial=0.0) <= 70.0:
            raise _too_far(float(times.max()))
        return np.where(times > 0.0, known[ends] * np.exp(growths), today)


def _too_far(expiry: float) -> PricingError:
    message = f"The curve cannot be continued to {expiry:.6g} years. Add a later point to it."
    return PricingError("out_of_range", message, "curve")


class Surface(ABC):
    """One model of one underlying."""

    __slots__ = ()

    curve: Curve

    @abstractmethod
    def smile(self, expiry: float) -> Smile:
        """Return the model at one expiry."""


class HasExpiry(Protocol):
    """A slice of any model."""

    @property
    def expiry(self) -> float: ...


def slice_number(slices: Sequence[HasExpiry], time: float) -> int:
    """Find the slice that holds at this time. The last one also holds beyond its expiry."""
    return min(bisect_left(slices, time, key=lambda piece: piece.expiry), len(slices) - 1)


def first_live_slice(slices: Sequence[HasExpiry], years: float) -> int:
    """Find the first slice that has not expired this many years on, to rounding."""
    return slice_number(slices, years * (1.0 + 1e-6))


def outside_slices(expiry: float, first: float, last: float) -> list[Notice]:
    """Warn of an expiry that no slice was fitted to."""
    if first * (1.0 - 1e-9) <= expiry <= last * (1.0 + 1e-9):
        return []
    message = (
        f"The slices run from expiry {first:.6g} to {last:.6g}; outside that, the nearest one is "
        "assumed to hold. Calibrate to quotes nearer this expiry to do better."
    )
    return [Notice("extrapolated", message)]
