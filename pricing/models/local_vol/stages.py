"""A local vol fit as a chain of stages, one for each slice."""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from pricing.calibration.stages import STEP, Quoted, Setting, Stage
from pricing.calibration.surface_market import SurfaceMarket
from pricing.compiled import Floats
from pricing.models.local_vol.lattice import Slice
from pricing.models.local_vol.model import LocalVolSurface
from pricing.models.local_vol.noise import QuoteNoise
from pricing.models.local_vol.prior import Prior
from pricing.models.local_vol.quotes import Outline, SliceQuotes
from pricing.models.local_vol.slice_fit import SliceFit

_Penalties = Callable[[LocalVolSurface | None, Floats], Floats]


def local_vol_stages(
    quoted: SurfaceMarket, fitted: LocalVolSurface, fits: list[SliceFit], noise: QuoteNoise
) -> list[Stage]:
    """Describe a finished fit, with all the ways in which its penalties follow the quotes."""

    @cache
    def noise_slopes() -> Floats:
        slopes = np.zeros((len(fits), quoted.market.indices.size))
        for number, fit in enumerate(fits):
            quotes = fit.problem.quotes
            slopes[:, quotes.columns] = noise.slopes(number) / quotes.vols
        return slopes

    return [_stage(quoted, fitted, number, fit, noise_slopes) for number, fit in enumerate(fits)]


def _stage(
    quoted: SurfaceMarket,
    fitted: LocalVolSurface,
    number: int,
    fit: SliceFit,
    noise_slopes: Callable[[], Floats],
) -> Stage:
    problem, probe, (expiry, points, vols) = fit.problem, fit.probe, fit.vols

    def model_of(earlier: LocalVolSurface | None, values: Floats) -> LocalVolSurface:
        return fitted.continuing(earlier, Slice(expiry, points, np.exp(values)))

    stage = partial(
        Stage,
        smiles=quoted.smiles_by_expiry[number],
        values=fit.log_vols,
        lower=np.full(vols.size, problem.bounds[0]),
        upper=np.full(vols.size, problem.bounds[1]),
        scales=np.full(vols.size, 0.1),  # small, since its differences are of first order
        model_of=model_of,
        until=expiry if number + 1 < len(fitted.slices) else math.inf,
    )
    quotes = Quoted(quoted.market, stage())
    scale, roots = problem.quotes.level * math.sqrt(quotes.weights.sum()), np.sqrt(quotes.weights)

    def at_noise(
        prior: Prior, noise: float, earlier: LocalVolSurface | None, values: Floats
    ) -> Floats:
        target = prior.target(earlier.slices[-1] if earlier else None)
        return scale * problem.stiffness(noise) * (values @ prior.matrix - target)

    # Where a first fit's misfit set the noise, the smoothing moves with that fit's cost. The cost
    # is a minimum, so its derivatives are those with that fit's vols held.
    def probed(
        probe: SliceFit, prior: Prior, factor: float, earlier: LocalVolSurface | None
    ) -> Floats:
        errors = quotes.errors(quotes.vols_of(model_of(earlier, probe.log_vols)))
        own = at_noise(prior, factor * probe.noise, earlier, probe.log_vols)
        return np.concatenate([roots * errors, own])

    residuals = probed(probe, problem.prior, 1.0, fitted.up_to(number)) if probe else np.ones(1)

    def penalties(prior: Prior, factor: float = 1.0) -> _Penalties:
        """`factor` multiplies the noise that was measured before the fit."""
        if probe is None:
            return partial(at_noise, prior, factor * fit.noise)
        latest: list[tuple[LocalVolSurface | None, float]] = []

        def following(earlier: LocalVolSurface | None, values: Floats) -> Floats:
            if not latest or latest[0][0] is not earlier:
                misfit = math.hypot(*probed(probe, prior, factor, earlier))
                latest[:] = [(earlier, misfit / math.hypot(*residuals))]
            return at_noise(prior, fit.noise * latest[0][1], earlier, values)

        return following

    def settings() -> list[Setting]:
        deviation, bend = problem.quotes.outline
        wider, more_bent = (
            Prior.of(points, outline, problem.memory)
            for outline in (
                Outline(deviation * (1.0 + STEP), bend),
                Outline(deviation, bend + STEP),
            )
        )
        slopes = np.zeros((2, quoted.market.indices.size))
        slopes[:, problem.quotes.columns] = _outline_slopes(problem.quotes)
        return [
            Setting(penalties(problem.prior, 1.0 + STEP), noise_slopes()[number] / STEP),
            Setting(penalties(wider), slopes[0] / (STEP * deviation)),
            Setting(penalties(more_bent), slopes[1] / STEP),
        ]

    slopes = -residuals[: roots.size] * roots / (residuals @ residuals) if probe else None
    return stage(penalties=penalties(problem.prior), penalty_slopes=slopes, settings=settings)


def _outline_slopes(quotes: SliceQuotes) -> Floats:
    """The derivatives of the deviation and of the bend, a row each, by the quotes."""
    step, moved = 1e-7, []
    for i in range(quotes.log_vols.size):
        log_vols = quotes.log_vols.copy()
        log_vols[i] += step
        moved.append(Outline.of(quotes.log_strikes, log_vols, quotes.expiry))
    slopes: Floats = (np.array(moved) - quotes.outline).T / (step * quotes.vols)
    return slopes
