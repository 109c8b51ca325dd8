"""What the adapters of all surface models share."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

from app.adapters.model_type import (
    Fitted,
    ModelType,
    Priced,
    Spec,
    convention_of,
    dividend_fields,
    dividends_of,
    gross_forward_notices,
    vol_fields,
)
from app.protocol.problems import bad_field
from pricing.calibration.review import review_surface
from pricing.calibration.surface_market import SurfaceFit, SurfaceMarket, one_surface, paying_cash
from pricing.market.quotes import Market
from pricing.notices import InputError
from pricing.smile.quoted_strikes import quoted_by_expiry
from pricing.smile.smile import Smile
from pricing.smile.surface import Curve, Surface
from pricing.vanilla.vols import VolConvention
from schemas.surface_models import SurfaceDocument

Document = TypeVar("Document", bound=SurfaceDocument)
# These describe the share itself, and so price its cash drops. The rest follow its forward.
CASH_MODELS = ("local_vol",)


class SurfaceType(ModelType[Spec, Document]):
    """A model type that gives one document for all the smiles of one underlying."""

    solves_expiries_apart: ClassVar[bool] = False  # and not each from the one before

    @property
    def follows_any_quotes(self) -> bool:
        """Say whether it has no shape of its own, so that a poor fit is the quotes' doing."""
        return self.info["type"] == "local_vol"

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
            smile = surface.smile(expiry)
            return priced_on(surface, smile, convention_of(smile, document))

        return priced

    def fit(self, spec: Spec, market: Market, spot: float | None) -> Fitted:
        try:
            quoted = one_surface(market, spot)
        except InputError as error:
            raise bad_field(error.code, error.message, "market", *error.path) from None
        if self.info["type"] in CASH_MODELS:
            quoted = paying_cash(quoted)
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
            "quoted_strikes": [each._asdict() for each in quoted_by_expiry(fit.market)],
            **dividend_fields(curve.dividends),
        }
        if self.info["type"] in CASH_MODELS and curve.dividends and not curve.pays_cash:
            document["dividend_model"] = "proportional"
        if convention := shared_convention(fit.market):
            document |= vol_fields(convention, None)
        if method := vars(spec)["method"] or self.info["default_method"]:
            document["method"] = method
        return Fitted(
            market=fit.market,
            spot=spot,
            model_vols=fit.model_vols,
            documents={0: document},
            reports={0: review_surface(fit, self.follows_any_quotes)},
            smile=lambda number: fit.surface.smile(fit.market.smile(number).expiry),
            stages=lambda _: fit.stages(),
            surface=fit.surface,
            convention=convention,
        )


def shared_convention(market: Market) -> VolConvention | None:
    """Return the kind of vol in which all of a market is quoted, if there is just one."""
    conventions = {market.convention_of(number) for number in market.usable()}
    return conventions.pop() if len(conventions) == 1 else None


def priced_on(surface: Surface, smile: Smile, convention: VolConvention) -> Priced:
    """Put one of a surface's smiles together with the terms that its curve gives it."""
    curve = surface.curve
    return Priced(
        smile=smile,
        discount=curve.discount(smile.expiry),
        convention=convention,
        spot=curve.spot,
        dividend_factor=curve.dividend_factor(smile.expiry),
        notices=curve.notices(smile.expiry) + gross_forward_notices(curve, smile.expiry),
    )


def curve_of(document: SurfaceDocument) -> Curve:
    """Return a document's forwards, discounts and dividends."""
    fields = vars(document)
    return Curve(
        expiries=tuple(document.curve.expiries),
        forwards=tuple(document.curve.forwards),
        discounts=tuple(document.curve.discounts or [1.0] * len(document.curve.expiries)),
        spot=document.spot,
        dividends=dividends_of(document.dividends),
        pays_cash=fields["type"] in CASH_MODELS and fields["dividend_model"] != "proportional",
    )
