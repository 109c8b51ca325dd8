"""The forward equation Q_t = (sigma^2 Q)_FF / 2 with absorbing ends, by implicit Euler steps.

The forward is replaced by a martingale that jumps between neighbouring nodes. A node is described
by its `inertia`: twice its cell's width over sigma^2 dt. One step solves

    inertia * gain - (jump in the slope of gain) = probability

for the `gain` in the time value of an option struck at each node; inertia * gain is the new
probability. That is Hagan et al. (2014), appendix C, made fully implicit and freed of the uniform
grid. The elimination below only adds, multiplies and divides positive numbers, so for any step the
probabilities stay positive and keep their relative accuracy far into the tails, and with the masses
at the two ends they keep their sum and their mean.
"""

import numpy as np

from pricing.compiled import Floats, kernel, lean_kernel
from pricing.numerics.lanes import fused

# Added to each probability in passing, to keep the far tails clear of slow subnormal arithmetic.
NEGLIGIBLE = 1e-280
# Unsigned indices spare numba its check for negative ones.
_ONE, _TWO = np.uint64(1), np.uint64(2)


@kernel
def inverse_gaps(nodes: Floats) -> Floats:
    """Give the reciprocal of each cell's width, which every step needs."""
    result = np.empty(nodes.size - 1)
    for j in range(result.size):
        result[j] = 1.0 / (nodes[j + 1] - nodes[j])
    return result


@lean_kernel
def factorise(inverse_gap: Floats, inertia: Floats, inverse_pivot: Floats) -> None:
    """Prepare `inverse_pivot` for any number of steps with this inertia, on an odd count of nodes.

    Elimination runs from both ends to the middle: two chains that the processor can overlap.
    """
    last = np.uint64(inertia.size - 1)
    middle, lower, upper = last // _TWO, inverse_gap[0], inverse_gap[last - _ONE]
    for j in range(_ONE, middle):
        k = last - j
        lower, upper = inertia[j] + lower, inertia[k] + upper
        inverse_pivot[j] = 1.0 / (lower + inverse_gap[j])
        inverse_pivot[k] = 1.0 / (upper + inverse_gap[k - _ONE])
        lower *= inverse_gap[j] * inverse_pivot[j]
        upper *= inverse_gap[k - _ONE] * inverse_pivot[k]
    inverse_pivot[middle] = 1.0 / (inertia[middle] + lower + upper)


@lean_kernel
def advance(
    inverse_gap: Floats, inertia: Floats, inverse_pivot: Floats, probability: Floats, value: Floats
) -> None:
    """Take one step, updating the interior `probability` and time `value` in place."""
    last = np.uint64(inertia.size - 1)
    middle, lower, upper = last // _TWO, 0.0, 0.0
    for j in range(_ONE, middle):
        k = last - j
        below, above = inverse_pivot[j], inverse_pivot[k]
        lower = fused(inverse_gap[j - _ONE] * below, lower, (probability[j] + NEGLIGIBLE) * below)
        upper = fused(inverse_gap[k] * above, upper, (probability[k] + NEGLIGIBLE) * above)
        probability[j], probability[k] = lower, upper
    inflow = inverse_gap[middle - _ONE] * lower + inverse_gap[middle] * upper
    lower = upper = (probability[middle] + inflow) * inverse_pivot[middle]
    probability[middle] = inertia[middle] * lower
    value[middle] += lower
    for out in range(_ONE, middle):
        i, k = middle - out, middle + out
        lower = fused(inverse_gap[i] * inverse_pivot[i], lower, probability[i])
        upper = fused(inverse_gap[k - _ONE] * inverse_pivot[k], upper, probability[k])
        probability[i], probability[k] = inertia[i] * lower, inertia[k] * upper
        value[i] += lower
        value[k] += upper


@lean_kernel
def advance_tangents(
    inverse_gap: Floats,
    inertia: Floats,
    inverse_pivot: Floats,
    probability: Floats,
    exposure: Floats,
    d_probability: Floats,
    d_value: Floats,
) -> None:
    """The derivative of the step just taken, which gave `probability`.

    The matrices have a column for each parameter; `exposure` is d log(sigma^2) by it.
    """
    last, count = inertia.size - 1, exposure.shape[1]
    middle = last // 2
    # As in `advance`, `d_probability` holds the elimination's carries on the way in.
    for step in range(2, last + 1):
        j = step // 2 if step % 2 == 0 else last - step // 2
        own, mass, row, exposed = inverse_pivot[j], probability[j], d_probability[j], exposure[j]
        outer = j - 1 if j <= middle else j + 1
        carry, carried = inverse_gap[min(j, outer)] * own, d_probability[outer]
        for k in range(count):
            row[k] = (row[k] + mass * exposed[k]) * own + carry * carried[k]
    for k in range(count):
        d_probability[middle, k] += (
            inverse_gap[middle] * inverse_pivot[middle] * d_probability[middle + 1, k]
        )
    for step in range(last - 1, 1, -1):
        j = step // 2 if step % 2 == 0 else last - step // 2
        inner = j + 1 if j < middle else j - 1
        carry, row, carried = (
            inverse_gap[min(j, inner)] * inverse_pivot[j],
            d_probability[j],
            d_probability[inner],
        )
        for k in range(count):
            row[k] += carry * carried[k]
    for j in range(1, last):
        weight, mass, row, exposed, total = (
            inertia[j],
            probability[j],
            d_probability[j],
            exposure[j],
            d_value[j],
        )
        for k in range(count):
            total[k] += row[k]
            row[k] = weight * row[k] - mass * exposed[k]
