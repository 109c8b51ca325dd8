"""A local vol fit as a chain of stages, one for each slice."""

import math
from functools import partial

import numpy as np

from pricing.calibration.stages import Stage
from pricing.calibration.surface_market import SurfaceMarket
from pricing.calibration.vol_errors import QUOTE_WEIGHT
from pricing.compiled import Floats
from pricing.models.local_vol.lattice import VolSlice
from pricing.models.local_vol.model import LocalVolSurface
from pricing.models.local_vol.noise import QuoteNoise
from pricing.models.local_vol.sensitivity import option_sensitivities
from pricing.models.local_vol.slice_fit import SliceFit


def local_vol_stages(
    quoted: SurfaceMarket, fitted: LocalVolSurface, fits: list[SliceFit], noise: QuoteNoise
) -> list[Stage]:
    """Describe a finished fit, for its error bars and quote sensitivities."""
    sensitivities = partial(option_sensitivities, fitted, fits, noise)

    def stage(number: int, fit: SliceFit) -> Stage:
        problem, (expiry, points, vols) = fit.problem, fit.vols
        # A stage's residuals have the market's own weights.
        scale = problem.quotes.level * math.sqrt(problem.quotes.pillar[QUOTE_WEIGHT].sum())

        def model_of(earlier: LocalVolSurface | None, values: Floats) -> LocalVolSurface:
            return fitted.continuing(earlier, VolSlice(expiry, points, np.exp(values)))

        def penalties(earlier: LocalVolSurface | None, values: Floats) -> Floats:
            own = problem.prior.residuals(values, earlier.slices[-1] if earlier else None)
            return scale * problem.stiffness(fit.noise) * own

        return Stage(
            smiles=quoted.smiles_by_expiry[number],
            values=fit.log_vols,
            lower=np.full(vols.size, problem.bounds[0]),
            upper=np.full(vols.size, problem.bounds[1]),
            scales=np.full(vols.size, 0.1),  # small, since its differences are of first order
            model_of=model_of,
            until=expiry if number + 1 < len(fits) else math.inf,
            penalties=penalties,
            chain_sensitivities=sensitivities,
        )

    return [stage(number, fit) for number, fit in enumerate(fits)]
