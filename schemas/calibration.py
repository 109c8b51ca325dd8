"""A calibration request and its results."""

from typing import Annotated, Literal, NotRequired

from pydantic import Field

from schemas.common import Label, Message, Numbers, ProblemDetails, Reply, Request, Valued, VolType
from schemas.heston import Feller
from schemas.limits import Many
from schemas.market import Market
from schemas.models import ModelSpec, PricedDocument
from schemas.pricing import Density, Greeks
from schemas.svi import SviForms

Extra = Literal["density", "greeks", "spreads", "error_bars"]


class FitOptions(Request):
    """How a fit treats its quotes, whatever the model."""

    weighting: Literal["auto", "equal", "vega", "spread"] = "auto"
    """`auto` is `spread` for a smile with bids and asks, else `equal`."""
    min_delta: Annotated[float, Field(ge=0.0, lt=0.5)] | None = None
    """Fit only the quotes whose call and put deltas are both at least this: 0.1 is 10 to 90."""
    max_deviations: Annotated[float, Field(gt=0.0, le=1e6)] | None = None
    """Fit only the strikes within this many ATM standard deviations of the forward."""
    error_source: Literal["residuals", "spreads"] = "residuals"
    """What sets the size of the quotes' errors, for `error_bars`."""


class CalibrateRequest(FitOptions, Valued):
    """A model, and the market to fit it to."""

    model: ModelSpec
    market: Market
    include: Many[Extra] = Field(default=["density", "greeks"])


class ErrorBars(Reply):
    """Of the model's vols."""

    std_errors: Numbers
    lower: Numbers
    """With `upper`, a 95% confidence interval."""
    upper: Numbers


class Fit(Reply):
    """How close a fit came, and how well its parameters are known."""

    rmse: float
    """Of the vol errors, unweighted."""
    max_error: float
    converged: bool
    iterations: int
    at_bounds: list[str]
    within_spread: float | None
    """The share of model vols between bid and ask; null where there are no spreads."""
    std_errors: dict[str, float | None]
    """Of the fitted parameters."""
    feller: NotRequired[Feller]
    """For Heston."""
    noise: NotRequired[list[float]]
    """For local vol: the error that each slice's quotes were taken to have, as a vol."""
    svi: NotRequired[list[SviForms]]
    """For SVI: each slice's natural and jump-wings parameters."""


class DroppedQuote(Reply):
    """A quote that was not fitted, and why."""

    index: int
    """Its place in the request's smile, from 0."""
    strike: float | None
    reason: str


class EarlyExercise(Reply):
    """What was removed from a smile of American prices."""

    borrow: float
    """The yield, beyond the listed dividends, that gives the forward. For a future, the rate."""
    premiums: list[float]
    """In cash, at each of `strikes`: that of the quote, or the mean of its bid's and its ask's."""


class FittedSmile(Reply):
    """One smile's quotes beside the model. All is European, whatever the market's exercise."""

    id: Label
    expiry: float | None
    tenor: NotRequired[float | None]
    """In a cube, in years."""
    forward: float | None
    discount: float | None
    vol_type: VolType
    strikes: list[float]
    """Those used, absolute and increasing."""
    market_vols: list[float]
    model_vols: Numbers
    bid_vols: NotRequired[Numbers]
    """With `spreads`, for a smile that has them; null for a quote that lacks that side."""
    ask_vols: NotRequired[Numbers]
    error_bars: NotRequired[ErrorBars]
    early_exercise: NotRequired[EarlyExercise]
    dropped: list[DroppedQuote]
    status: NotRequired[Literal["ok", "poor_fit", "failed"]]
    """In a cube: how well it prices this smile."""
    filled: NotRequired[bool]
    """In a cube, for a smile of several quotes: whether its rho and nu are its neighbours'."""
    error: NotRequired[Message]
    """Why a surface or a cube was fitted without this smile. Its terms are then null."""
    density: NotRequired[Density | None]
    greeks: NotRequired[Greeks]
    """For calls."""


class Result(Reply):
    """One fitted model, or why there is none."""

    id: Label
    status: Literal["ok", "poor_fit", "failed"]
    model: NotRequired[PricedDocument]
    """Post this to the other routes."""
    fit: NotRequired[Fit]
    error: NotRequired[Message]
    """Why it failed. There is then no model and no fit."""
    smiles: list[FittedSmile]
    warnings: list[Message]


class CalibrateReply(Reply):
    """A result for each smile, or one for a surface or a cube."""

    results: list[Result]


class BatchLine(Reply):
    """One line of a batch's reply: `results`, or else `problem`."""

    index: int
    """Its request's place among the lines that are not blank, from 0."""
    results: NotRequired[list[Result]]
    problem: NotRequired[ProblemDetails]
