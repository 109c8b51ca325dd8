"""SVI in the service."""

from typing import Any, cast

from app.adapters.model_type import parameter_infos, quoted_strikes_of
from app.adapters.surface_type import SurfaceType
from pricing.calibration.surface_market import SurfaceFit, SurfaceMarket
from pricing.market.quotes import Market
from pricing.models.svi.fitting import fit_svi
from pricing.models.svi.model import SviSurface
from pricing.models.svi.slices import Raw, RawSlice, jump_wings, natural
from pricing.smile.surface import Curve
from schemas.calibration import Fit
from schemas.models import ModelInfo
from schemas.svi import JumpWingsSvi, NaturalSvi, SviDocument, SviForms, SviSpec

_SLICES = "Raw a, b, rho, m and sigma at each expiry. A fit keeps them free of arbitrage."
_INFO: ModelInfo = {
    "type": "svi",
    "description": (
        "vol^2 T = a + b (rho (k - m) + sqrt((k - m)^2 + sigma^2)), k = log(K / F) (Gatheral 2004)."
    ),
    "fits": "surface",
    "default_method": None,
    "methods": [],
    "parameters": parameter_infos({"slices": _SLICES}, {"slices": (None, None)}),
}


class Svi(SurfaceType[SviSpec, SviDocument]):
    """The model type `svi`."""

    info = _INFO

    def fit_surface(
        self, spec: SviSpec, quoted: SurfaceMarket
    ) -> tuple[SurfaceFit[SviSurface], object]:
        fit = fit_svi(quoted)
        slices = [{"expiry": expiry, **raw._asdict()} for expiry, raw in fit.surface.slices]
        return fit, {"slices": slices}

    def annotate(self, fit: Fit, document: dict[str, Any]) -> None:
        fit["svi"] = [_forms(_slice_of(piece)) for piece in document["params"]["slices"]]

    def surface_on(self, document: SviDocument, curve: Curve) -> SviSurface:
        slices = tuple(_slice_of(vars(piece)) for piece in document.params.slices)
        return SviSurface(slices=slices, curve=curve, quoted=quoted_strikes_of(document))

    def seconds_to_fit(self, spec: SviSpec, market: Market) -> float:
        return 2e-2 + 6e-3 * len(market)

    def seconds_to_solve(self, model: SviSpec | SviDocument) -> float:
        # Any use of a document tests all of its slices for arbitrage.
        return 1e-4 + (3e-5 * len(model.params.slices) if isinstance(model, SviDocument) else 0.0)


def _slice_of(fields: dict[str, float]) -> RawSlice:
    return RawSlice(fields["expiry"], Raw(*(fields[name] for name in Raw._fields)))


def _forms(piece: RawSlice) -> SviForms:
    return {
        "expiry": piece.expiry,
        "natural": cast(NaturalSvi, natural(piece.raw)._asdict()),
        "jump_wings": cast(JumpWingsSvi, jump_wings(piece.raw, piece.expiry)._asdict()),
    }
