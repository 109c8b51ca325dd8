"""Exotic products, and the engines that price them."""

from typing import Annotated, Literal, NotRequired

from pydantic import Field

from schemas.common import (
    LONGEST_EXPIRY,
    Level,
    Message,
    NonNegative,
    OptionType,
    Reply,
    Request,
    VolType,
    Years,
)
from schemas.limits import COMPARED_MODELS, PRODUCT_DATES, Many
from schemas.models import ModelDocument
from schemas.trees import TreeOptions

Times = Annotated[
    Many[Annotated[float, Field(ge=0.0, le=LONGEST_EXPIRY)]],
    Field(min_length=1, max_length=PRODUCT_DATES),
]


class Dated(Request):
    expiry: Years | None = None
    """A SABR or CEV document has its own."""


class Option(Dated):
    option_type: OptionType = "call"
    strike: Level


class European(Option):
    type: Literal["european"]


class Asian(Option):
    """On the arithmetic mean of the fixings, paid at expiry."""

    type: Literal["asian"]
    fixings: Times


class Barrier(Option):
    type: Literal["barrier"]
    barrier: Level
    barrier_type: Literal["up_out", "up_in", "down_out", "down_in"]
    monitoring: Literal["continuous"] | Times = "continuous"
    rebate: NonNegative = 0.0
    """Paid at the hit by a knock-out, and at expiry by a knock-in that was never hit."""


class DoubleNoTouch(Dated):
    """Pays at expiry if neither barrier was touched."""

    type: Literal["double_no_touch"]
    lower: Level
    upper: Level
    payout: NonNegative = 1.0
    monitoring: Literal["continuous"] | Times = "continuous"


Product = Annotated[European | Asian | Barrier | DoubleNoTouch, Field(discriminator="type")]


class MonteCarlo(Request):
    type: Literal["monte_carlo"]
    paths: Annotated[int, Field(ge=1)] = 100_000
    """Rounded up to whole replicates."""
    seed: Annotated[int, Field(ge=0, lt=2**64)] = 0
    steps: Annotated[int, Field(ge=1)] | None = None
    """The least count over the whole expiry. If absent, enough to put the bias below the error."""


class TreeEngine(TreeOptions):
    type: Literal["tree"]
    steps: Annotated[int, Field(ge=2)] = 200


class Pricing(Request):
    product: Product
    engine: Annotated[MonteCarlo | TreeEngine, Field(discriminator="type")] = MonteCarlo(
        type="monte_carlo"
    )
    include: Many[Literal["greeks"]] = []
    """Delta and vega, by simulation on common random numbers. They take five times as long."""


class ExoticsRequest(Pricing):
    model: ModelDocument


class CompareRequest(Pricing):
    models: Annotated[Many[ModelDocument], Field(min_length=1, max_length=COMPARED_MODELS)]


class SimulatedGreeks(Reply):
    delta: float | None
    """Per unit of the spot, or with none of the forward, with the parameters held."""
    delta_std_error: float | None
    vega: float | None
    """Per unit of ATM vol."""
    vega_std_error: float | None
    vol_type: VolType


class ExoticPrice(Reply):
    price: float
    """Discounted."""
    std_error: float
    """0 for a tree."""
    bias: float | None
    """An estimate of the size of the error that the time step leaves; null if none was made."""
    steps: int
    paths: NotRequired[int]
    greeks: NotRequired[SimulatedGreeks]
    warnings: list[Message]


class Unpriced(Reply):
    error: Message


class Range(Reply):
    low: float
    high: float
    width: float
    std_error: float
    """Of the width, or more: common random numbers tend to cancel."""


class CompareReply(Reply):
    results: list[ExoticPrice | Unpriced]
    """One for each model, in order."""
    range: Range | None
    """Of the prices; null if there is none."""
    warnings: list[Message]
