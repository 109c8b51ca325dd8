"""Every exotic as one kind of contract, and the underlying that it is written on."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pricing.compiled import Floats, floats
from pricing.models.smile import Move, Smile


@dataclass(frozen=True, slots=True, kw_only=True)
class Product:
    """An option on the mean of the fixings, which touching `lower` or `upper` ends or begins."""

    expiry: float
    side: float  # 1 for a call, -1 for a put, and 0 if there is only a rebate
    strike: float
    fixings: tuple[float, ...]
    lower: float = -math.inf
    upper: float = math.inf
    monitoring: tuple[float, ...] | None = None  # None if it is continuous
    knocks_in: bool = False
    rebate_at_hit: float = 0.0
    rebate_if_untouched: float = 0.0  # paid at expiry

    @property
    def has_barrier(self) -> bool:
        return self.lower > -math.inf or self.upper < math.inf

    @property
    def is_european(self) -> bool:
        return not self.has_barrier and self.fixings == (self.expiry,)

    def events(self, *more: float) -> Floats:
        """Today, the expiry, and every time between that must be on a grid."""
        times = floats([0.0, self.expiry, *self.fixings, *(self.monitoring or ()), *more])
        times = np.unique(times[times <= self.expiry])
        events: Floats = times[np.diff(times, append=math.inf) > 1e-9 * self.expiry]
        events[0] = 0.0
        return events

    def fixing_weights(self, times: Floats) -> Floats:
        return _counts(self.fixings, times) / len(self.fixings)

    def watched(self, times: Floats) -> Floats:
        """1 at the times when the barrier counts."""
        if self.monitoring is None:
            return np.full(times.size, float(self.has_barrier))
        return np.minimum(_counts(self.monitoring, times), 1.0)


def _counts(events: tuple[float, ...], times: Floats) -> Floats:
    nearest = np.searchsorted(0.5 * (times[:-1] + times[1:]), events)
    return np.bincount(nearest, minlength=times.size).astype(np.float64)


class Underlying(NamedTuple):
    """It is the smile's forward, which is a martingale, times `carry`, a function of time."""

    smile: Smile
    carry: Callable[[Floats], Floats]
    discount: Callable[[Floats], Floats]

    @property
    def spot(self) -> float:
        return self.smile.forward * float(self.carry(floats(0.0))[0])

    def moved(self, move: Move) -> "Underlying":
        return self._replace(smile=self.smile.moved(move))
