"""What the service needs of a model type: the glue between its schema and its mathematics."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

from pydantic import BaseModel

from app.problems import bad_field
from pricing.calibration.parameters import Constraints
from pricing.calibration.report import FitReport
from pricing.calibration.stages import Stage
from pricing.compiled import Floats
from pricing.market.quotes import Market
from pricing.models.smile import Smile
from pricing.models.surface import Surface
from pricing.notices import Notice
from schemas.calibration import Fit
from schemas.models import ModelInfo, ParameterInfo

Spec = TypeVar("Spec")
Document = TypeVar("Document")


class Fitted(NamedTuple):
    """Documents and reports are by fit number; a fit that failed has neither."""

    market: Market
    model_vols: Floats
    documents: dict[int, Any]
    reports: dict[int, FitReport]
    smile: Callable[[int], Smile]  # by smile number
    stages: Callable[[int], list[Stage]]  # by fit number
    surface: Surface | None = None


class Priced(NamedTuple):
    smile: Smile
    discount: float
    notices: list[Notice]


class ModelType(ABC, Generic[Spec, Document]):
    """Times are rough. They decide only whether work goes to the pool, and in what portions."""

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


def one_expiry(smile: Smile, discount: float) -> Callable[[float | None], Priced]:
    def priced(expiry: float | None) -> Priced:
        if expiry is not None and not math.isclose(expiry, smile.expiry, rel_tol=1e-9):
            message = (
                f"This document prices its own expiry, {smile.expiry:g}. Leave `expiry` out, or "
                "edit `model.expiry`."
            )
            raise bad_field("wrong_expiry", message, "expiry")
        return Priced(smile, discount, [])

    return priced


def parameter_infos(
    descriptions: Mapping[str, str], bounds: Mapping[str, Sequence[float | None]]
) -> list[ParameterInfo]:
    return [
        {"name": name, "description": description, "bounds": list(bounds[name])}
        for name, description in descriptions.items()
    ]


def constraints_of(
    fixed: BaseModel | None, bounds: BaseModel | None, initial: BaseModel | None
) -> Constraints:
    return Constraints(fixed=_given(fixed), bounds=_given(bounds), initial=_given(initial))


def _given(values: BaseModel | None) -> dict[str, Any]:
    if values is None:
        return {}
    return {name: value for name, value in vars(values).items() if value is not None}
