"""Quotes, as a client sends them.

Only types are checked here. A value that makes no sense fails its own smile later, and so does not
cost the rest of the request.
"""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field, ValidationInfo

from schemas.common import (
    Column,
    Label,
    Moment,
    OptionType,
    OptionTypes,
    Positive,
    Premium,
    QuoteType,
    QuoteUnit,
    Request,
    Text,
    Years,
)
from schemas.documents import Dividends
from schemas.limits import EXPIRIES, SMILES, Many
from schemas.synonyms import either_name, read_as

Rate = Annotated[float, Field(ge=-5.0, le=5.0, allow_inf_nan=False)]


class ZeroRate(Request):
    """The continuously compounded rate from today to one expiry."""

    expiry: Years
    """The end of the period, in years."""
    rate: Rate
    """The zero rate, in decimals a year."""


Rates = Rate | Annotated[Many[ZeroRate], Field(min_length=1, max_length=EXPIRIES)]


def _for_each_strike(side: OptionType, info: ValidationInfo) -> list[OptionType]:
    return [side] * len(info.data.get("strikes", ()))


_OneSide = Annotated[OptionType, AfterValidator(_for_each_strike)]
_Sides = Annotated[list[OptionType], read_as(_OneSide | OptionTypes)]


class Smile(Request):
    """The quotes of one expiry."""

    id: Label = None
    """A label of your own, which the reply repeats."""
    expiry: float | Text
    """Years, a tenor such as `3M` or `1Y6M`, or an ISO date or date and time (ACT/365 from
    `valuation_date`)."""
    tenor: float | Text | None = None
    """The length of the swap, in years or as a tenor. `sabr_cube` needs it, and it changes no
    other fit."""
    forward: float | None = None
    """The forward price or rate. If absent, put-call parity gives it from prices."""
    discount: float | None = None
    """The discount factor or annuity that multiplies prices. If absent, put-call parity gives it
    from prices of both calls and puts, and otherwise it is 1."""
    quote_type: QuoteType
    """What `quotes`, `bids` and `asks` are: Black vols, normal (Bachelier) vols or discounted
    prices."""
    quote_unit: QuoteUnit | None = None
    """The unit of `quotes`, `bids` and `asks`. If absent they must be plausible as decimals."""
    premium: Premium | None = None
    """`coin` where prices are in units of the underlying. If absent they must be plausible as
    `cash`."""
    shift: float | None = None
    """The shift of shifted-Black quotes, always in decimals. 0 if absent."""
    strikes: Column
    """The strike of each quote, in any order, as `strike_type` and `strike_unit` say."""
    strike_unit: QuoteUnit | None = None
    """The unit of `strikes` and `forward`. If absent they must be plausible as decimals."""
    strike_type: Literal["absolute", "offset", "moneyness"] = "absolute"
    """An `offset` is added to the forward, and a `moneyness` multiplies it."""
    quotes: Column | None = None
    """One per strike, in `quote_unit`; null is a missing quote. If absent, the mids of `bids` and
    `asks`."""
    bids: Column | None = None
    """The bid at each strike, in `quote_unit`; null where there is none."""
    asks: Column | None = None
    """The ask at each strike, in `quote_unit`; null where there is none."""
    option_types: Annotated[_Sides | None, either_name("option_types", "option_type")] = None
    """For prices: one for all strikes, or one for each. Where a strike has both, the
    out-of-the-money side is fitted."""
    weights: Column | None = None
    """One per quote; it multiplies the squared error. A quote of weight 0 is priced but not
    fitted."""


class Market(Request):
    """Smiles quoted at one time."""

    smiles: Annotated[Many[Smile], Field(min_length=1, max_length=SMILES)]
    """The quotes of each expiry, in any order."""
    valuation_date: Moment | None = None
    """An ISO date, or date and time. Needed where an expiry is a date."""
    spot: Positive | None = None
    """Today's price of the underlying. It gives spot greeks, and a start for exotics."""
    exercise: Literal["european", "american"] | None = None
    """`american` has the premium for early exercise removed from prices. If absent, European, with
    a warning if the prices look American."""
    rate: Rates | None = None
    """The interest rate, continuously compounded and in decimals: one rate, or zero rates with flat
    forward rates between. It gives each smile that has no `discount` its own."""
    dividends: Dividends | None = None
    """The share's cash dividends. They need a `spot`."""
