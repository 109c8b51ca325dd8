"""Pieces that every route shares."""

from itertools import pairwise
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, with_config
from typing_extensions import TypedDict

from schemas.limits import LABEL_LENGTH, QUOTES, Many

# Wide enough for any market, and narrow enough that squares and ratios stay finite.
LARGEST, SMALLEST = 1e15, 1e-15
SHORTEST_EXPIRY, LONGEST_EXPIRY = 1e-8, 200.0

Level = Annotated[float, Field(ge=-LARGEST, le=LARGEST, allow_inf_nan=False)]
Positive = Annotated[float, Field(ge=SMALLEST, le=LARGEST, allow_inf_nan=False)]
NonNegative = Annotated[float, Field(ge=0.0, le=LARGEST, allow_inf_nan=False)]
Years = Annotated[float, Field(ge=SHORTEST_EXPIRY, le=LONGEST_EXPIRY, allow_inf_nan=False)]
Correlation = Annotated[float, Field(gt=-1.0, lt=1.0, allow_inf_nan=False)]
CorrelationBound = Annotated[float, Field(ge=-1.0, le=1.0, allow_inf_nan=False)]

OptionType = Literal["call", "put"]
VolType = Literal["black", "normal"]
QuoteType = Literal["black_vol", "normal_vol", "price"]
QuoteUnit = Literal["decimal", "percent", "bp"]
Text = Annotated[str, Field(max_length=LABEL_LENGTH)]
Label = Text | Annotated[int, Field(ge=-(2**53), le=2**53)] | None
Numbers = list[float | None]
Column = Annotated[Many[float | None], Field(max_length=QUOTES)]
OptionTypes = Annotated[Many[OptionType], Field(max_length=QUOTES)]


def check_increasing(values: list[float], name: str) -> None:
    if any(later <= earlier for earlier, later in pairwise(values)):
        raise ValueError(f"`{name}` must be strictly increasing")


def check_one_each(values: list[float] | None, name: str, count: int, of: str) -> None:
    if values is not None and len(values) != count:
        raise ValueError(f"`{name}` has {len(values)} entries for {count} `{of}`; give one each")


class Request(BaseModel):
    """Unknown fields are refused, and neither "0.2" nor true passes for a number."""

    model_config = ConfigDict(extra="forbid", strict=True, use_attribute_docstrings=True)


@with_config(ConfigDict(use_attribute_docstrings=True))
class Reply(TypedDict):
    pass


class Message(Reply):
    code: str
    """Stable; programs may switch on it."""
    message: str
    """What happened and what to do."""


class FieldError(Reply):
    loc: list[str | int]
    """The path to the field in the request."""
    msg: str


class ProblemDetails(Reply):
    """A refusal (RFC 9457)."""

    status: int
    title: str
    detail: str
    code: str
    errors: list[FieldError]


class Health(Reply):
    status: Literal["ok", "ready"]
