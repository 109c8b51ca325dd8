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

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from pricing.calibration.search import Optimum, bump_size, optimum_of
from pricing.calibration.stages import Stage, restricted_inverse
from pricing.compiled import Floats, Ints
from pricing.numerics.least_squares import COST, DAMPING, PREDICTED_GAIN, TOLERANCE, accept, begin, linearise, propose

MOST_ITERATIONS = 300
# Slopes are taken afresh once a step promises less than this share of what their first one did.
STALE_GAIN = 1e-3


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
        progress, best, size, cost = search.progress, start, 0.0, math.inf
        progress[TOLERANCE], misses, doubts = tolerance, np.zeros(0), np.zeros(0)
        slopes, is_fresh, first_gain = None, True, 0.0

        def slopes_of(function: Callable[[Floats], Floats], here: Floats) -> Floats:
            rows = np.empty((searched.size, here.size))
            for row, i in enumerate(searched.tolist()):
                step, bumped = bump_size(best[i], typical[i], lower[i], upper[i]), best.copy()
                bumped[i] += step
                rows[row] = (function(bumped) - here) / step
            return rows

        def goes_on(slopes: Floats) -> bool:
            residuals = np.concatenate([misses, size * doubts])
            progress[COST] = residuals @ residuals
            linearise(search, residuals, np.hstack([slopes, size * slopes_of(self.doubts_of, doubts)]))
            return propose(search, MOST_ITERATIONS)

        while True:
            values = start.copy()
            values[searched] = search.trial
            trial, damping = (self.misses_of(values), self.doubts_of(values)), progress[DAMPING]
            if accept(search, np.concatenate([trial[0], size * trial[1]])):
                best, (misses, doubts), size = values, trial, math.sqrt(trial[0] @ trial[0])
                cost, is_fresh = size * size * math.exp(min(doubts @ doubts, 500.0)), False
                # The misses' slopes are dear, so old ones serve while they still promise much.
                if slopes is not None and goes_on(slopes):
                    if progress[PREDICTED_GAIN] > STALE_GAIN * first_gain:
                        continue
            elif is_fresh:
                if propose(search, MOST_ITERATIONS):
                    continue
                break
            else:
                progress[DAMPING] = damping  # the old slopes are to blame
            self.misses_of(best)  # for a model that keeps its last solve
            slopes, is_fresh = slopes_of(self.misses_of, misses), True
            if not goes_on(slopes):
                break
            first_gain = progress[PREDICTED_GAIN]
        gradients = np.ascontiguousarray(np.eye(start.size)[:, searched])
        return optimum_of(search, best, gradients, self.scales)._replace(cost=cost)

    def pull_back(self, stage: Stage, gradient: Floats, weight_slopes: Floats) -> Floats:
        """Turn a value's gradient by the parameters into its slopes by the quotes.

        At the optimum J'r is zero, for residuals r that are the misses and sqrt(S) times the
        doubts. The derivative of that condition is solved by GMRES, starting from Gauss and
        Newton's approximation. It needs a few Jacobians where the whole Hessian would need many.
        """
        steps, values, count = stage.steps(), stage.values, self.scales.size
        if not steps.size:
            return np.zeros(count)
        misses, doubts = self.misses_of(values), self.doubts_of(values)
        size = math.sqrt(misses @ misses)
        residuals = np.concatenate([misses, size * doubts])

        def differences(at: Floats, reach: float = 1.0) -> Floats:
            here = self._residuals(at, size)
            return np.array([self._residuals(at + reach * step, size) - here for step in steps])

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
        adjoint, _ = gmres(operator, wanted, rtol=3e-4, restart=len(steps), maxiter=1)
        reweighted = misses * weight_slopes
        result: Floats = adjoint @ jacobian[:, :count] * (self.scales - reweighted)
        # A quote also moves S, and with it the weight of the doubts.
        result += (adjoint @ pull) / (size or 1.0) * misses * (2.0 * self.scales - reweighted)
        return result

    def _residuals(self, values: Floats, size: float) -> Floats:
        return np.concatenate([self.misses_of(values), size * self.doubts_of(values)])
