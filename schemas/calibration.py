"""A calibration request and its results."""

from typing import Annotated, Literal, NotRequired

from pydantic import Field

from schemas.common import (
    Label,
    Message,
    Numbers,
    ProblemDetails,
    Reply,
    Request,
    Valued,
    VolType,
    Warnings,
)
from schemas.heston import Feller
from schemas.limits import Many
from schemas.market import Market
from schemas.models import ModelSpec, PricedDocument
from schemas.pricing import Density, Greeks
from schemas.svi import SviForms

Extra = Literal["density", "greeks", "spreads", "error_bars"]


class FitOptions(Request):
    """Which quotes a fit uses, and how much each counts."""

    weighting: Literal["auto", "equal", "vega", "spread"] = "auto"
    """What multiplies each squared vol error: 1, the quote's vega, or 1 / (ask - bid)^2 in vols.
    `auto` is `spread` for a smile with bids and asks, else `equal`."""
    min_delta: Annotated[float, Field(ge=0.0, lt=0.5)] | None = None
    """Fit only the quotes whose call and put deltas are both at least this: 0.1 is 10 to 90."""
    max_deviations: Annotated[float, Field(gt=0.0, le=1e6)] | None = None
    """Fit only the strikes within this many ATM standard deviations of the forward."""
    error_source: Literal["residuals", "spreads"] = "residuals"
    """What sets the size of the quotes' errors, for `error_bars`."""


class CalibrateRequest(FitOptions, Valued):
    """A model to fit to a market."""

    model: ModelSpec
    """The type of model, and any limits on its parameters."""
    market: Market
    """The quotes to fit."""
    include: Many[Extra] = Field(default=["density", "greeks"])
    """Extras for each fitted smile. `spreads` gives its bids and asks as vols. An empty list is
    much faster."""


class ErrorBars(Reply):
    """How well the quotes determine the model's vols, at each of the smile's `strikes`."""

    std_errors: Numbers
    """The standard error of each model vol, in decimals."""
    lower: Numbers
    """The lower end of each vol's 95% confidence interval, in decimals."""
    upper: Numbers
    """The upper end of that interval, in decimals."""


class Fit(Reply):
    """How well a model meets its quotes."""

    rmse: float
    """The root mean square of the vol errors, unweighted and in decimals: 0.0001 is 1 bp."""
    max_error: float
    """The largest absolute vol error, unweighted and in decimals."""
    converged: bool
    """Whether the search ended at an optimum."""
    iterations: int
    """The number of steps that the search took."""
    at_bounds: list[str]
    """The names of the parameters, or of the constraints, that ended on a bound."""
    within_spread: float | None
    """The share of model vols between bid and ask, from 0 to 1; null where there are no spreads."""
    std_errors: dict[str, float | None]
    """The standard error of each fitted parameter, by name and in its own unit; null if it is on a
    bound or the quotes do not determine it."""
    feller: NotRequired[Feller]
    """For Heston: whether the variance stays away from zero."""
    noise: NotRequired[list[float]]
    """For local vol: the error that each slice's quotes were taken to have, as a vol."""
    svi: NotRequired[list[SviForms]]
    """For SVI: each slice's natural and jump-wings parameters."""


class DroppedQuote(Reply):
    """A quote that was not used."""

    index: int
    """Its place in the request's smile, from 0."""
    strike: float | None
    """Its strike; null if it has none that is a number."""
    reason: str
    """Why it was dropped, in words."""


class EarlyExercise(Reply):
    """What was removed from a smile of American prices."""

    borrow: float
    """The yield, beyond the listed dividends, that gives the forward, in decimals a year. For a
    future, the rate."""
    premiums: list[float]
    """The premium for early exercise in cash, at each of `strikes`: that of the quote, or the mean
    of its bid's and its ask's."""


class FittedSmile(Reply):
    """One smile's quotes beside the model. All is European, whatever the market's exercise."""

    id: Label
    """The smile's `id`."""
    expiry: float | None
    """The time to expiry, in years."""
    tenor: NotRequired[float | None]
    """In a cube: the swap's length, in years."""
    forward: float | None
    """The forward that was used, whether given or found by parity, in decimals."""
    discount: float | None
    """The discount factor or annuity that was used."""
    vol_type: VolType
    """The kind of this smile's vols. Black vols have the smile's `shift`."""
    strikes: list[float]
    """The strikes that were used: absolute, increasing and in decimals."""
    market_vols: list[float]
    """The quoted vol at each strike, in decimals."""
    model_vols: Numbers
    """The model's vol at each strike, in decimals; null where it has none."""
    bid_vols: NotRequired[Numbers]
    """With `spreads`, for a smile that has them: each bid as a vol in decimals, or null for a quote
    that lacks one."""
    ask_vols: NotRequired[Numbers]
    """Likewise, each ask as a vol in decimals."""
    error_bars: NotRequired[ErrorBars]
    """With `error_bars`: the doubt in each of `model_vols`."""
    early_exercise: NotRequired[EarlyExercise]
    """For American prices: what was taken off them before the fit."""
    dropped: list[DroppedQuote]
    """The quotes that were not used."""
    status: NotRequired[Literal["ok", "poor_fit", "failed"]]
    """In a cube: how well it prices this smile."""
    filled: NotRequired[bool]
    """In a cube, for a smile of several quotes: whether its rho and nu are its neighbours'."""
    error: NotRequired[Message]
    """Why a surface or a cube was fitted without this smile. Its terms are then null."""
    density: NotRequired[Density | None]
    """With `density`: the model's distribution at this expiry; null if it has none."""
    greeks: NotRequired[Greeks]
    """With `greeks`: those of a call at each strike."""


class Result(Reply):
    """The outcome for one smile, or for a whole surface or cube.

    `status` says whether it has a `model` and a `fit`, or an `error`.
    """

    id: Label
    """The smile's `id`; null for a surface or a cube."""
    status: Literal["ok", "poor_fit", "failed"]
    """`ok` is a good fit. `poor_fit` has a model too, and a warning that says what is wrong with
    it. `failed` has none."""
    model: NotRequired[PricedDocument]
    """The fitted model's document. Store it, or post it to the other routes."""
    fit: NotRequired[Fit]
    """How well the model meets the quotes."""
    error: NotRequired[Message]
    """Why it failed. There is then no model and no fit."""
    smiles: list[FittedSmile]
    """The quotes beside the model's vols."""
    warnings: Warnings


class FittedResult(Reply):
    """What a `Result` is sure to have when there is a fit."""

    status: Literal["ok", "poor_fit"]
    """There is a fit. With `poor_fit`, read the warnings before using it."""
    model: PricedDocument
    """The fitted model's document. Store it, or post it to the other routes."""
    fit: Fit
    """How well the model meets the quotes."""


class FailedResult(Reply):
    """What a `Result` is sure to have when there is no fit."""

    status: Literal["failed"]
    """There is no model and no fit."""
    error: Message
    """Why it failed."""


class CalibrateReply(Reply):
    """The fitted models."""

    results: list[Result]
    """One for each smile, in order; or one in all for a surface or a cube."""


class BatchLine(Reply):
    """One line of a batch's reply: `results`, or else `problem`."""

    index: int
    """Its request's place among the lines that are not blank, from 0."""
    results: NotRequired[list[Result]]
    """What /v1/calibrate gives for that request."""
    problem: NotRequired[ProblemDetails]
    """Why that request was refused."""
