"""Hull and White's stochastic vol in the service."""

from dataclasses import replace

from app.adapters.model_type import constraints_of, parameter_infos
from app.adapters.surface_type import SurfaceType
from pricing.calibration.surface_market import SurfaceFit, SurfaceMarket
from pricing.market.quotes import Market
from pricing.models.hull_white.fitting import DEFAULT_BOUNDS, fit_hull_white
from pricing.models.hull_white.model import (
    HullWhiteParams,
    HullWhiteSmile,
    HullWhiteSurface,
    MixingSmile,
)
from pricing.notices import InputError
from pricing.smile.surface import Curve
from schemas.hull_white import HullWhiteDocument, HullWhiteSpec
from schemas.models import ModelInfo

_PARAMETERS = {
    "v0": "Today's variance.",
    "mu": "The variance's rate of growth, per year.",
    "xi": "The lognormal vol of the variance.",
    "rho": "The correlation of the forward with its variance.",
}
_INFO: ModelInfo = {
    "type": "hull_white",
    "description": "dF = sqrt(v) F dW, dv = mu v dt + xi v dZ, dW dZ = rho dt.",
    "fits": "surface",
    "default_method": "pde",
    "methods": [
        {"name": name, "description": description, "arbitrage_free": True}
        for name, description in {
            "pde": "A PDE in the forward and its vol.",
            "mixing": "With rho 0, Black's price averaged over the mean variance.",
        }.items()
    ],
    "parameters": parameter_infos(_PARAMETERS, DEFAULT_BOUNDS),
}


class HullWhite(SurfaceType[HullWhiteSpec, HullWhiteDocument]):
    """Hull and White's model, as the service fits and prices it."""

    info = _INFO
    solves_expiries_apart = True

    def fit_surface(
        self, spec: HullWhiteSpec, quoted: SurfaceMarket
    ) -> tuple[SurfaceFit[HullWhiteSurface], object]:
        constraints = constraints_of(spec.fixed, spec.bounds, spec.initial)
        kind = _kind(spec.method, constraints.fixed.get("rho", 0.0), "fixed.rho")
        if kind is MixingSmile:
            constraints = replace(constraints, fixed={**constraints.fixed, "rho": 0.0})
        fit = fit_hull_white(quoted, constraints, kind)
        return fit, fit.surface.params._asdict()

    def surface_on(self, document: HullWhiteDocument, curve: Curve) -> HullWhiteSurface:
        params = HullWhiteParams(**vars(document.params))
        kind = _kind(document.method, params.rho, "params.rho")
        return HullWhiteSurface(params=params, curve=curve, kind=kind)

    def seconds_to_fit(self, spec: HullWhiteSpec, market: Market) -> float:
        return 0.5 * len(market)

    def seconds_to_solve(self, model: HullWhiteSpec | HullWhiteDocument) -> float:
        return 2e-2


def _kind(method: str | None, rho: float, field: str) -> type[HullWhiteSmile]:
    if method != "mixing":
        return HullWhiteSmile
    if rho != 0.0:
        message = "The mixing formula holds only for a `rho` of 0. Use method `pde`."
        raise InputError("conflicting_constraints", message, field)
    return MixingSmile
