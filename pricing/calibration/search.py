"""Least squares on vols for any model, with a Jacobian by finite differences."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pricing.compiled import Floats, Ints, inline_kernel, kernel, lean_kernel
from pricing.numerics.least_squares import (
    COST,
    COST_TOLERANCE,
    ITERATIONS,
    STOP,
    TOLERANCE,
    Search,
    begin,
    minimise,
    standard_errors,
)

# Balances truncation against the 1e-14 or so of rounding noise in a PDE vol.
RELATIVE_BUMP = 1e-7
# A later start must beat the best so far by more than the noise in their convergence.
CLEARLY_BETTER = 1.0 - 1e-7


class Optimum(NamedTuple):
    """Where a search ended. The vectors are over all of the model's parameters."""

    values: Floats
    std_errors: Floats
    cost: float
    iterations: int
    stop: int


class Optima(NamedTuple):
    """The optima of several fits, a row each."""

    values: Floats
    std_errors: Floats
    iterations: Ints
    stops: Ints


def empty_optima(fits: int, parameters: int) -> Optima:
    """Make room for the optima of this many fits."""
    numbers, counts = np.zeros((2, fits, parameters)), np.zeros((2, fits), np.int64)
    return Optima(numbers[0], numbers[1], counts[0], counts[1])


def record(optima: Optima, fit: int, optimum: Optimum) -> None:
    """Write one fit's optimum into its row."""
    optima.values[fit], optima.std_errors[fit] = optimum.values, optimum.std_errors
    optima.iterations[fit], optima.stops[fit] = optimum.iterations, optimum.stop


@lean_kernel
def fill_residual_scales(vols: Floats, weights: Floats, scales: Floats) -> None:
    """Factors on the vol errors that make the cost a weighted mean square relative error."""
    largest = total = 0.0
    for i in range(vols.size):
        largest = max(largest, weights[i])
    for i in range(vols.size):
        scales[i] = weights[i] / largest
        total += scales[i] * vols[i] ** 2
    for i in range(vols.size):
        scales[i] = math.sqrt(scales[i] / total)


def residual_scales(vols: Floats, weights: Floats) -> Floats:
    """Return the factors that turn vol errors into weighted relative ones."""
    scales = np.empty(vols.size)
    fill_residual_scales(vols, weights, scales)
    return scales


@kernel
def bump_size(value: float, typical: float, lower: float, upper: float) -> float:
    """A small step, toward the farther bound, that `value` can take without rounding."""
    step = RELATIVE_BUMP * max(abs(value), typical)
    return (value + (step if upper - value >= value - lower else -step)) - value


def begin_many(starts: Floats, lower: Floats, upper: Floats, tolerance: float) -> Search:
    """Begin a search from each row. Every field of the result has a row for each of them."""
    first = begin(starts[0], lower[0], upper[0])
    first.progress[TOLERANCE] = tolerance
    fields: list[Any] = [field[None].repeat(len(starts), axis=0) for field in first]
    inside = np.minimum(np.maximum(starts, lower), upper)
    return Search(*fields)._replace(x=inside, trial=inside.copy(), lower=lower, upper=upper)


@inline_kernel
def search_in_row(many: Search, row: int) -> Search:
    """Pick one of the searches of `begin_many`, which goes on sharing their storage."""
    x, trial, lower, upper, gradient, scale, step, pinned, hessian, factor, progress = many
    return Search(
        x[row], trial[row], lower[row], upper[row], gradient[row], scale[row], step[row],
        pinned[row], hessian[row], factor[row], progress[row],
    )  # fmt: skip


def optimum_of(search: Search, values: Floats, gradients: Floats, scales: Floats) -> Optimum:
    """Describe where a finished search ended, with standard errors.

    `gradients` has a row for each of `values`: its derivatives by the searched variables.
    """
    errors, progress = np.empty(values.size), search.progress.tolist()
    standard_errors(search, gradients, int(np.count_nonzero(scales)), errors)
    return Optimum(values, errors, progress[COST], int(progress[ITERATIONS]), int(progress[STOP]))


def search_by_bumping(
    evaluate: Callable[[Floats], Floats],
    market_vols: Floats,
    scales: Floats,
    start: Floats,
    typical: Floats,
    lower: Floats,
    upper: Floats,
    searched: Ints,
    parameters_of: Callable[[Floats], Floats] = np.copy,
    tolerance: float = COST_TOLERANCE,
) -> Optimum:
    """Fit the `searched` parameters from `start`.

    `evaluate` gives the model's vols for a vector of all parameters. It may overwrite one that is
    not searched, and finds there that parameter's value at the best point so far. If the vector is
    in other coordinates than the model's, `parameters_of` converts it for the result.
    """
    best, latest = start.copy(), start.copy()
    gradients = np.zeros((start.size, searched.size))

    def residuals_of(values: Floats) -> Floats:
        return np.where(scales > 0.0, (evaluate(values) - market_vols) * scales, 0.0)

    def residuals_at(x: Floats) -> Floats:
        latest[:] = best
        latest[searched] = x
        return residuals_of(latest)

    def jacobian_at(x: Floats, residuals: Floats) -> Floats:
        best[:] = latest
        jacobian = np.empty((x.size, residuals.size))
        for row, i in enumerate(searched.tolist()):
            step = bump_size(best[i], typical[i], lower[i], upper[i])
            bumped = best.copy()
            bumped[i] += step
            jacobian[row] = (residuals_of(bumped) - residuals) / step
            gradients[:, row] = (parameters_of(bumped) - parameters_of(best)) / step
        return jacobian

    box = (start[searched], lower[searched], upper[searched])
    search = minimise(residuals_at, jacobian_at, *box, tolerance=tolerance)
    return optimum_of(search, parameters_of(best), gradients, scales)
