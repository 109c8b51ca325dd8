"""The compiled fit of an explicit formula to every smile of a market, in the formula's own vols."""

import math
from typing import NamedTuple

import numpy as np

from pricing.calibration.parameters import ParameterSpace
from pricing.calibration.search import CLEARLY_BETTER, Optima, fill_residual_scales
from pricing.compiled import Floats, Ints, kernel, lean_kernel
from pricing.market.layout import EXPIRY, FORWARD, QUOTE, STRIKE, WEIGHT
from pricing.market.quotes import Market
from pricing.models.sabr.formula_search import (
    ALPHA,
    BEST_VOL,
    BETA,
    FOUND_VOL,
    NU,
    RHO,
    WORK_COLUMNS,
    FormulaProblem,
    alpha_pivot,
    descend,
    guess,
)
from pricing.numerics.least_squares import (
    COST,
    ITERATIONS,
    STOP,
    Search,
    Stop,
    begin,
    restart,
    standard_errors,
)

SKIP = -1
# Further starts, as rho and nu sqrt(expiry), for when the first ends at nu 0 or above this
# cost: a root mean square error of 2% of the vols.
RESTARTS = ((-0.6, 0.3), (0.6, 0.3), (-0.6, 1.2), (0.6, 1.2), (0.0, 0.05))
GOOD_COST = 0.02**2


class FormulaPlan(NamedTuple):
    """How each smile of a market is to be fitted."""

    formulas: Ints  # SKIP for a smile to leave out
    shifts: Floats  # the model's
    atm_vols: Floats  # in the formula's kind of vol; NaN unless alpha is to be solved from them


class _Scratch(NamedTuple):
    """Allocated once for the market: doing so per smile took as long as the fits."""

    start: Floats
    values: Floats
    found: Floats
    gradients: Floats
    work: Floats
    residuals: Floats
    jacobian: Floats


def fit_formulas(
    market: Market, plan: FormulaPlan, space: ParameterSpace, searched: Ints, optima: Optima
) -> Floats:
    """Fit each smile's formula, fill in `optima`, and return the model's vols."""
    quotes = (market.table, market.starts, market.terms)
    return _fit_all(*quotes, plan, space.lower, space.upper, space.initial, searched, optima)


@kernel
def _fit_all(
    table: Floats,
    starts: Ints,
    terms: Floats,
    plan: FormulaPlan,
    lower: Floats,
    upper: Floats,
    initial: Floats,
    searched: Ints,
    optima: Optima,
) -> Floats:
    model_vols, size, count = np.zeros(table.shape[1]), searched.size, -1
    vectors, box = np.zeros((3, 4)), np.zeros((3, size))
    search = begin(box[0], box[1], box[2])
    for smile in range(starts.size - 1):
        formula, first, end = plan.formulas[smile], starts[smile], starts[smile + 1]
        if formula == SKIP:
            continue
        if end - first != count:
            count = end - first
            scales, work = np.empty(count), np.empty((count + 1, WORK_COLUMNS))
            linear = np.empty(count), np.empty((size, count))
            scratch = _Scratch(
                vectors[0], vectors[1], vectors[2], np.zeros((4, size)), work, *linear
            )
        vols = table[QUOTE, first:end]
        fill_residual_scales(vols, table[WEIGHT, first:end], scales)
        problem = FormulaProblem(
            formula,
            table[STRIKE, first:end],
            vols,
            scales,
            terms[smile, FORWARD],
            terms[smile, EXPIRY],
            plan.shifts[smile],
            plan.atm_vols[smile],
            lower[smile],
            upper[smile],
            searched,
        )
        _try_starts(problem, initial, search, scratch, optima, smile)
        for k in range(count):
            model_vols[first + k] = work[k, BEST_VOL]
            if not work[k, BEST_VOL] > 0.0:
                optima.stops[smile] = Stop.NO_VALID_START.value
    return model_vols


@lean_kernel
def is_good(values: Floats, cost: float, stop: int, lower: Floats, upper: Floats) -> bool:
    """Whether other starts may be skipped. At nu 0 rho has no effect, and a search can stick."""
    if values[NU] == lower[NU] < upper[NU]:
        return False
    return stop == Stop.CONVERGED.value and cost < GOOD_COST


@lean_kernel
def _try_starts(
    problem: FormulaProblem,
    initial: Floats,
    search: Search,
    scratch: _Scratch,
    optima: Optima,
    smile: int,
) -> None:
    lower, upper, start, cost = problem.lower, problem.upper, scratch.start, math.nan
    for beta in (0.5 * (lower[BETA] + upper[BETA]), lower[BETA], upper[BETA]):
        guess(problem, beta, start)
        cost = _try(problem, search, scratch, optima, smile, cost)
        for rho, total_nu in RESTARTS:
            if not is_good(optima.values[smile], cost, optima.stops[smile], lower, upper):
                start[RHO], start[NU] = rho, total_nu / math.sqrt(problem.expiry)
                cost = _try(problem, search, scratch, optima, smile, cost)
        if lower[BETA] == upper[BETA]:
            break
    given = False
    for i in problem.searched:
        if not math.isnan(initial[i]):
            if not given:
                own_beta = math.isnan(initial[BETA])
                guess(problem, optima.values[smile, BETA] if own_beta else initial[BETA], start)
            start[i], given = initial[i], True
    if given:
        _try(problem, search, scratch, optima, smile, cost)


@lean_kernel
def _try(
    problem: FormulaProblem,
    search: Search,
    scratch: _Scratch,
    optima: Optima,
    smile: int,
    best_cost: float,
) -> float:
    """Search from `scratch.start`, record it if it is the first or best; return the best cost."""
    start, values, found, gradients, work, residuals, jacobian = scratch
    lower, upper, searched = problem.lower, problem.upper, problem.searched
    for i in range(4):
        values[i] = found[i] = min(max(start[i], lower[i]), upper[i])
    pivot = alpha_pivot(problem.forward + problem.shift, problem.atm_vol, lower, upper)
    values[ALPHA] /= pivot ** (1.0 - values[BETA])
    for row in range(searched.size):
        i = searched[row]
        search.x[row], search.lower[row], search.upper[row] = values[i], lower[i], upper[i]
    restart(search, search.x)
    descend(problem, pivot, search, values, found, gradients, work, residuals, jacobian)
    progress = search.progress
    if progress[COST] >= CLEARLY_BETTER * best_cost:
        return best_cost
    observations = 0
    for k in range(residuals.size):
        observations += problem.scales[k] > 0.0
        work[k, BEST_VOL] = work[k, FOUND_VOL]
    standard_errors(search, gradients, observations, optima.std_errors[smile])
    for i in range(4):
        optima.values[smile, i] = found[i]
    optima.iterations[smile], optima.stops[smile] = progress[ITERATIONS], progress[STOP]
    return float(progress[COST])
