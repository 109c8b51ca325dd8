"""Least squares that gives up a share of its accuracy for parameters that are plausible.

With S the sum of squared misses and P that of a model's doubts about its parameters, the search
minimises log(S) + P. So a doubt of 0.1 must be paid for by a fall of 10% in S, whatever the size of
the misses, and quotes that the model can fit exactly are still fitted exactly. Each step is one of
Levenberg-Marquardt on S + S0 P, where S0 is the present S. That lowers log(S) + P too, since the
logarithm lies below its tangent.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pricing.calibration.search import Optimum, bump_size, optimum_of
from pricing.calibration.stages import Stage, restricted_inverse
from pricing.compiled import Floats, Ints
from pricing.numerics.least_squares import (
    COST,
    DAMPING,
    PREDICTED_GAIN,
    TOLERANCE,
    accept,
    begin,
    linearise,
    propose,
)

MOST_ITERATIONS = 300
# Slopes are taken afresh once a step promises less than this share of what their first one did.
STALE_GAIN = 1e-3


class _Point(NamedTuple):
    values: Floats
    misses: Floats
    doubts: Floats

    @property
    def size(self) -> float:
        """The root of S."""
        return math.sqrt(self.misses @ self.misses)

    @property
    def cost(self) -> float:
        """S exp(P), and infinite where the model has no vol."""
        cost = self.size**2 * math.exp(min(float(self.doubts @ self.doubts), 500.0))
        return math.inf if math.isnan(cost) else cost

    def residuals(self, size: float) -> Floats:
        return np.concatenate([self.misses, size * self.doubts])


@dataclass(frozen=True, slots=True, kw_only=True)
class PlausibleSearch:
    """One problem. Both functions take a vector of all the model's parameters."""

    misses_of: Callable[[Floats], Floats]  # vol errors times `scales`
    doubts_of: Callable[[Floats], Floats]
    scales: Floats

    def descend(
        self,
        start: Floats,
        *,
        typical: Floats,
        lower: Floats,
        upper: Floats,
        searched: Ints,
        tolerance: float,
    ) -> Optimum:
        """Fit the `searched` parameters from `start`. The optimum's cost is S exp(P)."""
        search = begin(start[searched], lower[searched], upper[searched])
        progress = search.progress
        progress[TOLERANCE] = tolerance

        def slopes_of(function: Callable[[Floats], Floats], values: Floats) -> Floats:
            here, rows = function(values), []
            for i in searched.tolist():
                step, bumped = bump_size(values[i], typical[i], lower[i], upper[i]), values.copy()
                bumped[i] += step
                rows.append((function(bumped) - here) / step)
            return np.array(rows).reshape(searched.size, here.size)

        def can_step(point: _Point, miss_slopes: Floats) -> bool:
            residuals = point.residuals(point.size)
            doubt_slopes = point.size * slopes_of(self.doubts_of, point.values)
            progress[COST] = residuals @ residuals
            linearise(search, residuals, np.hstack([miss_slopes, doubt_slopes]))
            return propose(search, MOST_ITERATIONS)

        best = self._point(start)
        going = accept(search, best.residuals(best.size)) or propose(search, MOST_ITERATIONS)
        while going:
            # The misses' slopes are dear, so they serve for as long as their steps gain much.
            slopes, is_fresh = slopes_of(self.misses_of, best.values), True
            going = can_step(best, slopes)
            worthwhile = STALE_GAIN * progress[PREDICTED_GAIN]
            while going:
                values, damping = start.copy(), progress[DAMPING]
                values[searched] = search.trial
                trial = self._point(values)
                if accept(search, trial.residuals(best.size)):
                    best, is_fresh = trial, False
                    if not (can_step(best, slopes) and progress[PREDICTED_GAIN] > worthwhile):
                        break
                elif is_fresh:
                    going = propose(search, MOST_ITERATIONS)
                else:
                    progress[DAMPING] = damping  # the old slopes are to blame
                    break
        gradients = np.ascontiguousarray(np.eye(start.size)[:, searched])
        return optimum_of(search, best.values, gradients, self.scales)._replace(cost=best.cost)

    def pull_back(self, stage: Stage, gradient: Floats, weight_slopes: Floats) -> Floats:
        """Turn a value's gradient by the parameters into its slopes by the quotes.

        At the optimum J'r is zero, for residuals r that are the misses and sqrt(S) times the
        doubts. The derivative of that condition is solved by GMRES, starting from Gauss and
        Newton's approximation. It needs a few Jacobians where the whole Hessian would need many.
        """
        from scipy.sparse.linalg import LinearOperator, gmres  # too slow to load for every call

        steps, values, count = stage.steps(), stage.values, self.scales.size
        if not steps.size:
            return np.zeros(count)
        best = self._point(values)
        misses, doubts, size = best.misses, best.doubts, best.size
        residuals = best.residuals(size)

        def differences(at: Floats, reach: float = 1.0) -> Floats:
            here = self._point(at).residuals(size)
            return np.array([self._point(at + reach * s).residuals(size) - here for s in steps])

        once = differences(values)
        jacobian = 2.0 * once - 0.5 * differences(values, 2.0)
        approximate = jacobian @ jacobian.T
        inverse = restricted_inverse(approximate, None)[0]
        pull = jacobian[:, count:] @ doubts  # sqrt(S) times half the gradient of P

        def preconditioned(adjoint: Floats) -> Floats:
            length = float(np.abs(adjoint).max()) or 1.0
            bends = (differences(values + adjoint @ steps / length) - once) @ residuals * length
            product: Floats = approximate @ adjoint + bends - 2.0 * pull * (pull @ adjoint)
            return inverse @ product

        operator = LinearOperator(inverse.shape, preconditioned, dtype=np.float64)
        wanted = inverse @ (steps @ gradient)
        if not np.isfinite(wanted).all():
            return np.full(count, math.nan)
        # With as many iterations as unknowns it ends exact, whether or not it says so.
        adjoint, _ = gmres(operator, wanted, rtol=3e-4, restart=len(steps), maxiter=1)
        reweighted = misses * weight_slopes
        result: Floats = adjoint @ jacobian[:, :count] * (self.scales - reweighted)
        # A quote also moves S, and with it the weight of the doubts.
        result += (adjoint @ pull) / (size or 1.0) * misses * (2.0 * self.scales - reweighted)
        return result

    def _point(self, values: Floats) -> _Point:
        return _Point(values, self.misses_of(values), self.doubts_of(values))
