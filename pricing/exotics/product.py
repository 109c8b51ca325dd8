"""Every exotic as one kind of contract, and the underlying that it is written on."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from pricing.compiled import Floats, Ints, floats
from pricing.market.dividends import SAME_TIME, Dividend
from pricing.smile.smile import Move, Smile
from pricing.vanilla.vols import VolConvention


@dataclass(frozen=True, slots=True, kw_only=True)
class Product:
    """An option on the mean of the fixings, which touching `lower` or `upper` ends or begins."""

    expiry: float
    side: float  # 1 for a call, -1 for a put, and 0 if there is only a rebate
    strike: float
    fixings: tuple[float, ...]
    quantity: float = 1.0  # of such contracts
    is_american: bool = False
    lower: float = -math.inf
    upper: float = math.inf
    monitoring: tuple[float, ...] | None = None  # None if it is continuous
    window: tuple[float, float] | None = None  # of continuous monitoring; None for the whole life
    knocks_in: bool = False
    rebate_at_hit: float = 0.0
    rebate_waits: bool = False  # whether the rebate for a hit is paid only at expiry
    rebate_if_untouched: float = 0.0  # paid at expiry

    @property
    def has_barrier(self) -> bool:
        """Say whether there is a level to watch."""
        return self.lower > -math.inf or self.upper < math.inf

    @property
    def is_continuous(self) -> bool:
        """Say whether there is a barrier that is watched all the time, or all through a window."""
        return self.has_barrier and self.monitoring is None

    @property
    def is_asian(self) -> bool:
        """Say whether it pays on anything but the level at expiry."""
        return self.fixings != (self.expiry,)

    @property
    def is_european(self) -> bool:
        """Say whether it is a plain option, whose price the smile itself gives."""
        return not (self.has_barrier or self.is_asian or self.is_american)

    @property
    def is_watched_today(self) -> bool:
        """Say whether a spot beyond the barrier is a hit."""
        return self.has_barrier and (self.monitoring or self.window or (0.0,))[0] == 0.0

    def vanilla(self) -> "Product":
        """Return the European option with the same strike and expiry."""
        expiry = self.expiry
        return Product(expiry=expiry, side=self.side, strike=self.strike, fixings=(expiry,))

    def payoffs(self, levels: Floats) -> Floats:
        """Return what the option pays at these levels, barriers and rebates aside."""
        return np.maximum(self.side * (levels - self.strike), 0.0)

    def events(self, *more: float) -> Floats:
        """List today, the expiry, and every time between that must be on a grid."""
        dates = (*self.fixings, *(self.monitoring or self.window or ()), *more)
        times = floats([0.0, self.expiry, *dates])
        times = np.unique(times[times <= self.expiry])
        events: Floats = times[np.diff(times, append=math.inf) > 1e-9 * self.expiry]
        events[0] = 0.0
        return events

    def fixing_weights(self, times: Floats) -> Floats:
        """Return each time's share in the mean."""
        return counts_at(self.fixings, times) / len(self.fixings)

    def watched(self, times: Floats) -> Floats:
        """Return 1 at the times when the barrier counts, and 0 at the others."""
        if self.monitoring is not None:
            return np.minimum(counts_at(self.monitoring, times), 1.0)
        first, last = nearest(self.window or (0.0, self.expiry), times)
        watched = np.zeros(times.size)
        watched[first : last + 1] = self.has_barrier
        return watched

    def rebates(self, discounts: Floats) -> Floats:
        """Return today's value of a hit at each of some times, of which the last is the expiry."""
        return self.rebate_at_hit * np.where(self.rebate_waits, discounts[-1], discounts)


def nearest(events: Sequence[float] | Floats, times: Floats) -> Ints:
    """Find each event's place among increasing times."""
    return np.searchsorted(0.5 * (times[:-1] + times[1:]), events)


def counts_at(events: Sequence[float], times: Floats) -> Floats:
    """Count the events that fall on each of increasing times."""
    return np.bincount(nearest(events, times), minlength=times.size).astype(np.float64)


class Underlying(NamedTuple):
    """What an exotic is written on: the smile's forward, a martingale, times `carry`.

    `carry` is the forward to each time over that to expiry. It steps down at each dividend.
    """

    smile: Smile
    carry: Callable[[Floats], Floats]
    discount: Callable[[Floats], Floats]
    convention: VolConvention  # the kind of vol that vega is for
    pillars: tuple[float, ...] = ()  # where the rate of carry changes
    dividends: tuple[Dividend, ...] = ()  # up to expiry
    pays_cash: bool = False  # or else a dividend is its amount only on average, as `carry` has it

    @property
    def spot(self) -> float:
        """Return today's level."""
        return float(self.forwards(floats(0.0))[0])

    @property
    def final_discount(self) -> float:
        """Return the discount factor to expiry."""
        return float(self.discount(floats(self.smile.expiry))[0])

    def forwards(self, times: Floats) -> Floats:
        """Return the forward to each time, after any dividend that goes ex just then."""
        return self.smile.forward * self.carry(times)

    def cuts(self) -> Floats:
        """Return each dividend as a share of the forward that it leaves."""
        paid_at, amounts = floats(self.dividends).reshape(-1, 2).T
        shares: Floats = amounts / self.forwards(paid_at)
        return shares

    def dividend_factors(self, times: Floats) -> Floats:
        """Return how many times greater each forward would be if no dividend had cut it."""
        paid_at = floats([dividend.time for dividend in self.dividends])
        counts = paid_at.searchsorted(times * (1.0 + SAME_TIME), side="right")
        return floats(np.append(1.0, np.cumprod(1.0 + self.cuts()))[counts])

    def atm_vol(self) -> float:
        """Return the ATM vol at expiry, of the kind that vega is for."""
        return self.smile.atm_vol(self.convention)

    def moved(self, move: Move) -> "Underlying":
        """Bump the smile. The spot follows its forward, and the dividends keep their amounts."""
        moved = self._replace(smile=self.smile.moved(move))
        if move.forward and self.dividends:
            return moved._replace(carry=partial(_moved_carry, self, move.forward))
        return moved


def _moved_carry(base: Underlying, move: float, times: Floats) -> Floats:
    """A move of the spot grows as the forward does, but is not cut by the dividends."""
    shares = base.dividend_factors(times) / base.dividend_factors(floats(base.smile.expiry))
    forward = base.smile.forward
    carry: Floats = base.carry(times) * (forward + move * shares) / (forward + move)
    return carry
