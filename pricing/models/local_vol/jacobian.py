"""How one slice's prices move with its vols: the Jacobian that guides its fit.

It is the exact derivative of a cheaper scheme, plain implicit steps on every third node,
extrapolated to zero step. The fit itself is judged on the full one, but it stops where this
Jacobian sees no way down, and so moves with the quotes only as accurately as this is.
"""

import math

import numpy as np

from pricing.compiled import Floats, kernel
from pricing.models.local_vol.lattice import State, VolSlice, cell_variances
from pricing.numerics.forward_pde import advance, advance_tangents, factorise, inverse_gaps

# Nodes more than this many local deviations beyond the quotes are left out.
MARGIN = 4.0
_STRIDE = 3


def window_for(state: State, vols: VolSlice, log_strikes: Floats) -> slice:
    """Choose the nodes that the slice's vols can make felt at these increasing strikes."""
    log_nodes, middle = state.lattice.log_nodes, state.lattice.nodes.size // 2
    local = np.interp(log_nodes, vols.log_moneyness, vols.vols)
    distances = np.cumsum(state.lattice.half_widths / local)
    margin = 0.5 * MARGIN * math.sqrt(vols.expiry - state.expiry)
    low, high = np.interp(
        (min(log_strikes[0], 0.0), max(log_strikes[-1], 0.0)), log_nodes, distances
    )
    first, end = distances.searchsorted((low - margin, high + margin)).tolist()
    first = max(first - 2 * _STRIDE, _STRIDE)
    first += (middle - first) % _STRIDE  # keep the forward's own node
    pairs = min((end - first) // (2 * _STRIDE) + 2, (2 * middle - first) // (2 * _STRIDE))
    return slice(first, first + 2 * _STRIDE * pairs + 1)


def log_price_gradients(
    state: State, vols: VolSlice, pieces: int, log_strikes: Floats, window: slice
) -> Floats:
    """Return d log(price) / d log(vol) at increasing strikes, a row for each point of the slice.

    `pieces` are those of the full scheme's step.
    """
    root, steps = math.sqrt(vols.expiry - state.expiry), min(2 + pieces // 3, 7)
    _, nodes, log_nodes, half_widths = state.lattice
    geometry = (nodes[window], log_nodes[window], half_widths[window])
    start = (state.probability[window], state.value[window])
    coarse, fine = (
        _gradients(*geometry, *start, vols.log_moneyness, vols.vols, root, count, log_strikes)
        for count in (steps, 2 * steps)
    )
    return 2.0 * fine - coarse


@kernel
def _gradients(
    fine_nodes: Floats,
    fine_logs: Floats,
    fine_widths: Floats,
    fine_probability: Floats,
    fine_value: Floats,
    points: Floats,
    vols: Floats,
    root_time: float,
    steps: int,
    log_strikes: Floats,
) -> Floats:
    size, count = fine_nodes.size // _STRIDE + 1, points.size
    nodes, logs, widths, value = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    probability, inertia, inverse_pivot = np.zeros(size), np.ones(size), np.empty(size)
    for j in range(size):
        nodes[j], logs[j] = fine_nodes[_STRIDE * j], fine_logs[_STRIDE * j]
        widths[j], value[j] = _STRIDE * fine_widths[_STRIDE * j], fine_value[_STRIDE * j]
    exposure = np.zeros((size, count))
    variance = cell_variances(points, vols, logs, widths, exposure)
    for j in range(1, size - 1):
        for offset in range(1 - _STRIDE, _STRIDE):
            probability[j] += fine_probability[_STRIDE * j + offset] * (1.0 - abs(offset) / _STRIDE)
        inertia[j] = (
            steps * (nodes[j + 1] - nodes[j - 1]) / (variance[j] * (nodes[j] * root_time) ** 2)
        )

    inverse_gap = inverse_gaps(nodes)
    factorise(inverse_gap, inertia, inverse_pivot)
    d_probability, d_value = np.zeros((size, count)), np.zeros((size, count))
    for _ in range(steps):
        advance(inverse_gap, inertia, inverse_pivot, probability, value)
        advance_tangents(
            inverse_gap, inertia, inverse_pivot, probability, exposure, d_probability, d_value
        )

    result, j = np.empty((count, log_strikes.size)), 1
    for i in range(log_strikes.size):
        while j < size - 3 and logs[j + 1] < log_strikes[i]:
            j += 1
        share = min(max((log_strikes[i] - logs[j]) / (logs[j + 1] - logs[j]), 0.0), 1.0)
        for k in range(count):
            below, above = d_value[j, k] / value[j], d_value[j + 1, k] / value[j + 1]
            result[k, i] = below + share * (above - below)
    return result
