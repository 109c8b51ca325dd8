"""What the adapters of all surface models share."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

from app.models.base import Fitted, ModelType, Priced, Spec
from app.problems import bad_field
from pricing.calibration.surface import SurfaceFit, SurfaceMarket, one_surface
from pricing.market.quotes import Market
from pricing.models.surface import Curve, Surface
from pricing.notices import InputError
from schemas.surface import SurfaceDocument

Document = TypeVar("Document", bound=SurfaceDocument)


class SurfaceType(ModelType[Spec, Document]):
    @abstractmethod
    def fit_surface(self, spec: Spec, quoted: SurfaceMarket) -> tuple[SurfaceFit[Any], object]:
        """The fit, and the `params` of its document."""

    @abstractmethod
    def surface_on(self, document: Document, curve: Curve) -> Surface: ...

    def surface(self, document: Document) -> Surface:
        return self.surface_on(document, curve_of(document))

    def pricer(self, document: Document) -> Callable[[float | None], Priced]:
        surface = self.surface(document)

        def priced(expiry: float | None) -> Priced:
            if expiry is None:
                message = "A surface model needs an `expiry`, in years."
                raise bad_field("missing_field", message, "expiry")
            curve = surface.curve
            return Priced(surface.smile(expiry), curve.discount(expiry), curve.notices(expiry))

        return priced

    def fit(self, spec: Spec, market: Market, spot: float | None) -> Fitted:
        try:
            quoted = one_surface(market, spot)
        except InputError as error:
            raise bad_field(error.code, error.message, "market", *error.path) from None
        fit, params = self.fit_surface(spec, quoted)
        curve = quoted.curve
        document = {
            "type": self.info["type"],
            "params": params,
            "curve": {
                "expiries": curve.expiries,
                "forwards": curve.forwards,
                "discounts": curve.discounts,
            },
            "spot": spot,
        }
        if method := vars(spec)["method"] or self.info["default_method"]:
            document["method"] = method
        return Fitted(
            fit.market,
            fit.model_vols,
            {0: document},
            {0: fit.report},
            lambda number: fit.surface.smile(fit.market.smile(number).expiry),
            lambda _: fit.stages(),
            fit.surface,
        )


def curve_of(document: SurfaceDocument) -> Curve:
    return Curve(
        expiries=tuple(document.curve.expiries),
        forwards=tuple(document.curve.forwards),
        discounts=tuple(document.curve.discounts or [1.0] * len(document.curve.expiries)),
        spot=document.spot,
    )
