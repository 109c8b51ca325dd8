"""One compiled search for the parameters of an explicit formula, and the guess it starts from.

Parameters travel as a vector in the order alpha, beta, rho, nu.
"""

import math
from typing import NamedTuple

from pricing.calibration.search import bump_size
from pricing.compiled import Floats, Ints, inline_kernel, lean_kernel
from pricing.models.sabr.coordinates import smile_argument, zeta_over_x
from pricing.models.sabr.expansions import (
    alpha_of_atm_vol,
    formula_vol,
    largest_alpha,
    strike_terms,
    vol_and_gradient,
)
from pricing.numerics.least_squares import Search, accept, linearise, propose

ALPHA, BETA, RHO, NU = range(4)
MOST_ITERATIONS = 300
SMALLEST_ALPHA = 1e-12


class FormulaProblem(NamedTuple):
    """One smile's quotes and bounds, as the compiled search takes them."""

    formula: int
    strikes: Floats
    vols: Floats
    scales: Floats
    forward: float
    expiry: float
    shift: float
    atm_vol: float  # NaN unless alpha is to be solved from it
    lower: Floats
    upper: Floats
    searched: Ints


@lean_kernel
def guess(problem: FormulaProblem, beta: float, values: Floats) -> None:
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
    values[ALPHA], values[BETA], values[RHO], values[NU] = alpha, beta, 0.0, 0.5 / root
    if 0.0 < nu < math.inf:
        values[RHO], values[NU] = rho_nu / nu, min(max(nu, 0.05 / root), 1.5 / root)


@inline_kernel
def _flat_alpha(problem: FormulaProblem, i: int, beta: float) -> tuple[float, float]:
    """The alpha that quote i implies to leading order with nu 0, and its distance."""
    strike, forward = problem.strikes[i] + problem.shift, problem.forward + problem.shift
    level, distance, _, _ = strike_terms(problem.formula, strike, forward, beta)
    return problem.vols[i] / level, distance


@lean_kernel
def alpha_pivot(level: float, atm_vol: float, lower: Floats, upper: Floats) -> float:
    """The search is for alpha / pivot^(1 - beta).

    With beta free, alpha must follow level^(1 - beta) along a curved valley, which this
    straightens. It would bend any bound on alpha, though, and is needless where alpha is solved
    for.
    """
    unbounded = lower[ALPHA] <= SMALLEST_ALPHA and upper[ALPHA] == math.inf
    return level if lower[BETA] < upper[BETA] and unbounded and math.isnan(atm_vol) else 1.0


# A row of `work` belongs to a strike, or last to the forward. It holds the strike's four terms, the
# vol, the vol's derivatives by the four parameters, and the vols found by this search and by the
# best search.
_VOL, _BY, FOUND_VOL, BEST_VOL, WORK_COLUMNS = 4, 5, 9, 10, 11


@lean_kernel
def descend(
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
    """Run the search. `values` holds the parameters that are not searched; `best` gets them all."""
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
            for k in range(atm):
                work[k, FOUND_VOL] = work[k, _VOL]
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


@inline_kernel
def _terms_at(problem: FormulaProblem, k: int, beta: float) -> tuple[float, float, float, float]:
    strike = problem.strikes[k] if k < problem.strikes.size else problem.forward
    shift = problem.shift
    return strike_terms(problem.formula, strike + shift, problem.forward + shift, beta)


@lean_kernel
def _fill_terms(problem: FormulaProblem, beta: float, work: Floats) -> None:
    for k in range(work.shape[0]):
        work[k, 0], work[k, 1], work[k, 2], work[k, 3] = _terms_at(problem, k, beta)


@inline_kernel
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
    # In three passes, since the processor can overlap the strikes only in a short loop.
    rows, zeta_per_distance = atm if math.isnan(problem.atm_vol) else atm + 1, nu / alpha
    for k in range(rows):
        work[k, _VOL], work[k, _BY] = smile_argument(work[k, 1] * zeta_per_distance, rho)
    for k in range(rows):
        work[k, _VOL] = zeta_over_x(work[k, 1] * zeta_per_distance, work[k, _VOL])
    for k in range(rows):
        smile, root = work[k, _VOL], work[k, _BY]
        terms = (work[k, 0], work[k, 1], work[k, 2], work[k, 3])
        vol, by_alpha, by_rho, by_nu = vol_and_gradient(terms, smile, root, alpha, rho, nu, expiry)
        work[k, _VOL], work[k, _BY + ALPHA] = vol, by_alpha
        work[k, _BY + RHO], work[k, _BY + NU] = by_rho, by_nu


@lean_kernel
def _differentiate_by_beta(problem: FormulaProblem, values: Floats, work: Floats) -> None:
    step = bump_size(values[BETA], 0.1, problem.lower[BETA], problem.upper[BETA])
    for k in range(work.shape[0]):
        terms = _terms_at(problem, k, values[BETA] + step)
        vol = formula_vol(terms, values[ALPHA], values[RHO], values[NU], problem.expiry)
        work[k, _BY + BETA] = (vol - work[k, _VOL]) / step
