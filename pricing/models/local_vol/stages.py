"""A local vol fit as a chain of stages, one for each slice."""

import math
from functools import partial

import numpy as np

from pricing.calibration.stages import Quoted, Stage
from pricing.calibration.surface_market import SurfaceMarket
from pricing.compiled import Floats
from pricing.models.local_vol.lattice import Slice
from pricing.models.local_vol.model import LocalVolSurface
from pricing.models.local_vol.slice_fit import SliceFit


def local_vol_stages(
    quoted: SurfaceMarket, fitted: LocalVolSurface, fits: list[SliceFit]
) -> list[Stage]:
    return [_stage(quoted, fitted, number, fit) for number, fit in enumerate(fits)]


def _stage(quoted: SurfaceMarket, fitted: LocalVolSurface, number: int, fit: SliceFit) -> Stage:
    problem, (expiry, points, vols) = fit.problem, fit.vols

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
    scale, roots = problem.level * math.sqrt(quotes.weights.sum()), np.sqrt(quotes.weights)

    def penalties(earlier: LocalVolSurface | None, values: Floats, noise: float) -> Floats:
        target = problem.target_after(earlier.slices[-1] if earlier else None)
        return scale * problem.stiffness(noise) * (values @ problem.penalty - target)

    if fit.probe is None:
        return stage(penalties=partial(penalties, noise=fit.noise))

    probe, elasticity = fit.probe

    # A first, unsmoothed fit measured the noise, so the smoothing moves with that fit's cost. The
    # cost is a minimum, so its derivatives are those with that fit's vols held.
    def probed(earlier: LocalVolSurface | None) -> Floats:
        errors = quotes.errors(quotes.vols_of(model_of(earlier, probe.log_vols)))
        own = penalties(earlier, probe.log_vols, probe.noise)
        return np.concatenate([roots * errors, own])[problem.measured]

    residuals = probed(fitted.up_to(number))
    latest: list[tuple[LocalVolSurface | None, float]] = []

    def following(earlier: LocalVolSurface | None, values: Floats) -> Floats:
        if not latest or latest[0][0] is not earlier:
            latest[:] = [(earlier, math.hypot(*probed(earlier)) / math.hypot(*residuals))]
        return penalties(earlier, values, fit.noise * latest[0][1] ** elasticity)

    slopes = -elasticity * residuals[: roots.size] * roots / (residuals @ residuals)
    return stage(penalties=following, penalty_slopes=slopes)
