"""Importing a file: what the caller may supply, and the account of how it was read."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.common import (
    Message,
    NonNegative,
    OptionType,
    Positive,
    Premium,
    QuoteType,
    QuoteUnit,
    Reply,
    Request,
    Text,
)
from schemas.market import Market

Rate = Annotated[float, Field(ge=-1.0, le=1.0, allow_inf_nan=False)]
LongText = Annotated[str, Field(max_length=30_000)]


class ImportOptions(Request):
    """Query parameters. Each beats what the file says."""

    valuation_date: Text | None = None
    """The date of the quotes, as 2030-06-28, with a time if expiries have one. In a file of several
    days, it picks one."""
    expiry: Text | None = None
    """For a file of one expiry that does not name it: years, a tenor or an ISO date."""
    expiry_unit: Literal["years", "months", "days", "business_days"] | None = None
    """Of expiries that are bare numbers. A year has 365 days, or 252 business days."""
    day_first: bool | None = None
    """Whether 01/02/2030 is the first of February."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark."""
    forward: LongText | None = None
    """In decimals: one number; one for each smile, separated by commas; or `id:forward` pairs."""
    spot: Positive | None = None
    rate: Rate | None = None
    """Continuously compounded, in decimals. With `spot` it gives the forwards."""
    dividend_yield: Rate | None = None
    dividends: LongText | None = None
    """Cash dividends, as `time:amount` pairs such as `2030-02-10:0.26,4M:0.26`."""
    exercise: Literal["european", "american"] | None = None
    shift: NonNegative | None = None
    """Of shifted-Black quotes, in decimals."""
    premium: Premium | None = None
    """`coin` where prices are in units of the underlying."""
    quote_type: QuoteType | None = None
    quote_unit: QuoteUnit | None = None
    option_type: OptionType | None = None
    """For prices that are all of one kind."""
    strike_type: Literal["absolute", "offset", "moneyness"] | None = None
    strike_scale: Positive | None = None
    """Multiplies the file's strikes: 0.001 if they are times 1000, or 0.0001 if in bp."""
    moneyness_of: Literal["spot", "forward"] | None = None
    over_atm: bool | None = None
    """Whether vols away from the money are given as differences from the ATM vol."""
    underlying: Text | None = None
    """Picks one from a file of several."""
    sheet: Text | None = None
    """A workbook's sheet, by name."""
    rows: Literal["expiries", "strikes"] | None = None
    """What runs down the side of a grid."""
    columns: LongText | None = None
    """For headers that are not recognised: `strike:Basis,bid:Geld`."""


class SkippedRows(Reply):
    reason: str
    count: int
    rows: list[int]
    """The first few, numbered from 1 as an editor shows them."""


class Reading(Reply):
    format: Literal["text", "workbook"]
    encoding: str | None
    separator: str | None
    decimal: Literal["point", "comma"]
    sheets: list[str]
    layout: Literal["row_per_quote", "side_by_side", "grid"]
    header_row: int
    columns: dict[str, list[str]]
    """The headers that were recognised, by what they stand for."""
    quotes: int
    skipped: list[SkippedRows]
    notes: list[str]
    """Each decision that the file itself settled. Those that it did not are warnings."""


class ImportReply(Reply):
    market: Market
    """Ready to post to /v1/calibrate."""
    reading: Reading
    warnings: list[Message]
