"""Implied binomial trees (Derman and Kani 1994; Barle and Cakici 1998; Majmin 2005, chapter 3).

Each level is set outward from its centre, so that every node of the level before has its forward
as its mean and the option struck at that node has its price.

The papers' overrides, a midpoint or the last level's spacing, lose variance that the tree never
regains: at 200 steps they can halve a price. Here a side that fails goes on with the spacing that
would give its options their missing value, smoothed. The tree then catches up.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import gammaln

from pricing.compiled import Floats, floats
from pricing.exotics.trees.inputs import Step, TreeInputs
from pricing.exotics.trees.tree import NEGLIGIBLE, Override, Tree, payoffs

# A node must lie between two forwards. As shares of their gap: how near one it may be solved to
# be, and how near an override may put it. Nodes that came closer would stay paired.
SOLVED_MARGIN, OVERRIDE_MARGIN = 0.1, 0.2
# The most that an override multiplies the spacing by, and the nodes that it is smoothed over.
MOST_WIDENING, SMOOTHING = 1.2, 1.5


class _Parents(NamedTuple):
    forwards: Floats
    strikes: Floats
    own_parts: Floats  # what each option must pay on average, once its own node is reached
    gaps: Floats  # between neighbours, in the logarithm
    wanted_gaps: Floats  # between each one's successors, if they are overridden


def binomial_tree(inputs: TreeInputs, times: Floats, on_forwards: bool, crr: bool) -> Tree:
    """Build the tree: Barle and Cakici's is centred `on_forwards`, and Derman and Kani's not."""
    tree, first_gap = Tree([floats(inputs.spot)]), 2.0 * np.sqrt(inputs.atm_variances(times[1:2]))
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
        gaps = np.gradient(np.log(forwards)) if number else first_gap
        # With even chances, an option struck at a node's forward is worth a quarter of the gap.
        needed = 4.0 * (own_parts - 0.5 * sides * (forwards - strikes)) / (forwards * gaps)
        needed = np.clip(np.nan_to_num(needed, nan=1.0), MOST_WIDENING**-2, MOST_WIDENING**2)
        wanted = gaussian_filter1d(gaps * np.sqrt(needed), SMOOTHING, mode="nearest")
        centre = math.sqrt(strikes[number // 2] * strikes[(number + 1) // 2])
        if number % 2 and not rides and not inputs.dividends:
            centre = inputs.spot
        nodes, reasons = _level(_Parents(forwards, strikes, own_parts, gaps, wanted), centre)
        tree.overrides += [Override(number + 1, *pair) for pair in reasons.items()]
        up = (forwards - nodes[:-1]) / np.diff(nodes)
        tree.grow(step, nodes, np.array([1.0 - up, up]))
    return tree


def _level(parents: _Parents, centre: float) -> tuple[Floats, dict[int, str]]:
    """The next nodes, and why any was overridden."""
    forwards, strikes, own_parts, gaps, wanted_gaps = parents
    count, middle, logs = forwards.size, forwards.size // 2, np.log(forwards).tolist()
    fences = [logs[0] - gaps[0], *logs, logs[-1] + gaps[-1]]  # node i is between i and i + 1
    nodes, reasons = [math.nan] * (count + 1), dict[int, str]()

    def settle(node: int, solved: float, otherwise: float, inner: int = -1) -> None:
        low, gap = fences[node], fences[node + 1] - fences[node]
        nodes[node] = math.log(solved) if solved > 0.0 else math.nan
        place = (nodes[node] - low) / gap
        least = -2.0 if node == 0 else SOLVED_MARGIN  # an end has no fence beyond it
        most = 3.0 if node == count else 1.0 - SOLVED_MARGIN
        if inner in reasons or not least < place < most:
            negligible = math.isnan(own_parts[node - 1 if node > middle else min(node, count - 1)])
            failure = "spacing" if inner in reasons or 0.0 < place < 1.0 else "arbitrage"
            reasons[node] = "negligible" if negligible else failure
            place = 0.5 if negligible else (otherwise - low) / gap
            nodes[node] = low + gap * min(max(place, OVERRIDE_MARGIN), 1.0 - OVERRIDE_MARGIN)

    def across(parent: int, known: int, node: int) -> None:
        """From one successor of a node to its other (Majmin 2005, sections 3.2 and 3.3.3)."""
        level, part = math.exp(nodes[known]), own_parts[parent]
        reach = abs(forwards[parent] - level)
        solved = (part * level - strikes[parent] * reach) / (part - reach)
        settle(node, solved, nodes[known] + (node - known) * wanted_gaps[parent], known)

    if count % 2:
        part, half = own_parts[middle], 0.5 * wanted_gaps[middle]
        settle(
            middle + 1, centre * (part + centre) / (forwards[middle] - part), logs[middle] + half
        )
        settle(middle, centre**2 / math.exp(nodes[middle + 1]), logs[middle] - half, middle + 1)
    else:
        settle(middle, centre, 0.5 * (logs[middle - 1] + logs[middle]))
    for parent in range(middle + count % 2, count):
        across(parent, parent, parent + 1)
    for parent in range(middle - 1, -1, -1):
        across(parent, parent + 1, parent)
    return np.exp(nodes), reasons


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
