"""Pieces that every route shares."""

from datetime import date
from itertools import pairwise
from typing import Annotated, Any, Literal, NotRequired, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    WithJsonSchema,
    model_validator,
)
from typing_extensions import TypedDict

from schemas.limits import LABEL_LENGTH, QUOTES, Many
from schemas.times import LONGEST_EXPIRY as LONGEST_EXPIRY
from schemas.times import SHORTEST_EXPIRY as SHORTEST_EXPIRY
from schemas.times import TimeField, moment_of

# Wide enough for any market, and narrow enough that squares and ratios stay finite.
LARGEST, SMALLEST = 1e15, 1e-15

Level = Annotated[float, Field(ge=-LARGEST, le=LARGEST, allow_inf_nan=False)]
Positive = Annotated[float, Field(ge=SMALLEST, le=LARGEST, allow_inf_nan=False)]
NonNegative = Annotated[float, Field(ge=0.0, le=LARGEST, allow_inf_nan=False)]
# Each of these is years to a task. A client may write a tenor, and for all but the last a date.
Years = Annotated[float, TimeField()]
YearsOrNow = Annotated[float, TimeField(shortest=0.0)]
YearsOrPast = Annotated[float, TimeField(shortest=-LONGEST_EXPIRY)]
Duration = Annotated[float, TimeField(SMALLEST, LARGEST, takes_dates=False)]
Correlation = Annotated[float, Field(gt=-1.0, lt=1.0, allow_inf_nan=False)]
CorrelationBound = Annotated[float, Field(ge=-1.0, le=1.0, allow_inf_nan=False)]
CorrelationBounds = tuple[CorrelationBound | None, CorrelationBound | None] | None

OptionType = Literal["call", "put"]
VolType = Literal["black", "normal"]
QuoteType = Literal["black_vol", "normal_vol", "price"]
QuoteUnit = Literal["decimal", "percent", "bp"]
Premium = Literal["cash", "coin"]
Text = Annotated[str, Field(max_length=LABEL_LENGTH)]
Label = Text | Annotated[int, Field(ge=-(2**53), le=2**53)] | None
Numbers = list[float | None]
Column = Annotated[Many[float | None], Field(max_length=QUOTES)]
OptionTypes = Annotated[Many[OptionType], Field(max_length=QUOTES)]


def _moment(given: object) -> date:
    moment = moment_of(given) if isinstance(given, str) else given
    if not isinstance(moment, date):
        raise ValueError("Give a date such as 2030-06-28, or with a time, as in 2030-06-28T09:30")
    return moment


# A `date`, or a `datetime` where a time of day was given.
Moment = Annotated[
    date,
    PlainValidator(_moment),
    PlainSerializer(lambda moment: moment.isoformat()),
    WithJsonSchema({"type": "string", "examples": ["2030-06-28", "2030-06-28T09:30:00-04:00"]}),
]


def check_increasing(values: list[float], name: str) -> None:
    """Refuse a list that is out of order, from within a validator."""
    if any(later <= earlier for earlier, later in pairwise(values)):
        raise ValueError(f"`{name}` must be strictly increasing")


def check_one_each(values: list[float] | None, name: str, count: int, of: str) -> None:
    """Refuse a list that is not as long as its partner, from within a validator."""
    if values is not None and len(values) != count:
        raise ValueError(f"`{name}` has {len(values)} entries for {count} `{of}`; give one each")


class Request(BaseModel):
    """A part of a request. Unknown fields are refused, and "0.2" or true is not a number."""

    # Only a whole request's validator is ever used, and each is built when it first is.
    model_config = ConfigDict(extra="forbid", strict=True, defer_build=True)


class Valued(Request):
    """A whole request whose times may be dates. It shares its valuation date with its `market`."""

    valuation_date: Moment | None = None
    """The ISO date, or date and time, from which dates are counted (ACT/365). A `market`'s own
    serves as well."""

    @model_validator(mode="after")
    def _shares_its_date(self) -> Self:
        if self.valuation_date is not None and (market := vars(self).get("market")):
            if market.valuation_date not in (None, self.valuation_date):
                raise ValueError("`valuation_date` differs from the market's. Give only one")
            market.valuation_date = self.valuation_date
        return self


class Reply(TypedDict):
    """A part of a reply."""


class Remedy(Reply):
    """A message's advice as a change to the calibration request, for a button or a program."""

    label: str
    """A few words for the button. Remedies with one label may be applied together."""
    model: NotRequired[dict[str, Any]]
    """A JSON merge patch (RFC 7396) of the request's `model`. One with a `type` replaces it."""
    market: NotRequired[dict[str, Any]]
    """A merge patch of the request's `market`."""
    smile: NotRequired[dict[str, Any]]
    """A merge patch of one of the market's `smiles`."""
    leave_out: NotRequired[list[int]]
    """The quotes of that smile to give `weights` of 0, by their places from 0."""
    smile_index: NotRequired[int]
    """That smile's place in the market, from 0. If absent, it is the result's own smile."""


class Message(Reply):
    """A warning, or the error of one part of a request."""

    code: str
    """What kind of message it is. A code keeps its meaning, so programs may switch on it, and later
    releases may add codes."""
    message: str
    """What happened and what to do, for people. Its wording may change."""
    remedies: NotRequired[list[Remedy]]
    """Changes to a calibration request that follow the advice. Each stands alone."""


Warnings = Annotated[
    list[Message], Field(description="Caveats about these numbers, which stand all the same.")
]


class FieldError(Reply):
    """A fault in one field of a request."""

    loc: list[str | int]
    """The path to the field in the request: names, and places in lists from 0."""
    msg: str
    """What is wrong, and how to mend it."""


class ProblemDetails(Reply):
    """A refusal (RFC 9457)."""

    status: int
    """The HTTP status."""
    title: str
    """The status's standard phrase."""
    detail: str
    """What happened and what to do, for people. Its wording may change."""
    code: str
    """What kind of refusal it is. A code keeps its meaning, so programs may switch on it, and later
    releases may add codes."""
    errors: list[FieldError]
    """The fields at fault, if any, up to 20."""


class Health(Reply):
    """The answer to a probe."""

    status: Literal["ok", "ready"]
    """`ok` from /healthz, and `ready` from /readyz."""
