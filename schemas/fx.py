"""FX smiles as brokers quote them, and the market that they stand for."""

from typing import Annotated, Literal, NotRequired

from pydantic import Field

from schemas.common import Label, Message, Positive, Reply, Request, Text, Valued
from schemas.limits import EXPIRIES, Many
from schemas.market import Market
from schemas.sabr import SabrDocument

DeltaType = Literal["spot", "forward"]
AtmType = Literal["delta_neutral", "forward"]
StrangleType = Literal["market", "smile"]
Pillars = Annotated[Many[float], Field(max_length=10)]


class FxSmile(Request):
    """One expiry's quotes, at mid."""

    id: Label = None
    expiry: float | Text
    """Years, a tenor such as `3M`, or an ISO date."""
    domestic_rate: float
    """Of the currency in which the spot is quoted (USD in EURUSD), compounded continuously."""
    foreign_rate: float | None = None
    """Give this or `forward`."""
    forward: float | None = None
    atm: float
    deltas: Pillars = []
    """Such as `[0.25, 0.1]`. With none, the smile is its ATM quote alone."""
    risk_reversals: Pillars = []
    """One for each delta: the call's vol less the put's."""
    butterflies: Pillars = []
    """One for each delta, as a spread over the ATM vol."""
    delta_type: DeltaType | None = None
    """If it differs from the request's, as it often does beyond a year."""
    atm_type: AtmType | None = None


class FxRequest(Valued):
    """Quotes by delta, with the conventions that they follow."""

    spot: Positive
    delta_type: DeltaType
    premium_adjusted: bool
    """Whether deltas allow for a premium paid in the foreign currency."""
    atm_type: AtmType
    """The strike of a delta-neutral straddle, or the forward."""
    strangle_type: StrangleType
    """A `market` butterfly prices both legs at one vol, ATM plus the quote. A `smile` butterfly is
    the mean of the two vols less the ATM vol."""
    quote_unit: Literal["decimal", "percent"] | None = None
    """Of `atm`, `risk_reversals` and `butterflies`. Rates and deltas are always decimals."""
    smiles: Annotated[Many[FxSmile], Field(min_length=1, max_length=EXPIRIES)]


class Strangle(Reply):
    """A put and a call of one delta."""

    put_strike: float
    call_strike: float
    put_vol: float
    call_vol: float


class MarketStrangle(Strangle):
    """Its strikes are at the one quoted vol, and its vols are the smile's at those strikes."""

    price: float
    """Discounted, in the domestic currency for each unit of the foreign."""


class FxPillar(Strangle):
    """The smile at a quoted delta."""

    delta: float
    smile_strangle: float
    """The mean of the two vols, less the ATM vol."""
    risk_reversal_error: float
    """The smile's own risk reversal less the quote, as a decimal vol."""
    butterfly_error: float
    """Likewise, for the `strangle_type` that was quoted."""
    market_strangle: NotRequired[MarketStrangle]


class FxResult(Reply):
    """How one expiry's quotes were read."""

    id: Label
    error: NotRequired[Message]
    """Why it is not in the market. The other fields are then absent."""
    forward: NotRequired[float]
    atm_strike: NotRequired[float]
    atm_error: NotRequired[float]
    """The smile's ATM vol less the quote, as a decimal."""
    pillars: NotRequired[list[FxPillar]]
    model: NotRequired[SabrDocument]
    """The SABR fit to the pillars, which is most often exact for one delta. Absent if none fits."""
    model_error: NotRequired[float]
    """The largest difference between that model's vol and a pillar's."""


class FxReply(Reply):
    """The market that the quotes stand for, and an account of each smile."""

    market: Market
    """Black vols at the pillars' strikes, ready to post to /v1/calibrate."""
    smiles: list[FxResult]
    warnings: list[Message]
