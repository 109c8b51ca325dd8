"""An exotic's price and greeks by the backward PDE, on ever finer grids.

Each grid halves the spacing and the steps of the last, and each pair is extrapolated to no spacing
(Richardson). The change from one such estimate to the next is the error that is reported.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pricing.compiled import Floats, floats
from pricing.exotics.grid import Grid, grid_for
from pricing.exotics.local_variance import LocalVariance, local_variance
from pricing.exotics.product import Product, Underlying, nearest
from pricing.numerics.backward_pde import Barriers, Lanes, Steps, solve_backward
from pricing.numerics.special import SQRT_TWO_PI
from pricing.smile.smile import Move

# The default error, as a share of the ATM option's price or of the payout.
USUAL_TOLERANCE = 5e-6
# No finer grid is tried whose nodes times steps would pass the first of these by default, or the
# second where a tolerance was asked for.
USUAL_WORK, MOST_WORK = 6e6, 3e7
BATCH_CELLS = 2**17  # nodes times steps whose variance is held at once
# For greeks: of a deviation of the forward, and of the level of the vol.
FORWARD_BUMP, LEVEL_BUMP = 0.02, 0.01


class Reading(NamedTuple):
    """The value at the spot, and its derivatives along the grid."""

    price: float
    slope: float
    bend: float


class Solution(NamedTuple):
    """The best estimate, the size of its error, and the finest grid that it took."""

    reading: Reading
    error: float
    fineness: int
    nodes: int
    steps: int


class GridGreeks(NamedTuple):
    """Per unit of the spot with the model's parameters held, and per unit of ATM vol."""

    delta: float
    gamma: float
    vega: float


@dataclass(frozen=True, kw_only=True)
class GridPricer:
    """One product on one underlying. The product may not be an Asian."""

    underlying: Underlying
    product: Product
    variance: LocalVariance  # of the underlying's smile

    @cached_property
    def scale(self) -> float:
        """Return the size of price against which errors are judged."""
        product, underlying = self.product, self.underlying
        rebate = max(product.rebate_at_hit, product.rebate_if_untouched)
        return max(
            underlying.final_discount * underlying.smile.atm_price() * abs(product.side), rebate
        )

    def solve(self, tolerance: float | None = None, most_work: float = USUAL_WORK) -> Solution:
        """Refine the grid until the error is within the tolerance, or the work too great."""
        if settled := self._settled():
            return (
                settled.solve(tolerance, most_work) if isinstance(settled, GridPricer) else settled
            )
        tolerance = tolerance or USUAL_TOLERANCE * self.scale
        grid, fineness, changes = self._grid, 2, []
        nodes, steps = grid.counts
        estimate = self._extrapolated(fineness)
        while True:
            fineness *= 2
            rough, estimate = estimate, self._extrapolated(fineness)
            changes.append(abs(estimate.price - rough.price))
            # Two estimates may agree by chance, so the error may fall at most sixteenfold.
            plain = abs(self._read(fineness).price - estimate.price)
            error = max(changes[-1], changes[-2] / 16.0 if changes[1:] else 0.1 * plain)
            if not error > tolerance or nodes * steps * (2 * fineness) ** 2 > most_work:
                break
        estimate = self._within_bounds(estimate)
        return Solution(estimate, error, fineness, nodes * fineness + 1, steps * fineness)

    def greeks(self, solution: Solution) -> GridGreeks:
        """Return the greeks. Vega is NaN if the model has no level to move."""
        if isinstance(settled := self._settled(), GridPricer):
            return settled.greeks(solution)
        if settled:
            return GridGreeks(0.0, 0.0, 0.0)
        base, fineness = self.underlying, min(solution.fineness, 16)
        vega, level = math.nan, LEVEL_BUMP * base.smile.dynamics.level
        if level:
            higher, lower = (base.moved(Move(level=move)) for move in (level, -level))
            prices = [self._bumped(each, base.spot, fineness).price for each in (higher, lower)]
            vega = float((prices[0] - prices[1]) / np.float64(higher.atm_vol() - lower.atm_vol()))
        return GridGreeks(*self._delta_and_gamma(solution.reading, fineness), vega)

    def _delta_and_gamma(self, best: Reading, fineness: int) -> tuple[float, float]:
        """With the model's parameters held.

        The grid's own derivatives hold the local vol at each level, which is not the same if that
        moves with the spot. So the model is solved again for two other spots.
        """
        base, product = self.underlying, self.product
        step = FORWARD_BUMP * SQRT_TWO_PI * base.smile.atm_price()
        up, down = (base.moved(Move(forward=move)) for move in (step, -step))
        move, at = 0.5 * (up.spot - down.spot), self._extrapolated(fineness)
        has_room = not product.is_continuous or product.lower < down.spot < up.spot < product.upper
        if has_room and not self.variance.is_the_model:
            above, below = (self._bumped(each, each.spot, fineness).price for each in (up, down))
            return (above - below) / (2.0 * move), (above - 2.0 * at.price + below) / move**2
        # Only the local vol's move is differenced, and that is nothing if it is tied to the level.
        high, low = (self._bumped(each, base.spot, fineness) for each in (up, down))
        delta = best.slope + (high.price - low.price) / (2.0 * move)
        gamma = best.bend + (high.slope - low.slope) / move
        return delta, gamma + (high.price - 2.0 * at.price + low.price) / move**2

    def _bumped(self, moved: Underlying, spot: float, fineness: int) -> Reading:
        variance = local_variance(moved.smile)
        fine, coarse = (self._solved(moved, variance, spot, n) for n in (fineness, fineness // 2))
        return _richardson(fine, coarse)

    def vanilla(self) -> "GridPricer":
        """Return the pricer of the European with the same strike, or with none at the money."""
        product = self.product.vanilla()
        if not product.side:
            product = replace(product, side=1.0, strike=self.underlying.smile.forward)
        return replace(self, product=product)

    @cached_property
    def _grid(self) -> Grid:
        return grid_for(self.underlying, self.product, self.variance.breaks)

    @cached_property
    def _readings(self) -> dict[int, Reading]:
        return {}

    def _settled(self) -> "GridPricer | Solution | None":
        """What the product has become, if today's spot is a hit."""
        product = self.product
        if product.lower < self.underlying.spot < product.upper or not product.is_watched_today:
            return None
        if product.knocks_in:
            return self.vanilla()
        rebate = product.rebates(floats([1.0, self.underlying.final_discount]))[0]
        return Solution(Reading(float(rebate), 0.0, 0.0), 0.0, 0, 0, 0)

    def _within_bounds(self, reading: Reading) -> Reading:
        """Extrapolation may overshoot a bound by its own small error."""
        product = self.product
        least = float(product.payoffs(floats(self.underlying.spot))[0]) * product.is_american
        return reading._replace(price=least) if reading.price < least else reading

    def _extrapolated(self, fineness: int) -> Reading:
        return _richardson(self._read(fineness), self._read(fineness // 2))

    def _read(self, fineness: int) -> Reading:
        if fineness not in self._readings:
            base = self.underlying
            self._readings[fineness] = self._solved(base, self.variance, base.spot, fineness)
        return self._readings[fineness]

    def _solved(
        self, underlying: Underlying, variance: LocalVariance, spot: float, fineness: int
    ) -> Reading:
        """On this product's own grid, whatever the underlying."""
        product, grid = self.product, self._grid
        nodes, times = grid.nodes(fineness), grid.times(fineness)
        carry, discounts = underlying.carry(times), underlying.discount(times)
        steps = _steps(underlying, grid, times, carry, discounts)
        # The carry halfway through each step, which a dividend at its end does not touch.
        middles, scales = (
            times[:-1] + 0.5 * steps.years,
            carry[:-1] * np.exp(0.5 * steps.years * steps.drifts),
        )
        option, barriers = (
            _smoothed_payoff(product, nodes),
            _barriers(product, times, discounts, steps),
        )
        # A knock-in is the option less a knock-out, which also takes the rebate.
        knocked_out = product.rebate_if_untouched + (-option if product.knocks_in else option)
        parts = [(_lanes(product, nodes, knocked_out), barriers)]
        if product.knocks_in:
            parts.append(
                (
                    _lanes(product, nodes, option),
                    _barriers(product.vanilla(), times, discounts, steps),
                )
            )
        batch = max(BATCH_CELLS // nodes.size, 1)
        for end in range(middles.size, 0, -batch):
            span = slice(max(end - batch, 0), end)
            scale = scales[span, None]
            variances = variance.at(middles[span], nodes / scale) * scale**2
            for lanes, (lower, upper, watched, checked, rebates) in parts:
                own = Barriers(
                    lower, upper, watched[span], checked[span], rebates[span.start : end + 1]
                )
                solve_backward(lanes, variances, Steps(*(column[span] for column in steps)), own)
        values = sum(lanes.values[:, 0] for lanes, _ in parts)
        alive = np.full(nodes.size, True)
        if barriers.watched[0]:
            alive = (nodes >= product.lower) & (nodes <= product.upper)
        return _reading(nodes[alive], floats(values)[alive], spot, product)


def _richardson(fine: Reading, coarse: Reading) -> Reading:
    return Reading(*(new + (new - old) / 3.0 for new, old in zip(fine, coarse, strict=True)))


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
    levels, values, scales, floors = np.array([nodes, values, np.ones(nodes.size), floors])[
        ..., None
    ]
    return Lanes(levels, values, scales, floors, product.side * product.is_american)


def _smoothed_payoff(product: Product, nodes: Floats) -> Floats:
    """With the strike's node raised, so that the nodes' payoffs have the true second moment."""
    payoffs = product.payoffs(nodes)
    for at in np.flatnonzero(nodes[1:-1] == product.strike).tolist():
        down, up = np.diff(nodes[at : at + 3])
        payoffs[at + 1] += abs(product.side) * down * up / (6.0 * (down + up))
    return payoffs


def _reading(nodes: Floats, values: Floats, spot: float, product: Product) -> Reading:
    """From the polynomial through the nearest nodes, which keeps to one side of early exercise."""
    above = int(np.clip(nodes.searchsorted(spot), 1, nodes.size - 1))
    first, end = 0, nodes.size
    if product.is_american:
        exercised = (values <= product.payoffs(nodes)) & (product.payoffs(nodes) > 0.0)
        if exercised[above - 1] and exercised[above]:
            return Reading(product.side * (spot - product.strike), product.side, 0.0)
        first = int(np.flatnonzero(exercised[:above]).max(initial=0))
        end = above + 1 + int(np.flatnonzero(exercised[above:]).min(initial=nodes.size))
    start = max(min(above - 3, min(end, nodes.size) - 6), first)
    near, width = slice(start, min(start + 6, end)), nodes[above] - nodes[above - 1]
    offsets = (nodes[near] - spot) / width
    terms = np.append(np.linalg.solve(np.vander(offsets, increasing=True), values[near]), 0.0)
    return Reading(float(terms[0]), float(terms[1] / width), float(2.0 * terms[2] / width**2))
