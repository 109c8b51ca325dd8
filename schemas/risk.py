"""A book of positions, and its risk."""

from typing import Annotated, Literal, NotRequired, Self

from pydantic import Field, model_validator

from schemas.calibration import Extra, FitOptions, Result
from schemas.common import (
    Label,
    Level,
    Message,
    Numbers,
    Reply,
    Request,
    Valued,
    VolType,
    Warnings,
    Years,
)
from schemas.given_fields import CheckedAs, GivenFields
from schemas.limits import HEDGE_INSTRUMENTS, LADDER_RUNGS, POSITIONS, SMILES, Many
from schemas.market import Market
from schemas.models import ModelSpec, PricedDocument
from schemas.payoffs import Payoff, PricedType
from schemas.pricing import Greeks
from schemas.sabr_cube import Swap

DynamicsName = Literal["model", "bartlett", "sticky_atm", "sticky_strike"]
DeltaName = Literal[
    "delta",
    "delta_bartlett",
    "delta_sticky_atm",
    "delta_sticky_strike",
    "delta_spot",
    "delta_bartlett_spot",
    "delta_sticky_atm_spot",
    "delta_sticky_strike_spot",
]
HedgedGreek = Literal[
    "vega",
    "vanna",
    "volga",
    "gamma",
    "theta",
    "vanna_spot",
    "volga_atm",
    "gamma_sticky_strike",
    "gamma_spot",
    "gamma_sticky_strike_spot",
]
Moves = Annotated[Many[Level], Field(min_length=1, max_length=LADDER_RUNGS)]


class Instrument(Swap):
    """An option on one smile. In a cube it is on any swap, by `expiry`, `tenor` and `forward`."""

    smile: Label = None
    """The `id` of a smile or a document. Not needed where there is only one."""
    expiry: Years | None = None
    """For a surface or a cube: any expiry, in years, in place of a smile's."""
    strike: Level | None = None
    """The strike, absolute and in decimals."""
    option_type: PricedType | Literal["forward"] = "call"
    """A digital call pays 1 above the strike, and a digital put 1 at or below it. A payer
    swaption is a call, and a receiver a put."""
    payoff: Payoff | None = None
    """A piecewise-linear payoff, in place of `strike` and `option_type`."""


class Position(Instrument):
    """An amount of an instrument."""

    quantity: Level = 1.0
    """The number held, or the notional; negative if sold."""


GivenInstrument = Annotated[GivenFields, CheckedAs(Instrument)]
GivenPosition = Annotated[GivenFields, CheckedAs(Position)]


class SavedModel(Request):
    """A model document, with the name by which positions refer to it."""

    id: Label = None
    """The name that positions give as their `smile`."""
    model: PricedDocument
    """A model document, from a calibration or written by hand."""


class HedgeRequest(Request):
    """The options to hedge with, and the greeks that they are to cancel."""

    instruments: Annotated[Many[GivenInstrument], Field(max_length=HEDGE_INSTRUMENTS)] = []
    """Each hedges the positions on its own smile; in a cube, all of them, node by node."""
    neutralise: Annotated[Many[HedgedGreek], Field(max_length=10)] | None = None
    """The greeks to cancel, in order of priority. If absent: vega, vanna and volga, or for a model
    that lacks the last two, `vanna_spot` and `volga_atm`."""
    delta: DeltaName = "delta_bartlett"
    """The kind of delta that the forwards, or else the spot, neutralise."""


class ScenarioRequest(Request):
    """Every combination of these moves and dynamics is one scenario."""

    forward_moves: Moves = [0.0]
    """The moves of each forward: in its own units, or as a share of it, as `move_type` says."""
    move_type: Literal["absolute", "relative"] = "absolute"
    """A `relative` move of 0.01 is 1% of each forward."""
    vol_moves: Moves = [0.0]
    """Added to each ATM vol, in decimals and in that smile's own kind of vol. `sticky_strike` adds
    it to every strike's vol; the other dynamics move the model's level, as `vega` does."""
    dynamics: Annotated[Many[DynamicsName], Field(min_length=1, max_length=4)] = [
        "model",
        "bartlett",
        "sticky_atm",
        "sticky_strike",
    ]
    """What holds as the forward moves: the parameters (`model`), the ATM vol (`sticky_atm`) or each
    strike's vol (`sticky_strike`). Under `bartlett` the vol moves as it does on average."""
    smiles: bool = True
    """Whether to return the smiles after each move."""


class RiskRequest(FitOptions, Valued):
    """A book, and what to value it with: `model` and `market`, or else `documents`."""

    model: ModelSpec | None = None
    """The model to fit to `market`, as in /v1/calibrate."""
    market: Market | None = None
    """The quotes to fit."""
    documents: Annotated[Many[SavedModel], Field(min_length=1, max_length=SMILES)] | None = None
    """Models that were fitted before. They give all but the quote sensitivities."""
    positions: Annotated[Many[GivenPosition], Field(max_length=POSITIONS)]
    """The book."""
    include: Many[Extra] = []
    """Extras for the calibration's `results`."""
    quote_sensitivities: bool = True
    """Whether to give the book's sensitivity to each quote of `market`. It can be slow for a large
    surface."""
    vol_type: VolType | None = None
    """The kind of vol in which greeks and vol moves are defined. If absent, each smile's own."""
    hedge: HedgeRequest | None = None
    """Asks for the quantities that hedge the book."""
    scenarios: ScenarioRequest | None = None
    """Asks for the profit and loss after moves of the market."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if not (self.model is None) == (self.market is None) != (self.documents is None):
            raise ValueError("give `model` and `market`, or else `documents`")
        return self


class GreekTotals(Reply):
    """Sensitivities of the value V, summed over positions.

    Each is discounted and per unit move, and is null where it does not exist.
    """

    delta: float | None
    """dV/dF, for the forward F, with the parameters held."""
    delta_bartlett: float | None
    """dV/dF with the vol moving as it does on average when the forward moves."""
    delta_sticky_atm: float | None
    """dV/dF with the ATM vol held."""
    delta_sticky_strike: float | None
    """The Black or Bachelier delta at the option's own vol."""
    gamma: float | None
    """d2V/dF2 with the parameters held."""
    theta: float | None
    """The change in V per year as today moves on, with the forward and discount held, and slices on
    their dates."""
    vega: float | None
    """dV per unit of ATM vol: times 0.01 for a Black point, or 0.0001 for a normal bp."""
    vanna: float | None
    """dV/drho; null for a model with no correlation."""
    volga: float | None
    """dV/d(vol of vol); null for a model with none."""
    vanna_spot: float | None
    """d(vega)/dF with the parameters held. Despite its name, it is per unit of the forward."""
    volga_atm: float | None
    """d(vega)/d(ATM vol)."""
    gamma_sticky_strike: float | None
    """The Black or Bachelier gamma at the option's own vol."""
    delta_spot: NotRequired[float | None]
    """Where there is a `spot`: `delta` per unit of it, with all forwards following it. The greeks
    per unit of spot are the ones to add up across expiries."""
    delta_bartlett_spot: NotRequired[float | None]
    """Where there is a `spot`: `delta_bartlett` per unit of it."""
    delta_sticky_atm_spot: NotRequired[float | None]
    """Where there is a `spot`: `delta_sticky_atm` per unit of it."""
    delta_sticky_strike_spot: NotRequired[float | None]
    """Where there is a `spot`: `delta_sticky_strike` per unit of it."""
    gamma_spot: NotRequired[float | None]
    """Where there is a `spot`: `gamma` per unit of it, squared."""
    gamma_sticky_strike_spot: NotRequired[float | None]
    """Where there is a `spot`: `gamma_sticky_strike` per unit of it, squared."""


class SmileName(Reply):
    """The smile that an entry is about."""

    id: Label
    """The `id` of the smile or the document."""
    expiry: float | None
    """Its time to expiry, in years; null if it could not be read."""
    tenor: NotRequired[float]
    """In a cube: the swap's length, in years."""


class SmileRisk(SmileName):
    """The value and greeks of the positions on one smile."""

    forward: float | None
    """Its forward, in decimals."""
    vol_type: VolType | None
    """The kind of vol in which its greeks are defined."""
    value: float | None
    """The discounted value of its positions; null if they have none."""
    greeks: GreekTotals
    """The sums of its positions' greeks."""
    error: NotRequired[Message]
    """Why its positions have no value."""


class PositionRisks(Reply):
    """One entry for each position, times its quantity."""

    values: Numbers
    """The discounted value of each position."""
    greeks: Greeks
    """The greeks of each position."""


class QuoteSensitivities(Reply):
    """The book's exposure to each quote of one smile."""

    id: Label
    """The smile's `id`."""
    strikes: list[float]
    """The strikes of the quotes that were used, absolute and in decimals."""
    values: Numbers
    """The change in the book's value per unit move of each quoted vol, with the model refitted."""


class AtmVegas(Reply):
    """A book's exposure to a cube's ATM matrix: a row for each expiry, a column for each tenor.

    Each entry is the change in value per unit move of that node's vol.
    """

    id: Label
    """The cube's `id`, if it is one of the `documents`."""
    expiries: list[float]
    """The expiry of each row, in years."""
    tenors: list[float]
    """The swap's length for each column, in years."""
    vol_type: VolType
    """The kind of vol that moves."""
    values: list[Numbers]
    """The exposures with rho and nu held, as when /v1/remark takes a new matrix. They add up to
    `vega`."""
    spreads_held: NotRequired[list[Numbers]]
    """From a `market`: with all of the node's quotes moved together, and the cube fitted again."""
    hedged: NotRequired[list[Numbers]]
    """With a `hedge`: what it leaves of `values`."""


class SmileHedge(SmileName):
    """The hedge of the positions on one smile."""

    forwards: float | None
    """The number of forward contracts to buy, struck at today's forward and settled like the
    options."""
    spot: NotRequired[float | None]
    """Units of the underlying that do the same, in place of `forwards`."""
    neutralised: list[str]
    """The names of the greeks that the options cancel."""
    left: GreekTotals
    """The greeks that remain on this smile after the hedge."""


class HedgeReply(Reply):
    """The trades that hedge the book."""

    quantities: Numbers
    """The amount of each instrument to buy; negative to sell."""
    cost: float | None
    """The discounted value of those instruments together."""
    spot: NotRequired[float | None]
    """Where there is a `spot`: the units of it that replace all the smiles' `forwards`."""
    left: GreekTotals
    """The greeks of the book and its hedge together."""
    smiles: list[SmileHedge]
    """The delta hedge of each smile, and what is left on it."""


class MovedSmile(SmileName):
    """One smile after a scenario's move."""

    forward: float
    """The forward after the move, in decimals."""
    strikes: list[float]
    """The strikes at which `vols` are given, absolute and in decimals."""
    vols: Numbers
    """The vol at each strike after the move, in decimals."""
    pnl: float | None
    """The change in value of the positions on this smile; null if the move leaves the model."""


class Scenario(Reply):
    """The outcome of one move of the forward and the vol."""

    dynamics: DynamicsName
    """How the smile followed the forward."""
    forward_move: float
    """The entry of `forward_moves` that was applied."""
    vol_move: float
    """The entry of `vol_moves` that was applied."""
    pnl: float | None
    """The change in the book's value; null if the move leaves a model."""
    smiles: NotRequired[list[MovedSmile]]
    """With `smiles`: each smile after the move."""


class RiskReply(Reply):
    """A book's value and risk."""

    value: float | None
    """The discounted value of the book; null if a position has none."""
    greeks: GreekTotals
    """The book's greeks. Across expiries, read those per unit of spot."""
    smiles: list[SmileRisk]
    """The totals of each smile that has positions or hedge instruments."""
    positions: PositionRisks
    """The value and greeks of each position, in order."""
    quote_sensitivities: NotRequired[list[QuoteSensitivities]]
    """From a `market`: the exposure to each smile's quotes."""
    atm_vegas: NotRequired[list[AtmVegas]]
    """One for each cube that has positions or hedge instruments."""
    hedge: NotRequired[HedgeReply]
    """With `hedge`: the trades to make."""
    scenarios: NotRequired[list[Scenario]]
    """With `scenarios`: one for each combination of moves and dynamics."""
    results: NotRequired[list[Result]]
    """From a `market`: the calibration's results, as /v1/calibrate gives them."""
    warnings: Warnings
