"""What all surface models share."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from schemas.common import Positive, Request, Years
from schemas.limits import CURVE_POINTS, Many


def check_increasing(values: list[float], name: str) -> None:
    if any(later <= earlier for earlier, later in pairwise(values)):
        raise ValueError(f"`{name}` must be strictly increasing")


def check_one_each(values: list[float] | None, name: str, count: int, of: str) -> None:
    if values is not None and len(values) != count:
        raise ValueError(f"`{name}` has {len(values)} entries for {count} `{of}`; give one each")


class Curve(Request):
    """Log-linear in time. Before the first expiry the forward runs from `spot`, or is flat."""

    expiries: Annotated[Many[Years], Field(min_length=1, max_length=CURVE_POINTS)]
    forwards: Many[Positive]
    discounts: Many[Positive] | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        check_increasing(self.expiries, "expiries")
        check_one_each(self.forwards, "forwards", len(self.expiries), "expiries")
        check_one_each(self.discounts, "discounts", len(self.expiries), "expiries")
        return self


class SurfaceSpec(Request):
    """These models have one method, no shift and no ATM matching; the fields take only defaults."""

    method: None = None
    shift: None = None
    match_atm: Literal[False] = False


class SurfaceDocument(Request):
    method: None = None
    curve: Curve
    spot: Positive | None = None
