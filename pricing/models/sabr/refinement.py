"""The fit of one smile through a method's own prices, from the start that a formula gave."""

import math
from collections.abc import Callable

import numpy as np

from pricing.calibration.search import CLEARLY_BETTER, Optimum, residual_scales, search_by_bumping
from pricing.compiled import Floats, Ints, floats
from pricing.market.quotes import Quotes
from pricing.models.sabr.formula_fit import is_good
from pricing.models.sabr.formula_search import ALPHA, BETA, alpha_pivot
from pricing.smile.smile import Smile

# Further starts for a fit that is not good, as rho and nu sqrt(expiry).
RESTARTS = ((-0.7, 2.0), (0.5, 0.7))
_TYPICAL = floats([0.0, 1.0, 1.0, 1.0])


def refine(
    smile_of: Callable[[Floats], Smile],
    quotes: Quotes,
    in_prices: bool,
    level: float,
    atm_vol: float,
    start: Floats,
    initial: Floats,
    lower: Floats,
    upper: Floats,
    searched: Ints,
) -> Optimum:
    """`level` is forward plus shift. `atm_vol` is NaN unless alpha is to be solved from it."""
    strikes = np.append(quotes.strikes, quotes.forward)
    figures: Callable[[Floats], Floats] = quotes.time_values if in_prices else np.asarray
    targets = figures(quotes.vols)
    scales = residual_scales(targets, quotes.weights)
    pivot = alpha_pivot(level, atm_vol, lower, upper)

    def parameters_of(coordinates: Floats) -> Floats:
        values = coordinates.copy()
        values[ALPHA] *= pivot ** (1.0 - values[BETA])
        return values

    def vols_of(coordinates: Floats) -> Floats:
        return smile_of(parameters_of(coordinates)).vols(strikes, quotes.convention)

    def evaluate(coordinates: Floats) -> Floats:
        if math.isnan(atm_vol):
            return figures(vols_of(coordinates)[:-1])
        return figures(_match_atm(vols_of, coordinates, atm_vol, lower[ALPHA], upper[ALPHA])[:-1])

    def search_from(values: Floats) -> Optimum:
        first = np.clip(values, lower, upper)
        first[ALPHA] /= pivot ** (1.0 - first[BETA])
        return search_by_bumping(
            evaluate, targets, scales, first, _TYPICAL, lower, upper, searched, parameters_of
        )

    best = search_from(start)
    starts = [] if np.isnan(initial).all() else [np.where(np.isnan(initial), start, initial)]
    if not is_good(best.values, best.cost, best.stop, lower, upper):
        betas = np.clip([0.0, 1.0], lower[BETA], upper[BETA]).tolist()
        starts += _restarts(start, level, quotes.expiry, *betas)
    for values in starts:
        other = search_from(values)
        if other.cost < CLEARLY_BETTER * best.cost:
            best = other
    return best


def _restarts(start: Floats, level: float, expiry: float, *beta_bounds: float) -> list[Floats]:
    alpha, beta = start[ALPHA], start[BETA]
    return [
        floats([alpha * level ** (beta - other), other, rho, total_nu / math.sqrt(expiry)])
        for other in sorted(set(beta_bounds))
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
