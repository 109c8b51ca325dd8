"""A simulation as independent replicates, and the estimate that they give together.

A replicate is a scrambled Sobol net with its mirror image, and depends only on the seed and its own
number. Its paths are walked on the full grid, and on every second and fourth time of it. The first
two are extrapolated to no step (Talay and Tubaro 1990), and the third shows what bias is left.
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
from pricing.smile.diffusion import Scheme
from pricing.smile.smile import Move, Smile

FEWEST_REPLICATES = 48
# The default count of steps, for up to this many paths and before any refinement.
USUAL_PATHS = 25_000
FEWEST_STEPS, STEPS_PER_HARDNESS, MOST_USUAL_STEPS = 8, 28, 512
# With more dates than this, a grid four times as fine is too dear, and there is no extrapolation.
MOST_EXTRAPOLATED_DATES = 160
BATCH_CELLS = 2**16  # paths times steps that are held at once
# For greeks: of a deviation of the forward, and of the level of the vol.
FORWARD_BUMP, LEVEL_BUMP = 0.04, 0.03


class Estimate(NamedTuple):
    value: float
    std_error: float


class Outcome(NamedTuple):
    """Discounted. The greeks are NaN unless they were asked for."""

    price: Estimate
    bias: Estimate | None
    vanilla: Estimate  # with the product's strike; of no use where it is a control
    paying_paths: float
    delta: Estimate
    vega: Estimate


@dataclass(frozen=True, kw_only=True)
class Simulation:
    underlying: Underlying
    product: Product
    paths: int  # at least
    seed: int
    steps: int | None = None  # at least
    greeks: bool = False

    @cached_property
    def points(self) -> int:
        """In a replicate. Each makes two paths."""
        return 1 << max((self.paths // (2 * FEWEST_REPLICATES)).bit_length() - 1, 0)

    @property
    def replicates(self) -> int:
        return max(math.ceil(self.paths / (2 * self.points)), FEWEST_REPLICATES)

    @cached_property
    def times(self) -> Floats:
        hardness = self.underlying.smile.diffusion().hardness(self.product.expiry)
        usual = min(MOST_USUAL_STEPS, FEWEST_STEPS + STEPS_PER_HARDNESS * hardness)  # NaN too
        # The bias falls as the square of the step, and the error as the root of the paths.
        if not self._has_geometric_control:  # which takes most of the bias out
            usual *= max(self.paths / USUAL_PATHS, 1.0) ** 0.25
        coarsest = self.strides[-1]
        steps = self.steps or (usual if coarsest > 1 else 4.0 * usual)
        counts = np.diff(self._events) / self.product.expiry * steps / coarsest
        whole = np.ceil(counts - (1e-12 if self.steps else 0.3))
        return subdivided(self._events, coarsest * np.maximum(whole, 1.0))

    @property
    def strides(self) -> tuple[int, ...]:
        return (1, 2, 4) if self._events.size <= MOST_EXTRAPOLATED_DATES else (1,)

    @property
    def work(self) -> float:
        """The steps of all paths."""
        per_path = (self.times.size + 3) * sum(1.0 / stride for stride in self.strides)
        return 2.0 * self.points * self.replicates * per_path * (5 if self.greeks else 1)

    def refined(self) -> "Simulation":
        return replace(self, steps=2 * (self.times.size - 1))

    def run(self, replicates: range) -> Floats:
        """Means, by replicate, scenario, grid and kind of sum."""
        times, bridge = self.times, bridge_over(self.times)
        walks = [
            [walk_of(underlying, self.product, times[::stride]) for stride in self.strides]
            for underlying in self._scenarios
        ]
        factors = 1 + self.underlying.smile.diffusion().has_vol_factor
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

    def outcome(self, means: Floats) -> Outcome:
        """From all replicates, in order."""
        means = means.reshape(self.replicates, len(self._scenarios), len(self.strides), SUMS)
        discount = float(self.underlying.discount(self.times[-1:])[0])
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
            change = ((1.0 + self._error_growth) * moves[:, 0, 0] - moves[:, 0, 1]) * discount / 3.0
            slopes = controlled_mean(best[:, 0, PAYOFF], best[:, 0, controls], size)[1]
            left = change[:, PAYOFF] - change[:, controls] @ slopes
            bias = Estimate(float(left.mean()), float(left.std(ddof=1)) / math.sqrt(left.size))
        delta = vega = Estimate(math.nan, math.nan)
        if self.greeks:
            _, up, down, higher, lower = self._scenarios
            delta = estimate(best[:, 1] - best[:, 2], up.spot - down.spot)
            vega = estimate(best[:, 3] - best[:, 4], _atm_vol(higher.smile) - _atm_vol(lower.smile))
        return Outcome(
            price=estimate(best[:, 0]),
            bias=bias,
            vanilla=estimate(best[:, 0], of=VANILLA),
            paying_paths=float(means[:, 0, 0, PAYING].sum()) * 2 * self.points,
            delta=delta,
            vega=vega,
        )

    @property
    def controls_vanilla(self) -> bool:
        """Never for a European itself, so that it stays a check on the model's own price."""
        exact = self.underlying.smile.diffusion().exact_vanillas
        return exact and bool(self.product.side) and not self.product.is_european

    @property
    def _has_geometric_control(self) -> bool:
        is_heston = self.underlying.smile.diffusion().scheme == Scheme.HESTON
        return is_heston and len(self.product.fixings) > 1

    @cached_property
    def _events(self) -> Floats:
        return self.product.events(*self.underlying.smile.diffusion().breaks)

    @property
    def _error_growth(self) -> float:
        """What a doubled step adds to the error, as a multiple of it. QE is of second order."""
        is_heston = self.underlying.smile.diffusion().scheme == Scheme.HESTON
        is_bridged = self.product.has_barrier and self.product.monitoring is None
        return 3.0 if is_heston and not is_bridged else 1.0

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
        if room > 0.0 and product.monitoring is None:  # the price has a kink at the barrier
            step = min(step, 0.5 * room / float(base.carry(floats(0.0))[0]))
        moves = Move(forward=step), Move(forward=-step), Move(level=level), Move(level=-level)
        return [base, *map(base.moved, moves)]

    def _known_means(self, underlying: Underlying) -> Floats:
        """NaN for the sums that are no control."""
        known, smile, product = np.full(SUMS, math.nan), underlying.smile, self.product
        fixings, diffusion = floats(product.fixings), smile.diffusion()
        forwards = smile.forward * underlying.carry(fixings)
        known[LAST], known[AVERAGE] = smile.forward, forwards.mean()
        if self.controls_vanilla:
            known[VANILLA] = vanilla_price(smile, product)
        if self._has_geometric_control:
            centre = math.exp(np.log(forwards).mean())
            if exact := geometric_asian(diffusion, fixings, centre, product.strike, product.side):
                known[GEOMETRIC_OPTION], known[GEOMETRIC] = exact
        return known


def vanilla_price(smile: Smile, product: Product) -> float:
    """Undiscounted, by the document's own method."""
    intrinsic = max(product.side * (smile.forward - product.strike), 0.0)
    return float(smile.prices(floats(product.strike))[0]) + intrinsic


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


def _atm_vol(smile: Smile) -> float:
    return smile.atm_vol(smile.convention)
