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
    Warnings,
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
    """The time to expiry, in years. A SABR or CEV document has its own."""


class Option(Dated):
    """What every product with a strike has."""

    option_type: OptionType = "call"
    """Whether it is a call or a put."""
    strike: Level
    """The strike, in the underlying's units."""


class Watched(Dated):
    """When a product's barriers count."""

    monitoring: Literal["continuous"] | Times = "continuous"
    """`continuous`, or the times at which the barrier is checked, in years."""
    window: Annotated[Many[YearsOrNow], Field(min_length=2, max_length=2)] | None = None
    """The first and last times at which the barrier counts, in years. If absent, today and the
    expiry."""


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
    """The times of the fixings that are still to come, in years. Time 0 is the spot."""
    past_fixings: Annotated[Many[Level], Field(max_length=PRODUCT_DATES)] = []
    """The values already fixed, in the underlying's units. Each counts in the mean as much as one
    still to come."""


class Barrier(Watched, Option):
    """An option that touching a level ends or begins."""

    type: Literal["barrier"]
    barrier: Level
    """The barrier's level, in the underlying's units."""
    barrier_type: Literal["up_out", "up_in", "down_out", "down_in"]
    """Whether the underlying touches it by rising or by falling, and whether that ends the option
    (`out`) or begins it (`in`)."""
    rebate: NonNegative = 0.0
    """Cash that a knock-out pays at the hit, and a knock-in at expiry if it was never hit."""


class OneTouch(Watched):
    """Pays if the barrier is touched."""

    type: Literal["one_touch"]
    barrier: Level
    """The barrier's level, in the underlying's units."""
    barrier_type: Literal["up", "down"]
    """Whether the underlying touches it by rising or by falling."""
    payout: NonNegative = 1.0
    """The cash that a touch pays."""
    paid: Literal["at_hit", "at_expiry"] = "at_hit"
    """When the payout is made."""


class DoubleNoTouch(Watched):
    """Pays at expiry if neither barrier was touched."""

    type: Literal["double_no_touch"]
    lower: Level
    """The lower barrier, in the underlying's units."""
    upper: Level
    """The upper barrier, in the underlying's units."""
    payout: NonNegative = 1.0
    """The cash paid at expiry if neither was touched."""


Product = Annotated[
    European | American | Asian | Barrier | OneTouch | DoubleNoTouch, Field(discriminator="type")
]


class MonteCarlo(Request):
    """A simulation of the model itself, for any product but an American."""

    type: Literal["monte_carlo"]
    paths: Annotated[int, Field(ge=1)] = 100_000
    """The number of paths. It is rounded up to whole replicates."""
    seed: Annotated[int, Field(ge=0, lt=2**64)] = 0
    """Picks the random numbers. One seed always gives the same price."""
    steps: Annotated[int, Field(ge=1)] | None = None
    """The least number of time steps over the whole expiry. If absent, enough to put the bias below
    the error."""


class TreeEngine(TreeOptions):
    """An implied tree, which has the model's vanilla prices and a local vol's paths."""

    type: Literal["tree"]
    steps: Annotated[int, Field(ge=2)] = 200
    """The number of time steps to expiry."""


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
    """What to price."""
    engine: Engine = MonteCarlo(type="monte_carlo")
    """How to price it. If absent, `pde` for an American and `monte_carlo` for all else."""
    include: Many[Literal["greeks"]] = []
    """`greeks` adds delta and vega, and from `pde` gamma too. They take up to five times as
    long."""


class ExoticsRequest(Pricing):
    """One product under one model."""

    model: ModelDocument
    """A model document, from a calibration or written by hand."""


class CompareRequest(Pricing):
    """One product under several models."""

    models: Annotated[Many[ModelDocument], Field(min_length=1, max_length=COMPARED_MODELS)]
    """The model documents, all of one underlying."""


class ExoticGreeks(Reply):
    """A product's greeks, discounted and per unit move."""

    delta: float | None
    """The change in price per unit of the spot, or with none of the forward, with the parameters
    held."""
    delta_std_error: float | None
    """The standard error of `delta`; 0 for `pde`."""
    gamma: NotRequired[float | None]
    """The change in `delta` per unit of the same move. Only `pde` gives it."""
    vega: float | None
    """The change in price per unit of ATM vol."""
    vega_std_error: float | None
    """The standard error of `vega`; 0 for `pde`."""
    vol_type: VolType
    """The kind of vol that `vega` moves."""


class ExoticPrice(Reply):
    """One product's price under one model."""

    price: float
    """The discounted price, in the underlying's currency."""
    std_error: float
    """The standard error of `price`; 0 for a tree or the PDE."""
    bias: float | None
    """An estimate of the size of the error that the grid leaves in `price`; null if none was
    made."""
    steps: int
    """The number of time steps of the finest grid."""
    nodes: NotRequired[int]
    """For `pde`: the number of nodes of the finest grid."""
    paths: NotRequired[int]
    """For `monte_carlo`: the number of paths that were run."""
    greeks: NotRequired[ExoticGreeks]
    """With `greeks`: the price's sensitivities."""
    warnings: Warnings


class Unpriced(Reply):
    """Why a model gave no price."""

    error: Message
    """The reason, and its cure."""


class Range(Reply):
    """How far the models disagree."""

    low: float
    """The lowest price."""
    high: float
    """The highest price."""
    width: float
    """`high` less `low`."""
    std_error: float
    """The standard error of `width`, or more: common random numbers tend to cancel."""


class CompareReply(Reply):
    """One product's prices under several models."""

    results: list[ExoticPrice | Unpriced]
    """One for each model, in order."""
    range: Range | None
    """The range of the prices; null if no model gave one."""
    warnings: Warnings
