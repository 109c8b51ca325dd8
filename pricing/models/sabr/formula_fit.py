"""The compiled fit of an explicit formula to every smile of a market, in the formula's own vols.

Parameters travel as a vector in the order alpha, beta, rho, nu.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.calibration.search import (
    CLEARLY_BETTER,
    Optima,
    Optimum,
    bump_size,
    optimum_of,
    record,
    residual_scales,
)
from pricing.compiled import Floats, Ints, kernel, lean_kernel
from pricing.market.layout import EXPIRY, FORWARD, QUOTE, STRIKE, WEIGHT
from pricing.models.sabr.formulas import (
    alpha_of_atm_vol,
    formula_vol,
    largest_alpha,
    strike_terms,
    vol_and_gradient,
)
from pricing.numerics.least_squares import Search, Stop, accept, begin, linearise, propose

ALPHA, BETA, RHO, NU = range(4)
# Columns of a plan, which has a row for each smile. A smile whose formula is SKIP is left out, and
# its ATM vol is NaN unless alpha is to be solved from it.
FORMULA, MODEL_SHIFT, ATM_VOL = range(3)
SKIP = -1
# Further starts, as rho and nu sqrt(expiry), for when the first ends on a bound or above this
# cost: a root mean square error of 2% of the vols.
RESTARTS = ((-0.6, 0.3), (0.6, 0.3), (-0.6, 1.2), (0.6, 1.2), (0.0, 0.05))
GOOD_COST = 0.02**2
MOST_ITERATIONS = 300
SMALLEST_ALPHA = 1e-12


class FormulaProblem(NamedTuple):
    formula: int
    strikes: Floats
    vols: Floats
    scales: Floats
    forward: float
    expiry: float
    shift: float
    atm_vol: float
    lower: Floats
    upper: Floats
    searched: Ints


@kernel
def fit_formulas(
    table: Floats,
    starts: Ints,
    terms: Floats,
    plan: Floats,
    lower: Floats,
    upper: Floats,
    initial: Floats,
    searched: Ints,
    optima: Optima,
) -> Floats:
    """Fill in `optima` and return the model's vols."""
    model_vols = np.zeros(table.shape[1])
    for smile in range(starts.size - 1):
        formula, first, end = int(plan[smile, FORMULA]), starts[smile], starts[smile + 1]
        if formula == SKIP:
            continue
        strikes, vols = table[STRIKE, first:end], table[QUOTE, first:end]
        forward, expiry = terms[smile, FORWARD], terms[smile, EXPIRY]
        problem = FormulaProblem(
            formula,
            strikes,
            vols,
            residual_scales(vols, table[WEIGHT, first:end]),
            forward,
            expiry,
            plan[smile, MODEL_SHIFT],
            plan[smile, ATM_VOL],
            lower[smile],
            upper[smile],
            searched,
        )
        best = _best_of_starts(problem, initial)
        record(optima, smile, best)
        alpha, beta, rho, nu = best.values[0], best.values[1], best.values[2], best.values[3]
        for i in range(strikes.size):
            row = strike_terms(formula, strikes[i] + problem.shift, forward + problem.shift, beta)
            model_vols[first + i] = formula_vol(row, alpha, rho, nu, expiry)
            if not model_vols[first + i] > 0.0:
                optima.stops[smile] = Stop.NO_VALID_START.value
    return model_vols


@lean_kernel
def is_good(optimum: Optimum, lower: Floats, upper: Floats) -> bool:
    """Whether other starts may be skipped."""
    for i in range(lower.size):
        if lower[i] < upper[i] and not lower[i] < optimum.values[i] < upper[i]:
            return False
    return optimum.stop == Stop.CONVERGED.value and optimum.cost < GOOD_COST


@lean_kernel
def alpha_pivot(level: float, atm_vol: float, lower: Floats, upper: Floats) -> float:
    """The search is for alpha / pivot^(1 - beta).

    With beta free, alpha must follow level^(1 - beta) along a curved valley, which this
    straightens. It would bend any bound on alpha, though, and is needless where alpha is solved
    for.
    """
    unbounded = lower[ALPHA] <= SMALLEST_ALPHA and upper[ALPHA] == math.inf
    return level if lower[BETA] < upper[BETA] and unbounded and math.isnan(atm_vol) else 1.0


@kernel
def _best_of_starts(problem: FormulaProblem, initial: Floats) -> Optimum:
    lowest, highest = problem.lower[BETA], problem.upper[BETA]
    best = _search(problem, _guess(problem, 0.5 * (lowest + highest)))
    for beta in (0.5 * (lowest + highest), lowest, highest):
        is_first = beta == 0.5 * (lowest + highest)
        if not is_first:
            best = _better(best, _search(problem, _guess(problem, beta)))
        for rho, total_nu in RESTARTS:
            if not is_good(best, problem.lower, problem.upper):
                start = _guess(problem, beta)
                start[RHO], start[NU] = rho, total_nu / math.sqrt(problem.expiry)
                best = _better(best, _search(problem, start))
        if lowest == highest:
            break
    given = False
    for i in problem.searched:
        given = given or not math.isnan(initial[i])
    if not given:
        return best
    start = _guess(problem, best.values[BETA] if math.isnan(initial[BETA]) else initial[BETA])
    for i in problem.searched:
        if not math.isnan(initial[i]):
            start[i] = initial[i]
    return _better(best, _search(problem, start))


@kernel
def _better(best: Optimum, other: Optimum) -> Optimum:
    return other if other.cost < CLEARLY_BETTER * best.cost else best


@kernel
def _guess(problem: FormulaProblem, beta: float) -> Floats:
    """Match a parabola through the middle and end quotes to Hagan et al. (2002), eq. 3.1a."""
    first = last = middle = -1
    for i in range(problem.strikes.size):
        if problem.scales[i] > 0.0:
            first, last = i if first < 0 else first, i
            gap = abs(problem.strikes[i] - problem.forward)
            if middle < 0 or gap < abs(problem.strikes[middle] - problem.forward):
                middle = i
    alpha = _flat_alpha(problem, middle, beta)[0]
    if middle in (first, last):
        middle = (first + last) // 2
    left, x_left = _flat_alpha(problem, first, beta)
    centre, x_centre = _flat_alpha(problem, middle, beta)
    right, x_right = _flat_alpha(problem, last, beta)
    slope = (centre - left) / (x_centre - x_left)
    bend = ((right - centre) / (x_right - x_centre) - slope) / (x_right - x_left)
    rho_nu = -2.0 * (slope - bend * (x_left + x_centre))
    nu = math.sqrt(max(6.0 * bend * alpha, 0.0) + 1.5 * rho_nu**2)
    root = math.sqrt(problem.expiry)
    values = np.empty(4)
    values[ALPHA], values[BETA], values[RHO], values[NU] = alpha, beta, 0.0, 0.5 / root
    if 0.0 < nu < math.inf:
        values[RHO], values[NU] = rho_nu / nu, min(max(nu, 0.05 / root), 1.5 / root)
    return values


@lean_kernel
def _flat_alpha(problem: FormulaProblem, i: int, beta: float) -> tuple[float, float]:
    """The alpha that quote i implies to leading order with nu 0, and its distance."""
    strike, forward = problem.strikes[i] + problem.shift, problem.forward + problem.shift
    level, distance, _, _ = strike_terms(problem.formula, strike, forward, beta)
    return problem.vols[i] / level, distance


@kernel
def _search(problem: FormulaProblem, start: Floats) -> Optimum:
    count, size = problem.strikes.size, problem.searched.size
    values, box = np.empty((2, 4)), np.empty((3, size))
    for i in range(4):
        values[0, i] = values[1, i] = min(max(start[i], problem.lower[i]), problem.upper[i])
    pivot = alpha_pivot(
        problem.forward + problem.shift, problem.atm_vol, problem.lower, problem.upper
    )
    values[0, ALPHA] /= pivot ** (1.0 - values[0, BETA])
    for row in range(size):
        i = problem.searched[row]
        box[0, row], box[1, row], box[2, row] = values[0, i], problem.lower[i], problem.upper[i]
    search, gradients = begin(box[0], box[1], box[2]), np.zeros((4, size))
    work, linear = np.empty((count + 1, 9)), np.empty((size + 1, count))
    _iterate(problem, pivot, search, values[0], values[1], gradients, work, linear[0], linear[1:])
    return optimum_of(search, values[1], gradients, problem.scales)


# A row of `work` belongs to a strike, or last to the forward. It holds the strike's four terms, the
# vol, and the vol's derivatives by the four parameters.
_VOL, _BY = 4, 5


@lean_kernel
def _iterate(
    problem: FormulaProblem,
    pivot: float,
    search: Search,
    values: Floats,
    best: Floats,
    gradients: Floats,
    work: Floats,
    residuals: Floats,
    jacobian: Floats,
) -> None:
    searched, atm = problem.searched, residuals.size
    beta = alpha_unit = math.nan
    while True:
        for row in range(searched.size):
            values[searched[row]] = search.trial[row]
        if values[BETA] != beta:
            beta, alpha_unit = values[BETA], pivot ** (1.0 - values[BETA])
            _fill_terms(problem, beta, work)
        values[ALPHA] *= alpha_unit
        _evaluate(problem, values, work)
        for k in range(atm):
            residuals[k] = (work[k, _VOL] - problem.vols[k]) * problem.scales[k]
        if accept(search, residuals):
            for i in range(4):
                best[i] = values[i]
            for row in range(searched.size):
                i = searched[row]
                if i == BETA:
                    _differentiate_by_beta(problem, values, work)
                alpha_follows = 0.0  # its own move, beyond any as the variable of this row
                if not math.isnan(problem.atm_vol):
                    alpha_follows = -work[atm, _BY + i] / work[atm, _BY]
                elif i == ALPHA:
                    alpha_follows = alpha_unit - 1.0
                elif i == BETA:
                    alpha_follows = -values[ALPHA] * math.log(pivot)
                gradients[ALPHA, row], gradients[i, row] = 0.0, 1.0
                gradients[ALPHA, row] += alpha_follows
                for k in range(atm):
                    total = work[k, _BY + i] + alpha_follows * work[k, _BY]
                    jacobian[row, k] = total * problem.scales[k]
            linearise(search, residuals, jacobian)
        if not propose(search, MOST_ITERATIONS):
            return


@lean_kernel
def _terms_at(problem: FormulaProblem, k: int, beta: float) -> tuple[float, float, float, float]:
    strike = problem.strikes[k] if k < problem.strikes.size else problem.forward
    shift = problem.shift
    return strike_terms(problem.formula, strike + shift, problem.forward + shift, beta)


@lean_kernel
def _fill_terms(problem: FormulaProblem, beta: float, work: Floats) -> None:
    for k in range(work.shape[0]):
        work[k, 0], work[k, 1], work[k, 2], work[k, 3] = _terms_at(problem, k, beta)


@lean_kernel
def _evaluate(problem: FormulaProblem, values: Floats, work: Floats) -> None:
    """Fill in the vols, and alpha if it is solved for. NaN on the ATM cubic's false branch."""
    rho, nu, expiry, atm = values[RHO], values[NU], problem.expiry, work.shape[0] - 1
    atm_terms = (work[atm, 0], work[atm, 1], work[atm, 2], work[atm, 3])
    if not math.isnan(problem.atm_vol):
        values[ALPHA] = alpha_of_atm_vol(atm_terms, problem.atm_vol, rho, nu, expiry)
    alpha = values[ALPHA]
    allowed = problem.lower[ALPHA] <= alpha <= problem.upper[ALPHA]
    if not (allowed and alpha <= largest_alpha(atm_terms, rho, nu, expiry)):
        alpha = math.nan
    for k in range(atm + 1):
        terms = (work[k, 0], work[k, 1], work[k, 2], work[k, 3])
        vol, by_alpha, by_rho, by_nu = vol_and_gradient(terms, alpha, rho, nu, expiry)
        work[k, _VOL], work[k, _BY + ALPHA] = vol, by_alpha
        work[k, _BY + RHO], work[k, _BY + NU] = by_rho, by_nu


@lean_kernel
def _differentiate_by_beta(problem: FormulaProblem, values: Floats, work: Floats) -> None:
    step = bump_size(values[BETA], 0.1, problem.lower[BETA], problem.upper[BETA])
    for k in range(work.shape[0]):
        terms = _terms_at(problem, k, values[BETA] + step)
        vol = formula_vol(terms, values[ALPHA], values[RHO], values[NU], problem.expiry)
        work[k, _BY + BETA] = (vol - work[k, _VOL]) / step
