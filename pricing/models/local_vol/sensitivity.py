"""How one slice's prices move with its vols: the Jacobian that guides its fit.

It is the exact derivative of a cheaper scheme, plain implicit steps on every other node. The fit
itself is judged on the full one.
"""

import math

import numpy as np

from pricing.compiled import Floats, kernel, lean_kernel
from pricing.models.local_vol.lattice import Slice, State, cell_variances
from pricing.numerics.forward_pde import advance, factorise, inverse_gaps

# Nodes more than this many local deviations beyond the quotes are left out.
MARGIN = 4.0


def log_price_gradients(state: State, vols: Slice, steps: int, log_strikes: Floats) -> Floats:
    """A row for each point of the slice: d log(price) / d log(vol) at the increasing strikes."""
    root = math.sqrt(vols.expiry - state.expiry)
    _, nodes, log_nodes, half_widths = state.lattice
    low = min(log_strikes[0], vols.log_moneyness[0], 0.0) - MARGIN * root * vols.vols[0]
    high = max(log_strikes[-1], vols.log_moneyness[-1], 0.0) + MARGIN * root * vols.vols[-1]
    first, end = log_nodes.searchsorted((low, high)).tolist()
    first = max(first - 6, 1)
    first += (nodes.size // 2 - first) % 2  # keep the forward's own node
    window = slice(first, min(end + 6, nodes.size - 1))
    geometry = (nodes[window], log_nodes[window], half_widths[window])
    start = (state.probability[window], state.value[window])
    return _gradients(*geometry, *start, vols.log_moneyness, vols.vols, root, steps, log_strikes)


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
    size, count = (fine_nodes.size + 1) // 2, points.size
    nodes, logs, widths, value = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    probability, inertia, inverse_pivot = np.zeros(size), np.ones(size), np.empty(size)
    for j in range(size):
        nodes[j], logs[j], widths[j] = fine_nodes[2 * j], fine_logs[2 * j], 2.0 * fine_widths[2 * j]
        value[j] = fine_value[2 * j]
    exposure = np.zeros((size, count))
    variance = cell_variances(points, vols, logs, widths, exposure)
    for j in range(1, size - 1):
        neighbours = fine_probability[2 * j - 1] + fine_probability[2 * j + 1]
        probability[j] = fine_probability[2 * j] + 0.5 * neighbours
        inertia[j] = (
            steps * (nodes[j + 1] - nodes[j - 1]) / (variance[j] * (nodes[j] * root_time) ** 2)
        )

    inverse_gap = inverse_gaps(nodes)
    factorise(inverse_gap, inertia, inverse_pivot)
    tangents = np.zeros((3, size, count))
    for _ in range(steps):
        advance(inverse_gap, inertia, inverse_pivot, probability, value)
        _advance_tangents(
            inverse_gap,
            inertia,
            inverse_pivot,
            probability,
            exposure,
            tangents[0],
            tangents[1],
            tangents[2],
        )

    result, j = np.empty((count, log_strikes.size)), 1
    for i in range(log_strikes.size):
        while j < size - 3 and logs[j + 1] < log_strikes[i]:
            j += 1
        share = min(max((log_strikes[i] - logs[j]) / (logs[j + 1] - logs[j]), 0.0), 1.0)
        for k in range(count):
            below, above = tangents[2, j, k] / value[j], tangents[2, j + 1, k] / value[j + 1]
            result[k, i] = below + share * (above - below)
    return result


@lean_kernel
def _advance_tangents(
    inverse_gap: Floats,
    inertia: Floats,
    inverse_pivot: Floats,
    probability: Floats,
    exposure: Floats,
    d_probability: Floats,
    d_gain: Floats,
    d_value: Floats,
) -> None:
    """The derivative of `advance`, for all points at once. `probability` is the new one."""
    last, count = inertia.size - 1, exposure.shape[1]
    for j in range(1, last):
        own, carry, mass = inverse_pivot[j], inverse_gap[j - 1] * inverse_pivot[j], probability[j]
        row, previous, source, exposed = d_gain[j], d_gain[j - 1], d_probability[j], exposure[j]
        for k in range(count):
            row[k] = (source[k] + mass * exposed[k]) * own + carry * previous[k]
    for j in range(last - 1, 0, -1):
        carry, mass, weight = inverse_gap[j] * inverse_pivot[j], probability[j], inertia[j]
        row, following, exposed = d_gain[j], d_gain[j + 1], exposure[j]
        target, total = d_probability[j], d_value[j]
        for k in range(count):
            gain = row[k] + carry * following[k]
            row[k], target[k] = gain, weight * gain - mass * exposed[k]
            total[k] += gain
