"""How a sum of later option prices depends on the time values at an earlier date.

Such a sum is a weight on each node's time value. The transpose of a step of the forward equation
carries those weights back in time just as the step itself carries probabilities forward.
"""

import numpy as np

from pricing.compiled import Floats, kernel
from pricing.market.dividends import paid_by
from pricing.models.local_vol.lattice import (
    Lattice,
    State,
    VolSlice,
    cell_variances,
    pieces_for_share,
)
from pricing.numerics.forward_pde import advance, factorise, inverse_gaps


def node_weights(lattice: Lattice, moneyness: Floats, amounts: Floats) -> Floats:
    """Share amounts of the time values at these strikes between the nodes on either side."""
    nodes = lattice.nodes
    places = np.interp(moneyness, nodes, np.arange(nodes.size, dtype=float))
    below = np.minimum(places.astype(np.int64), nodes.size - 2)
    upper = amounts * (places - below)
    weights = np.bincount(below, amounts - upper, nodes.size) + np.bincount(
        below + 1, upper, nodes.size
    )
    weights[[0, -1]] = 0.0
    return weights.astype(float)


def carried_back(weights: Floats, start: State, vols: VolSlice, expiry: float) -> Floats:
    """Carry weights at `expiry` back to `start`, through one slice's vols and any dividends."""
    _, nodes, log_nodes, half_widths = start.lattice
    rates = cell_variances(*vols[1:], log_nodes, half_widths, np.empty((0, 0))) * nodes * nodes
    steps = 8 * min(pieces_for_share(1.0 - start.expiry / expiry), 8)
    for time, share in reversed(paid_by(start.cuts, expiry, start.expiry)):
        if time < expiry:
            weights, expiry = _diffused(nodes, rates * (expiry - time), steps, weights), time
        ratio = 1.0 + share
        weights = node_weights(start.lattice, (nodes + share) / ratio, ratio * weights)
    return _diffused(nodes, rates * (expiry - start.expiry), steps, weights)


@kernel
def _diffused(nodes: Floats, variance: Floats, steps: int, weights: Floats) -> Floats:
    """Plain implicit steps, extrapolated. `accurate_step` cannot take weights of both signs."""
    size, inverse_gap = nodes.size, inverse_gaps(nodes)
    inertia, inverse_pivot, result = np.ones(size), np.empty(size), np.zeros(size)
    for count, factor in ((steps // 2, -1.0), (steps, 2.0)):
        for j in range(1, size - 1):
            inertia[j] = count * (nodes[j + 1] - nodes[j - 1]) / variance[j]
        factorise(inverse_gap, inertia, inverse_pivot)
        moving, unused = weights.copy(), np.zeros(size)
        for _ in range(count):
            advance(inverse_gap, inertia, inverse_pivot, moving, unused)
        for j in range(size):
            result[j] += factor * moving[j]
    return result
