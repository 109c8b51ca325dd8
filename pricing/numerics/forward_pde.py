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

import math

import numpy as np

from pricing.compiled import Floats, kernel, lean_kernel

# Added to each probability in passing, to keep the far tails clear of slow subnormal arithmetic.
NEGLIGIBLE = 1e-280


@kernel
def inverse_gaps(nodes: Floats) -> Floats:
    result = np.empty(nodes.size - 1)
    for j in range(result.size):
        result[j] = 1.0 / (nodes[j + 1] - nodes[j])
    return result


@lean_kernel
def factorise(inverse_gap: Floats, inertia: Floats, inverse_pivot: Floats) -> None:
    """Prepare `inverse_pivot` for any number of steps with this inertia."""
    drain = inverse_gap[0]
    for j in range(1, inertia.size - 1):
        excess = inertia[j] + drain
        inverse_pivot[j] = 1.0 / (excess + inverse_gap[j])
        drain = excess * inverse_gap[j] * inverse_pivot[j]


@lean_kernel
def advance(
    inverse_gap: Floats, inertia: Floats, inverse_pivot: Floats, probability: Floats, value: Floats
) -> None:
    """Take one step, updating the interior `probability` and time `value` in place."""
    last = inertia.size - 1
    carried = 0.0
    for j in range(1, last):
        own = (probability[j] + NEGLIGIBLE) * inverse_pivot[j]
        carried = own + inverse_gap[j - 1] * inverse_pivot[j] * carried
        probability[j] = carried
    gain = 0.0
    for j in range(last - 1, 0, -1):
        gain = probability[j] + inverse_gap[j] * inverse_pivot[j] * gain
        probability[j] = inertia[j] * gain
        value[j] += gain


@kernel
def log_time_scales(
    nodes: Floats, speed: Floats, growth: Floats, origin: int, clock: Floats
) -> Floats:
    """Diffuse a point mass for unit time in equal steps; log(V / (sigma^2 Q)) at interior nodes.

    `speed` is each cell's width over sigma^2. In step n, sigma^2 is scaled by
    exp(growth * clock[n]); the sigma in the result is the unscaled one.
    """
    inverse_gap = inverse_gaps(nodes)
    probability, value = np.zeros(nodes.size), np.zeros(nodes.size)
    inertia, inverse_pivot = np.empty(nodes.size), np.empty(nodes.size)
    probability[origin] = 1.0
    steady = True
    for j in range(1, nodes.size - 1):
        steady = steady and growth[j] == 0.0
    for step in range(clock.size):
        if step == 0 or not steady:
            for j in range(1, nodes.size - 1):
                inertia[j] = 2.0 * clock.size * speed[j] * math.exp(-growth[j] * clock[step])
            factorise(inverse_gap, inertia, inverse_pivot)
        advance(inverse_gap, inertia, inverse_pivot, probability, value)
    for j in range(1, nodes.size - 1):
        value[j] = math.log(value[j] * speed[j] / probability[j])
    return value
