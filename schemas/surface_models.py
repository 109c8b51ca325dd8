"""What all surface models share."""

from typing import Annotated, Literal, Self, TypeVar

from pydantic import AfterValidator, Field, model_validator

from schemas.common import Positive, Request, Years, check_increasing, check_one_each
from schemas.documents import Document
from schemas.limits import CURVE_POINTS, EXPIRIES, Many

_Slice = TypeVar("_Slice", bound="Slice")


class Curve(Request):
    """Forwards and discounts, log-linear in time but for the drop at each of `dividends`.

    Before the first expiry the forward runs from `spot`, or is flat.
    """

    expiries: Annotated[Many[Years], Field(min_length=1, max_length=CURVE_POINTS)]
    """The curve's times, in years. They increase."""
    forwards: Many[Positive]
    """The forward price at each."""
    discounts: Many[Positive] | None = None
    """The discount factor to each. If absent, 1."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        check_increasing(self.expiries, "expiries")
        check_one_each(self.forwards, "forwards", len(self.expiries), "expiries")
        check_one_each(self.discounts, "discounts", len(self.expiries), "expiries")
        return self


class SurfaceSpec(Request):
    """These models have no shift and no ATM matching; the fields take only their defaults."""

    shift: None = None
    """This model has no shift, so only null is taken."""
    match_atm: Literal[False] = False
    """This model cannot be held to the ATM vols, so only false is taken."""


class SurfaceDocument(Document):
    """A model of one underlying at every expiry."""

    curve: Curve
    """The underlying's forwards and discounts."""


class Slice(Request):
    """A model's parameters over one period."""

    expiry: Years
    """The end of the slice, in years. It holds from the previous expiry to this one, and the last
    also holds beyond."""


def _in_order(slices: list[_Slice]) -> list[_Slice]:
    check_increasing([piece.expiry for piece in slices], "expiry")
    return slices


Slices = Annotated[
    Many[_Slice], Field(min_length=1, max_length=EXPIRIES), AfterValidator(_in_order)
]
