"""Levenberg-Marquardt within bounds: minimise the cost |r(x)|^2 for lower <= x <= upper.

With J the Jacobian, g = J'r and H = J'J, a step solves (H + damping D) s = -g, where D holds the
largest diagonal of H seen so far (More 1978). A variable that the step would carry past a bound is
pinned there and the rest are solved for again. The damping follows Nielsen (1999). A trial point
whose residuals are not finite is rejected like any other that does not lower the cost. Residuals
should be scaled so that 1 is a gross error.

The caller owns the loop, so that one implementation serves kernels and Python alike:

    search = begin(start, lower, upper)
    while True:
        residuals = f(search.trial)
        if accept(search, residuals):
            linearise(search, residuals, jacobian(search.x))
        if not propose(search, most_iterations):
            break

Jacobians have one row per variable.
"""

import math
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pricing.compiled import Floats, Ints, inline_kernel, kernel, lean_kernel
from pricing.numerics.cholesky import cholesky, solve_factored, solve_lower

COST, DAMPING, DAMPING_GROWTH, PREDICTED_GAIN, ITERATIONS, STOP, TOLERANCE = range(7)
FIRST_DAMPING = 1e-4  # suits a start that is already close
EXACT_COST = 1e-26
# The search ends when a step promises less than this share of the cost...
COST_TOLERANCE = 1e-10
# ...and has converged if no variable alone then promises more than this, or ten times the above.
STATIONARY_GAIN = 1e-6


class Stop(IntEnum):
    """Why a search ended."""

    RUNNING = 0
    CONVERGED = 1
    STALLED = 2
    OUT_OF_ITERATIONS = 3
    NO_VALID_START = 4


class Search(NamedTuple):
    """The state of one search, which the functions here change in place."""

    x: Floats
    trial: Floats
    lower: Floats
    upper: Floats
    gradient: Floats
    scale: Floats
    step: Floats
    pinned: Ints
    hessian: Floats
    factor: Floats
    progress: Floats


def minimise(
    residuals_at: Callable[[Floats], Floats],
    jacobian_at: Callable[[Floats, Floats], Floats],
    start: Floats,
    lower: Floats,
    upper: Floats,
    most_iterations: int = 200,
    tolerance: float = COST_TOLERANCE,
    damping: float = FIRST_DAMPING,
) -> Search:
    """The loop above. `jacobian_at` gets the point just evaluated and its residuals."""
    search = begin(start, lower, upper)
    search.progress[TOLERANCE], search.progress[DAMPING] = tolerance, damping
    while True:
        residuals = residuals_at(search.trial)
        if accept(search, residuals):
            _linearise_large(search, residuals, jacobian_at(search.x, residuals))
        if not propose(search, most_iterations):
            return search


def _linearise_large(search: Search, residuals: Floats, jacobian: Floats) -> None:
    """As `linearise`, in a third of its time for a surface's many variables or quotes."""
    search.gradient[:], search.hessian[:] = jacobian @ residuals, jacobian @ jacobian.T
    np.fmax(search.scale, search.hessian.diagonal(), out=search.scale)


@kernel
def begin(start: Floats, lower: Floats, upper: Floats) -> Search:
    """Make a search whose first trial is `start`, brought within the bounds."""
    n = start.size
    vectors, matrices, progress = np.zeros((5, n)), np.zeros((2, n, n)), np.zeros(7)
    progress[TOLERANCE] = COST_TOLERANCE
    x, trial, gradient, scale, step = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    pinned = np.zeros(n, np.int64)
    search = Search(
        x, trial, lower, upper, gradient, scale, step, pinned, matrices[0], matrices[1], progress
    )
    restart(search, start)
    return search


@lean_kernel
def restart(search: Search, start: Floats) -> None:
    """Use the same storage for a new search, within whatever its bounds now hold."""
    for i in range(start.size):
        search.x[i] = search.trial[i] = min(max(start[i], search.lower[i]), search.upper[i])
        search.scale[i] = 0.0
    progress = search.progress
    progress[COST], progress[DAMPING], progress[DAMPING_GROWTH] = math.inf, FIRST_DAMPING, 2.0
    progress[ITERATIONS], progress[STOP] = 0.0, Stop.RUNNING.value


@inline_kernel
def accept(search: Search, residuals: Floats) -> bool:
    """Move to the trial point if its residuals are an improvement."""
    progress = search.progress
    cost = 0.0
    for k in range(residuals.size):
        cost += residuals[k] * residuals[k]
    if not cost < progress[COST]:
        _damp_harder(progress)
        return False
    if progress[COST] < math.inf:
        agreement = (progress[COST] - cost) / progress[PREDICTED_GAIN]
        progress[DAMPING] *= max(0.1, 1.0 - (2.0 * agreement - 1.0) ** 3)
        progress[DAMPING] = max(progress[DAMPING], 1e-14)
        progress[ITERATIONS] += 1.0
    progress[COST], progress[DAMPING_GROWTH] = cost, 2.0
    for i in range(search.x.size):
        search.x[i] = search.trial[i]
    return True


@inline_kernel
def linearise(search: Search, residuals: Floats, jacobian: Floats) -> None:
    """Take in the Jacobian at the point that was just accepted."""
    for i in range(search.x.size):
        total = 0.0
        for k in range(residuals.size):
            total += jacobian[i, k] * residuals[k]
        search.gradient[i] = total
        for j in range(i + 1):
            total = 0.0
            for k in range(residuals.size):
                total += jacobian[i, k] * jacobian[j, k]
            search.hessian[i, j] = search.hessian[j, i] = total
        search.scale[i] = max(search.scale[i], search.hessian[i, i])


@inline_kernel
def propose(search: Search, most_iterations: int) -> bool:
    """Set the next trial point, or record why the search is over and return False."""
    progress = search.progress
    if progress[COST] == math.inf:
        progress[STOP] = Stop.NO_VALID_START.value
        return False
    while progress[COST] > EXACT_COST and progress[DAMPING] < 1e20:
        gain = _predicted_gain(search) if _bounded_step(search) else -1.0
        if not gain >= 0.0:
            _damp_harder(progress)
        elif gain <= progress[TOLERANCE] * progress[COST]:
            break
        elif progress[ITERATIONS] >= most_iterations:
            progress[STOP] = Stop.OUT_OF_ITERATIONS.value
            return False
        else:
            progress[PREDICTED_GAIN] = gain
            return True
    progress[STOP] = Stop.CONVERGED.value if _is_stationary(search) else Stop.STALLED.value
    return False


@lean_kernel
def standard_errors(search: Search, gradients: Floats, observations: int, errors: Floats) -> None:
    """sqrt(s^2 a' H^-1 a) for each row a of `gradients`; s^2 is the cost per degree of freedom.

    Variables on a bound count as fixed. NaN throughout if the rest are not determined.
    """
    n, degrees_of_freedom = search.x.size, observations
    for i in range(n):
        search.pinned[i] = not search.lower[i] < search.x[i] < search.upper[i]
        degrees_of_freedom -= 1 - search.pinned[i]
    _load_free_block(search, 0.0)
    determined = degrees_of_freedom > 0 and cholesky(search.factor, 1e-13)
    for row in range(errors.size):
        for i in range(n):
            search.step[i] = 0.0 if search.pinned[i] else gradients[row, i]
        solve_lower(search.factor, search.step)
        variance = 0.0
        for i in range(n):
            variance += search.step[i] ** 2 * search.progress[COST]
        errors[row] = math.sqrt(variance / degrees_of_freedom) if determined else math.nan


@lean_kernel
def _damp_harder(progress: Floats) -> None:
    progress[DAMPING] *= progress[DAMPING_GROWTH]
    progress[DAMPING_GROWTH] *= 2.0


@inline_kernel
def _is_blocked(search: Search, i: int) -> bool:
    """Whether descent would take variable i out of its bounds."""
    x, gradient = search.x[i], search.gradient[i]
    return bool(x <= search.lower[i] if gradient > 0.0 else x >= search.upper[i])


@inline_kernel
def _is_stationary(search: Search) -> bool:
    gain = max(STATIONARY_GAIN, 10.0 * search.progress[TOLERANCE]) * search.progress[COST]
    for i in range(search.x.size):
        # The second term allows for the rounding in residuals that are all but zero.
        allowed = search.hessian[i, i] * (gain + 1e-20)
        if not (_is_blocked(search, i) or search.gradient[i] ** 2 <= allowed):
            return False
    return True


@inline_kernel
def _load_free_block(search: Search, damping: float) -> None:
    """Put H + damping D into `factor`, with the identity for the pinned variables."""
    for i in range(search.x.size):
        for j in range(i + 1):
            free = not (search.pinned[i] or search.pinned[j])
            search.factor[i, j] = search.hessian[i, j] if free else 0.0
        search.factor[i, i] += 1.0 if search.pinned[i] else damping * search.scale[i]


@inline_kernel
def _bounded_step(search: Search) -> bool:
    x, trial, step, pinned = search.x, search.trial, search.step, search.pinned
    for i in range(x.size):
        pinned[i] = _is_blocked(search, i) or search.scale[i] == 0.0
        trial[i] = x[i]
    while True:
        _load_free_block(search, search.progress[DAMPING])
        if not cholesky(search.factor, 0.0):
            return False
        for i in range(x.size):
            step[i] = 0.0 if pinned[i] else -search.gradient[i]
            for j in range(x.size):
                if pinned[j] and not pinned[i]:
                    step[i] -= search.hessian[i, j] * (trial[j] - x[j])
        solve_factored(search.factor, step)
        inside = True
        for i in range(x.size):
            if not pinned[i]:
                trial[i] = min(max(x[i] + step[i], search.lower[i]), search.upper[i])
                if trial[i] != x[i] + step[i]:
                    pinned[i], inside = 1, False
        if inside:
            return True


@inline_kernel
def _predicted_gain(search: Search) -> float:
    gain = 0.0
    for i in range(search.x.size):
        slope = 2.0 * search.gradient[i]
        for j in range(search.x.size):
            slope += search.hessian[i, j] * (search.trial[j] - search.x[j])
        gain -= slope * (search.trial[i] - search.x[i])
    return gain
