"""A surface is one model of one underlying, with a smile at every expiry."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from pricing.notices import Notice, PricingError
from pricing.smile.smile import Smile


@dataclass(frozen=True, slots=True, kw_only=True)
class Curve:
    """Log-linear in time, and continued so beyond the last expiry.

    Before the first, the discount runs from 1 and the forward from `spot`, or is flat without one.
    """

    expiries: tuple[float, ...]
    forwards: tuple[float, ...]
    discounts: tuple[float, ...]
    spot: float | None = None

    def forward(self, expiry: float) -> float:
        return self._interpolate(self.spot or self.forwards[0], self.forwards, expiry)

    def discount(self, expiry: float) -> float:
        return self._interpolate(1.0, self.discounts, expiry)

    def notices(self, expiry: float) -> list[Notice]:
        if expiry <= self.expiries[-1] * (1.0 + 1e-9):
            return []
        message = (
            f"The curve ends at {self.expiries[-1]:.6g} years, so later forwards and discounts "
            "continue its last segment. Add a later point to `curve` to set them."
        )
        return [Notice("extrapolated", message)]

    def _interpolate(self, today: float, values: tuple[float, ...], expiry: float) -> float:
        i = min(bisect_left(self.expiries, expiry), len(values) - 1)
        start, first = (self.expiries[i - 1], values[i - 1]) if i else (0.0, today)
        rate = (math.log(values[i]) - math.log(first)) / (self.expiries[i] - start)
        growth = rate * (expiry - self.expiries[i])
        if abs(growth) > 70.0:
            message = (
                f"The curve cannot be continued to {expiry:.6g} years. Add a later point to it."
            )
            raise PricingError("out_of_range", message, "curve")
        return values[i] * math.exp(growth)


class Surface(ABC):
    __slots__ = ()

    curve: Curve

    @abstractmethod
    def smile(self, expiry: float) -> Smile:
        """Return the model at one expiry."""


class Dated(Protocol):
    @property
    def expiry(self) -> float: ...


def slice_number(slices: Sequence[Dated], time: float) -> int:
    """Find the slice that holds at this time. The last one also holds beyond its expiry."""
    return min(bisect_left(slices, time, key=lambda piece: piece.expiry), len(slices) - 1)


def first_live_slice(slices: Sequence[Dated], years: float) -> int:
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
