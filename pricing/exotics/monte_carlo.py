"""A simulation as independent replicates, and the estimate that they give together.

A replicate is a scrambled Sobol net with its mirror image, and depends only on the seed and its own
number. Its paths are walked on the full grid, and on every second and fourth time of it. The first
two are extrapolated to no step (Talay and Tubaro 1990), and the third shows what bias is left.
Where there are so many dates that the third is left out, the size of the extrapolation shows it.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pricing.compiled import Floats, floats
from pricing.exotics.bridge import bridge_over, brownian_paths
from pricing.exotics.geometric import geometric_asian
from pricing.exotics.product import Product, Underlying
from pricing.exotics.sobol import normals
from pricing.exotics.walk import (
    AVERAGE,
    GEOMETRIC,
    GEOMETRIC_OPTION,
    LAST,
    PAYING,
    PAYOFF,
    SUMS,
    VANILLA,
    add_paths,
    walk_of,
)
from pricing.notices import PricingError
from pricing.numerics.special import SQRT_TWO_PI
from pricing.numerics.time_grid import subdivided
from pricing.smile.diffusion import Diffusion, Scheme
from pricing.smile.smile import Move

FEWEST_REPLICATES = 48
# The default count of steps, for up to this many paths and before any refinement.
USUAL_PATHS = 25_000
FEWEST_STEPS, STEPS_PER_HARDNESS, MOST_USUAL_STEPS = 8, 28, 512
# A local vol that is not flat counts as at least this hard, for the kinks at its points.
LEAST_LOCAL_HARDNESS = 3.0
# With more dates than this, four steps to each are more than most models need.
MANY_DATES = 160
# The error left by extrapolation falls at least by this factor as the step is halved. It would be
# 4 for smooth coefficients, but kinks and barriers leave a term in the step to the power 1.5.
SLOWEST_FALL = 2.0**1.5
# With two grids, the share of the extrapolation that may be wrong: enough for an error that goes as
# any power of the step from 0.75 to 1.5.
DOUBTED_SHARE = 0.5
INSTANT = 1e-7  # as a share of the expiry
BATCH_CELLS = 2**16  # paths times steps that are held at once
# For greeks: of a deviation of the forward, and of the level of the vol.
FORWARD_BUMP, LEVEL_BUMP = 0.04, 0.03


class Estimate(NamedTuple):
    """A simulated number with its standard error."""

    value: float
    std_error: float


class SimulatedValue(NamedTuple):
    """What a simulation found, discounted. The greeks are NaN unless they were asked for."""

    price: Estimate
    bias: Estimate | None  # what the time step leaves in the price; None with one grid
    vanilla: Estimate  # with the product's strike; of no use where it is a control
    paying_paths: float
    delta: Estimate
    vega: Estimate


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """A product's Monte Carlo valuation, whose replicates may be run anywhere and then joined."""

    underlying: Underlying
    product: Product
    paths: int  # at least
    seed: int
    steps: int | None = None  # at least
    greeks: bool = False
    # A limit on `work`, to which accuracy that was not asked for yields.
    most_work: float = math.inf

    @cached_property
    def points(self) -> int:
        """Count the points of a replicate. Each makes two paths."""
        return 1 << max((self.paths // (2 * FEWEST_REPLICATES)).bit_length() - 1, 0)

    @property
    def replicates(self) -> int:
        """Count the replicates that hold the paths asked for."""
        return max(math.ceil(self.paths / (2 * self.points)), FEWEST_REPLICATES)

    @cached_property
    def times(self) -> Floats:
        """Return the finest grid. Half its steps go by time, and half by the model's hardness."""
        shares, hardness = np.diff(self._events) / self.product.expiry, self._hardness
        if 0.0 < hardness.sum() < math.inf:
            shares = 0.5 * (shares + hardness / hardness.sum())
        coarsest = self.strides[-1]
        # Each grid less is made up for by twice the steps.
        counts = shares * (self.steps or self._usual_steps * 4 / coarsest) / coarsest
        whole = np.ceil(counts - (1e-12 if self.steps else 0.3))
        return subdivided(self._events, coarsest * np.maximum(whole, 1.0))

    @cached_property
    def strides(self) -> tuple[int, ...]:
        """Return each grid's step, in steps of the finest. Every grid must hold every date."""
        dates, steps = self._events.size, self.steps or self._usual_steps
        if dates <= MANY_DATES:
            return (1, 2, 4)
        if steps > 3 * dates and self._work(4 * dates + steps, (1, 2, 4)) <= self.most_work:
            return (1, 2, 4)
        most_steps = 2 * dates + (self.steps or 2 * steps)
        return (1, 2) if self._work(most_steps, (1, 2)) <= self.most_work else (1,)

    @property
    def work(self) -> float:
        """Count the steps of all paths."""
        return self._work(self.times.size, self.strides)

    def refined(self) -> "Simulation":
        """Return the same simulation with twice the steps."""
        return replace(self, steps=2 * (self.times.size - 1))

    def run(self, replicates: range) -> Floats:
        """Simulate replicates. The means are by replicate, scenario, grid and kind of sum."""
        times, bridge = self.times, bridge_over(self.times)
        walks = [
            [walk_of(underlying, self.product, times[::stride]) for stride in self.strides]
            for underlying in self._scenarios
        ]
        factors = 1 + self._diffusion.has_vol_factor
        batch = min(self.points, 1 << (BATCH_CELLS // times.size).bit_length())
        sums = np.zeros((len(replicates), len(walks), len(self.strides), SUMS))
        for row, replicate in enumerate(replicates):
            for first in range(0, self.points, batch):
                numbers = normals(
                    self.seed, replicate, first, batch, 1 + factors * (times.size - 1)
                )
                brownian = brownian_paths(bridge, numbers, factors)
                for scenario, grids in enumerate(walks):
                    for grid, walk in enumerate(grids):
                        add_paths(walk, brownian, numbers, sums[row, scenario, grid])
        return sums / (2 * self.points)

    def outcome(self, means: Floats) -> SimulatedValue:
        """Estimate the price, bias and greeks from the means of all replicates, in order."""
        means = means.reshape(self.replicates, len(self._scenarios), len(self.strides), SUMS)
        discount = self.underlying.final_discount * self.product.quantity
        known = floats([self._known_means(scenario) for scenario in self._scenarios])
        controls = np.flatnonzero(np.isfinite(known).all(axis=0))
        best, size, bias = means[:, :, 0].copy(), abs(known[0, LAST]), None
        best[:, :, controls] -= known[:, controls]
        moves = np.diff(means, axis=2) / self._error_growth
        if moves.size:
            best -= moves[:, :, 0]

        def estimate(rows: Floats, scale: float = 1.0, of: int = PAYOFF) -> Estimate:
            used = rows[:, controls if of == PAYOFF else [LAST]]
            value, error = controlled_mean(rows[:, of], used, size)[0]
            return Estimate(value * discount / scale, error * discount / abs(scale))

        if moves.size:
            change = DOUBTED_SHARE * moves[:, 0, 0] * discount
            if len(self.strides) > 2:  # how the extrapolation itself moves with the step
                change = (1.0 + self._error_growth) * moves[:, 0, 0] - moves[:, 0, 1]
                change *= discount / (SLOWEST_FALL - 1.0)
            slopes = controlled_mean(best[:, 0, PAYOFF], best[:, 0, controls], size)[1]
            left = change[:, PAYOFF] - change[:, controls] @ slopes
            bias = Estimate(float(left.mean()), float(left.std(ddof=1)) / math.sqrt(left.size))
        delta = vega = Estimate(math.nan, math.nan)
        if self.greeks:
            _, up, down, higher, lower = self._scenarios
            delta = estimate(best[:, 1] - best[:, 2], up.spot - down.spot)
            vega = estimate(best[:, 3] - best[:, 4], higher.atm_vol() - lower.atm_vol())
        return SimulatedValue(
            price=estimate(best[:, 0]),
            bias=bias,
            vanilla=estimate(best[:, 0], of=VANILLA),
            paying_paths=float(means[:, 0, 0, PAYING].sum()) * 2 * self.points,
            delta=delta,
            vega=vega,
        )

    @property
    def checks_vanilla(self) -> bool:
        """Say whether the smile's own vanilla is this very process's, by a solver of its own."""
        return self._diffusion.scheme == Scheme.LOCAL_VOL and bool(self.product.side)

    @property
    def controls_vanilla(self) -> bool:
        """Say whether the vanilla is a control. It never is for a European, which stays a check."""
        exact = self._diffusion.exact_vanillas
        return exact and bool(self.product.side) and not self.product.is_european

    @cached_property
    def _diffusion(self) -> Diffusion:
        return self.underlying.smile.diffusion()

    @cached_property
    def _hardness(self) -> Floats:
        return self._diffusion.hardness(self._events)

    @cached_property
    def _usual_steps(self) -> float:
        """The default count for three grids, before any refinement."""
        hardness = float(self._hardness.sum())
        if self._diffusion.scheme != Scheme.LOCAL_VOL or not hardness:
            return self._steps_for(hardness)
        affordable = (
            0.8 * self.most_work / self._work(1.0, (1, 2, 4), overhead=0.0) - 4 * self._events.size
        )
        return max(
            min(self._steps_for(hardness), affordable), self._steps_for(LEAST_LOCAL_HARDNESS)
        )

    def _steps_for(self, hardness: float) -> float:
        steps = min(MOST_USUAL_STEPS, FEWEST_STEPS + STEPS_PER_HARDNESS * hardness)  # NaN too
        if self._has_geometric_control:  # which takes most of the bias out
            return steps
        # The bias falls as the square of the step, and the error as the root of the paths.
        return float(steps * max(self.paths / USUAL_PATHS, 1.0) ** 0.25)

    def _work(self, steps: float, strides: tuple[int, ...], overhead: float = 3.0) -> float:
        per_path = (steps + overhead) * sum(1.0 / stride for stride in strides)
        return 2.0 * self.points * self.replicates * per_path * (5 if self.greeks else 1)

    @property
    def _has_geometric_control(self) -> bool:
        is_heston = self._diffusion.scheme == Scheme.HESTON
        return is_heston and len(self.product.fixings) > 1

    @cached_property
    def _events(self) -> Floats:
        product, underlying = self.product, self.underlying
        paid_at = [dividend.time for dividend in underlying.dividends]
        if product.is_continuous:  # the barrier must see the share before its drop, and after
            paid_at += [max(time - INSTANT * product.expiry, 0.0) for time in paid_at]
        elif not underlying.pays_cash:
            paid_at = []
        return product.events(*self._diffusion.breaks, *paid_at)

    @property
    def _error_growth(self) -> float:
        """What a doubled step adds to the error, as a multiple of it. QE is of second order."""
        is_heston = self._diffusion.scheme == Scheme.HESTON
        return 3.0 if is_heston and not self.product.is_continuous else 1.0

    @cached_property
    def _scenarios(self) -> list[Underlying]:
        base, product = self.underlying, self.product
        if not self.greeks:
            return [base]
        smile, level = base.smile, LEVEL_BUMP * base.smile.dynamics.level
        step = FORWARD_BUMP * SQRT_TWO_PI * smile.atm_price()
        if not step > 1e-9 * abs(smile.forward):
            message = "The model has no vol to speak of, so there are no greeks. Leave them out."
            raise PricingError("no_greek", message, "include")
        room = min(abs(base.spot - product.lower), abs(product.upper - base.spot))
        if (
            room > 0.0 and product.is_continuous and product.is_watched_today
        ):  # the price has a kink at the barrier
            step = min(step, 0.5 * room / float(base.carry(floats(0.0))[0]))
        moves = Move(forward=step), Move(forward=-step), Move(level=level), Move(level=-level)
        return [base, *map(base.moved, moves)]

    def _known_means(self, underlying: Underlying) -> Floats:
        """NaN for the sums that are no control."""
        known, smile, product = np.full(SUMS, math.nan), underlying.smile, self.product
        fixings = floats(product.fixings)
        forwards = underlying.forwards(fixings)
        known[LAST], known[AVERAGE] = smile.forward, forwards.mean()
        if self.controls_vanilla:
            intrinsic = product.payoffs(floats(smile.forward))
            known[VANILLA] = (smile.prices(floats(product.strike)) + intrinsic)[0]
        if self._has_geometric_control:
            centre, diffusion = math.exp(np.log(forwards).mean()), smile.diffusion()
            if exact := geometric_asian(diffusion, fixings, centre, product.strike, product.side):
                known[GEOMETRIC_OPTION], known[GEOMETRIC] = exact
        return known


def controlled_mean(values: Floats, controls: Floats, size: float) -> tuple[Estimate, Floats]:
    """The intercept and the slopes of a regression on controls whose true mean is 0.

    The best coefficients for a Sobol net are not those for its single points (Hickernell, Lemieux
    and Owen 2005), so the regression is over replicates. `size` sets what counts as rounding.
    """
    if not (np.isfinite(values).all() and np.isfinite(controls).all()):
        return Estimate(math.nan, math.nan), np.zeros(controls.shape[1])
    count, offsets = values.size, controls.mean(axis=0)
    left, scales, right = np.linalg.svd(controls - offsets, full_matrices=False)
    kept = scales > max(1e-7 * scales[0], 1e-12 * size)
    loadings = left[:, kept].T @ (values - values.mean())
    reach = right[kept] @ offsets / scales[kept]
    residuals = values - values.mean() - left[:, kept] @ loadings
    variance = residuals @ residuals / (count - 1 - kept.sum())
    error = math.sqrt(variance * (1.0 / count + reach @ reach))
    slopes = (loadings / scales[kept]) @ right[kept]
    return Estimate(float(values.mean() - offsets @ slopes), error), slopes
