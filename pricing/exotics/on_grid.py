"""An exotic's price and greeks by the backward PDE, on ever finer grids.

Each grid halves the spacing and the steps of the last, and each pair is extrapolated to no spacing
(Richardson). The change from one such estimate to the next is the error that is reported.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pricing.compiled import floats
from pricing.exotics.grid import Grid, grid_for
from pricing.exotics.grid_solve import GridReading, solve_on_grid
from pricing.exotics.local_variance import LocalVariance, local_variance
from pricing.exotics.product import Product, Underlying
from pricing.numerics.special import SQRT_TWO_PI
from pricing.smile.smile import Move

# The default error, as a share of the ATM option's price or of the payout.
USUAL_TOLERANCE = 5e-6
# No finer grid is tried whose nodes times steps would pass the first of these by default, or the
# second where a tolerance was asked for.
USUAL_WORK, MOST_WORK = 6e6, 3e7
# For greeks: of a deviation of the forward, and of the level of the vol.
FORWARD_BUMP, LEVEL_BUMP = 0.02, 0.01


class Solution(NamedTuple):
    """The best estimate, the size of its error, and the finest grid that it took."""

    reading: GridReading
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
        if isinstance(settled := self._settled(), GridPricer):
            return settled.solve(tolerance, most_work)
        if settled:
            return settled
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

    def _delta_and_gamma(self, best: GridReading, fineness: int) -> tuple[float, float]:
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

    def _bumped(self, moved: Underlying, spot: float, fineness: int) -> GridReading:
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
    def _readings(self) -> dict[int, GridReading]:
        return {}

    def _settled(self) -> "GridPricer | Solution | None":
        """What the product has become, if today's spot is a hit."""
        product = self.product
        if product.lower < self.underlying.spot < product.upper or not product.is_watched_today:
            return None
        if product.knocks_in:
            return self.vanilla()
        rebate = product.rebates(floats([1.0, self.underlying.final_discount]))[0]
        return Solution(GridReading(float(rebate), 0.0, 0.0), 0.0, 0, 0, 0)

    def _within_bounds(self, reading: GridReading) -> GridReading:
        """Extrapolation may overshoot a bound by its own small error."""
        product = self.product
        least = float(product.payoffs(floats(self.underlying.spot))[0]) * product.is_american
        return reading._replace(price=least) if reading.price < least else reading

    def _extrapolated(self, fineness: int) -> GridReading:
        return _richardson(self._read(fineness), self._read(fineness // 2))

    def _read(self, fineness: int) -> GridReading:
        if fineness not in self._readings:
            base = self.underlying
            self._readings[fineness] = self._solved(base, self.variance, base.spot, fineness)
        return self._readings[fineness]

    def _solved(
        self, underlying: Underlying, variance: LocalVariance, spot: float, fineness: int
    ) -> GridReading:
        return solve_on_grid(
            self.product, underlying, variance, grid=self._grid, fineness=fineness, spot=spot
        )


def _richardson(fine: GridReading, coarse: GridReading) -> GridReading:
    return GridReading(*(new + (new - old) / 3.0 for new, old in zip(fine, coarse, strict=True)))
