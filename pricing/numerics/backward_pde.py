"""The backward equation in one factor, with early exercise, dividends and barriers.

    V_t + variance V_SS / 2 + drift S V_S - rate V = 0

Differences are taken in S itself, on any increasing nodes, so that a forward is priced without
error in space. A step is TR-BDF2 (Bank et al. 1985), which is of second order and damps the kinks
and jumps that payoffs and barriers leave. Early exercise is Brennan and Schwartz's (1977) sweep,
in both stages (Le Floc'h 2014). With a negative rate the holder may exercise between two
boundaries, and the larger of the sweeps from both ends is taken.

Arrays have a row for each node and a column, or lane, for each of several options that share their
dates. The processor steps the lanes side by side.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.compiled import Flags, Floats, kernel, lean_kernel

# The share of a step that each of its two implicit solves spans, and BDF2's weights.
_IMPLICIT = 1.0 - math.sqrt(0.5)
_LATER, _STAGE = 0.5 - math.sqrt(0.5), 0.5 + math.sqrt(0.5)
_ONE = np.uint64(1)  # unsigned indices spare numba its check for negative ones


class Steps(NamedTuple):
    """What happens in each step of time, earliest first."""

    years: Floats
    drifts: Floats
    rates: Floats
    # At the step's end S becomes `kept` times itself, less `cash`. Cash takes it no lower than 0.
    kept: Floats
    cash: Floats


class Barriers(NamedTuple):
    """Levels at or beyond which an option ends. One that is watched through a step is a node."""

    lower: float
    upper: float
    watched: Flags  # throughout each step
    checked: Flags  # at each step's end, after any dividend
    rebates: Floats  # what a hit is worth at each step's start, and at the last one's end


class Lanes(NamedTuple):
    """The options that are solved together. `values` is changed in place."""

    nodes: Floats
    values: Floats
    scales: Floats  # each node's multiple of the variance
    exercise_values: Floats  # -inf for a European
    side: float  # 1 for American calls, -1 for American puts, and 0 if all are European


def no_barriers(steps: int) -> Barriers:
    """Make the barriers of an option that nothing knocks out."""
    never = np.zeros(steps, np.bool_)
    return Barriers(-math.inf, math.inf, never, never, np.zeros(steps + 1))


@kernel
def solve_backward(lanes: Lanes, variances: Floats, steps: Steps, barriers: Barriers) -> None:
    """Take the lanes' values from the end of the last step to the start of the first.

    `variances` has a row for each step and a column for each node.
    """
    nodes, values, floors = lanes.nodes, lanes.values, lanes.exercise_values
    count, width = nodes.shape
    weights, work = _weights(nodes, lanes.scales), np.empty((9, count, width))
    below, above, known, stage, other = work[0], work[1], work[2], work[3], work[4]
    pivots, other_pivots, carried = work[5], work[6], work[7]
    low, high = 0, count - 1
    while low + 1 < count and nodes[low + 1, 0] <= barriers.lower:
        low += 1
    while high > 0 and nodes[high - 1, 0] >= barriers.upper:
        high -= 1
    for k in range(steps.years.size - 1, -1, -1):
        if steps.kept[k] != 1.0 or steps.cash[k] != 0.0:
            _pay_dividend(nodes, values, steps.kept[k], steps.cash[k], work[8])
        if barriers.checked[k]:
            _knock_out(nodes, values, steps.kept[k], steps.cash[k], barriers, k + 1)
        if lanes.side != 0.0 and (steps.kept[k] != 1.0 or steps.cash[k] != 0.0):
            _take_larger(values, floors)
        holds_low = barriers.watched[k] and nodes[0, 0] <= barriers.lower
        holds_high = barriers.watched[k] and nodes[count - 1, 0] >= barriers.upper
        first, last = low if holds_low else 0, high if holds_high else count - 1
        held = (first if holds_low else -1, last if holds_high else count)
        span = _IMPLICIT * steps.years[k]
        decay, later, sooner = span * steps.rates[k], barriers.rebates[k + 1], barriers.rebates[k]
        _couple(weights, variances[k], span, steps.drifts[k], held, below, above)
        _hold(values, held, later)
        # A put is exercised at low nodes, so elimination ends there; a call's at the high ones.
        upward = lanes.side > 0.0
        both = lanes.side != 0.0 and decay < 0.0
        _factorise(below, above, decay, first, last, upward, pivots)
        if both:
            _factorise(below, above, decay, first, last, not upward, other_pivots)
        for part in range(2):
            if part == 0:
                _explicit_half(values, below, above, decay, first, last, known)
            else:
                _combine(values, stage, first, last, known)
            rebate = sooner if part else later + 2.0 * _IMPLICIT * (sooner - later)
            _hold(known, held, rebate * (1.0 + decay))
            solved = values if part else stage
            _sweep(below, above, pivots, known, floors, first, last, upward, carried, solved)
            if both:
                _sweep(
                    below,
                    above,
                    other_pivots,
                    known,
                    floors,
                    first,
                    last,
                    not upward,
                    carried,
                    other,
                )
                _take_larger(solved, other)
        _hold(values, held, sooner)


@kernel
def _weights(nodes: Floats, scales: Floats) -> Floats:
    """Of each node's lower and upper neighbour in V_SS / 2, and then in S V_S.

    An end node has no curvature, and sees only its one neighbour.
    """
    count, width = nodes.shape
    weights = np.zeros((4, count, width))
    for i in range(1, count - 1):
        for j in range(width):
            down, up = nodes[i, j] - nodes[i - 1, j], nodes[i + 1, j] - nodes[i, j]
            lower, upper = 1.0 / (down * (down + up)), 1.0 / (up * (down + up))
            weights[0, i, j], weights[1, i, j] = scales[i, j] * lower, scales[i, j] * upper
            weights[2, i, j] = -nodes[i, j] * up * lower
            weights[3, i, j] = nodes[i, j] * down * upper
    for j in range(width):
        weights[3, 0, j] = nodes[0, j] / (nodes[1, j] - nodes[0, j])
        weights[2, -1, j] = -nodes[-1, j] / (nodes[-1, j] - nodes[-2, j])
    return weights


@lean_kernel
def _couple(
    weights: Floats,
    variances: Floats,
    span: float,
    drift: float,
    held: tuple[int, int],
    below: Floats,
    above: Floats,
) -> None:
    """Each node's pull toward its neighbours over `span` years. Neither is ever negative.

    Where the drift would outweigh the variance, the difference is one-sided. That leaves an error
    of first order, and no ripples.
    """
    count, width = np.uint64(below.shape[0]), np.uint64(below.shape[1])
    push = span * drift
    for i in range(count):
        spread = span * variances[i]
        for j in range(width):
            down, up = push * weights[2, i, j], push * weights[3, i, j]
            lower, upper = spread * weights[0, i, j] + down, spread * weights[1, i, j] + up
            below[i, j], above[i, j] = lower, upper
        worst = 0
        for j in range(width):
            worst += (below[i, j] < 0.0) | (above[i, j] < 0.0)
        for j in range(width if worst else np.uint64(0)):
            lower, upper = below[i, j], above[i, j]
            if lower < 0.0 or upper < 0.0:
                below[i, j] = above[i, j] = 0.0
                if _ONE <= i < count - _ONE:
                    gaps = math.sqrt(
                        -weights[2, i, j] / weights[3, i, j]
                    )  # the upper over the lower
                    below[i, j] = max(lower - upper * gaps, 0.0)
                    above[i, j] = max(upper - lower / gaps, 0.0)
    _hold(below, held, 0.0)
    _hold(above, held, 0.0)


@lean_kernel
def _hold(values: Floats, held: tuple[int, int], value: float) -> None:
    """Set the nodes up to the first of `held`, and those from the second."""
    for start, end in ((0, held[0] + 1), (held[1], values.shape[0])):
        for i in range(start, end):
            for j in range(values.shape[1]):
                values[i, j] = value


@lean_kernel
def _factorise(
    below: Floats, above: Floats, decay: float, first: int, last: int, upward: bool, pivots: Floats
) -> None:
    """The inverse pivots of an elimination that runs up or down the nodes."""
    behind, ahead = (below, above) if upward else (above, below)
    start, stride, width = first if upward else last, 1 if upward else -1, np.uint64(below.shape[1])
    for j in range(width):
        pivots[start, j] = 1.0 / (1.0 + decay + ahead[start, j])
    for n in range(1, last - first + 1):
        i, before = np.uint64(start + stride * n), np.uint64(start + stride * (n - 1))
        for j in range(width):
            left = behind[i, j] * (1.0 - ahead[before, j] * pivots[before, j])
            pivots[i, j] = 1.0 / (1.0 + decay + ahead[i, j] + left)


@lean_kernel
def _sweep(
    below: Floats,
    above: Floats,
    pivots: Floats,
    known: Floats,
    floors: Floats,
    first: int,
    last: int,
    upward: bool,
    carried: Floats,
    solved: Floats,
) -> None:
    """Eliminate one way, and substitute back the other, raising each value to its floor."""
    behind, ahead = (below, above) if upward else (above, below)
    start, stride, width = first if upward else last, 1 if upward else -1, np.uint64(below.shape[1])
    for j in range(width):
        carried[start, j] = known[start, j] * pivots[start, j]
    for n in range(1, last - first + 1):
        i, before = np.uint64(start + stride * n), np.uint64(start + stride * (n - 1))
        for j in range(width):
            carried[i, j] = (known[i, j] + behind[i, j] * carried[before, j]) * pivots[i, j]
    end = last if upward else first
    for j in range(width):
        solved[end, j] = max(carried[end, j], floors[end, j])
    for n in range(1, last - first + 1):
        i, before = np.uint64(end - stride * n), np.uint64(end - stride * (n - 1))
        for j in range(width):
            value = carried[i, j] + ahead[i, j] * pivots[i, j] * solved[before, j]
            solved[i, j] = floors[i, j] if floors[i, j] > value else value


@lean_kernel
def _explicit_half(
    values: Floats, below: Floats, above: Floats, decay: float, first: int, last: int, known: Floats
) -> None:
    for n in range(first, last + 1):
        i, down, up = np.uint64(n), np.uint64(max(n - 1, first)), np.uint64(min(n + 1, last))
        for j in range(np.uint64(values.shape[1])):
            own = values[i, j]
            pull = below[i, j] * (values[down, j] - own) + above[i, j] * (values[up, j] - own)
            known[i, j] = own - decay * own + pull


@lean_kernel
def _combine(later: Floats, stage: Floats, first: int, last: int, known: Floats) -> None:
    for i in range(np.uint64(first), np.uint64(last + 1)):
        for j in range(np.uint64(later.shape[1])):
            known[i, j] = _STAGE * stage[i, j] + _LATER * later[i, j]


@lean_kernel
def _take_larger(values: Floats, others: Floats) -> None:
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            values[i, j] = max(values[i, j], others[i, j])


@lean_kernel
def _after_dividend(level: float, kept: float, cash: float) -> float:
    return max(kept * level - cash, min(kept * level, 0.0))


@lean_kernel
def _pay_dividend(nodes: Floats, values: Floats, kept: float, cash: float, before: Floats) -> None:
    for j in range(nodes.shape[1]):
        cell = 0
        for i in range(nodes.shape[0]):
            level = _after_dividend(nodes[i, j], kept, cash)
            while cell < nodes.shape[0] - 2 and nodes[cell + 1, j] < level:
                cell += 1
            before[i, j] = value_in_cell(nodes, values, j, cell, level)
    for i in range(nodes.shape[0]):
        for j in range(nodes.shape[1]):
            values[i, j] = before[i, j]


@lean_kernel
def value_in_cell(nodes: Floats, values: Floats, lane: int, cell: int, level: float) -> float:
    """A lane's value at a level between node `cell` and the next, or beyond an end cell.

    It is the cubic through four nodes, unless they bend far more on one side, as at a
    barrier. The gentler parabola then keeps the kink from spreading.
    """
    left, right = nodes[cell, lane], nodes[cell + 1, lane]
    slope = (values[cell + 1, lane] - values[cell, lane]) / (right - left)
    line = values[cell, lane] + slope * (level - left)
    if cell == 0 or cell == nodes.shape[0] - 2:
        return float(line)
    first, last = nodes[cell - 1, lane], nodes[cell + 2, lane]
    sooner = (slope - (values[cell, lane] - values[cell - 1, lane]) / (left - first)) / (
        right - first
    )
    later = ((values[cell + 2, lane] - values[cell + 1, lane]) / (last - right) - slope) / (
        last - left
    )
    bend = sooner + (later - sooner) * (level - first) / (last - first)
    gentler = sooner if abs(sooner) < abs(later) else later
    if abs(bend) > 3.0 * abs(gentler):
        bend = gentler
    return float(line + bend * (level - left) * (level - right))


@lean_kernel
def _knock_out(
    nodes: Floats, values: Floats, kept: float, cash: float, barriers: Barriers, time: int
) -> None:
    """Check the barriers on a date. A node stands for a cell, of which a barrier takes its part."""
    count, rebate = nodes.shape[0], barriers.rebates[time]
    for i in range(count):
        start = _after_dividend(0.5 * (nodes[i, 0] + nodes[max(i - 1, 0), 0]), kept, cash)
        end = _after_dividend(0.5 * (nodes[i, 0] + nodes[min(i + 1, count - 1), 0]), kept, cash)
        if not (barriers.lower < start and end < barriers.upper):
            inside = min(end, barriers.upper) - max(start, barriers.lower)
            alive = inside / (end - start) if inside > 0.0 else 0.0
            for j in range(nodes.shape[1]):
                values[i, j] = rebate + alive * (values[i, j] - rebate)
