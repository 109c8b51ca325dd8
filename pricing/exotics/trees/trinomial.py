"""The implied trinomial tree of Derman, Kani and Chriss (1996); see Majmin (2005), chapter 4.

The nodes are chosen first, and the probabilities then give the option struck at each node its
price. Each node's middle successor is its own forward, so no rate or dividend can push a forward
outside its branches.
"""

import math

import numpy as np

from pricing.compiled import Floats, floats
from pricing.exotics.trees.inputs import TreeInputs
from pricing.exotics.trees.tree import NEGLIGIBLE, Tree
from pricing.numerics.lattice_sums import time_values_at_nodes
from pricing.numerics.time_grid import evenly_through

# The squared spacing over a step's variance. It leaves room for a local vol 1.7 times that assumed.
ROOM = 3.0
# A node that always moved would split the tree into odd and even nodes.
MOST_MOVING = 0.95
_DEVIATIONS = np.linspace(-4.0, 4.0, 17)


def equal_variance_times(inputs: TreeInputs, events: Floats, steps: int) -> Floats:
    """Return times through the events, in steps of equal ATM variance (section 4.2.1)."""
    samples = events[-1] * np.linspace(0.0, 1.0, 25) ** 2
    clock = np.append(0.0, inputs.atm_variances(samples[1:]))
    marks = np.interp(events, samples, clock)
    ticks = evenly_through(marks, steps)
    times: Floats = np.interp(ticks, clock, samples)
    times[ticks.searchsorted(marks)] = events
    return times


def trinomial_tree(inputs: TreeInputs, times: Floats, skewed: bool) -> Tree:
    """Build the tree. If `skewed`, its nodes are spaced as the local vol."""
    tree, ratios = Tree([floats(inputs.spot)]), _spacings(inputs, times, skewed)
    for number, step in enumerate(inputs.steps(times)):
        forwards, chances = tree.forwards(step), tree.chances[-1]
        nodes = np.hstack(
            [forwards[0] / ratios[0, number], forwards, forwards[-1] * ratios[1, number]]
        )
        below, above = forwards - nodes[:-2], nodes[2:] - forwards
        live, gains = chances > NEGLIGIBLE, np.full(forwards.size, math.nan)
        gains[live] = inputs.time_values(step, forwards[live])
        gains -= time_values_at_nodes(forwards, chances, forwards < step.forward)
        wanted = gains / chances * (1.0 / below + 1.0 / above)  # the chance of moving; eq. 4.27
        moving = np.where(np.isnan(wanted), 1.0 / ROOM, np.clip(wanted, 0.0, MOST_MOVING))
        tree.flag(number, ~live, "negligible")
        tree.flag(number, live & ~(wanted >= 0.0), "arbitrage")
        tree.flag(number, wanted > MOST_MOVING, "spacing")
        up = moving * below / (below + above)  # which keeps the forward; eq. 4.28
        tree.grow(step, nodes, np.array([moving - up, 1.0 - moving, up]))
    return tree


def _spacings(inputs: TreeInputs, times: Floats, skewed: bool) -> Floats:
    """The ratios of neighbouring nodes, going down from the forward and going up.

    The skew state space (section 4.2.2) spaces them as the local vol, here the derivative of the
    log strike by its distance in implied deviations (Berestycki, Busca and Florent 2002).
    """
    samples = times[np.unique(np.linspace(1, times.size - 1, 24).round().astype(np.int64))]
    clock = np.append(0.0, inputs.atm_variances(samples))
    variances = np.diff(np.interp(times, np.append(0.0, samples), clock))
    x, shapes = _DEVIATIONS * math.sqrt(clock[-1]), []
    for time in (0.3 * times[-1], times[-1]):
        vols = inputs.vols(time, inputs.forwards(floats(time))[0] * np.exp(x))
        slopes = np.gradient(x / vols, x) * vols[x.size // 2]
        shapes.append(1.0 / np.clip(np.nan_to_num(slopes, nan=1.0), 0.25, 2.0))
    shape = np.max(shapes, axis=0)
    if not skewed:
        shape = np.full(x.size, max(1.0, shape[np.abs(_DEVIATIONS) <= 2.0].max() / 1.4))
    spacing, logs = math.sqrt(ROOM * variances.max()), np.empty((2, variances.size))
    reached, outward = np.zeros(2), floats([-1.0, 1.0])
    for k in range(variances.size):
        guess = spacing * np.interp(reached, x, shape)
        logs[:, k] = spacing * np.interp(reached + 0.5 * outward * guess, x, shape)
        reached += outward * logs[:, k]
    ratios: Floats = np.exp(np.minimum(logs, 200.0 / variances.size))  # far nodes must stay finite
    return ratios
