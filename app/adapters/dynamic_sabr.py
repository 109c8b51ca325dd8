"""Dynamic SABR in the service."""

from app.adapters.model_type import constraints_of, parameter_infos
from app.adapters.surface_type import SurfaceType
from pricing.calibration.surface_market import SurfaceFit, SurfaceMarket
from pricing.market.quotes import Market
from pricing.models.dynamic_sabr.coefficients import SabrSlice
from pricing.models.dynamic_sabr.fitting import fit_dynamic_sabr
from pricing.models.dynamic_sabr.model import DynamicSabrSurface, scale_of_alpha
from pricing.smile.surface import Curve
from schemas.dynamic_sabr import DynamicSabrDocument, DynamicSabrSpec
from schemas.models import ModelInfo

_PARAMETERS = {
    "beta": "The backbone's exponent. Always held, at 1 unless `fixed` gives it.",
    "slices": "Alpha, rho and nu up to each expiry.",
}
_INFO: ModelInfo = {
    "type": "dynamic_sabr",
    "description": "dF = alpha(t) A F^beta dW, dA = nu(t) A dZ, dW dZ = rho(t) dt, A(0) = 1.",
    "fits": "surface",
    "default_method": "pde",
    "methods": [
        {
            "name": "pde",
            "description": "The effective forward equation of Hagan et al. (2016), eq. B.2.",
            "arbitrage_free": True,
        },
        {
            "name": "two_factor",
            "description": "That equation, corrected to the vanilla prices of the simulated model.",
            "arbitrage_free": True,
        },
        {
            "name": "effective_medium",
            "description": "The universal formula, with the constants of their section 2.1.",
            "arbitrage_free": False,
        },
    ],
    "parameters": parameter_infos(_PARAMETERS, {"beta": (0.0, 1.0), "slices": (None, None)}),
}


class DynamicSabr(SurfaceType[DynamicSabrSpec, DynamicSabrDocument]):
    """The model type `dynamic_sabr`."""

    info = _INFO

    def fit_surface(
        self, spec: DynamicSabrSpec, quoted: SurfaceMarket
    ) -> tuple[SurfaceFit[DynamicSabrSurface], object]:
        constraints = constraints_of(spec.fixed, spec.bounds, spec.initial)
        beta = constraints.fixed.get("beta", 1.0)
        fit = fit_dynamic_sabr(quoted, beta, constraints, spec.method or "pde")
        slices = [
            piece._asdict()
            | {"alpha": piece.alpha * scale_of_alpha(quoted.curve, piece.expiry, beta)}
            for piece in fit.surface.slices
        ]
        return fit, {"beta": beta, "slices": slices}

    def surface_on(self, document: DynamicSabrDocument, curve: Curve) -> DynamicSabrSurface:
        beta, method = document.params.beta, document.method or "pde"
        slices = tuple(
            SabrSlice(p.expiry, p.alpha / scale_of_alpha(curve, p.expiry, beta), p.rho, p.nu)
            for p in document.params.slices
        )
        return DynamicSabrSurface(beta=beta, slices=slices, curve=curve, method=method)

    def seconds_to_fit(self, spec: DynamicSabrSpec, market: Market) -> float:
        return (0.3 if spec.method == "two_factor" else 0.1) * len(market)

    def seconds_to_solve(self, model: DynamicSabrSpec | DynamicSabrDocument) -> float:
        return {"effective_medium": 2e-4, "two_factor": 3e-2}.get(model.method or "pde", 1e-2)
