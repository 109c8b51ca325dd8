"""Calibrate local vol expiry by expiry, through the forward equation (Andreasen and Huge 2011).

No quote is ever differentiated, so the result is free of arbitrage even when the quotes are not.
Each slice minimises its vol errors, in units of their noise, plus penalties on the curvature of its
log vol and on its distance from the slice before. The noise is the half spread where there is one.
Elsewhere it is taken to be tiny, unless the quotes prove unable to be fitted that closely.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from pricing.calibration.parameters import Constraints, parameter_space
from pricing.calibration.report import report_fits
from pricing.calibration.search import empty_optima
from pricing.calibration.surface import SurfaceFit, SurfaceMarket
from pricing.calibration.vol_errors import (
    MARKET_VOL,
    MONEYNESS,
    QUOTE_WEIGHT,
    pillar_of,
    rough_black_vols,
    vols_and_slopes,
)
from pricing.compiled import Floats
from pricing.market.layout import ASK, BID
from pricing.market.screening import BLACK_VOLS
from pricing.models.local_vol.lattice import (
    SPACING,
    Slice,
    State,
    advanced,
    initial_state,
    read,
)
from pricing.models.local_vol.model import LocalVolSurface
from pricing.models.local_vol.sensitivity import log_price_gradients
from pricing.notices import Notice, PricingError, listing
from pricing.numerics.least_squares import ITERATIONS, STOP, minimise

# A slice has a point at each quote up to this many, and this many for more.
MOST_POINTS = 24
# Local vols stay within these multiples of their expiry's ATM implied vol.
LOWEST_MULTIPLE, HIGHEST_MULTIPLE = 0.02, 25.0
# The noise assumed of quotes with no spread, as a share of their vol: a table's, and a chain's.
TABLE_NOISE, CHAIN_NOISE = 4e-5, 3e-3
# A table that cannot be fitted has a bad quote or two, so its noise is this share of its misfit.
TABLE_SHARE = 0.35
# A chain's errors are correlated, so it counts as no more independent quotes than this.
INDEPENDENT_QUOTES = 40
# The weight of the penalty on curvature. Those on change in level and in slope have weight 1.
CURVATURE = 0.4
COST_TOLERANCE, MOST_ITERATIONS = 2e-2, 60
# The Jacobian is kept until some log vol has moved by this much.
STALE_AFTER = 0.05


class _SliceFit(NamedTuple):
    vols: Slice
    start: State
    end: State
    noise: float  # the weighted root mean square of its errors
    iterations: int
    stop: int
    at_bound: bool


def fit_local_vol(quoted: SurfaceMarket, smoothing: float = 1.0) -> SurfaceFit[LocalVolSurface]:
    """`smoothing` multiplies the noise that the quotes are taken to have."""
    fits: list[_SliceFit] = []
    table = quoted.market.table
    for number, expiry in enumerate(quoted.curve.expiries):
        pillar, columns = pillar_of(quoted, number), quoted.columns(number)
        weighted = pillar[QUOTE_WEIGHT] > 0.0
        half_spreads = 0.5 * (table[ASK, columns] - table[BID, columns])[weighted]
        pillar = np.ascontiguousarray(pillar[:, weighted])
        fits.append(_fit_slice(pillar, half_spreads, expiry, fits[-1] if fits else None, smoothing))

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
    return SurfaceFit(surface=surface, market=quoted.market, model_vols=model_vols, report=report)


_NO_PARAMETERS = parameter_space({}, Constraints())


def _fit_slice(
    pillar: Floats, half_spreads: Floats, expiry: float, before: _SliceFit | None, smoothing: float
) -> _SliceFit:
    problem = _SliceProblem.of(pillar, expiry, before)
    weights, count = problem.weights, pillar.shape[1]
    if (known := half_spreads > 0.0).any():
        noise = math.sqrt(np.mean(weights[known] * half_spreads[known] ** 2))
        return problem.solve(problem.guess, smoothing * noise)
    level = math.sqrt(np.mean(weights * pillar[MARKET_VOL] ** 2))
    noise = level * (TABLE_NOISE if count <= MOST_POINTS else CHAIN_NOISE)
    fit = problem.solve(problem.guess, noise)
    seen = max(fit.noise * (TABLE_SHARE if count <= MOST_POINTS else 1.0), TABLE_NOISE * level)
    if smoothing == 1.0 and 0.5 * noise < seen < 2.0 * noise:
        return fit
    refit = problem.solve(np.log(fit.vols.vols), smoothing * seen)
    return refit._replace(iterations=fit.iterations + refit.iterations)


@dataclass(frozen=True, slots=True, kw_only=True)
class _SliceProblem:
    """The variables are the logs of the slice's vols."""

    pillar: Floats
    weights: Floats  # with a mean of 1
    expiry: float
    before: State | None
    points: Floats
    atm_vol: float
    guess: Floats
    penalty: Floats  # its residuals are the variables times this, less `target`
    target: Floats

    @classmethod
    def of(cls, pillar: Floats, expiry: float, before: _SliceFit | None) -> "_SliceProblem":
        log_strikes, implied = np.log(pillar[MONEYNESS]), rough_black_vols(pillar)
        atm_vol = min(
            max(float(np.interp(0.0, log_strikes, implied)), BLACK_VOLS[0]), BLACK_VOLS[1]
        )
        deviation = atm_vol * math.sqrt(expiry)
        points = _points(log_strikes, deviation)
        # Local vol is about twice as steep as implied vol.
        level = _forward_vol(before.end, expiry, atm_vol) if before else atm_vol
        guess = np.log(level * (np.interp(points, log_strikes, implied) / atm_vol) ** 2)
        earlier = np.log(np.interp(points, *before.vols[1:])) if before else None
        memory = before.vols.expiry / expiry if before else 0.0
        penalty, target = _penalties(np.arcsinh(points / deviation), earlier, memory)
        return cls(
            pillar=pillar,
            weights=pillar[QUOTE_WEIGHT] / pillar[QUOTE_WEIGHT].mean(),
            expiry=expiry,
            before=before.end if before else None,
            points=points,
            atm_vol=atm_vol,
            guess=guess,
            penalty=penalty,
            target=target,
        )

    def solve(self, guess: Floats, noise: float) -> _SliceFit:
        pillar, expiry, count = self.pillar, self.expiry, self.weights.size
        level = math.sqrt(np.mean(self.weights * pillar[MARKET_VOL] ** 2))
        scales = np.sqrt(self.weights / count) / level
        stiffness = max(noise / level, 1e-7) / math.sqrt(min(count, INDEPENDENT_QUOTES))
        penalty, target = stiffness * self.penalty, stiffness * self.target
        moneyness, log_strikes = pillar[MONEYNESS], np.log(pillar[MONEYNESS])
        latest: list[tuple[Slice, State, State, Floats]] = []
        linearised: list[tuple[Floats, Floats]] = []
        accepted: list[tuple[Slice, State, State, float]] = []

        def residuals_at(x: Floats) -> Floats:
            vols = Slice(expiry, self.points, np.exp(x))
            start = self.before or initial_state(vols, expiry)
            end = advanced(start, vols, expiry)
            model_vols, slopes = vols_and_slopes(pillar, read(end, moneyness)[0], expiry)
            latest[:] = [(vols, start, end, slopes)]
            return np.concatenate(
                [(model_vols - pillar[MARKET_VOL]) * scales, x @ penalty - target]
            )

        def jacobian_at(x: Floats, residuals: Floats) -> Floats:
            vols, start, end, slopes = latest[0]
            accepted[:] = [(vols, start, end, level * float(np.linalg.norm(residuals[:count])))]
            if not linearised or np.abs(x - linearised[0][0]).max() > STALE_AFTER:
                gradients = log_price_gradients(start, vols, min(2 * end.pieces, 32), log_strikes)
                jacobian = np.concatenate([gradients * (slopes * scales), penalty], axis=1)
                linearised[:] = [(x.copy(), jacobian)]
            return linearised[0][1]

        lower, upper = (
            np.full(guess.size, math.log(m * self.atm_vol))
            for m in (LOWEST_MULTIPLE, HIGHEST_MULTIPLE)
        )
        search = minimise(
            residuals_at, jacobian_at, guess, lower, upper, MOST_ITERATIONS, COST_TOLERANCE
        )
        if not accepted:
            raise PricingError(
                "no_fit",
                f"No local vol was found that prices the quotes at expiry {expiry:.6g}. Check "
                "them.",
            )
        at_bound = bool(((search.x <= lower) | (search.x >= upper)).any())
        progress = search.progress
        return _SliceFit(*accepted[0], int(progress[ITERATIONS]), int(progress[STOP]), at_bound)


def _points(log_strikes: Floats, deviation: float) -> Floats:
    """The quotes themselves if they are few, else an even spread, finer near the money."""
    places = np.arcsinh(np.unique(log_strikes) / deviation)
    if places.size > MOST_POINTS:
        count = min(MOST_POINTS, 2 + int((places[-1] - places[0]) / (8.0 * SPACING)))
        return deviation * np.sinh(np.linspace(places[0], places[-1], count))
    kept = [places[0]]
    for place in places[1:].tolist():  # the lattice could not tell closer points apart
        if place - kept[-1] >= 3.0 * SPACING:
            kept.append(place)
    kept[-1] = places[-1]
    return deviation * np.sinh(kept)


def _forward_vol(state: State, expiry: float, atm_vol: float) -> float:
    """At the money, from the last expiry to this one. It is only a guess, so it is kept sane."""
    atm_price = float(state.value[state.value.size // 2])
    spent = (2.0 * ndtri(0.5 + 0.5 * min(atm_price, 0.999))) ** 2
    variance = (atm_vol**2 * expiry - spent) / (expiry - state.expiry)
    return math.sqrt(min(max(variance, 0.25 * atm_vol**2), 4.0 * atm_vol**2))


def _penalties(places: Floats, earlier: Floats | None, memory: float) -> tuple[Floats, Floats]:
    """Columns that give the penalties' residuals, each weighted by the length it stands for."""
    identity, gaps = np.eye(places.size), places[1:] - places[:-1]
    slopes = (identity[:, 1:] - identity[:, :-1]) / gaps
    lengths = np.ones(places.size)
    lengths[1:-1] = 0.5 * (gaps[1:] + gaps[:-1])
    lengths[: gaps.size][:1], lengths[1:][-1:] = gaps[:1], gaps[-1:]
    curvatures = (slopes[:, 1:] - slopes[:, :-1]) * (CURVATURE / np.sqrt(lengths[1:-1]))
    if earlier is None:
        return curvatures, np.zeros(curvatures.shape[1])
    changes = (identity * (memory * np.sqrt(lengths)), slopes * (memory * np.sqrt(gaps)))
    penalty = np.concatenate([curvatures, *changes], axis=1)
    target = earlier @ penalty
    target[: curvatures.shape[1]] = 0.0
    return penalty, target
