"""Local vol in the service."""

from app.adapters.model_type import quoted_strikes_of
from app.adapters.surface_type import SurfaceType
from pricing.calibration.surface_market import SurfaceFit, SurfaceMarket
from pricing.compiled import floats
from pricing.market.quotes import Market
from pricing.models.local_vol.fitting import fit_local_vol
from pricing.models.local_vol.lattice import VolSlice
from pricing.models.local_vol.model import LocalVolSurface
from pricing.models.local_vol.slice_fit import HIGHEST_MULTIPLE, LOWEST_MULTIPLE
from pricing.smile.surface import Curve
from schemas.local_vol import LocalVolDocument, LocalVolSpec
from schemas.models import ModelInfo

_SLICES = (
    f"The local vol up to each expiry. A fit keeps it between {LOWEST_MULTIPLE:g} and "
    f"{HIGHEST_MULTIPLE:g} times that expiry's ATM vol."
)
_INFO: ModelInfo = {
    "type": "local_vol",
    "description": "dS / S = carry dt + vol(t, log(S / F(t))) dW (Dupire 1994).",
    "fits": "surface",
    "default_method": None,
    "methods": [],
    "parameters": [{"name": "slices", "description": _SLICES, "bounds": [0.0, None]}],
}


class LocalVol(SurfaceType[LocalVolSpec, LocalVolDocument]):
    """The adapter of the `local_vol` model."""

    info = _INFO

    def fit_surface(
        self, spec: LocalVolSpec, quoted: SurfaceMarket
    ) -> tuple[SurfaceFit[LocalVolSurface], object]:
        fit = fit_local_vol(quoted, 1.0 if spec.smoothing is None else spec.smoothing)
        return fit, {"slices": [piece._asdict() for piece in fit.surface.slices]}

    def surface_on(self, document: LocalVolDocument, curve: Curve) -> LocalVolSurface:
        slices = (
            VolSlice(piece.expiry, floats(piece.log_moneyness), floats(piece.vols))
            for piece in document.params.slices
        )
        quoted = quoted_strikes_of(document)
        return LocalVolSurface(slices=tuple(slices), curve=curve, quoted=quoted)

    def seconds_to_fit(self, spec: LocalVolSpec, market: Market) -> float:
        return 1e-2 + 4e-3 * len(market)

    def seconds_to_solve(self, model: LocalVolSpec | LocalVolDocument) -> float:
        return 3e-3
