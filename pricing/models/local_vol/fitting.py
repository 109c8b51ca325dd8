"""Calibrate local vol expiry by expiry, through the forward equation (Andreasen and Huge 2011).

No quote is ever differentiated, so the result is free of arbitrage even when the quotes are not.
Each slice minimises its vol errors, in units of their noise, plus penalties on the curvature of its
log vol and on its distance from the slice before. The noise is the half spread where there is one.
Elsewhere it is taken to be tiny, unless the quotes prove unable to be fitted that closely.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from pricing.calibration.parameters import Constraints, parameter_space
from pricing.calibration.report import report_fits
from pricing.calibration.search import empty_optima
from pricing.calibration.surface_market import SurfaceFit, SurfaceMarket
from pricing.calibration.vol_errors import (
    QUOTE_WEIGHT,
    pillar_of,
)
from pricing.compiled import Floats
from pricing.market.dividends import Cut
from pricing.market.layout import ASK, BID
from pricing.models.local_vol.model import LocalVolSurface
from pricing.models.local_vol.slice_fit import (
    HIGHEST_MULTIPLE,
    LOWEST_MULTIPLE,
    Probe,
    SliceFit,
    SliceProblem,
)
from pricing.models.local_vol.stages import local_vol_stages
from pricing.notices import Notice, listing

# The noise assumed of quotes with no spread, as a share of their vol: a table's, and a chain's.
TABLE_NOISE, CHAIN_NOISE = 4e-5, 3e-3
# A table that cannot be fitted has a bad quote or two. Its noise is a share of its misfit, beyond
# what the penalties alone may come to.
TABLE_SHARE, USUAL_MISFIT = 0.37, 3e-4


def fit_local_vol(quoted: SurfaceMarket, smoothing: float = 1.0) -> SurfaceFit[LocalVolSurface]:
    """`smoothing` multiplies the noise that the quotes are taken to have."""
    fits: list[SliceFit] = []
    table = quoted.market.table
    for number, expiry in enumerate(quoted.curve.expiries):
        pillar, columns = pillar_of(quoted, number), quoted.columns(number)
        weighted = pillar[QUOTE_WEIGHT] > 0.0
        half_spreads = 0.5 * (table[ASK, columns] - table[BID, columns])[weighted]
        pillar = np.ascontiguousarray(pillar[:, weighted])
        before, cuts = fits[-1] if fits else None, quoted.curve.cash_cuts
        fits.append(_fit_slice(pillar, half_spreads, expiry, before, smoothing, cuts))

    surface = LocalVolSurface(slices=tuple(fit.vols for fit in fits), curve=quoted.curve)
    surface.remember([fits[0].start, *(fit.end for fit in fits)])
    model_vols, optima = quoted.model_vols(surface), empty_optima(1, 0)
    optima.iterations[0], optima.stops[0] = (
        sum(f.iterations for f in fits),
        max(f.stop for f in fits),
    )
    report = report_fits(
        quoted.market, np.array([0, model_vols.size]), model_vols, optima, _NO_PARAMETERS
    )[0]
    report.at_bounds.extend(f"slices[{i}].vols" for i, fit in enumerate(fits) if fit.at_bound)
    if report.at_bounds:
        message = (
            f"The local vol reaches {LOWEST_MULTIPLE:g} or {HIGHEST_MULTIPLE:g} times the ATM vol "
            f"at expiry {listing([fit.vols.expiry for fit in fits if fit.at_bound])}, as happens "
            "where quotes hold arbitrage. Look at them with /v1/arbitrage, or raise `smoothing`."
        )
        report.notices.append(Notice("at_bound", message))
    report.notices.extend(quoted.notices)
    return SurfaceFit(
        surface=surface,
        market=quoted.market,
        model_vols=model_vols,
        report=report,
        stages=partial(local_vol_stages, quoted, surface, fits),
    )


_NO_PARAMETERS = parameter_space({}, Constraints())


def _fit_slice(
    pillar: Floats,
    half_spreads: Floats,
    expiry: float,
    before: SliceFit | None,
    smoothing: float,
    cuts: tuple[Cut, ...],
) -> SliceFit:
    problem = replace(SliceProblem.of(pillar, expiry, before), cuts=cuts)
    is_table, known = problem.is_table, half_spreads > 0.0
    if has_spreads := known.any():
        spread = math.sqrt(np.mean(problem.weights[known] * half_spreads[known] ** 2))
        noise = smoothing * spread / problem.level
    else:
        noise = TABLE_NOISE if is_table else CHAIN_NOISE
    guess = problem.guess
    if before is None:
        guess = np.log(problem.solve(guess, noise, rough=True).vols.vols)
    fit = problem.solve(guess, noise)
    share, usual = (TABLE_SHARE, USUAL_MISFIT) if is_table else (1.0, 0.0)
    seen = max(share * (fit.misfit - usual), TABLE_NOISE)
    if has_spreads or (smoothing == 1.0 and 0.5 * noise < seen < 2.0 * noise):
        return fit
    # A fit that chased noise is far from a smooth one, so these steps start out cautious.
    refit = problem.solve(np.log(fit.vols.vols), smoothing * seen, damping=0.03)
    probe = Probe(fit, share * fit.misfit / seen) if seen > TABLE_NOISE else None
    return refit._replace(iterations=fit.iterations + refit.iterations, probe=probe)
