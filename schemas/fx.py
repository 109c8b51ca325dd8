"""FX smiles as brokers quote them, and the market that they stand for."""

from typing import Annotated, Literal, NotRequired

from pydantic import Field

from schemas.common import Label, Message, Positive, Reply, Request, Text, Valued, Warnings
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
    """A label of your own, which the reply repeats."""
    expiry: float | Text
    """Years, a tenor such as `3M`, or an ISO date."""
    domestic_rate: float
    """The rate of the currency in which the spot is quoted (USD in EURUSD), compounded continuously
    and in decimals."""
    foreign_rate: float | None = None
    """The rate of the other currency (EUR in EURUSD), compounded continuously and in decimals. Give
    this or `forward`."""
    forward: float | None = None
    """The outright forward, in the spot's units. Give this or `foreign_rate`."""
    atm: float
    """The ATM Black vol, in `quote_unit`."""
    deltas: Pillars = []
    """The quoted deltas, such as `[0.25, 0.1]`. With none, the smile is its ATM quote alone."""
    risk_reversals: Pillars = []
    """One for each delta: the call's vol less the put's, in `quote_unit`."""
    butterflies: Pillars = []
    """One for each delta, as a spread over the ATM vol, in `quote_unit`."""
    delta_type: DeltaType | None = None
    """This smile's kind of delta, if it differs from the request's, as it often does beyond a
    year."""
    atm_type: AtmType | None = None
    """This smile's ATM convention, if it differs from the request's."""


class FxRequest(Valued):
    """Quotes by delta, with the conventions that they follow."""

    spot: Positive
    """The exchange rate: units of the domestic currency for one of the foreign."""
    delta_type: DeltaType
    """Whether deltas are taken against the spot or the forward."""
    premium_adjusted: bool
    """Whether deltas allow for a premium paid in the foreign currency."""
    atm_type: AtmType
    """What ATM stands for: the strike of a delta-neutral straddle, or the forward."""
    strangle_type: StrangleType
    """A `market` butterfly prices both legs at one vol, ATM plus the quote. A `smile` butterfly is
    the mean of the two vols less the ATM vol."""
    quote_unit: Literal["decimal", "percent"] | None = None
    """The unit of `atm`, `risk_reversals` and `butterflies`. Rates and deltas are always
    decimals."""
    smiles: Annotated[Many[FxSmile], Field(min_length=1, max_length=EXPIRIES)]
    """The quotes of each expiry."""


class Strangle(Reply):
    """A put and a call of one delta."""

    put_strike: float
    """The put's strike, in the spot's units."""
    call_strike: float
    """The call's strike, in the spot's units."""
    put_vol: float
    """The smile's Black vol at the put's strike, in decimals."""
    call_vol: float
    """The smile's Black vol at the call's strike, in decimals."""


class MarketStrangle(Strangle):
    """Its strikes are at the one quoted vol, and its vols are the smile's at those strikes."""

    price: float
    """The discounted price of both options, in the domestic currency for each unit of the
    foreign."""


class FxPillar(Strangle):
    """The smile at a quoted delta."""

    delta: float
    """The delta as quoted, such as 0.25."""
    smile_strangle: float
    """The mean of the two vols less the ATM vol, in decimals."""
    risk_reversal_error: float
    """The smile's own risk reversal less the quote, as a decimal vol."""
    butterfly_error: float
    """The smile's own butterfly, of the `strangle_type` that was quoted, less the quote, as a
    decimal vol."""
    market_strangle: NotRequired[MarketStrangle]
    """Where market strangles were quoted: that trade's own strikes, vols and price."""


class FxResult(Reply):
    """How one expiry's quotes were read."""

    id: Label
    """The smile's `id`."""
    error: NotRequired[Message]
    """Why it is not in the market. The other fields are then absent."""
    forward: NotRequired[float]
    """The outright forward, in the spot's units."""
    atm_strike: NotRequired[float]
    """The strike that `atm_type` stands for, in the spot's units."""
    atm_error: NotRequired[float]
    """The smile's ATM vol less the quote, as a decimal."""
    pillars: NotRequired[list[FxPillar]]
    """The smile at each quoted delta."""
    model: NotRequired[SabrDocument]
    """The SABR fit to the pillars, which is most often exact for one delta. Absent if none fits."""
    model_error: NotRequired[float]
    """The largest difference between that model's vol and a pillar's, in decimals."""


class FxReply(Reply):
    """The market that the quotes stand for, and an account of each smile."""

    market: Market
    """Black vols at the pillars' strikes, ready to post to /v1/calibrate."""
    smiles: list[FxResult]
    """One for each smile of the request, in order."""
    warnings: Warnings
