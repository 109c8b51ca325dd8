"""Calibrate Hull and White's model: first by an explicit approximation, then by its own prices."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import exprel

from pricing.calibration.parameters import Constraints, parameter_space
from pricing.calibration.surface_market import SurfaceFit, SurfaceMarket
from pricing.calibration.surface_search import SurfaceSearch, atm_vols
from pricing.compiled import Floats, floats
from pricing.models.hull_white.model import HullWhiteParams, HullWhiteSmile, HullWhiteSurface
from pricing.models.sabr.universal import UniversalSmile

DEFAULT_BOUNDS = {
    "v0": (1e-8, 100.0),
    "mu": (-100.0, 100.0),
    "xi": (0.0, 100.0),
    "rho": (-0.999, 0.999),
}
_STARTS = ((0.5, -0.5), (2.0, -0.5), (1.0, 0.4))  # xi times the root of the last expiry, and rho


class _RoughSmile(HullWhiteSmile):
    """The universal formula at the vol's root mean square."""

    def log_prices(self, strikes: Floats) -> Floats:
        params, growth = self.params.sabr()
        alpha = params.alpha * float(np.sqrt(exprel(2.0 * growth * self.expiry)))
        params = replace(params, alpha=alpha)
        smile = UniversalSmile(params=params, forward=self.forward, expiry=self.expiry)
        return smile.log_prices(strikes)


def fit_hull_white(
    quoted: SurfaceMarket, constraints: Constraints, kind: type[HullWhiteSmile]
) -> SurfaceFit[HullWhiteSurface]:
    """Fit the model, by this kind of smile, to all the quotes of one underlying."""
    space, last = parameter_space(DEFAULT_BOUNDS, constraints), quoted.curve.expiries[-1]
    typical = floats([0.0, 1.0 / last, 1.0 / math.sqrt(last), 1.0])

    def search(by: type[HullWhiteSmile]) -> SurfaceSearch[HullWhiteSurface]:
        def surface_of(values: Floats, _: object) -> HullWhiteSurface:
            params = HullWhiteParams(*values.tolist())
            return HullWhiteSurface(params=params, curve=quoted.curve, kind=by)

        return SurfaceSearch(quoted, space, typical, surface_of)

    v0 = atm_vols(quoted)[0] ** 2
    starts = [floats([v0, 0.0, xi / math.sqrt(last), rho]) for xi, rho in _STARTS]
    return search(kind).fit(search(_RoughSmile), starts)
