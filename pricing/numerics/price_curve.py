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
from pricing.numerics.special import logrel

# EXCESS is the time value over the tail probability: the chance of ending beyond the node.
NODE, DECAY_LENGTH, EXCESS, LOG_TAIL = range(4)


@kernel
def build_curve(nodes: Floats, decay_length: Floats, origin: int) -> Floats:
    """The curve with this decay length whose forward is `nodes[origin]`."""
    last = nodes.size - 1
    curve = np.zeros((4, nodes.size))
    for j in range(nodes.size):
        curve[NODE, j] = nodes[j]
        curve[DECAY_LENGTH, j] = decay_length[j]
    growth = np.empty(nodes.size)
    excess_at_origin = np.empty(2)
    for side in range(2):
        inward = 1 - 2 * side
        excess = 0.0
        for j in range(side * last, origin, inward):
            curve[EXCESS, j] = excess
            gap = abs(nodes[j + inward] - nodes[j])
            excess, growth[j] = _cross(excess, gap, decay_length[j], decay_length[j + inward])
        excess_at_origin[side] = excess
    # The two sides share one time value at the forward, and their tails there add up to one.
    for side in range(2):
        outward = 2 * side - 1
        log_tail = -math.log1p(excess_at_origin[side] / excess_at_origin[1 - side])
        for j in range(origin + outward, side * last + outward, outward):
            log_tail -= growth[j]
            curve[LOG_TAIL, j] = log_tail
    return curve


@lean_kernel
def read_curve(curve: Floats, forward: float, strike: float) -> tuple[float, float, float]:
    """The log time value, the tail probability and the density at a strike."""
    below, above = 0, curve.shape[1] - 1
    if not curve[NODE, below] < strike < curve[NODE, above]:
        return -math.inf, 0.0, 0.0
    while above - below > 1:
        middle = (below + above) // 2
        if curve[NODE, middle] <= strike:
            below = middle
        else:
            above = middle
    outer, inner = (above, below) if strike >= forward else (below, above)
    gap = curve[NODE, above] - curve[NODE, below]
    from_outer, from_inner = abs(strike - curve[NODE, outer]), abs(strike - curve[NODE, inner])
    outer_length = curve[DECAY_LENGTH, outer]
    length = (outer_length * from_inner + curve[DECAY_LENGTH, inner] * from_outer) / gap
    excess, growth = _cross(curve[EXCESS, outer], from_outer, outer_length, length)
    log_tail = curve[LOG_TAIL, outer] + growth
    tail = math.exp(log_tail)
    return log_tail + math.log(excess), tail, tail * excess / length / length


@kernel
def _cross(excess: float, gap: float, start: float, end: float) -> tuple[float, float]:
    """Carry the solution inward over a gap in which R runs linearly from `start` to `end`.

    With x the integral of dK / R, V is a sum of exp(rising x) and exp(-falling x). Returns the new
    excess and the growth in the log tail probability, written as sums of positive terms.
    """
    if gap == 0.0:
        return excess, 0.0
    slope = (end - start) / gap
    larger = 0.5 * (math.sqrt(4.0 + slope * slope) + abs(slope))
    rising, falling = (larger, 1.0 / larger) if slope > 0.0 else (1.0 / larger, larger)
    longer, shorter = max(start, end), min(start, end)
    x = gap / shorter * logrel((longer - shorter) / shorter)
    lost = -math.expm1(-(rising + falling) * x)
    kept = 1.0 - lost if lost < 0.5 else math.exp(-(rising + falling) * x)
    value = excess * (falling + rising * kept) + start * lost
    tail = excess * lost + start * (rising + falling * kept)
    return end * value / tail, falling * x + math.log(tail / ((rising + falling) * start))
