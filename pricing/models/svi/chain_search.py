"""Least squares over a chain of slices, in which each residual depends on one slice or two.

It is Levenberg-Marquardt with three changes that a surface needs. The normal equations are banded,
so a step costs in proportion to the number of slices. Each slice has its own damping, so a hard one
does not hold back the rest. And a one-sided residual, which counts only while it is negative, stays
one-sided in the linear model, so a step sees a wall before it runs into it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pricing.compiled import Floats, Ints, kernel, lean_kernel
from pricing.numerics.least_squares import Stop

WIDTH = 5  # parameters in a slice
LONGEST_STEP = 1.5  # in each parameter's unit
_MOST_PASSES = 12


class Rows(NamedTuple):
    """Residuals with their slopes, by the owning slice's parameters and perhaps the next one's."""

    owners: Ints
    values: Floats
    slopes: Floats
    one_sided: bool


class Descent(NamedTuple):
    """Where a search ended, with a row of `x` for each slice."""

    x: Floats
    costs: Floats  # by slice
    damping: Floats
    steps: int
    stop: Stop


def descend_chain(
    rows_at: Callable[[Floats], list[Rows]],
    start: Floats,
    stiffness: Floats,
    damping: Floats,
    tolerance: float,
    most_steps: int,
) -> Descent:
    """Minimise the sum of squared residuals, until no slice can gain `tolerance` of its cost.

    Damping adds `stiffness` times each parameter's move squared to the cost of a step.
    """
    x, terms, count = start, rows_at(start), start.shape[0]
    costs = costs_of(terms, count)
    for steps in range(most_steps):
        resistance = damping[:, None] * stiffness
        step = _step(terms, resistance)
        predicted = _costs_after(terms, step)
        effort = _efforts(terms[0], step) + (resistance * step * step).sum(axis=1)
        gain = float((costs - predicted).sum())
        if (effort <= tolerance * costs).all() or 0.0 <= gain <= 1e-15 * costs.sum():
            return Descent(x, costs, damping, steps, Stop.CONVERGED)
        too_long = ~(step * step * stiffness <= LONGEST_STEP**2 * stiffness[:, :1]).all(axis=1)
        if too_long.any():
            damping = np.where(too_long, 10.0 * damping + 1e-9, damping)
            continue
        trial = rows_at(x + step)
        found = costs_of(trial, count)
        # How far each slice fell short of the linear model, against its part in the step.
        shortfall = (found - predicted) / (effort + 0.5 * max(gain, 0.0) * costs / costs.sum())
        is_poor = ~(shortfall < 0.6)
        if found.sum() < costs.sum():
            x, terms, costs = x + step, trial, found
            factors = np.where(is_poor, 3.0, np.where(shortfall < 0.3, 0.3, 1.0))
        else:
            factors = np.where(is_poor | ~is_poor.any(), 6.0, 1.0)
        floor = np.where(factors > 1.0, 0.1 * effort / ((stiffness * step**2).sum(1) + 1e-300), 0)
        damping = np.clip(np.maximum(factors * damping, floor), 1e-14, 1e14)
    return Descent(x, costs, damping, most_steps, Stop.OUT_OF_ITERATIONS)


def costs_of(terms: list[Rows], count: int) -> Floats:
    """Sum the squared residuals by slice. Two slices that share a residual take half each."""
    return _costs_after(terms, np.zeros((count, WIDTH)))


def normal_equations(terms: list[Rows], count: int) -> tuple[Floats, Floats]:
    """Form J'J and J'r of the residuals that count. Entry [i, j] of the first is J'J[i + j, i]."""
    band, gradient = np.zeros((count * WIDTH, 2 * WIDTH)), np.zeros(count * WIDTH)
    for rows in terms:
        _accumulate(rows, np.zeros(gradient.size), band, gradient)
    return band, gradient


def _costs_after(terms: list[Rows], step: Floats) -> Floats:
    costs, flat = np.zeros(step.shape[0]), step.ravel()
    for rows in terms:
        _add_costs(rows, flat, costs)
    return costs


def _efforts(rows: Rows, step: Floats) -> Floats:
    return _costs_after([rows._replace(values=np.zeros(rows.values.size))], step)


def _step(terms: list[Rows], resistance: Floats) -> Floats:
    """The minimum of the damped linear model, by Newton's method on its quadratic pieces."""
    from scipy.linalg.lapack import dpbsv  # too slow to load for every call

    walls = [rows for rows in terms if rows.one_sided and rows.values.size]
    band, gradient = normal_equations([t for t in terms if not t.one_sided], resistance.shape[0])
    band[:, 0] += resistance.ravel()
    step = np.zeros(gradient.size)

    def model(move: Floats) -> float:
        smooth = _quadratic(band, gradient, move)
        return smooth + float(_costs_after(walls, move.reshape(-1, WIDTH)).sum())

    first = lowest = model(step)
    for _ in range(_MOST_PASSES):
        matrix, slope = band.copy(), gradient.copy()
        for rows in walls:
            _accumulate(rows, step, matrix, slope)
        matrix[:, 0] *= 1.0 + 1e-14
        _, target, failed = dpbsv(matrix.T, -slope, lower=1, overwrite_ab=1)
        if failed:
            return np.full(resistance.shape, np.nan)
        for _ in range(30):
            if (value := model(target)) <= lowest:
                break
            target = step + 0.3 * (target - step)
        step, gained, lowest = target, lowest - value, value
        if not walls or gained <= 0.01 * (first - lowest):
            break
    return step.reshape(resistance.shape)


@lean_kernel
def _add_costs(rows: Rows, step: Floats, costs: Floats) -> None:
    width = rows.slopes.shape[1]
    for row in range(rows.values.size):
        owner, value = rows.owners[row], rows.values[row]
        for i in range(width):
            value += rows.slopes[row, i] * step[WIDTH * owner + i]
        if not (rows.one_sided and value >= 0.0):
            costs[owner] += 0.5 * value * value
            costs[owner + (width > WIDTH)] += 0.5 * value * value


@lean_kernel
def _accumulate(rows: Rows, step: Floats, band: Floats, gradient: Floats) -> None:
    """Add the rows that count after `step` to the normal equations of a step from the origin."""
    width = rows.slopes.shape[1]
    for row in range(rows.values.size):
        first, value = WIDTH * rows.owners[row], rows.values[row]
        if rows.one_sided:
            moved = value
            for i in range(width):
                moved += rows.slopes[row, i] * step[first + i]
            if moved >= 0.0:
                continue
        for i in range(width):
            slope = rows.slopes[row, i]
            gradient[first + i] += slope * value
            for j in range(i, width):
                band[first + i, j - i] += slope * rows.slopes[row, j]


@kernel
def _quadratic(band: Floats, gradient: Floats, step: Floats) -> float:
    total = 0.0
    for i in range(step.size):
        row = gradient[i] + 0.5 * band[i, 0] * step[i]
        for j in range(1, min(band.shape[1], step.size - i)):
            row += band[i, j] * step[i + j]
        total += 2.0 * row * step[i]
    return total
