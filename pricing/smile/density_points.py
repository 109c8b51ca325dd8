"""The kernels that choose where each smile's density is tabulated, and weigh those points.

`density` calls them in turn, and prices the points that they ask for in between.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.compiled import Flags, Floats, Ints, inline_kernel, kernel, lean_kernel
from pricing.numerics.special import SQRT_TWO_PI

# Distances of the first points from the forward, in ATM deviations: 0.04 apart near it, 1e13 at
# last. The one beyond that only gives the last its spacing.
MOST_SEEDS = 175
_STEPS = np.arange(MOST_SEEDS + 2.0)
_SEEDS = 1.3 * np.sinh(0.03 * _STEPS * (1.0 + (_STEPS / 100.0) ** 3))
# The points end where the tail has this probability, and this share of the ATM price.
TAIL_PROBABILITY, TAIL_VALUE = 1e-8, 1e-5
# Cells are split until a payoff is off by at most this share of the ATM price, and until they hold
# at most this probability, which keeps a plot smooth.
PAYOFF_ERROR, CELL_PROBABILITY = 2.5e-4, 0.025
MOST_PARTS, MOST_POINTS = 8, 3000
# Prices are taken to be noisy by this share of themselves. A butterfly within that is not negative.
ROUNDING = 1e-12

# Rows of a table, which has a column for each point. Smile i owns those from `starts[i]` to the
# next, in increasing order. `weigh` turns the tails into the cdf, and the prices into masses.
POINT, PRICE, TAIL, PDF = range(4)
MASS, CDF = PRICE, TAIL
# In place of a count of seeds, for a side whose end lies beyond those priced so far.
UNSETTLED = -1


class Centres(NamedTuple):
    """What the choice of points needs to know of each smile."""

    forwards: Floats
    barriers: Floats  # -inf for none
    atm_prices: Floats
    absorbed: Floats


class Sides(NamedTuple):
    """How far each smile's density has been followed outward.

    Each field has a row for each smile, with a column for below the forward and for above.
    """

    priced: Ints  # how many seeds
    kept: Ints  # how many of them the density uses
    atoms: Floats  # the place of the atom beyond those
    unpriced: Floats  # the point at which the model gave out, or NaN


@kernel
def further_seeds(centres: Centres, sides: Sides, most: int) -> tuple[Ints, Floats, Floats]:
    """Take each unsettled side out to this many seeds. Gives the starts, points and spacings."""
    count = centres.forwards.size
    starts, line = np.zeros(count + 1, np.int64), np.empty(MOST_SEEDS + 2)
    points, spacing = np.empty(count * (2 * most + 1)), np.empty(count * (2 * most + 1))
    size = 0
    for smile in range(count):
        forward, barrier = centres.forwards[smile], centres.barriers[smile]
        height, deviation = forward - barrier, SQRT_TWO_PI * centres.atm_prices[smile]
        for side in range(2):
            if sides.kept[smile, side] != UNSETTLED:
                continue
            first, last = sides.priced[smile, side] + 1, most
            for k in range(first - 1, most + 2):
                line[k] = forward + (2 * side - 1) * deviation * _SEEDS[k]
                if side == 0 and height < math.inf and k > 0:
                    left = height * math.exp(-deviation * _SEEDS[k] / height)
                    line[k] = barrier + left
                    if not left > 1e-12 * max(height, abs(barrier)):
                        last = min(last, k - 1)
                        break
            if side == 1 and first == 1:
                points[size], spacing[size] = forward, min(line[1] - forward, height)
                size += 1
            for step in range(last + 1 - first):
                k = first + step if side == 1 else last - step
                points[size] = line[k]
                spacing[size] = min(0.5 * abs(line[k + 1] - line[k - 1]), line[k] - barrier)
                size += 1
            sides.priced[smile, side] = last
        starts[smile + 1] = size
    return starts, points[:size], spacing[:size]


@kernel
def merged(starts: Ints, table: Floats, new_starts: Ints, points: Floats, priced: Floats) -> Floats:
    """Put newly priced points in their places in a table, and move its `starts` to match."""
    result = np.empty((4, starts[-1] + points.size))
    old = new = 0
    for smile in range(starts.size - 1):
        old_end, new_end = starts[smile + 1], new_starts[smile + 1]
        for place in range(old + new, old_end + new_end):
            to, i, k = np.uint64(place), np.uint64(old), np.uint64(new)
            if new == new_end or (old < old_end and table[POINT, i] < points[k]):
                for row in range(4):
                    result[row, to] = table[row, i]
                old += 1
            else:
                result[POINT, to] = points[k]
                for row in range(3):
                    result[row + 1, to] = priced[row, k]
                new += 1
        starts[smile + 1] = old_end + new_end
    return result


@lean_kernel
def settle_sides(centres: Centres, sides: Sides, starts: Ints, table: Floats, most: int) -> None:
    """Find where each side ends, if that is among its seeds, of which `most` were asked for."""
    for smile in range(starts.size - 1):
        origin = starts[smile] + sides.priced[smile, 0]
        for side in range(2):
            if sides.kept[smile, side] == UNSETTLED:
                is_whole = sides.priced[smile, side] < most or most == MOST_SEEDS
                _settle(centres, sides, table, smile, side, origin, is_whole)


@inline_kernel
def _settle(
    centres: Centres, sides: Sides, table: Floats, smile: int, side: int, origin: int, is_whole: int
) -> None:
    forward, atm_price, sign = centres.forwards[smile], centres.atm_prices[smile], 2 * side - 1
    barrier = -math.inf if side else centres.barriers[smile]
    absorbed, count, kept = 0.0 if side else centres.absorbed[smile], sides.priced[smile, side], 0
    falling, done = math.inf, False
    while kept < count and not done:
        i = origin + sign * (kept + 1)
        point, price, tail = table[POINT, i], table[PRICE, i], table[TAIL, i]
        if not (price > 0.0 and math.isfinite(table[PDF, i])):
            if math.isnan(price + table[PDF, i]):
                sides.unpriced[smile, side] = point
            done = True
            break
        kept, falling = kept + 1, min(falling, price)
        unresolved, reach = abs(tail - absorbed), abs(point - forward)
        done = unresolved < TAIL_PROBABILITY and unresolved * reach < TAIL_VALUE * atm_price
        # A remote chance may still be worth much. Its atom must then price the points beyond too.
        if done and price > PAYOFF_ERROR * atm_price:
            if not is_whole:
                return
            least = falling
            for j in range(i, origin + sign * (count + 1), sign):
                least = table[PRICE, j] if table[PRICE, j] < least else least
                by_atom = max(price - tail * abs(table[POINT, j] - point), 0.0)
                done = done and least - by_atom < PAYOFF_ERROR * atm_price
        # A formula's wing may turn and climb for ever. Show that, but stop before it dwarfs all.
        done = done or (tail < 0.0 and (price > atm_price or reach > 1e4 * atm_price))
        done = done or price > 1.001 * (point - barrier)  # a put worth more than it can ever pay
    if not (done or is_whole):
        return
    i = origin + sign * kept
    point, price, tail = table[POINT, i], table[PRICE, i], table[TAIL, i]
    end = point + sign * (price / tail if tail > 1e-200 else abs(point - forward))
    if end < barrier or (absorbed > TAIL_PROBABILITY and barrier > -math.inf):
        end = barrier
    sides.kept[smile, side] = kept
    sides.atoms[smile, side] = end if end != point else np.nextafter(point, sign * math.inf)


@lean_kernel
def trim(sides: Sides, starts: Ints, table: Floats) -> None:
    """Close the table up on the seeds that are kept. A smile that lacks a side keeps none."""
    size = first = 0
    for smile in range(starts.size - 1):
        origin = first + sides.priced[smile, 0]
        below, above = sides.kept[smile, 0], sides.kept[smile, 1]
        if below > 0 and above > 0:
            for i in range(origin - below, origin + above + 1):
                for row in range(4):
                    table[row, np.uint64(size)] = table[row, np.uint64(i)]
                size += 1
        first, starts[smile + 1] = starts[smile + 1], size


@kernel
def splits(centres: Centres, starts: Ints, table: Floats) -> tuple[Ints, Floats, Floats]:
    """Choose points within the cells that are too coarse. Gives the starts, points and spacings."""
    new_starts, parts = np.zeros(starts.size, np.int64), np.empty(starts[-1], np.int64)
    room = (MOST_PARTS - 1) * starts[-1]
    points, spacing, size = np.empty(room), np.empty(room), 0
    for smile in range(starts.size - 1):
        first, last, total = np.uint64(starts[smile]), np.uint64(max(starts[smile + 1] - 1, 0)), 0
        forward, allowed = centres.forwards[smile], 8.0 * PAYOFF_ERROR * centres.atm_prices[smile]
        for i in range(first, last):
            j = i + np.uint64(1)
            width = table[POINT, j] - table[POINT, i]
            mass = abs(_cdf(table, j, forward) - _cdf(table, i, forward))
            error = max(mass, max(abs(table[PDF, i]), abs(table[PDF, j])) * width) * width
            parts[i] = 1
            if error > allowed or mass > CELL_PROBABILITY:
                wanted = max(math.sqrt(error / allowed), min(mass, 0.2) / CELL_PROBABILITY)
                parts[i] = math.ceil(wanted) if wanted < MOST_PARTS else MOST_PARTS
            total += parts[i]
        for i in range(first, last if total <= MOST_POINTS else first):
            latest, end = table[POINT, i], table[POINT, i + np.uint64(1)]
            for part in range(1, parts[i]):
                width = (end - table[POINT, i]) / parts[i]
                point = table[POINT, i] + part * width
                if latest < point < end:
                    points[size] = latest = point
                    spacing[size] = width
                    size += 1
        new_starts[smile + 1] = size
    return new_starts, points[:size], spacing[:size]


@inline_kernel
def _cdf(table: Floats, i: int | np.uint64, forward: float) -> float:
    tail: float = table[TAIL, i]
    return tail if table[POINT, i] < forward else 1.0 - tail


@kernel
def weigh(
    centres: Centres, atoms: Floats, starts: Ints, table: Floats
) -> tuple[Ints, Floats, Flags]:
    """Give each point the price of its butterfly, and drop those that are lost in rounding.

    Returns where each smile's points now end, its atoms' masses, and which points are negative.
    """
    ends, atom_masses = np.empty(starts.size - 1, np.int64), np.zeros((starts.size - 1, 2))
    masses, negative = np.empty(starts[-1]), np.zeros(starts[-1], np.bool_)
    one = np.uint64(1)
    for smile in range(ends.size):
        first, end, forward = starts[smile], starts[smile + 1], centres.forwards[smile]
        while first < end:
            head, size = np.uint64(first), np.uint64(first)
            before = 1.0 / (table[POINT, head] - atoms[smile, 0])
            slope = atom_masses[smile, 0] = table[PRICE, head] * before
            for i in range(head, np.uint64(end)):
                point, price, is_last = table[POINT, i], table[PRICE, i], np.int64(i) == end - 1
                after = 1.0 / ((atoms[smile, 1] if is_last else table[POINT, i + one]) - point)
                onward = ((0.0 if is_last else table[PRICE, i + one]) - price) * after
                mass = onward - slope + (point == forward)  # where puts give way to calls
                if point == forward or not -ROUNDING * price * (before + after) <= mass < 0.0:
                    for row in range(4 if size < i else 0):
                        table[row, size] = table[row, i]
                    masses[size] = mass
                    size += one
                before, slope = after, onward
            atom_masses[smile, 1] = 0.0 - slope
            if np.int64(size) == end:
                break
            end = np.int64(size)
        ends[smile] = end
        for i in range(np.uint64(first), np.uint64(end)):
            if table[PDF, i] < 0.0:
                low, high = max(np.int64(i) - 1, first), min(np.int64(i) + 1, end - 1)
                spacing = (table[POINT, high] - table[POINT, low]) / (high - low)
                spacing = min(spacing, table[POINT, i] - centres.barriers[smile])
                negative[i] = table[PDF, i] * spacing**2 < -1e3 * ROUNDING * table[PRICE, i]
            negative[i] |= masses[i] < 0.0
            table[CDF, i], table[MASS, i] = _cdf(table, i, forward), masses[i]
    return ends, atom_masses, negative
