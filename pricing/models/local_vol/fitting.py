"""Calibrate local vol expiry by expiry, through the forward equation (Andreasen and Huge 2011).

No quote is ever differentiated, so the result is free of arbitrage even when the quotes are not.
Each slice minimises its vol errors, in units of their noise, plus the penalties of `prior`. The
noise is measured before the fit, and raised if the quotes prove unable to be fitted that closely.
"""

from functools import partial

import numpy as np

from pricing.calibration.parameters import Constraints, parameter_space
from pricing.calibration.report import FitReport, report_fits
from pricing.calibration.search import empty_optima
from pricing.calibration.surface_market import SurfaceFit, SurfaceMarket
from pricing.compiled import Floats
from pricing.models.local_vol.humps import unsupported_humps
from pricing.models.local_vol.model import LocalVolSurface
from pricing.models.local_vol.noise import QuoteNoise
from pricing.models.local_vol.prior import Prior, slice_points
from pricing.models.local_vol.quotes import SliceQuotes
from pricing.models.local_vol.slice_fit import (
    CAUTIOUS,
    HIGHEST_MULTIPLE,
    LOWEST_MULTIPLE,
    ROUGH,
    SliceFit,
    SliceProblem,
)
from pricing.models.local_vol.stages import local_vol_stages
from pricing.models.local_vol.targets import Targets
from pricing.notices import Notice, listing
from pricing.numerics.least_squares import Stop
from pricing.smile.quoted_strikes import quoted_by_expiry

# Smooth quotes can still hold arbitrage. Their noise is at least this share of their misfit.
MISFIT_SHARE = 0.4
# With less noise than this share of the vol, the search would chase the lattice's own error. It is
# approached by steps of the second factor.
CLOSEST_FIT, NOISE_STEP = 5e-6, 10.0
_NO_PARAMETERS = parameter_space({}, Constraints())


def fit_local_vol(quoted: SurfaceMarket, smoothing: float = 1.0) -> SurfaceFit[LocalVolSurface]:
    """Fit a slice to each expiry. `smoothing` multiplies the noise found in the quotes."""
    slices = [SliceQuotes.of(quoted, number) for number in range(len(quoted.curve.expiries))]
    noise, fits = QuoteNoise(slices), list[SliceFit]()
    for number, share in enumerate(noise.shares.tolist()):
        problem = _problem(slices[number], slices[number + 1 :], fits[-1] if fits else None)
        fits.append(_fit_slice(problem, share, smoothing))
    surface = LocalVolSurface(
        slices=tuple(fit.vols for fit in fits),
        curve=quoted.curve,
        quoted=quoted_by_expiry(quoted.market),
    )
    surface.remember([fits[0].start, *(fit.end for fit in fits)])
    model_vols = quoted.model_vols(surface)
    market = quoted.market.copy()
    for number, (fit, share) in enumerate(zip(fits, noise.shares.tolist(), strict=True)):
        for notice in unsupported_humps(fit, share, quoted.curve.forwards[number]):
            market.warn(quoted.smiles_by_expiry[number][0], notice)
    return SurfaceFit(
        surface=surface,
        market=market,
        model_vols=model_vols,
        report=_report(quoted, fits, model_vols),
        stages=partial(local_vol_stages, quoted, surface, fits, noise),
    )


def _problem(
    quotes: SliceQuotes, later: list[SliceQuotes], before: SliceFit | None
) -> SliceProblem:
    points = slice_points(quotes.log_strikes, quotes.outline.deviation)
    memory = before.vols.expiry / quotes.expiry if before else 0.0
    return SliceProblem(
        quotes=quotes,
        targets=Targets.of(quotes, later),
        prior=Prior.of(points, quotes.outline, memory),
        memory=memory,
        before=before,
    )


def _fit_slice(problem: SliceProblem, noise: float, smoothing: float) -> SliceFit:
    guess = problem.guess()
    if problem.before is None:
        guess = problem.solve(guess, noise, ROUGH).log_vols
    fit = problem.solve(guess, noise)
    if fit.stop == Stop.STALLED:  # on an old Jacobian, or at the foot of a ceiling
        fit = problem.solve(fit.log_vols, noise, CAUTIOUS)
    seen = MISFIT_SHARE * fit.misfit
    if smoothing == 1.0 and seen <= noise:
        return fit
    probe, iterations = fit if seen > noise else None, fit.iterations
    wanted = max(smoothing * max(seen, noise), CLOSEST_FIT)
    while fit.noise != wanted:
        fit = problem.solve(fit.log_vols, max(wanted, fit.noise / NOISE_STEP), CAUTIOUS)
        iterations += fit.iterations
    return fit._replace(iterations=iterations, probe=probe, noise_is_held=wanted == CLOSEST_FIT)


def _report(quoted: SurfaceMarket, fits: list[SliceFit], model_vols: Floats) -> FitReport:
    optima, starts = empty_optima(1, 0), np.array([0, model_vols.size])
    optima.iterations[0] = sum(fit.iterations for fit in fits)
    optima.stops[0] = max(fit.stop for fit in fits)
    report = report_fits(quoted.market, starts, model_vols, optima, _NO_PARAMETERS)[0]
    report.noise = [fit.noise * fit.problem.quotes.level for fit in fits]
    if bound := [number for number, fit in enumerate(fits) if fit.at_bound]:
        report.at_bounds.extend(f"slices[{number}].vols" for number in bound)
        message = (
            f"The local vol reaches {LOWEST_MULTIPLE:g} or {HIGHEST_MULTIPLE:g} times the ATM vol "
            f"at expiry {listing([fits[number].vols.expiry for number in bound])}, as happens "
            "where quotes hold arbitrage. Look at them with /v1/arbitrage, or raise `smoothing`."
        )
        report.notices.append(Notice("at_bound", message))
    report.notices.extend(quoted.notices)
    return report
