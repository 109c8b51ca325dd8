"""Heston in the service."""

from typing import Any

from app.adapters.model_type import constraints_of, parameter_infos
from app.adapters.surface_type import SurfaceType
from pricing.calibration.surface_market import SurfaceFit, SurfaceMarket
from pricing.market.quotes import Market
from pricing.models.heston.fitting import DEFAULT_BOUNDS, fit_heston
from pricing.models.heston.model import HestonSurface, feller_ratio
from pricing.models.heston.transform import HestonParams
from pricing.smile.surface import Curve
from schemas.calibration import Fit
from schemas.heston import HestonDocument, HestonSpec
from schemas.models import ModelInfo

_PARAMETERS = {
    "v0": "Today's variance.",
    "kappa": "The variance's rate of mean reversion, per year.",
    "theta": "The variance in the long run.",
    "sigma": "The vol of the variance.",
    "rho": "The correlation of the forward with its variance.",
}
_INFO: ModelInfo = {
    "type": "heston",
    "description": (
        "dF = sqrt(v) F dW, dv = kappa (theta - v) dt + sigma sqrt(v) dZ, dW dZ = rho dt."
    ),
    "fits": "surface",
    "default_method": None,
    "methods": [],
    "parameters": parameter_infos(_PARAMETERS, DEFAULT_BOUNDS),
}


class Heston(SurfaceType[HestonSpec, HestonDocument]):
    """Heston's model, as the service fits and prices it."""

    info = _INFO
    solves_expiries_apart = True

    def fit_surface(
        self, spec: HestonSpec, quoted: SurfaceMarket
    ) -> tuple[SurfaceFit[HestonSurface], object]:
        constraints = constraints_of(spec.fixed, spec.bounds, spec.initial)
        fit = fit_heston(quoted, constraints, spec.enforce_feller)
        return fit, fit.surface.params._asdict()

    def annotate(self, fit: Fit, document: dict[str, Any]) -> None:
        ratio = feller_ratio(HestonParams(**document["params"]))
        fit["feller"] = {"ratio": ratio, "satisfied": ratio >= 1.0}

    def surface_on(self, document: HestonDocument, curve: Curve) -> HestonSurface:
        return HestonSurface(params=HestonParams(**vars(document.params)), curve=curve)

    def seconds_to_fit(self, spec: HestonSpec, market: Market) -> float:
        return 3e-3 + 2e-5 * market.indices.size

    def seconds_to_solve(self, model: HestonSpec | HestonDocument) -> float:
        return 1e-4
