"""One long step of the forward equation that is accurate and yet cannot create arbitrage.

Any positive inertia makes a step of `forward_pde` keep probabilities positive, conserve their sum
and mean, and raise every time value. So the step is first taken in pieces, three times over, with
Numerov's fourth-order stencil. Each run shows what inertia would have got there in one step. That
is extrapolated in its logarithm (Richardson, to third order), and one plain step is taken with it.
"""

import math

import numpy as np

from pricing.compiled import Floats, kernel
from pricing.numerics.forward_pde import advance, factorise, inverse_gaps

# Numerov's correction would make a step's weights negative at 1, and is held below this.
MOST_CORRECTION = 0.9


@kernel
def accurate_step(
    nodes: Floats, variance: Floats, pieces: int, probability: Floats, value: Floats
) -> None:
    """Advance in place. `variance` is sigma^2 times the length of the step, at each node."""
    size, inverse_gap = nodes.size, inverse_gaps(nodes)
    whole, transfer = np.ones(size), np.zeros(size)
    for j in range(1, size - 1):
        below, above = nodes[j] - nodes[j - 1], nodes[j + 1] - nodes[j]
        whole[j] = (below + above) / variance[j]
        limit = MOST_CORRECTION / (4.0 * pieces * whole[j])
        transfer[j] = min(below * above / (6.0 * (below + above)), limit)
    single = _inertia_of_run(inverse_gap, whole, transfer, pieces, probability)
    double = _inertia_of_run(inverse_gap, whole, transfer, 2 * pieces, probability)
    inertia = _inertia_of_run(inverse_gap, whole, transfer, 4 * pieces, probability)
    for j in range(1, size - 1):
        late, early = inertia[j] / double[j], double[j] / single[j]
        # A run that was too coarse to be in its asymptotic range must not be amplified for ever.
        inertia[j] *= _cube_root(min(max(late**5 / early, 1e-3), 1e3))
    inverse_pivot = np.empty(size)
    factorise(inverse_gap, inertia, inverse_pivot)
    advance(inverse_gap, inertia, inverse_pivot, probability, value)


@kernel
def _inertia_of_run(
    inverse_gap: Floats, whole: Floats, transfer: Floats, pieces: int, start: Floats
) -> Floats:
    """The final probability over the total gain in time value.

    Numerov's stencil amounts to a plain step for the gain less `transfer` times the new
    probability, after which that much time value is spread to the neighbours.
    """
    size = whole.size
    probability, gain, moved = start.copy(), np.zeros(size), np.zeros(size)
    inertia, inverse_pivot = np.ones(size), np.empty(size)
    for j in range(1, size - 1):
        inertia[j] = pieces * whole[j] / (1.0 - transfer[j] * pieces * whole[j])
    factorise(inverse_gap, inertia, inverse_pivot)
    for _ in range(pieces):
        advance(inverse_gap, inertia, inverse_pivot, probability, gain)
        for j in range(size):
            moved[j] = transfer[j] * probability[j]
        for i in range(size - 2):
            above = (moved[i + 2] - moved[i + 1]) * inverse_gap[i + 1]
            probability[i + 1] += above - (moved[i + 1] - moved[i]) * inverse_gap[i]
    for j in range(1, size - 1):
        inertia[j] = probability[j] / gain[j] * (1.0 - transfer[j] * pieces * whole[j])
    return inertia


@kernel
def _cube_root(x: float) -> float:
    """Nearly every argument is close to 1, where two of Halley's steps beat exp and log."""
    if abs(x - 1.0) > 0.05:
        return math.exp(math.log(x) / 3.0)
    root = (1.0 + 2.0 * x) / (2.0 + x)
    return root * (root**3 + 2.0 * x) / (2.0 * root**3 + x)
