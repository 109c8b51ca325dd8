"""What the right to exercise early adds to a quoted price.

Each price is matched by an American option at a constant vol, on a share that drops by its cash
dividends. The premium is that option's value less the European's on the same grid, so most of the
grid's error cancels. Burkovska et al. (2018) study the error of the constant vol.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.compiled import Flags, Floats, Ints, floats, kernel, lean_kernel
from pricing.market.dividends import Dividend
from pricing.numerics.backward_pde import (
    Barriers,
    Lanes,
    Steps,
    no_barriers,
    solve_backward,
    value_in_cell,
)
from pricing.numerics.time_grid import crowded_before
from pricing.vanilla.black import black_deviation

NODES, STEPS = 64, 14
# A premium above this share of its price is solved again, with so many times the nodes and steps.
LARGE_SHARE, FINER = 0.2, 3
# The grid reaches this many deviations beyond the spot, and is evenly spaced within the second.
REACH, CORE = 4.5, 0.6
BATCH = 16  # quotes that are solved side by side, which keeps their grids in the cache
# The search for a vol ends when its next step would be this small a share of it. The premium is
# then carried that last step along its slope.
LAST_STEP, FIRST_STEP, MOST_SOLVES = 0.02, 0.002, 12
# A price that moves less than this share as much with the vol as the European's is all but its
# exercise value: its rounding would count that many times over in the vol.
LEAST_SENSITIVITY = 0.1
# Rows of a search, which has a column for each quote. Sizes are vols times the root of the expiry.
_PREMIUM, _SIZE, _IMPLIED, _SLOPE, _PREMIUM_SLOPE, _TARGET = range(6)


class Share(NamedTuple):
    """An underlying up to one expiry, in steps that end on its ex-dates."""

    spot: float
    forward: float
    discount: float
    steps: Steps

    def exercise_floors(self, strikes: Floats, sides: Floats) -> Floats:
        """Return what American options are worth with no vol: the best of any time to exercise."""
        steps, level, discount = self.steps, self.spot, 1.0
        points = [(level, discount)]
        growths, decays = np.exp(steps.drifts * steps.years), np.exp(-steps.rates * steps.years)
        for growth, decay, cash in zip(growths.tolist(), decays.tolist(), steps.cash, strict=True):
            level, discount = level * growth - cash, discount * decay
            points += [(level + cash, discount), (level, discount)]
        levels, discounts = floats(points).T[:, :, None]
        floors: Floats = (discounts * sides * (levels - strikes)).max(axis=0, initial=0.0)
        return floors

    def refined(self, parts: int) -> "Share":
        """Return the same with each step cut into equal parts."""
        years, drifts, rates, kept, cash = (np.repeat(column, parts) for column in self.steps)
        cash *= np.arange(cash.size) % parts == parts - 1
        return self._replace(steps=Steps(years / parts, drifts, rates, kept, cash))

    def may_exercise(self, side: float) -> bool:
        """Say whether it can ever pay to exercise a call (side 1) or a put early (Merton 1973)."""
        rates, yields = self.steps.rates, self.steps.rates - self.steps.drifts
        earned, forgone = (yields, rates) if side > 0.0 else (rates, yields)
        pays = side > 0.0 and self.steps.cash.any()
        return bool(pays or (earned > np.minimum(forgone, 0.0) + 1e-12).any())


class Premiums(NamedTuple):
    """The premiums of some prices, and what was learnt in finding them."""

    search: Floats

    @property
    def amounts(self) -> Floats:
        """Return the premiums; NaN for a price that no vol gives, or that says nothing of it."""
        amounts: Floats = self.search[_PREMIUM]
        return amounts


def step_times(expiry: float, dividends: tuple[Dividend, ...]) -> tuple[Floats, Floats]:
    """Return the times of a solve, and the cash that is paid at the end of each step."""
    paid_at, amounts = floats(dividends).reshape(-1, 2).T
    paid_at = np.where(paid_at < expiry * (1.0 - 1e-9), paid_at, expiry)
    events = np.unique(np.hstack([0.0, paid_at, expiry]))
    times = crowded_before(events, events > 0.0, STEPS)
    return times, np.bincount(times.searchsorted(paid_at) - 1, amounts, times.size - 1).astype(
        float
    )


def exercise_premiums(
    share: Share, strikes: Floats, is_call: Flags, prices: Floats, near: Premiums | None = None
) -> Premiums:
    """Find each price's premium. `near` is the result for nearby prices of the same options."""
    search = np.full((6, strikes.size), math.nan) if near is None else near.search.copy()
    search[_PREMIUM] = math.nan
    sides = np.where(is_call, 1.0, -1.0)
    is_alive = (prices > share.exercise_floors(strikes, sides) * (1.0 + 1e-9)) & (strikes > 0.0)
    for side in (1.0, -1.0):
        if share.may_exercise(side):
            chosen = (sides == side) & is_alive
            for fineness in (1, FINER):
                if chosen.any():
                    own = share if fineness == 1 else share.refined(fineness)
                    never, places = no_barriers(own.steps.years.size), np.flatnonzero(chosen)
                    _search(own, never, NODES * fineness, side, strikes, prices, places, search)
                chosen &= ~(search[_PREMIUM] < LARGE_SHARE * prices)
        else:
            search[_PREMIUM, sides == side] = 0.0
    return Premiums(search)


@kernel
def _search(
    share: Share,
    barriers: Barriers,
    rows: int,
    side: float,
    strikes: Floats,
    prices: Floats,
    chosen: Ints,
    search: Floats,
) -> None:
    """The secant method, on prices read as Black vols, in which they are nearly straight.

    Where they bend, as a price nears its exercise value, they are convex, and the search comes
    down to the vol from above.
    """
    count, sizes = 0, np.empty(strikes.size)
    for i in chosen:
        target = _black_size(share, side, strikes[i], prices[i])
        sizes[i] = search[_SIZE, i] + (target - search[_IMPLIED, i]) / search[_SLOPE, i]
        if not 0.5 * search[_SIZE, i] < sizes[i] < 2.0 * search[_SIZE, i]:
            sizes[i], search[_SLOPE, i] = target, math.nan
        search[_TARGET, i], search[_SIZE, i] = target, math.nan
        if target > 0.0:
            chosen[count] = i
            count += 1
    for _ in range(MOST_SOLVES):
        unsettled = 0
        for first in range(0, count, BATCH):
            batch = chosen[first : min(first + BATCH, count)].copy()
            values = _values(share, barriers, rows, side, strikes, sizes, batch)
            for j, i in enumerate(batch):
                american, european = values[j], values[batch.size + j]
                if not _advance(share, side, strikes[i], american, european, i, sizes, search):
                    chosen[unsettled] = i
                    unsettled += 1
        count = unsettled
    for i in chosen[:count]:
        search[_PREMIUM, i] = math.nan


@lean_kernel
def _advance(
    share: Share,
    side: float,
    strike: float,
    american: float,
    european: float,
    i: int,
    sizes: Floats,
    search: Floats,
) -> bool:
    """Take in one quote's solve, and set its next size. Say whether its search is over."""
    size, premium = sizes[i], max(american - european, 0.0)
    implied, moved = _black_size(share, side, strike, american), size - search[_SIZE, i]
    if abs(moved) > 1e-7 * size:
        search[_SLOPE, i] = (implied - search[_IMPLIED, i]) / moved
        search[_PREMIUM_SLOPE, i] = (premium - search[_PREMIUM, i]) / moved
    search[_SIZE, i], search[_IMPLIED, i], search[_PREMIUM, i] = size, implied, premium
    miss, slope = search[_TARGET, i] - implied, search[_SLOPE, i]
    if math.isnan(implied):  # the grid's error has taken it past a bound of Black's prices
        search[_PREMIUM, i] = math.nan
        return True
    if math.isnan(slope):
        sizes[i] = size + max(miss, -0.3 * size) if abs(miss) > 1e-4 * size else 0.999 * size
        return abs(miss) < FIRST_STEP * size and premium < FIRST_STEP * american
    step = miss / max(slope, 1e-3)
    sizes[i] = size + min(max(step, -0.5 * size), size)
    if abs(step) > LAST_STEP * size * min(slope, 1.0) ** 4:
        return False
    search[_PREMIUM, i] = max(premium + step * search[_PREMIUM_SLOPE, i], 0.0)
    if slope < LEAST_SENSITIVITY:
        search[_PREMIUM, i] = math.nan
    return True


@kernel
def _black_size(share: Share, side: float, strike: float, price: float) -> float:
    """The vol, times the root of the expiry, of a European option at this price."""
    value = price / share.discount - max(side * (share.forward - strike), 0.0)
    log_value = math.log(value / math.sqrt(share.forward * strike)) if value > 0.0 else -math.inf
    return black_deviation(abs(math.log(strike / share.forward)), log_value)


@kernel
def _values(
    share: Share,
    barriers: Barriers,
    rows: int,
    side: float,
    strikes: Floats,
    sizes: Floats,
    batch: Ints,
) -> Floats:
    """The American values of these quotes, and then the European."""
    count, expiry = batch.size, 0.0
    for years in share.steps.years:
        expiry += years
    nodes, values = np.empty((rows, 2 * count)), np.empty((rows, 2 * count))
    scales, floors = np.empty((rows, 2 * count)), np.empty((rows, 2 * count))
    for j in range(count):
        strike, size = strikes[batch[j]], sizes[batch[j]]
        away = max(abs(math.log(share.spot / strike)), abs(math.log(share.forward / strike)))
        core = min(CORE * size + 0.5 * away, 3.0)
        pace = 2.0 * math.asinh(min(REACH * size + away, 30.0 + away) / core) / (rows - 1)
        for n in range(rows // 2):  # the strike lies midway between the middle two
            ratio = math.exp(core * math.sinh((n + 0.5) * pace))
            nodes[rows // 2 + n, j], nodes[rows // 2 - 1 - n, j] = strike * ratio, strike / ratio
        for n in range(rows):
            level = nodes[n, count + j] = nodes[n, j]
            scales[n, j] = scales[n, count + j] = (size * level) ** 2 / expiry
            values[n, j] = values[n, count + j] = floors[n, j] = max(side * (level - strike), 0.0)
            floors[n, count + j] = -math.inf
    variances = np.ones((share.steps.years.size, rows))
    solve_backward(Lanes(nodes, values, scales, floors, side), variances, share.steps, barriers)
    result = np.empty(2 * count)
    for j in range(2 * count):
        cell = 0
        while cell < rows - 2 and nodes[cell + 1, j] < share.spot:
            cell += 1
        result[j] = value_in_cell(nodes, values, j, cell, share.spot)
    return result
