"""The fits of smiles through a method's own prices, from the starts that a formula gave."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import numpy as np

from pricing.calibration.search import CLEARLY_BETTER, Optimum, residual_scales, search_by_bumping
from pricing.compiled import Floats, Ints, floats
from pricing.models.sabr.formula_fit import is_good
from pricing.models.sabr.formula_search import ALPHA, BETA
from pricing.models.sabr.smile_problem import TYPICAL, Attempt, SmileProblem
from pricing.numerics.least_squares import Stop

# Further starts for a fit that is not good, as rho and nu sqrt(expiry).
RESTARTS = ((-0.7, 2.0), (0.5, 0.7))
# By a rough method, another start must lower the cost by this share to be in another valley; and
# a first optimum is not one if going on from it lowers the cost by the second.
OTHER_VALLEY, UNFINISHED = 1e-4, 1e-2

_Search = Callable[[Sequence[Attempt]], list[Optimum]]


def refine(
    problems: Sequence[SmileProblem], *, initial: Floats, search: _Search, rough: _Search | None
) -> list[Optimum]:
    """Fit each smile through the method's own prices, starting from a formula's optimum.

    A formula's parameters can miss the quotes by whole vol points when put into the PDE, so they
    are only a start. `initial` is the caller's own, or NaN. `search` carries out many attempts, and
    `rough` is a quicker one, if there is any, that picks the restarts worth giving to it.
    """
    best = search([(problem, problem.start) for problem in problems])
    further: list[tuple[int, Floats]] = []
    if not np.isnan(initial).all():
        further += enumerate(np.where(np.isnan(initial), own.start, initial) for own in problems)
    restarts = {
        number: _restarts(problem)
        for number, (problem, first) in enumerate(zip(problems, best, strict=True))
        if not is_good(first.values, first.cost, first.stop, problem.lower, problem.upper)
    }
    if rough and restarts:
        further += _promising(restarts, problems, best, rough)
    else:
        further += [(number, start) for number, starts in restarts.items() for start in starts]
    others = search([(problems[number], start) for number, start in further]) if further else []
    for (number, _), other in zip(further, others, strict=True):
        if other.cost < CLEARLY_BETTER * best[number].cost:
            best[number] = other
    return best


def _promising(
    restarts: dict[int, list[Floats]],
    problems: Sequence[SmileProblem],
    firsts: list[Optimum],
    rough: _Search,
) -> Iterator[tuple[int, Floats]]:
    """The rough optima of the restarts that may beat the first fit, by smile number."""
    attempts = [
        (problems[n], start) for n in restarts for start in (firsts[n].values, *restarts[n])
    ]
    optima = iter(rough(attempts))
    for number, starts in restarts.items():
        own, *others = islice(optima, 1 + len(starts))
        first, lowest = firsts[number], min(own, *others, key=lambda optimum: optimum.cost)
        is_settled = first.stop == Stop.CONVERGED and own.cost > (1.0 - UNFINISHED) * first.cost
        if not is_settled or lowest.cost < (1.0 - OTHER_VALLEY) * own.cost:
            yield number, lowest.values


def search_in_turn(attempts: Sequence[Attempt], searched: Ints, in_prices: bool) -> list[Optimum]:
    """Fit the `searched` parameters by any method, for each of some attempts."""
    return [_search(problem, start, searched, in_prices) for problem, start in attempts]


def _search(problem: SmileProblem, start: Floats, searched: Ints, in_prices: bool) -> Optimum:
    quotes, pivot, lower, upper = problem.quotes, problem.pivot, problem.lower, problem.upper
    strikes = np.append(quotes.strikes, quotes.forward)
    figures: Callable[[Floats], Floats] = quotes.time_values if in_prices else np.asarray
    targets = figures(quotes.vols)

    def parameters_of(coordinates: Floats) -> Floats:
        values = coordinates.copy()
        values[ALPHA] *= pivot ** (1.0 - values[BETA])
        return values

    def vols_of(coordinates: Floats) -> Floats:
        return problem.smile_of(parameters_of(coordinates)).vols(strikes, quotes.convention)

    def evaluate(coordinates: Floats) -> Floats:
        if math.isnan(problem.atm_vol):
            return figures(vols_of(coordinates)[:-1])
        vols = _match_atm(vols_of, coordinates, problem.atm_vol, lower[ALPHA], upper[ALPHA])
        return figures(vols[:-1])

    return search_by_bumping(
        evaluate,
        market_vols=targets,
        scales=residual_scales(targets, quotes.weights),
        start=problem.coordinates_of(start),
        typical=TYPICAL,
        lower=lower,
        upper=upper,
        searched=searched,
        parameters_of=parameters_of,
    )


def _restarts(problem: SmileProblem) -> list[Floats]:
    alpha, beta, root = problem.start[ALPHA], problem.start[BETA], math.sqrt(problem.quotes.expiry)
    betas = {min(max(end, problem.lower[BETA]), problem.upper[BETA]) for end in (0.0, 1.0)}
    return [
        floats([alpha * problem.level ** (beta - other), other, rho, total_nu / root])
        for other in sorted(betas)
        for rho, total_nu in RESTARTS
    ]


def _match_atm(
    vols_of: Callable[[Floats], Floats], values: Floats, target: float, least: float, most: float
) -> Floats:
    """Solve for alpha in place, by the secant method in logarithms. The last vol is the ATM one."""
    slope, previous = 1.0, None
    for _ in range(40):
        vols = vols_of(values)
        if not vols[-1] > 0.0:
            break
        miss = math.log(vols[-1] / target)
        if abs(miss) < 2e-14 or (previous and abs(previous[0]) <= abs(miss) < 1e-12):
            if least <= values[ALPHA] <= most:
                return vols
            break
        if previous and abs(previous[1]) > 1e-9:
            slope = (miss - previous[0]) / previous[1]
        if slope <= 0.0:
            break
        step = min(max(-miss / slope, -1.0), 1.0)
        values[ALPHA] *= math.exp(step)
        previous = (miss, step)
    return np.full(vols.size, math.nan)
