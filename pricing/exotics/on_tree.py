"""An exotic's price on an implied tree, by backward induction."""

import math
from dataclasses import replace

import numpy as np

from pricing.compiled import Floats
from pricing.exotics.product import Product
from pricing.exotics.trees.tree import NEGLIGIBLE, Tree

AVERAGE_POINTS = 201
# A tree needs this many steps from one monitoring date to the next to tell them apart.
STEPS_PER_DATE = 6
# Broadie, Glasserman and Kou (1997): a barrier that is watched on dates acts as one that is always
# watched and this many deviations of the move between dates farther away.
CONTINUITY = 0.5826


def is_dense(product: Product, steps: int) -> bool:
    """Say whether all the monitoring dates are too close together for a tree of so many steps."""
    dates = product.monitoring or ()
    gaps = np.diff([0.0, *dates, product.expiry])
    return len(dates) > 20 and bool(gaps.max() < STEPS_PER_DATE * product.expiry / steps)


def tree_price(tree: Tree, product: Product, dense: bool) -> float:
    """Return the discounted price. With `dense` monitoring, the dates need not be tree levels."""
    return product.quantity * _unit_price(tree, product, dense)


def _unit_price(tree: Tree, product: Product, dense: bool) -> float:
    if product.is_asian:
        return _asian(tree, product)
    if product.is_american:
        return _american(tree, product)
    option = product.payoffs(tree.nodes[-1])
    vanilla = float(tree.discounts[-1] * tree.chances[-1] @ option)
    if not product.has_barrier:
        return vanilla
    edges = np.tile([product.lower, product.upper], (len(tree.nodes), 1))
    if dense:
        edges, product = _widened(tree, product, edges), replace(product, monitoring=None)
    if product.knocks_in:
        return vanilla + _knock_out(tree, product, edges, product.rebate_if_untouched - option)
    return _knock_out(tree, product, edges, product.rebate_if_untouched + option)


def _american(tree: Tree, product: Product) -> float:
    """Over a dividend, the holder may also exercise at the step's end, just before it is paid."""
    discounts = tree.discounts
    values = discounts[-1] * product.payoffs(tree.nodes[-1])
    for level in range(len(tree.steps) - 1, -1, -1):
        if (step := tree.steps[level]).dividend or step.kept != 1.0:
            before = tree.nodes[level + 1] / step.kept + step.dividend
            values = np.maximum(values, discounts[level + 1] * product.payoffs(before))
        exercised = discounts[level] * product.payoffs(tree.nodes[level])
        values = np.maximum(tree.expected(level, values), exercised)
    return float(values[0])


def _widened(tree: Tree, product: Product, edges: Floats) -> Floats:
    dates, times = product.events(), tree.times
    summed = np.append(0.0, np.cumsum(np.diff(dates) ** 1.5))
    roots = np.diff(np.interp(times, dates, summed)) / np.diff(times)  # of the gap, on average
    vols = [np.interp(edges[0], tree.nodes[k], tree.local_vols(k)) for k in range(roots.size)]
    moves = CONTINUITY * roots[:, None] * np.array(vols) * [-1.0, 1.0]
    widened: Floats = edges * np.exp(np.vstack([moves, moves[-1]]))
    return widened


def _knock_out(tree: Tree, product: Product, edges: Floats, payoff: Floats) -> float:
    watched, discounts = product.watched(tree.times), tree.discounts
    rebates = product.rebates(discounts)
    values = later = payoff * discounts[-1]
    for level in range(len(tree.steps), -1, -1):
        nodes, rebate = tree.nodes[level], float(rebates[level])
        if level < len(tree.steps):
            later, values = values, tree.expected(level, values)
        if not watched[level]:
            continue
        onward = product.is_continuous and level < len(tree.steps) and watched[level + 1]
        for edge, inward in zip(edges[level].tolist(), (1, -1), strict=True):
            gaps = inward * (nodes - edge)
            alive = (gaps > 0.0).astype(np.float64)
            if product.monitoring is not None and level and math.isfinite(edge):
                # A node stands for a cell, of which the barrier takes a part.
                alive = np.clip(0.5 + gaps / np.gradient(nodes), 0.0, 1.0)
            values = rebate + alive * (values - rebate)
            if onward and alive.any():
                successors = inward * (tree.nodes[level + 1] - edge)
                views = (gaps[::inward], values[::inward], successors[::inward], later[::inward])
                _meet_barrier(*views, len(tree.moves[level]), rebate)
    return float(values[0])


def _meet_barrier(
    gaps: Floats, values: Floats, later_gaps: Floats, later: Floats, branches: int, rebate: float
) -> None:
    """Put a node that could step over the barrier on the cubic from it through the next nodes out.

    A tree would otherwise take the barrier to be at the nodes beyond it (Derman, Kani, Ergener and
    Bardhan 1995). Everything is ordered away from the barrier, and `values` is changed in place.
    """
    first = int((gaps > 0.0).argmax())
    if later_gaps[first] > 0.0:
        return
    if first + 1 < gaps.size:
        outward = slice(first + 1, first + (4 if branches == 3 else 2))  # a line if it staggers
        places, slopes = gaps[outward].tolist(), (values[outward] - rebate) / gaps[outward]
        weights = [
            math.prod((gaps[first] - other) / (own - other) for other in places if other != own)
            for own in places
        ]
        # A payoff's kink must not make the cubic overshoot.
        low, high = sorted((0.5 * slopes[0], 2.0 * slopes[0]))
        values[first] = rebate + gaps[first] * min(max(slopes @ weights, low), high)
    elif later_gaps[outer := first + branches - 1] > gaps[first]:
        values[first] = rebate + (later[outer] - rebate) * gaps[first] / later_gaps[outer]


def _asian(tree: Tree, product: Product) -> float:
    """Hull and White's (1993) grid of running averages, here less their mean so far."""
    weights = product.fixing_weights(tree.times)
    means = [
        float(chances @ nodes) for chances, nodes in zip(tree.chances, tree.nodes, strict=True)
    ]
    *earlier, last = np.flatnonzero(weights).tolist()
    spread = np.abs(tree.nodes[last] - means[last])
    core = 0.3 * float(tree.chances[last] @ spread) + 1e-300
    reach = math.asinh(spread[tree.chances[last] > NEGLIGIBLE].max() / core) + 1e-9
    excess = core * np.sinh(np.linspace(-reach, reach, AVERAGE_POINTS))[:, None]

    def after_fixing(level: int) -> Floats:
        moved: Floats = excess + weights[level] * (tree.nodes[level] - means[level])
        return moved

    values = product.payoffs(after_fixing(last) + weights @ means)
    for level in range(last - 1, -1, -1):
        values = tree.expected(level, values)
        if level in earlier:
            places = (np.arcsinh(after_fixing(level) / core) / reach + 1.0) * (AVERAGE_POINTS // 2)
            values = _cubic(values, np.clip(places, 0.0, AVERAGE_POINTS - 1.0))
    return max(float(tree.discounts[-1] * values[AVERAGE_POINTS // 2, 0]), 0.0)


def _cubic(values: Floats, places: Floats) -> Floats:
    """Lagrange's, down each column, at fractional row numbers."""
    rows = np.clip(places.astype(np.int64), 1, values.shape[0] - 3)
    t = places - rows
    a, b, c, d = (np.take_along_axis(values, rows + k, axis=0) for k in (-1, 0, 1, 2))
    inner = (t + 1.0) * (t - 2.0) * ((t - 1.0) * b - t * c) / 2.0
    result: Floats = inner + t * (t - 1.0) * ((t + 1.0) * d - (t - 2.0) * a) / 6.0
    return result
