"""Importing a file: what the caller may supply, and the account of how it was read."""

from typing import Annotated, Literal, NotRequired

from pydantic import Field
from typing_extensions import TypeAliasType

from schemas.common import (
    NonNegative,
    OptionType,
    Positive,
    Premium,
    QuoteType,
    QuoteUnit,
    Reply,
    Request,
    Text,
    Warnings,
)
from schemas.fx import AtmType, DeltaType, StrangleType
from schemas.market import Market

Rate = Annotated[float, Field(ge=-1.0, le=1.0, allow_inf_nan=False)]
LongText = Annotated[str, Field(max_length=30_000)]
# A JSON object with any of these is a request, a market or a smile, and not records to import.
REQUEST_FIELDS = frozenset({"model", "market", "smiles", "delta_type", "quote_type"})


class ImportOptions(Request):
    """Query parameters. Each beats what the file says."""

    valuation_date: Text | None = None
    """The date of the quotes, as 2030-06-28, with a time if expiries have one. In a file of several
    days, it picks one."""
    expiry: Text | None = None
    """For a file of one expiry that does not name it: years, a tenor or an ISO date."""
    expiries: LongText | None = None
    """For expiries that name no day: `label:expiry` pairs, such as `Apr30:2030-04-19`."""
    expiry_time: Text | None = None
    """The time of day at which options expire, such as 16:00. Hours then count from the time of
    `valuation_date`."""
    expiry_unit: Literal["years", "months", "days", "business_days"] | None = None
    """Of expiries that are bare numbers. A year has 365 days, or 252 business days."""
    day_first: bool | None = None
    """Whether 01/02/2030 is the first of February."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark."""
    encoding: Text | None = None
    """Of a text file, such as `cp1251` or `big5`."""
    forward: LongText | None = None
    """In decimals: one number; one for each smile, separated by commas; or `id:forward` pairs."""
    spot: Positive | None = None
    """The underlying's price."""
    rate: Rate | None = None
    """Continuously compounded, in decimals. With `spot` it gives the forwards."""
    dividend_yield: Rate | None = None
    """Continuously compounded, in decimals. For FX, it is the foreign rate."""
    dividends: LongText | None = None
    """Cash dividends, as `time:amount` pairs such as `2030-02-10:0.26,4M:0.26`."""
    exercise: Literal["european", "american"] | None = None
    """Passed on to the market. `american` needs a `rate`, or discounts in the file."""
    shift: NonNegative | None = None
    """Of shifted-Black quotes, in decimals."""
    premium: Premium | None = None
    """`coin` where prices are in units of the underlying."""
    quote_type: QuoteType | None = None
    """What the quotes are."""
    quote_unit: QuoteUnit | None = None
    """Of the quotes whose cells have no unit of their own."""
    option_type: OptionType | None = None
    """For prices that are all of one kind, or deltas that are."""
    option_codes: Text | None = None
    """What marks a call and what a put, such as `1,2`."""
    strike_type: Literal["absolute", "offset", "moneyness", "delta"] | None = None
    """What the strikes are."""
    strike_scale: Positive | None = None
    """Multiplies the file's strikes: 0.001 if they are times 1000, or 0.0001 if in bp."""
    moneyness_of: Literal["spot", "forward"] | None = None
    """What a moneyness multiplies."""
    over_atm: bool | None = None
    """Whether vols away from the money are given as differences from the ATM vol."""
    cap_vols: Literal["flat", "caplet"] | None = None
    """`flat` vols are of whole caps, and come back as `caps` in place of a `market`."""
    delta_type: DeltaType | None = None
    """For quotes by delta, as in /v1/fx."""
    premium_adjusted: bool | None = None
    """Whether deltas allow for a premium paid in the underlying."""
    atm_type: AtmType | None = None
    """Beside deltas, whether ATM is the strike of a delta-neutral straddle or the forward."""
    strangle_type: StrangleType | None = None
    """Whether a butterfly is a `market` strangle or the `smile`'s own."""
    underlying: Text | None = None
    """Picks one from a file of several."""
    sheet: Text | None = None
    """By name: a workbook's sheet, a file in an archive, or a surface among keyed lines."""
    table: Annotated[int, Field(ge=1)] | None = None
    """Picks one of a sheet's tables, counted from 1."""
    range: Text | None = None
    """The cells to read, as `B3:H40`, `3:40` or `B:H`."""
    header_row: Annotated[int, Field(ge=0)] | None = None
    """The number of the row that holds the header, or 0 if there is none."""
    rows: Literal["expiries", "strikes", "tenors"] | None = None
    """What runs down the side of a grid."""
    columns: LongText | None = None
    """For headers that are not recognised: `strike:Basis,bid:Geld`. `@2` is the second column, and
    `ignore:Header` leaves one out."""


class SkippedRows(Reply):
    """Rows that were not used, for one reason."""

    reason: str
    """Why they were not used, in words."""
    count: int
    """The number of such rows."""
    rows: list[int]
    """The first few, numbered from 1 as an editor shows them."""


class Reading(Reply):
    """How a file was read."""

    format: Literal["text", "workbook"]
    """The kind of file. JSON counts as text, and Parquet as a workbook."""
    encoding: str | None
    """The character encoding of a text file; null for a workbook."""
    separator: str | None
    """What divides the cells of a text file; null for a workbook."""
    decimal: Literal["point", "comma"]
    """The decimal mark."""
    sheets: list[str]
    """The names of the sheets that were read."""
    layout: Literal["row_per_quote", "side_by_side", "grid"]
    """How the quotes are arranged: one in a row, several side by side, or as a matrix."""
    header_row: int
    """The number of the row that holds the header, from 1, or 0 if there is none."""
    columns: dict[str, list[str]]
    """The headers that were recognised, by what they stand for."""
    quotes: int
    """The number of quotes that were read."""
    skipped: list[SkippedRows]
    """The rows that were not used, by reason."""
    notes: list[str]
    """Each decision that the file itself settled. Those that it did not are warnings."""


class ImportReply(Reply):
    """The market in a file."""

    market: Market
    """The quotes, ready to post to /v1/calibrate."""
    reading: Reading
    """How the file was read."""
    warnings: Warnings


class ImportedCap(Reply):
    """One maturity's flat vols, in decimals."""

    maturity: float
    """In years."""
    strikes: list[float]
    """In decimals."""
    quotes: list[float]
    """One for each strike."""
    atm_quote: NotRequired[float]
    """The flat vol at the money."""
    atm_strike: NotRequired[float]
    """The strike of `atm_quote`, where the file has it."""


class ImportedCaps(Reply):
    """A request for /v1/caps, less its `periods`."""

    quote_type: QuoteType
    """Black or normal vols."""
    quote_unit: Literal["decimal"]
    """The file's own unit has been divided out."""
    shift: NotRequired[float]
    """Of shifted-Black vols, in decimals."""
    caps: list[ImportedCap]
    """In order of maturity."""


class CapsImportReply(Reply):
    """The flat cap vols in a file. Only `cap_vols=flat` gives this reply."""

    caps: ImportedCaps
    """Add the `periods`, and post it to /v1/caps."""
    reading: Reading
    """How the file was read."""
    warnings: Warnings


_OUTCOME = Field(description="A file's `market`, or with `cap_vols=flat` its `caps`.")
ImportOutcome = TypeAliasType("ImportOutcome", Annotated[ImportReply | CapsImportReply, _OUTCOME])
