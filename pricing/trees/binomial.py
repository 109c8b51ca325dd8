"""Implied binomial trees (Derman and Kani 1994; Barle and Cakici 1998; Majmin 2005, chapter 3).

Each level is set outward from its centre, so that every node of the level before has its forward
as its mean and the option struck at that node has its price.
"""

import math

import numpy as np
from scipy.special import gammaln

from pricing.compiled import Floats, floats
from pricing.trees.inputs import Step, TreeInputs
from pricing.trees.tree import NEGLIGIBLE, Override, Tree, payoffs

# A node keeps this share of the gap from the two forwards that it must lie between. Nodes that
# came closer would stay paired from then on.
MARGIN = 0.02


def binomial_tree(inputs: TreeInputs, times: Floats, on_forwards: bool, crr: bool) -> Tree:
    """Barle and Cakici's is centred and struck `on_forwards`; Derman and Kani's on spot levels."""
    tree = Tree([floats(inputs.spot)])
    deviation = math.sqrt(inputs.atm_variances(times[1:2])[0])  # of the first step
    for number, step in enumerate(inputs.steps(times)):
        forwards, chances = tree.forwards(step), tree.chances[-1]
        # Over a dividend a spot level is no longer between its own two successors.
        rides = on_forwards or step.dividend > 0.0
        strikes = forwards if rides else tree.nodes[-1]
        sides = np.where(np.arange(number + 1) >= (number + 1) // 2, 1.0, -1.0)
        live, prices = chances > NEGLIGIBLE, np.full(number + 1, math.nan)
        if crr:
            prices[live] = _crr_prices(inputs, step, number + 1, strikes[live], sides[live])
        else:
            intrinsic = np.maximum(sides * (step.forward - strikes), 0.0)
            prices[live] = inputs.time_values(step, strikes[live]) + intrinsic[live]
        others = payoffs(forwards, strikes, sides) * (1.0 - np.eye(number + 1))
        own_parts = (prices - others @ chances) / chances
        centre = math.sqrt(strikes[number // 2] * strikes[(number + 1) // 2])
        if number % 2 and not rides and not inputs.dividends:
            centre = inputs.spot
        nodes, overridden = _level(forwards, strikes, own_parts, centre, deviation)
        reasons = ["arbitrage" if live[min(node, number)] else "negligible" for node in overridden]
        tree.overrides += map(Override, [number + 1] * len(reasons), overridden, reasons)
        up = (forwards - nodes[:-1]) / np.diff(nodes)
        tree.grow(step, nodes, np.array([1.0 - up, up]))
    return tree


def _level(
    forwards: Floats, strikes: Floats, own_parts: Floats, centre: float, deviation: float
) -> tuple[Floats, list[int]]:
    """`own_parts` is what each option must pay on average, given that its own node is reached."""
    count, overridden = forwards.size, []
    ratios = np.exp([2.0 * deviation] * 2) if count == 1 else forwards[[1, -1]] / forwards[[0, -2]]
    # Node i must lie between fences i and i + 1. The two ends have room for a step twice as wide.
    fences = [forwards[0] / ratios[0], *forwards.tolist(), forwards[-1] * ratios[1]]
    nodes, middle = [math.nan] * (count + 1), count // 2

    def settle(node: int, wanted: float) -> None:
        low, high = fences[node : node + 2]
        if not low + MARGIN * (high - low) < wanted < high - MARGIN * (high - low):
            wanted = math.sqrt(low * high)
            overridden.append(node)
        nodes[node] = wanted

    def across(parent: int, known: int) -> float:
        """A node's other successor (Majmin 2005, sections 3.2 and 3.3.3)."""
        part, reach = own_parts[parent], abs(forwards[parent] - nodes[known])
        return float((part * nodes[known] - strikes[parent] * reach) / (part - reach))

    if count % 2:
        part = own_parts[middle]
        settle(middle + 1, centre * (part + centre) / (forwards[middle] - part))
        settle(middle, centre**2 / nodes[middle + 1])
    else:
        settle(middle, centre)
    for parent in range(middle + count % 2, count):
        settle(parent + 1, across(parent, parent))
    for parent in range(middle - 1, -1, -1):
        settle(parent, across(parent, parent + 1))
    return floats(nodes), sorted(overridden)


def _crr_prices(
    inputs: TreeInputs, step: Step, count: int, strikes: Floats, sides: Floats
) -> Floats:
    """On a Cox-Ross-Rubinstein tree of `count` equal steps, at each strike's own vol."""
    jump = inputs.vols(step.end, strikes)[:, None] * math.sqrt(step.end / count)
    up = ((step.forward / inputs.spot) ** (1.0 / count) - np.exp(-jump)) / (2.0 * np.sinh(jump))
    ups = np.arange(count + 1.0)
    ways = gammaln(count + 1.0) - gammaln(ups + 1.0) - gammaln(count - ups + 1.0)
    chances = np.exp(ways + ups * np.log(up) + (count - ups) * np.log1p(-up))
    levels = inputs.spot * np.exp(jump * (2.0 * ups - count))
    prices: Floats = (chances * payoffs(levels, strikes, sides)).sum(axis=1)
    return prices
