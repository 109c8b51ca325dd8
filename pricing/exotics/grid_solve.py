"""One solve of the backward PDE for an exotic: its contract put in the solver's terms."""

import math
from typing import NamedTuple

import numpy as np

from pricing.compiled import Floats, floats
from pricing.exotics.grid import Grid
from pricing.exotics.local_variance import LocalVariance
from pricing.exotics.product import Product, Underlying, nearest
from pricing.numerics.backward_pde import Barriers, Lanes, Steps, no_barriers, solve_backward

BATCH_CELLS = 2**17  # nodes times steps whose variance is held at once


class GridReading(NamedTuple):
    """The value at the spot, and its derivatives along the grid."""

    price: float
    slope: float
    bend: float


def solve_on_grid(
    product: Product,
    underlying: Underlying,
    variance: LocalVariance,
    *,
    grid: Grid,
    fineness: int,
    spot: float,
) -> GridReading:
    """Solve for a product, and read it at a spot. The grid may be that of a nearby underlying."""
    nodes, times = grid.nodes(fineness), grid.times(fineness)
    carry, discounts = underlying.carry(times), underlying.discount(times)
    steps = _steps(underlying, grid, times, carry, discounts)
    middles = times[:-1] + 0.5 * steps.years
    # The carry halfway through each step, which a dividend at its end does not touch.
    scales = carry[:-1] * np.exp(0.5 * steps.years * steps.drifts)
    option = _smoothed_payoff(product, nodes)
    barriers = _barriers(product, times, discounts, steps)
    # A knock-in is the option less a knock-out, which also takes the rebate.
    knocked_out = product.rebate_if_untouched + (-option if product.knocks_in else option)
    parts = [(_lanes(product, nodes, knocked_out), barriers)]
    if product.knocks_in:
        parts.append((_lanes(product, nodes, option), no_barriers(middles.size)))
    batch = max(BATCH_CELLS // nodes.size, 1)
    for end in range(middles.size, 0, -batch):
        span = slice(max(end - batch, 0), end)
        scale, own_steps = scales[span, None], Steps(*(column[span] for column in steps))
        variances = variance.at(middles[span], nodes / scale) * scale**2
        for lanes, (lower, upper, watched, checked, rebates) in parts:
            own = Barriers(lower, upper, watched[span], checked[span], rebates[span.start :])
            solve_backward(lanes, variances, own_steps, own)
    values = floats(sum(lanes.values[:, 0] for lanes, _ in parts))
    alive = ~barriers.watched[0] | ((nodes >= product.lower) & (nodes <= product.upper))
    return _reading(nodes[alive], values[alive], spot, product)


def _steps(
    underlying: Underlying, grid: Grid, times: Floats, carry: Floats, discounts: Floats
) -> Steps:
    years, amounts = np.diff(times), np.zeros(times.size - 1)
    if underlying.dividends:
        paid_at, paid = floats(underlying.dividends).T
        np.add.at(amounts, np.maximum(nearest(paid_at, times) - 1, 0), paid)
    before = carry[1:] + amounts / (underlying.smile.forward or 1.0)
    growth, kept = before / carry[:-1], carry[1:] / before
    if underlying.pays_cash:
        kept[:] = 1.0
    for start, end in nearest(grid.jumps, times).reshape(-1, 2).tolist():
        if start < end:
            kept[end - 1], growth[start:end] = carry[end] / carry[start], 1.0
    rates = np.log(discounts[:-1] / discounts[1:]) / years
    return Steps(years, np.log(growth) / years, rates, kept, amounts * underlying.pays_cash)


def _barriers(product: Product, times: Floats, discounts: Floats, steps: Steps) -> Barriers:
    counts = product.watched(times) > 0.0
    watched = counts[:-1] & counts[1:] & product.is_continuous
    # Within a watch, only a dividend can take the underlying beyond a barrier.
    drops = (steps.cash > 0.0) | (steps.kept != 1.0)
    checked = counts[1:] & (drops | ~np.append(watched[1:], False))
    rebates = product.rebates(discounts) / discounts
    return Barriers(product.lower, product.upper, watched, checked, rebates)


def _lanes(product: Product, nodes: Floats, values: Floats) -> Lanes:
    floors = product.payoffs(nodes) if product.is_american else np.full(nodes.size, -math.inf)
    columns = np.array([nodes, values, np.ones(nodes.size), floors])
    levels, values, scales, floors = columns[:, :, None]
    return Lanes(levels, values, scales, floors, product.side * product.is_american)


def _smoothed_payoff(product: Product, nodes: Floats) -> Floats:
    """With the strike's node raised, so that the nodes' payoffs have the true second moment."""
    payoffs = product.payoffs(nodes)
    for at in np.flatnonzero(nodes[1:-1] == product.strike).tolist():
        down, up = np.diff(nodes[at : at + 3])
        payoffs[at + 1] += abs(product.side) * down * up / (6.0 * (down + up))
    return payoffs


def _reading(nodes: Floats, values: Floats, spot: float, product: Product) -> GridReading:
    """From the polynomial through the nearest nodes, which keeps to one side of early exercise."""
    above = int(np.clip(nodes.searchsorted(spot), 1, nodes.size - 1))
    first, end = 0, nodes.size
    if product.is_american:
        exercised = (values <= product.payoffs(nodes)) & (product.payoffs(nodes) > 0.0)
        if exercised[above - 1] and exercised[above]:
            return GridReading(product.side * (spot - product.strike), product.side, 0.0)
        first = int(np.flatnonzero(exercised[:above]).max(initial=0))
        end = above + 1 + int(np.flatnonzero(exercised[above:]).min(initial=nodes.size))
    start = max(min(above - 3, min(end, nodes.size) - 6), first)
    near, width = slice(start, min(start + 6, end)), nodes[above] - nodes[above - 1]
    offsets = (nodes[near] - spot) / width
    terms = np.append(np.linalg.solve(np.vander(offsets, increasing=True), values[near]), 0.0)
    return GridReading(float(terms[0]), float(terms[1] / width), float(2.0 * terms[2] / width**2))
