"""Calibrate SVI to a whole surface at once, so that it holds no arbitrage.

The search starts with soft walls against arbitrage, which let each slice find its own shape, and
stiffens them. The slices are then tested over all strikes. Wherever one fails, its wall is
stiffened and the search goes on. Nothing is returned that has not passed.
"""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from pricing.calibration.parameters import Constraints, parameter_space
from pricing.calibration.report import FitReport, report_fits
from pricing.calibration.search import empty_optima
from pricing.calibration.surface_market import SurfaceFit, SurfaceMarket
from pricing.compiled import Floats
from pricing.models.svi.arbitrage import butterflies, crossings
from pricing.models.svi.chain_search import WIDTH, Descent, descend_chain
from pricing.models.svi.model import SviSurface
from pricing.models.svi.objective import Objective
from pricing.models.svi.residuals import quote_rows, raw_of
from pricing.models.svi.sensitivity import raw_std_errors, svi_stages
from pricing.models.svi.slices import Raw, RawSlice
from pricing.notices import Notice, listing
from pricing.numerics.least_squares import Stop
from pricing.smile.quoted_strikes import quoted_by_expiry

# Each round's stiffness of the walls, and the share of a slice's cost at which its search ends.
_ROUNDS = ((1e-6, 1e-2), (1e-4, 1e-2), (1e-2, 1e-3), (0.3, 1e-3), (4.0, 1e-4))
TOLERANCE = 1e-10
_AT_REST = 1e-4  # of a vol
_MOST_STEPS, _MOST_LAST_ROUNDS = 150, 12
# In ATM deviations: the lowest variance, the slopes, m and sigma of a usual skew to the left.
_START = (0.8, 0.5, 0.3, 0.5, 1.0)


def fit_svi(quoted: SurfaceMarket) -> SurfaceFit[SviSurface]:
    """Fit a slice to each expiry, however few or inconsistent its quotes."""
    objective, found = _search(Objective.of(quoted))
    searched = _raws(found.x)
    raws = _without_arbitrage(searched)
    surface = SviSurface(
        slices=tuple(map(RawSlice, quoted.curve.expiries, raws)),
        curve=quoted.curve,
        quoted=quoted_by_expiry(quoted.market),
    )
    model_vols, optima = quoted.model_vols(surface), empty_optima(1, 0)
    optima.iterations[0], optima.stops[0] = found.steps, found.stop
    spans, no_bounds = np.array([0, model_vols.size]), parameter_space({}, Constraints())
    report = report_fits(quoted.market, spans, model_vols, optima, no_bounds)[0]
    if report.worst_quote is not None:
        report.add_to_verdict(
            "SVI seldom fits the middle and the far wings at once: try a `min_delta` of 0.05."
        )
    _describe(report, objective, found.x)
    pairs = zip(surface.slices, searched, strict=True)
    if replaced := [piece.expiry for piece, own in pairs if piece.raw != own]:
        message = (
            f"At expiry {listing(replaced)} the search found no slice free of arbitrage, so "
            "the one before stands in, or a flat one. Check those quotes with /v1/arbitrage."
        )
        report.condemn(Notice("slice_replaced", message))
    report.notices.extend(quoted.notices)
    return SurfaceFit(
        surface=surface,
        market=quoted.market,
        model_vols=model_vols,
        report=report,
        stages=partial(svi_stages, quoted, surface, objective, found.x),
    )


def _search(objective: Objective) -> tuple[Objective, Descent]:
    """The optimum, and the cost that it is the optimum of."""
    x, steps = _first_guess(objective), 0
    for stiffness, tolerance in _ROUNDS:
        objective = objective.with_walls(stiffness)
        found = _descend(objective, x, tolerance)
        x, steps = found.x, steps + found.steps
        objective = replace(objective, noise=objective.noise_at(x))
    for left in range(_MOST_LAST_ROUNDS, 0, -1):
        found = _descend(objective, x, TOLERANCE)
        x, steps, noise = found.x, steps + found.steps, objective.noise_at(found.x)
        stiffer = _stiffened_where_breached(objective, _raws(x))
        is_settled = found.stop != Stop.CONVERGED or np.allclose(noise, objective.noise, 1e-4, 0.0)
        if left == 1 or (stiffer is None and is_settled):
            break
        objective = replace(stiffer or objective, noise=noise)
    if found.stop != Stop.CONVERGED and _is_at_rest(objective, x):
        found = found._replace(stop=Stop.CONVERGED)
    return objective, found._replace(steps=steps)


def _is_at_rest(objective: Objective, x: Floats) -> bool:
    """Whether a further search would leave the fitted vols as they are.

    With few quotes, one can creep for long through shapes that fit them equally well.
    """
    further = _descend(objective, x, TOLERANCE).x
    before, after = (quote_rows(objective.quotes, at) for at in (x, further))
    moves = np.bincount(before.owners, (after.values - before.values) ** 2)
    return bool((moves <= _AT_REST**2 * objective.masses).all())


def _descend(objective: Objective, start: Floats, tolerance: float) -> Descent:
    stiffness = objective.masses[:, None] / objective.units**2
    damping = objective.noise * objective.counts / objective.masses
    return descend_chain(objective.rows_at, start, stiffness, damping, tolerance, _MOST_STEPS)


def _first_guess(objective: Objective) -> Floats:
    """A skew to the left or its mirror image, whichever suits the surface better."""
    lowest, steep, gentle, centre, sigma = _START
    deviations = objective.deviations
    scales = np.minimum(deviations, 1.0)
    guesses = []
    for left, right, side in ((steep, gentle, 1.0), (gentle, steep, -1.0)):
        logs = np.log([lowest * deviations**2, left * scales, right * scales, sigma * deviations])
        guesses.append(np.insert(logs, 3, side * centre * deviations, axis=0).T.copy())
    return min(guesses, key=lambda x: float(np.log(objective.noise_at(x)).sum()))


def _raws(x: Floats) -> list[Raw]:
    return [raw_of(x, number) for number in range(x.shape[0])]


def _stiffened_where_breached(objective: Objective, raws: list[Raw]) -> Objective | None:
    """None if the slices hold no arbitrage."""
    negative = [butterflies(raw) for raw in raws]
    falling = [crossings(earlier, later) for earlier, later in pairwise(raws)]
    if not any(negative) and not any(falling):
        return None
    added = np.zeros((len(raws), 2))
    for column, found in enumerate((negative, falling)):
        for number, breaches in enumerate(found):
            grid = objective.grids[number]
            for low, high, inside in breaches:
                if not ((low < grid) & (grid < high)).any():  # it slipped between the strikes
                    added[number, column] = inside
    return replace(
        objective,
        grids=np.hstack([objective.grids, added]) if added.any() else objective.grids,
        butterfly_walls=objective.butterfly_walls * [8.0 if each else 1.0 for each in negative],
        calendar_walls=objective.calendar_walls * [8.0 if each else 1.0 for each in falling],
    )


def _without_arbitrage(raws: list[Raw]) -> list[Raw]:
    """The last resort: a slice that still fails gives way to the one before, which has passed."""
    passed: list[Raw] = []
    for raw in raws:
        if (
            raw.lowest_variance <= 0.0
            or butterflies(raw)
            or (passed and crossings(passed[-1], raw))
        ):
            flat = Raw(max(raw.atm_variance, 1e-30), 0.0, 0.0, 0.0, 1.0)
            passed.append(passed[-1] if passed else flat)
        else:
            passed.append(raw)
    return passed


def _describe(report: FitReport, objective: Objective, x: Floats) -> None:
    """Add the standard errors, the walls that bind, and what the quotes could not settle."""
    *_, negative, falling = objective.rows_at(x)
    for rows, name, offset in ((negative, "butterfly", 0), (falling, "calendar", 1)):
        binding = np.unique(rows.owners[rows.values < 0.0]) + offset
        report.at_bounds.extend(f"slices[{i}].{name}" for i in binding.tolist())
    std_errors = raw_std_errors(objective, x)
    for number, errors in enumerate(std_errors.tolist()):
        names = (f"slices[{number}].{name}" for name in Raw._fields)
        report.std_errors.update(zip(names, errors, strict=True))
    expiries = objective.quotes.expiries
    if (sparse := objective.counts < WIDTH).any():
        message = (
            f"At expiry {listing(expiries[sparse].tolist())} there are fewer quotes than SVI's "
            "five parameters, so the smile takes its shape from its neighbours, or else from a "
            "mild symmetric one. Add quotes there."
        )
        report.notices.append(Notice("undetermined_parameters", message))
    if (vague := np.isnan(std_errors[:, 0]) & ~sparse).any():
        message = (
            f"There are no standard errors at expiry {listing(expiries[vague].tolist())}: there "
            "are only five quotes, or they do not tell the parameters apart. Add quotes there."
        )
        report.notices.append(Notice("no_std_errors", message))
    highest = np.maximum.accumulate(objective.deviations)
    if (fallen := objective.deviations < 0.995 * highest).any():
        message = (
            f"The quoted ATM variance at expiry {listing(expiries[fallen].tolist())} is less than "
            "at an earlier one, which is arbitrage. The fit keeps it rising, and so misses the "
            "quotes on both sides. Check them with /v1/arbitrage, or lower their `weights`."
        )
        report.notices.append(Notice("calendar_arbitrage", message))
