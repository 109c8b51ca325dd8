"""What every model document holds, whatever its type."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from schemas.common import Level, NonNegative, Positive, Request, VolType, Years, check_increasing
from schemas.limits import EXPIRIES, Many


class QuotedStrikes(Request):
    """The lowest and highest strikes that were fitted at one expiry."""

    expiry: Years
    """The expiry, in years."""
    lowest: Level
    """The lowest strike of positive weight, absolute and in decimals."""
    highest: Level
    """The highest strike of positive weight."""

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.lowest > self.highest:
            raise ValueError("`lowest` must not be above `highest`")
        return self


def _by_expiry(ranges: list[QuotedStrikes]) -> list[QuotedStrikes]:
    check_increasing([each.expiry for each in ranges], "expiry")
    return ranges


_Ranges = Annotated[Many[QuotedStrikes], Field(max_length=EXPIRIES), AfterValidator(_by_expiry)]


class Dividend(Request):
    """Cash by which a share drops."""

    time: Years
    """The ex-date, in years from today."""
    amount: Positive
    """The cash paid on one share."""


Dividends = Annotated[Many[Dividend], Field(max_length=EXPIRIES)]


class Document(Request):
    """The fields that every type of document has."""

    spot: Positive | None = None
    """Today's price of the underlying. Spot greeks are per unit of it, and exotics start there."""
    dividends: Dividends | None = None
    """The share's cash dividends. They need a `spot`. The document's forwards are net of them, and
    they say when it falls."""
    vol_type: VolType | None = None
    """The kind of vol that was quoted, in which greeks and vol moves are defined. If absent, normal
    for a model with no barrier, and else Black."""
    vol_shift: NonNegative | None = None
    """The shift of the quotes, in decimals, if they were Black vols and it is not the model's
    own."""
    quoted_strikes: _Ranges | None = None
    """Where the fitted quotes ended. It changes no price: it tells a reply what is extrapolated."""

    @model_validator(mode="after")
    def _has_a_spot_to_pay_from(self) -> Self:
        if self.dividends and self.spot is None:
            raise ValueError("`dividends` need a `spot` to be paid from. Give one")
        return self
