"""A book of positions, and its risk."""

from typing import Annotated, Literal, NotRequired, Self

from pydantic import Field, model_validator

from schemas.calibration import Extra, FitOptions, Result
from schemas.common import Label, Level, Message, Numbers, Reply, Request, Valued, VolType, Years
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
    """For a surface or a cube: any expiry, in place of a smile's."""
    strike: Level | None = None
    option_type: PricedType | Literal["forward"] = "call"
    """A digital call pays 1 above the strike, and a digital put 1 at or below it. A payer
    swaption is a call, and a receiver a put."""
    payoff: Payoff | None = None
    """In place of `strike` and `option_type`."""


class Position(Instrument):
    """An amount of an instrument."""

    quantity: Level = 1.0


class SavedModel(Request):
    """A model document, with the name by which positions refer to it."""

    id: Label = None
    model: PricedDocument


class HedgeRequest(Request):
    """What to hedge with, and which greeks to neutralise."""

    instruments: Annotated[Many[Instrument], Field(max_length=HEDGE_INSTRUMENTS)] = []
    """Each hedges the positions on its own smile; in a cube, all of them, node by node."""
    neutralise: Annotated[Many[HedgedGreek], Field(max_length=10)] | None = None
    """In order of priority. If absent: vega, vanna and volga, or for a model that lacks the last
    two, `vanna_spot` and `volga_atm`."""
    delta: DeltaName = "delta_bartlett"
    """The one that the forwards, or else the spot, neutralise."""


class ScenarioRequest(Request):
    """Every combination of these moves and dynamics is one scenario."""

    forward_moves: Moves = [0.0]
    move_type: Literal["absolute", "relative"] = "absolute"
    """A `relative` move of 0.01 is 1% of each forward."""
    vol_moves: Moves = [0.0]
    """Added to each ATM vol, in that smile's own kind of vol. `sticky_strike` adds it to every
    strike's vol; the other dynamics move the model's level, as `vega` does."""
    dynamics: Annotated[Many[DynamicsName], Field(min_length=1, max_length=4)] = [
        "model",
        "bartlett",
        "sticky_atm",
        "sticky_strike",
    ]
    smiles: bool = True
    """Whether to return the smiles after each move."""


class RiskRequest(FitOptions, Valued):
    """Give `model` and `market`, or else `documents`."""

    model: ModelSpec | None = None
    market: Market | None = None
    documents: Annotated[Many[SavedModel], Field(min_length=1, max_length=SMILES)] | None = None
    positions: Annotated[Many[Position], Field(max_length=POSITIONS)]
    include: Many[Extra] = []
    """Extras for the calibration's `results`."""
    quote_sensitivities: bool = True
    vol_type: VolType | None = None
    """Of greeks and vol moves. If absent, each smile's own."""
    hedge: HedgeRequest | None = None
    scenarios: ScenarioRequest | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if not (self.model is None) == (self.market is None) != (self.documents is None):
            raise ValueError("give `model` and `market`, or else `documents`")
        return self


class GreekTotals(Reply):
    """The sum of each greek over some positions."""

    delta: float | None
    delta_bartlett: float | None
    delta_sticky_atm: float | None
    delta_sticky_strike: float | None
    gamma: float | None
    theta: float | None
    vega: float | None
    vanna: float | None
    volga: float | None
    vanna_spot: float | None
    volga_atm: float | None
    gamma_sticky_strike: float | None
    delta_spot: NotRequired[float | None]
    """With the five below, where there is a `spot`. These add up across expiries."""
    delta_bartlett_spot: NotRequired[float | None]
    delta_sticky_atm_spot: NotRequired[float | None]
    delta_sticky_strike_spot: NotRequired[float | None]
    gamma_spot: NotRequired[float | None]
    gamma_sticky_strike_spot: NotRequired[float | None]


class SmileName(Reply):
    id: Label
    expiry: float | None
    tenor: NotRequired[float]
    """In a cube, in years."""


class SmileRisk(SmileName):
    """The value and greeks of the positions on one smile."""

    forward: float | None
    vol_type: VolType | None
    value: float | None
    greeks: GreekTotals
    error: NotRequired[Message]
    """Why its positions have no value."""


class PositionRisks(Reply):
    """One entry for each position, times its quantity."""

    values: Numbers
    greeks: Greeks


class QuoteSensitivities(Reply):
    """The book's exposure to each quote of one smile."""

    id: Label
    strikes: list[float]
    values: Numbers
    """The change in the book's value per unit move of each quoted vol, with the model refitted."""


class AtmVegas(Reply):
    """A book's exposure to a cube's ATM matrix: a row for each expiry, a column for each tenor.

    Each entry is the change in value per unit move of that node's vol.
    """

    id: Label
    """The cube's, if it is one of the `documents`."""
    expiries: list[float]
    """In years."""
    tenors: list[float]
    """In years."""
    vol_type: VolType
    """The cube's own, whatever the request's `vol_type`."""
    values: list[Numbers]
    """With rho and nu held, as when /v1/remark takes a new matrix."""
    spreads_held: NotRequired[list[Numbers]]
    """From a `market`: with all of the node's quotes moved together, and the cube fitted again."""
    hedged: NotRequired[list[Numbers]]
    """With a `hedge`: what it leaves of `values`."""


class SmileHedge(SmileName):
    forwards: float | None
    """Contracts struck at today's forward, and settled like the options."""
    spot: NotRequired[float | None]
    """Units of the underlying that do the same, in place of `forwards`."""
    neutralised: list[str]
    left: GreekTotals


class HedgeReply(Reply):
    """The trades that hedge the book, and what they leave."""

    quantities: Numbers
    """One for each instrument."""
    cost: float | None
    spot: NotRequired[float | None]
    """Where there is a `spot`: the units of it that replace all the smiles' `forwards`."""
    left: GreekTotals
    smiles: list[SmileHedge]


class MovedSmile(SmileName):
    forward: float
    strikes: list[float]
    vols: Numbers
    pnl: float | None
    """Of the positions on this smile."""


class Scenario(Reply):
    """The book's profit after one move of the market."""

    dynamics: DynamicsName
    forward_move: float
    vol_move: float
    pnl: float | None
    smiles: NotRequired[list[MovedSmile]]


class RiskReply(Reply):
    """A book's value and risk."""

    value: float | None
    greeks: GreekTotals
    smiles: list[SmileRisk]
    """Those with positions or hedge instruments."""
    positions: PositionRisks
    quote_sensitivities: NotRequired[list[QuoteSensitivities]]
    atm_vegas: NotRequired[list[AtmVegas]]
    """One for each cube that has positions or hedge instruments."""
    hedge: NotRequired[HedgeReply]
    scenarios: NotRequired[list[Scenario]]
    results: NotRequired[list[Result]]
    """The calibration's."""
    warnings: list[Message]
