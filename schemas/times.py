"""Times as clients write them (years, tenors, dates, and dates with a time), brought to years.

A day is 1/365 of a year and a month 1/12. Tasks see only years: `TimeField` converts text while a
request is parsed, and asks the `Clock` in the parser's context for the valuation date.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import lru_cache

from pydantic_core import CoreSchema, PydanticCustomError, core_schema

from schemas.limits import LABEL_LENGTH

SHORTEST_EXPIRY, LONGEST_EXPIRY = 1e-8, 200.0
# The labels that pydantic gives to the two forms of a time, in the path of an error.
AS_NUMBER, AS_TEXT = "time as a number", "time as text"

# Gives a request's valuation date. It is called only if the request has a date to count to.
Clock = Callable[[], date | None]

_TENOR_PART = re.compile(r"(\d{1,5}(?:\.\d{1,9})?) ?([DWMY]) ?")
_TENOR = re.compile(f"(?:{_TENOR_PART.pattern}){{1,4}}")
_YEAR_FRACTIONS = {"D": (1, 365), "W": (7, 365), "M": (1, 12), "Y": (1, 1)}
_DATE_AND_TIME = re.compile(r"[\dW-]{8,10}[T ]\d")
_YEAR = timedelta(days=365)


class TimeError(ValueError):
    """A time cannot be read. The code is one of the API's, and the message gives the cure."""

    def __init__(self, message: str, code: str = "invalid_expiry") -> None:
        super().__init__(message)
        self.message, self.code = message, code


@lru_cache(maxsize=1024)  # a cube names the same few hundreds of times
def years_of_tenor(text: str) -> float | None:
    """The length of a tenor in capitals, such as `1Y6M`, or None if the text is not one."""
    if not _TENOR.fullmatch(text):
        return None
    parts = [(float(count), *_YEAR_FRACTIONS[unit]) for count, unit in _TENOR_PART.findall(text)]
    return sum(count * top / bottom for count, top, bottom in parts)


def moment_of(text: str) -> date | None:
    """An ISO date, or a `datetime` if the text has a time, or None if it is neither."""
    text = text.strip().upper()
    try:
        return (datetime if _DATE_AND_TIME.match(text) else date).fromisoformat(text)
    except ValueError:
        return None


def years_between(valuation: date, moment: date) -> float:
    """ACT/365: to the second if both have a time, and otherwise in whole calendar days."""
    if not (isinstance(valuation, datetime) and isinstance(moment, datetime)):
        return (moment.toordinal() - valuation.toordinal()) / 365.0
    if (valuation.tzinfo is None) != (moment.tzinfo is None):
        raise TimeError(
            "Only one of this time and `valuation_date` has a time zone. Give both one, as in "
            "2030-06-28T16:00-04:00, or neither"
        )
    return (moment - valuation) / _YEAR


def years_of(time: float | str, clock: Clock | None, shortest: float = SHORTEST_EXPIRY) -> float:
    """Any form of a time, in years. With no `clock` it is a length of time, and not a date."""
    years = _years_of_text(time, clock, shortest) if isinstance(time, str) else time
    if not shortest <= years <= LONGEST_EXPIRY:
        raise TimeError(
            f"It comes to {years:.6g} years. Give a time in the future, and within "
            f"{LONGEST_EXPIRY:g} years"
        )
    return years


def _years_of_text(text: str, clock: Clock | None, shortest: float) -> float:
    if (years := years_of_tenor(text.strip().upper())) is not None:
        return years
    if clock is None:
        raise TimeError("Give a number of years, or a tenor such as 10Y")
    if (moment := moment_of(text)) is None:
        raise TimeError(
            "Give a number of years, a tenor such as 3M, a date such as 2030-06-28, or a date and "
            "time such as 2030-06-28T16:00"
        )
    if (valuation := clock()) is None:
        message = "A date needs a `valuation_date` to count from. Give one, or give years"
        raise TimeError(message, "missing_valuation_date")
    years = years_between(valuation, moment)
    if years == 0.0 < shortest:
        raise TimeError(
            "It is the valuation day itself. Give both it and `valuation_date` a time of day, as "
            "in 2030-06-28T16:00, or give the time left in years: 6 hours is 0.000685"
        )
    return years


@dataclass(frozen=True, slots=True)
class TimeField:
    """Makes an annotated float accept text too. A number is checked with no call to Python."""

    shortest: float = SHORTEST_EXPIRY
    longest: float = LONGEST_EXPIRY
    takes_dates: bool = True

    def __get_pydantic_core_schema__(self, *_: object) -> CoreSchema:
        number = core_schema.float_schema(ge=self.shortest, le=self.longest, allow_inf_nan=False)
        forms = "A tenor such as `3M` or `1Y6M`"
        if self.takes_dates:
            forms += ", or an ISO date or date and time, counted from `valuation_date`"
        text = core_schema.str_schema(
            max_length=LABEL_LENGTH, metadata={"pydantic_js_updates": {"description": f"{forms}."}}
        )
        read = core_schema.with_info_after_validator_function(self._read, text)
        return core_schema.union_schema(
            [(number, AS_NUMBER), (read, AS_TEXT)], mode="left_to_right"
        )

    def _read(self, text: str, info: core_schema.ValidationInfo) -> float:
        clock = (info.context or _no_date) if self.takes_dates else None
        try:
            return years_of(text, clock, self.shortest)
        except TimeError as error:
            raise PydanticCustomError(error.code, error.message) from None


def _no_date() -> None:
    return None
