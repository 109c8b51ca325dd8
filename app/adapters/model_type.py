"""What the service needs of a model type: the glue between its schema and its mathematics."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

from pydantic import BaseModel

from app.protocol.problems import bad_field
from pricing.calibration.parameters import Constraints
from pricing.calibration.report import FitReport
from pricing.calibration.stages import Options, Stage
from pricing.compiled import Floats
from pricing.market.dividends import Dividend, paid_by, schedule_of
from pricing.market.quotes import Market
from pricing.notices import Notice
from pricing.smile.quoted_strikes import QuotedStrikes, quoted_range_at
from pricing.smile.smile import Smile
from pricing.smile.surface import Curve, Surface
from pricing.vanilla.vols import NORMAL, VolConvention
from schemas import documents
from schemas.calibration import Fit
from schemas.common import VolType
from schemas.models import ModelInfo, ParameterInfo

NOTABLE_DIVIDENDS = 0.002  # as a share of the forward
Spec = TypeVar("Spec")
Document = TypeVar("Document")


@dataclass(frozen=True, slots=True, kw_only=True)
class Priced:
    """A document's smile at one expiry, with the terms on which its options are valued."""

    smile: Smile
    discount: float
    convention: VolConvention  # the document's own kind of vol
    spot: float | None = None
    dividend_factor: float = 1.0  # as in `Curve`
    notices: list[Notice] = field(default_factory=list)

    @property
    def forward_per_spot(self) -> float | None:
        """Return the forward's move for a unit move of the spot, if there is one."""
        if not (self.spot and self.smile.forward > 0.0):
            return None
        return self.dividend_factor * self.smile.forward / self.spot

    def in_vols(self, vol_type: VolType | None) -> "Priced":
        """Return the same in the kind of vol that a request asks for, if it does."""
        if vol_type is None:
            return self
        return replace(self, convention=NORMAL if vol_type == "normal" else self.smile.black)


@dataclass(frozen=True, slots=True, kw_only=True)
class Fitted:
    """A calibrated market. Documents and reports are by fit number; a failed fit has neither."""

    market: Market
    spot: float | None
    model_vols: Floats
    documents: dict[int, Any]
    reports: dict[int, FitReport]
    smile: Callable[[int], Smile]  # by smile number
    stages: Callable[[int], list[Stage]]  # by fit number
    surface: Surface | None = None
    convention: VolConvention | None = None  # of a surface whose quotes are all of one kind
    # From the options held on each smile to their slopes by the quotes, if quicker than by stages.
    cube_sensitivities: Callable[[Mapping[int, Options]], Floats] | None = None

    def priced(self, number: int) -> Priced:
        """Return the model at one quoted smile, on that smile's own terms."""
        market, smile = self.market, self.smile(number)
        curve, discount = self.surface.curve if self.surface else None, market.discount_of(number)
        if not curve and market.dividends:
            curve = curve_to(smile, discount, self.spot, market.dividends)
        return Priced(
            smile=smile,
            discount=discount,
            convention=market.convention_of(number),
            spot=self.spot,
            dividend_factor=curve.dividend_factor(smile.expiry) if curve else 1.0,
        )


class ModelType(ABC, Generic[Spec, Document]):
    """What the service needs of one type of model: to fit it, to price from it, and to time it.

    Times are rough. They decide only whether work goes to the pool, and in what portions.
    """

    info: ModelInfo

    @abstractmethod
    def fit(self, spec: Spec, market: Market, spot: float | None) -> Fitted: ...

    @abstractmethod
    def pricer(self, document: Document) -> Callable[[float | None], Priced]:
        """From an expiry to the document's smile there."""

    def annotate(self, fit: Fit, document: dict[str, Any]) -> None:
        """Add to a reply's `fit` whatever only this model reports."""

    @abstractmethod
    def seconds_to_fit(self, spec: Spec, market: Market) -> float: ...

    @abstractmethod
    def seconds_to_solve(self, model: Spec | Document) -> float:
        """For one smile, before any strike is priced."""


def convention_of(smile: Smile, document: documents.Document) -> VolConvention:
    """Return the kind of vol that a document was fitted to, or else its model's usual one."""
    if document.vol_type is None:
        return smile.convention
    if document.vol_type == "normal":
        return NORMAL
    return smile.black if document.vol_shift is None else VolConvention(False, document.vol_shift)


def quoted_strikes_of(document: documents.Document) -> tuple[QuotedStrikes, ...]:
    """Return where a document says that its quotes ended, by expiry; empty if it does not say."""
    return tuple(QuotedStrikes(**vars(each)) for each in document.quoted_strikes or ())


def quoted_range_of(smile: Smile, document: documents.Document) -> tuple[float, float] | None:
    """Return the strikes between which a document's smile was quoted, if that is known."""
    return quoted_range_at(quoted_strikes_of(document), smile.expiry) or smile.quoted_range()


def vol_fields(quoted: VolConvention, model_shift: float | None) -> dict[str, Any]:
    """Return the fields by which a document remembers the kind of vol of its quotes."""
    if quoted.normal or quoted.shift == (model_shift or 0.0):
        return {"vol_type": quoted.name}
    return {"vol_type": quoted.name, "vol_shift": quoted.shift}


def dividends_of(given: Sequence[documents.Dividend] | None) -> tuple[Dividend, ...]:
    """Return a document's or a market's dividends, in order."""
    return schedule_of((each.time, each.amount) for each in given or ())


def dividend_fields(dividends: tuple[Dividend, ...]) -> dict[str, Any]:
    """Return the field by which a document carries its market's dividends, if there are any."""
    return {"dividends": [each._asdict() for each in dividends]} if dividends else {}


def curve_to(
    smile: Smile, discount: float, spot: float | None, dividends: tuple[Dividend, ...]
) -> Curve:
    """Return the curve of a model with one expiry. With no spot to drift from, it is flat at 1."""
    drifts = bool(spot) and smile.forward > 0.0
    return Curve(
        expiries=(smile.expiry,),
        forwards=(smile.forward if drifts else 1.0,),
        discounts=(discount,),
        spot=spot if drifts else None,
        dividends=paid_by(dividends, smile.expiry) if drifts else (),
    )


def gross_forward_notices(curve: Curve, expiry: float) -> list[Notice]:
    """Warn if a document's forward is what it would be had its dividends not been taken off."""
    if not (curve.spot and (paid := math.log(curve.dividend_factor(expiry))) > NOTABLE_DIVIDENDS):
        return []
    forward, discount = curve.forward(expiry), curve.discount(expiry)
    if abs(math.log(forward * discount / curve.spot)) > 0.02 * paid:
        return []
    net = forward - sum(
        each.amount * curve.discount(each.time) / discount
        for each in paid_by(curve.dividends, expiry)
    )
    message = (
        f"The forward at {expiry:.6g} years, {forward:.6g}, is the spot grown at the interest "
        "rate, as if there were no dividends. A document's forwards must be net of its "
        f"`dividends`, which only say when the share drops. Net of them, it would be {net:.6g}."
    )
    return [Notice("carry_mismatch", message)]


def one_expiry(only: Priced) -> Callable[[float | None], Priced]:
    """Make the pricer of a document that has one smile, and refuses any other expiry."""
    smile = only.smile

    def priced(expiry: float | None) -> Priced:
        if expiry is not None and not math.isclose(expiry, smile.expiry, rel_tol=1e-9):
            message = (
                f"This document prices its own expiry, {smile.expiry:g}. Leave `expiry` out, or "
                "edit `model.expiry`."
            )
            raise bad_field("wrong_expiry", message, "expiry")
        return only

    return priced


def parameter_infos(
    descriptions: Mapping[str, str], bounds: Mapping[str, Sequence[float | None]]
) -> list[ParameterInfo]:
    """Describe a model's parameters for /v1/models."""
    return [
        {"name": name, "description": description, "bounds": list(bounds[name])}
        for name, description in descriptions.items()
    ]


def constraints_of(
    fixed: BaseModel | None, bounds: BaseModel | None, initial: BaseModel | None
) -> Constraints:
    """Gather what a request holds, bounds and suggests of the parameters."""
    return Constraints(fixed=_given(fixed), bounds=_given(bounds), initial=_given(initial))


def _given(values: BaseModel | None) -> dict[str, Any]:
    if values is None:
        return {}
    return {name: value for name, value in vars(values).items() if value is not None}
