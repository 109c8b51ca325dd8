"""A curve of option prices that is free of arbitrage whatever positive numbers define it.

Any smile has a decay length R(K) = sqrt(V / V''), where V is the time value and V'' the density.
Conversely, for any positive R, the solution of V'' = V / R^2 that vanishes at two ends and whose
slope drops by one at the forward has a positive density, masses at the ends, total probability one
and the forward as its mean. That is the single implicit step of Andreasen and Huge (2011). With R
linear between nodes it has a closed form in each cell and the density is continuous (Le Floc'h
2020, "An arbitrage-free interpolation of class C2 for option prices").

R varies slowly where V falls by a hundred orders of magnitude, so it is the thing to extrapolate
and to interpolate. A curve is an array with the rows named below and a column for each node.
"""

import math

import numpy as np

from pricing.compiled import Floats, kernel, lean_kernel
from pricing.numerics.lane_functions import exp, expm1, lane_logrel, log, log1p
from pricing.numerics.lanes import (
    WIDTH,
    Column,
    Lanes,
    column,
    greatest,
    lane,
    least,
    load,
    spread,
    store,
    where,
    with_lane,
)

# EXCESS is the time value over the tail probability: the chance of ending beyond the node.
NODE, DECAY_LENGTH, EXCESS, LOG_TAIL = range(4)
CURVE_ROWS = 4


@kernel
def build_curve(nodes: Floats, decay_length: Floats) -> Floats:
    """Build the curve with this decay length whose forward is the middle node."""
    size = nodes.size
    rows, curve = column(CURVE_ROWS * size), np.empty((CURVE_ROWS, size))
    for j in range(size):
        rows[NODE * size + j] = spread(nodes[j])
        rows[DECAY_LENGTH * size + j] = spread(decay_length[j])
    complete_curves(rows, size)
    for row in range(CURVE_ROWS):
        for j in range(size):
            curve[row, j] = lane(rows[row * size + j], 0)
    return curve


@lean_kernel
def complete_curves(rows: Column, size: int) -> None:
    """Fill in a curve in each lane, given its nodes and decay lengths. Its rows lie end to end."""
    nodes, lengths = NODE * size, DECAY_LENGTH * size
    excesses, log_tails = EXCESS * size, LOG_TAIL * size
    last, origin, excess_at_origin = size - 1, size // 2, column(2)
    for side in range(2):
        inward, excess = 1 - 2 * side, spread(0.0)
        for j in range(side * last, origin, inward):
            rows[excesses + j] = excess
            gap = abs(rows[nodes + j + inward] - rows[nodes + j])
            # For now the row of log tails holds their growth over each cell.
            excess, rows[log_tails + j] = _cross(
                excess, gap, rows[lengths + j], rows[lengths + j + inward]
            )
        excess_at_origin[side] = excess
    rows[excesses + origin] = rows[log_tails + origin] = spread(0.0)
    # The two sides share one time value at the forward, and their tails there add up to one.
    for side in range(2):
        outward = 2 * side - 1
        log_tail = -log1p(excess_at_origin[side] / excess_at_origin[1 - side])
        for j in range(origin + outward, side * last + outward, outward):
            log_tail -= rows[log_tails + j]
            rows[log_tails + j] = log_tail


@lean_kernel
def read_curve(curve: Floats, first: int, end: int, result: Floats) -> None:
    """Turn the strikes in these columns of the result's first row into their log time values.

    If the result has three rows, the others get the tail probabilities and the densities.
    """
    nodes, strikes, cell = curve[NODE], result[0], 0
    forward, lowest, highest = nodes[nodes.size // 2], nodes[0], nodes[-1]
    for start in range(first, end, WIDTH):
        outer_node = inner_node = outer_length = inner_length = excess = log_tail = spread(1.0)
        for place in range(min(WIDTH, end - start)):
            strike = strikes[start + place]
            if not nodes[np.uint64(cell)] <= strike < nodes[np.uint64(cell + 1)]:
                cell = _cell_of(nodes, strike, cell + 1)
            is_call = strike >= forward
            outer, inner = np.uint64(cell + is_call), np.uint64(cell + 1 - is_call)
            outer_node = with_lane(outer_node, place, nodes[outer])
            inner_node = with_lane(inner_node, place, nodes[inner])
            outer_length = with_lane(outer_length, place, curve[DECAY_LENGTH, outer])
            inner_length = with_lane(inner_length, place, curve[DECAY_LENGTH, inner])
            excess = with_lane(excess, place, curve[EXCESS, outer])
            log_tail = with_lane(log_tail, place, curve[LOG_TAIL, outer])
        at = load(strikes, start, end)
        from_outer, from_inner = abs(at - outer_node), abs(at - inner_node)
        length = (outer_length * from_inner + inner_length * from_outer) / abs(
            outer_node - inner_node
        )
        excess, growth = _cross(excess, from_outer, outer_length, length)
        log_tail, is_inside = log_tail + growth, (lowest < at) & (at < highest)
        store(strikes, start, end, where(is_inside, log_tail + log(excess), -math.inf))
        if result.shape[0] > 1:
            tail = exp(log_tail)
            store(result[1], start, end, where(is_inside, tail, 0.0))
            store(result[2], start, end, where(is_inside, tail * excess / length / length, 0.0))


@lean_kernel
def _cell_of(nodes: Floats, strike: float, likely: int) -> int:
    """The last node at or below the strike, kept to those that begin a cell."""
    if likely < nodes.size - 1 and nodes[likely] <= strike < nodes[likely + 1]:
        return likely
    below, count = 0, nodes.size - 1
    while count > 1:
        half = count // 2
        below += half * (nodes[np.uint64(below + half)] <= strike)
        count -= half
    return below


@lean_kernel
def _cross(excess: Lanes, gap: Lanes, start: Lanes, end: Lanes) -> tuple[Lanes, Lanes]:
    """Carry the solution inward over a gap in which R runs linearly from `start` to `end`.

    With x the integral of dK / R, V is a sum of exp(rising x) and exp(-falling x). Returns the new
    excess and the growth in the log tail probability, written as sums of positive terms.
    """
    slope = (end - start) / gap
    larger = 0.5 * (math.sqrt(4.0 + slope * slope) + abs(slope))
    smaller = 1.0 / larger
    rising, falling = where(slope > 0.0, larger, smaller), where(slope > 0.0, smaller, larger)
    longer, shorter = greatest(start, end), least(start, end)
    x = gap / shorter * lane_logrel((longer - shorter) / shorter)
    lost, kept = -expm1(-(rising + falling) * x), exp(-(rising + falling) * x)
    value = excess * (falling + rising * kept) + start * lost
    tail = excess * lost + start * (rising + falling * kept)
    growth = falling * x + log(tail / ((rising + falling) * start))
    return where(gap == 0.0, excess, end * value / tail), where(gap == 0.0, 0.0, growth)
