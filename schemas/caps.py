"""Flat cap vols, and the market of caplet smiles that they imply."""

from typing import Annotated, Literal, NotRequired, Self

from pydantic import Field, model_validator

from schemas.calibration import Result
from schemas.common import (
    Column,
    Label,
    Level,
    NonNegative,
    Numbers,
    Positive,
    QuoteUnit,
    Reply,
    Request,
    Valued,
    Warnings,
    Years,
    YearsOrPast,
    check_increasing,
)
from schemas.limits import CAP_STRIKES, CAPS, EXPIRIES, Many
from schemas.market import Market
from schemas.sabr import Decay, SabrSpec
from schemas.synonyms import VolQuoteType


class Period(Request):
    """One caplet."""

    id: Label = None
    """A label for its smile. If absent, its place among the periods, from 0."""
    fixing: YearsOrPast
    """When its rate is fixed, in years from today; for a backward-looking rate, when the
    compounding starts."""
    end: Years
    """When its period ends, in years from today."""
    accrual: Positive
    """The year fraction on which it pays."""
    forward: Level
    """Its forward rate, in decimals, with any fixings so far."""
    discount: Positive
    """The discount factor to its payment."""

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.fixing >= self.end:
            raise ValueError("`fixing` must be before `end`")
        return self


class Cap(Request):
    """The flat vols of one maturity. The cap has every period up to it."""

    maturity: Years
    """The cap's end, in years. It is matched to the period whose `end` is nearest."""
    strikes: Annotated[Many[Level], Field(max_length=CAP_STRIKES)] = []
    """The caps' strikes, absolute, in `strike_unit` and in any order."""
    quotes: Column = []
    """The flat vol at each strike, in `quote_unit`; null is a missing quote."""
    atm_quote: float | None = None
    """The flat vol of the ATM cap, in `quote_unit`."""
    atm_strike: Level | None = None
    """The ATM cap's strike, in `strike_unit`. If absent, the rate at which the cap and the floor
    are worth the same."""


class CapsRequest(Valued):
    """A grid of flat cap vols, with the caplets that the caps are made of."""

    periods: Annotated[Many[Period], Field(min_length=1, max_length=EXPIRIES)]
    """The caplets, in order of time. Leave out an Ibor cap's first, as its market does."""
    caps: Annotated[Many[Cap], Field(min_length=1, max_length=CAPS)]
    """The quotes of each maturity."""
    quote_type: VolQuoteType
    """The kind of the flat vols."""
    quote_unit: QuoteUnit | None = None
    """The unit of the flat vols. If absent they must be plausible as decimals."""
    strike_unit: QuoteUnit | None = None
    """The unit of the caps' strikes. Forwards and the reply are always in decimals."""
    shift: NonNegative = 0.0
    """The shift of Black vols, in decimals."""
    backward_looking: bool = False
    """Whether each rate is compounded through its period, as SOFR and ESTR are."""
    decay: Decay = 1.0
    """For such rates: the power of the time left by which the vol falls through the period."""
    interpolation: Literal["stepwise", "linear"] = "stepwise"
    """How caplet vols run between the caps' maturities."""
    model: SabrSpec | None = None
    """If given, it is fitted to each caplet smile, and the caps are priced again from the fits."""

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        check_increasing([period.fixing for period in self.periods], "periods.fixing")
        check_increasing([period.end for period in self.periods], "periods.end")
        return self


class DroppedCap(Reply):
    """A flat vol that was left out."""

    cap: int
    """Its place among the caps, from 0."""
    index: int | None
    """Its place among that cap's strikes; null for the ATM quote."""
    strike: float | None
    """Its strike, in decimals."""
    reason: str
    """Why it was left out, in words."""


class AtmCap(Reply):
    """The ATM cap of one maturity."""

    strike: float
    """Its strike, in decimals."""
    premium: float
    """Its discounted price, per unit of notional."""
    spread: float | None
    """What was added to the caplets' smiles at its strike to match it, as a vol in decimals."""


class CapFit(Reply):
    """How the fitted smiles reprice the caps. Misses are the model's flat vol less the quote, in
    decimals, and null where there was no quote or a caplet's fit failed."""

    rmse: float | None
    """The root mean square of the misses, in decimals."""
    max_error: float | None
    """The largest absolute miss, in decimals."""
    misses: list[Numbers]
    """The misses: a row for each cap, with an entry for each of its strikes."""
    atm_misses: Numbers
    """The miss of each maturity's ATM cap."""


class CapsReply(Reply):
    """Caplet smiles, and an account of the caps."""

    market: Market
    """A smile for each period that a cap covers. Its `expiry` is the time that goes with its vols,
    and its `discount` includes the accrual, so its prices are caplet premiums."""
    premiums: list[Numbers]
    """Discounted, per unit of notional: a row for each cap, with an entry for each strike."""
    atm: list[AtmCap | None]
    """One for each cap; null where it has no ATM quote."""
    dropped: list[DroppedCap]
    """The flat vols that were not used."""
    results: NotRequired[list[Result]]
    """With a `model`: its calibration to `market`."""
    fit: NotRequired[CapFit]
    """With a `model`: how well its fits reprice the caps."""
    warnings: Warnings
