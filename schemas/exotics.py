"""Exotic products, and the engines that price them."""

from typing import Annotated, Literal, NotRequired

from pydantic import Field

from schemas.common import (
    Level,
    Message,
    NonNegative,
    OptionType,
    Positive,
    Reply,
    Request,
    Valued,
    VolType,
    Years,
    YearsOrNow,
)
from schemas.limits import COMPARED_MODELS, PRODUCT_DATES, Many
from schemas.models import ModelDocument
from schemas.trees import TreeOptions

Times = Annotated[Many[YearsOrNow], Field(min_length=1, max_length=PRODUCT_DATES)]


class Dated(Request):
    """What every product has."""

    expiry: Years | None = None
    """A SABR or CEV document has its own."""


class Option(Dated):
    """What every product with a strike has."""

    option_type: OptionType = "call"
    strike: Level


class Watched(Dated):
    """When a product's barriers count."""

    monitoring: Literal["continuous"] | Times = "continuous"
    """`continuous`, or the times at which the barrier is checked."""
    window: Annotated[Many[YearsOrNow], Field(min_length=2, max_length=2)] | None = None
    """The first and last times at which the barrier counts. If absent, today and the expiry."""


class European(Option):
    """A plain option."""

    type: Literal["european"]


class American(Option):
    """An option that may be exercised at any time, including just before an ex-date."""

    type: Literal["american"]


class Asian(Option):
    """An option on the arithmetic mean of the fixings, paid at expiry."""

    type: Literal["asian"]
    fixings: Times
    """The times of those that are still to come."""
    past_fixings: Annotated[Many[Level], Field(max_length=PRODUCT_DATES)] = []
    """The values already fixed. Each counts in the mean as much as one still to come."""


class Barrier(Watched, Option):
    """An option that touching a level ends or begins."""

    type: Literal["barrier"]
    barrier: Level
    barrier_type: Literal["up_out", "up_in", "down_out", "down_in"]
    rebate: NonNegative = 0.0
    """Paid at the hit by a knock-out, and at expiry by a knock-in that was never hit."""


class OneTouch(Watched):
    """Pays if the barrier is touched."""

    type: Literal["one_touch"]
    barrier: Level
    """In the underlying's units."""
    barrier_type: Literal["up", "down"]
    """Whether the underlying touches it by rising or by falling."""
    payout: NonNegative = 1.0
    """In cash."""
    paid: Literal["at_hit", "at_expiry"] = "at_hit"
    """When the payout is made."""


class DoubleNoTouch(Watched):
    """Pays at expiry if neither barrier was touched."""

    type: Literal["double_no_touch"]
    lower: Level
    upper: Level
    payout: NonNegative = 1.0


Product = Annotated[
    European | American | Asian | Barrier | OneTouch | DoubleNoTouch, Field(discriminator="type")
]


class MonteCarlo(Request):
    """A simulation of the model itself, for any product but an American."""

    type: Literal["monte_carlo"]
    paths: Annotated[int, Field(ge=1)] = 100_000
    """Rounded up to whole replicates."""
    seed: Annotated[int, Field(ge=0, lt=2**64)] = 0
    steps: Annotated[int, Field(ge=1)] | None = None
    """The least count over the whole expiry. If absent, enough to put the bias below the error."""


class TreeEngine(TreeOptions):
    """An implied tree, which has the model's vanilla prices and a local vol's paths."""

    type: Literal["tree"]
    steps: Annotated[int, Field(ge=2)] = 200


class PdeEngine(Request):
    """The backward equation in the model's local vol, for any product but an Asian."""

    type: Literal["pde"]
    tolerance: Positive | None = None
    """The error to aim for, in the price's units. If absent, 5e-6 of the ATM option's price, or of
    the rebate or payout if that is more."""


Engine = Annotated[MonteCarlo | TreeEngine | PdeEngine, Field(discriminator="type")]


class Pricing(Valued):
    """A product, and how to price it."""

    product: Product
    engine: Engine = MonteCarlo(type="monte_carlo")
    """If absent, `pde` for an American and `monte_carlo` for all else."""
    include: Many[Literal["greeks"]] = []
    """Delta and vega, and from `pde` gamma too. They take up to five times as long."""


class ExoticsRequest(Pricing):
    """One product under one model."""

    model: ModelDocument


class CompareRequest(Pricing):
    """One product under several models."""

    models: Annotated[Many[ModelDocument], Field(min_length=1, max_length=COMPARED_MODELS)]


class ExoticGreeks(Reply):
    """The standard errors are 0 for `pde`."""

    delta: float | None
    """Per unit of the spot, or with none of the forward, with the parameters held."""
    delta_std_error: float | None
    gamma: NotRequired[float | None]
    """From `pde` only."""
    vega: float | None
    """Per unit of ATM vol."""
    vega_std_error: float | None
    vol_type: VolType


class ExoticPrice(Reply):
    """One product's price under one model."""

    price: float
    """Discounted."""
    std_error: float
    """0 for a tree or the PDE."""
    bias: float | None
    """An estimate of the size of the error that the grid leaves; null if none was made."""
    steps: int
    nodes: NotRequired[int]
    """Of the finest grid, for `pde`."""
    paths: NotRequired[int]
    greeks: NotRequired[ExoticGreeks]
    warnings: list[Message]


class Unpriced(Reply):
    """Why a model gave no price."""

    error: Message


class Range(Reply):
    """How far the models disagree."""

    low: float
    high: float
    width: float
    std_error: float
    """Of the width, or more: common random numbers tend to cancel."""


class CompareReply(Reply):
    """One product's prices under several models."""

    results: list[ExoticPrice | Unpriced]
    """One for each model, in order."""
    range: Range | None
    """Of the prices; null if there is none."""
    warnings: list[Message]
