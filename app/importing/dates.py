"""Dates and tenors in their usual spellings."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta
from functools import lru_cache
from typing import NamedTuple

from dateutil import parser

from app.importing.cells import Cell, text_of

_UNITS = {
    "D": "d|days?|t|tage?",
    "W": "w|wks?|weeks?",
    "M": "m|mos?|mths?|months?",
    "Y": "y|yrs?|years?|j|jahre?",
}
_PART = r"(\d{1,5}(?:[.,]\d{1,9})?)[ -]?(?:" + "|".join(f"({u})" for u in _UNITS.values()) + ") ?"
_TENOR = re.compile(f"(?:{_PART}){{1,3}}", re.IGNORECASE | re.ASCII)
_INTO = re.compile(r"(.+?[a-z]) ?(?:x|\u00d7|/|-|into) ?(\d.*)|(\d+[dwmy]) ?(\d+y)", re.IGNORECASE)
_ALL_NUMBERS = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(?:\d\d|\d{4})(?:[ T,].*)?", re.ASCII)
_YEAR_FIRST = re.compile(r"\d{4}([-/.])\d\d?\1\d\d?(?:[ T,].*)?", re.ASCII | re.IGNORECASE)
_WITH_MONTH_NAME = re.compile(r"(?=.*[^\W\d]{3})(?=.*\d).{6,60}")
_REMARK = re.compile(r"\(.*\)|'")
_EXCEL_EPOCH = datetime(1899, 12, 30)
_FOREIGN_MONTHS = (
    "janv ene gen janvier januar enero gennaio janeiro januari янв января|"
    "févr fev février februar febrero febbraio fevereiro februari фев февраля|"
    "mär mrz mars märz marzo março maart мар марта|"
    "avr abr avril abril aprile апр апреля|"
    "mai mag mayo maggio maio mei май мая|"
    "juin giu juni junio giugno junho июн июня|"
    "juil lug juillet juli julio luglio julho июл июля|"
    "août ago agosto augustus авг августа|"
    "set septembre septiembre settembre setembro сен сентября|"
    "okt ott out octobre oktober octubre ottobre outubro окт октября|"
    "novembre noviembre novembro ноя ноября|"
    "dez déc dic décembre dezember diciembre dicembre dezembro дек декабря"
)


class _Names(parser.parserinfo):
    MONTHS = [  # noqa: RUF012 - as dateutil declares it
        (*english, *others.split())  # type: ignore[misc]
        for english, others in zip(
            parser.parserinfo.MONTHS, _FOREIGN_MONTHS.split("|"), strict=True
        )
    ]


_PARSER = parser.parser(_Names())
_MONTH = "|".join(sorted((name for names in _Names.MONTHS for name in names), key=len)[::-1])
_CJK_DATE = re.compile(r"(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일]")
_DATE_IN_TEXT = re.compile(
    rf"(?<![\d.])(\d{{4}}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3(?:\d{{4}}|\d\d)"
    rf"|\d\d?(?:st|nd|rd|th|\.| de)?[- ]?(?:{_MONTH})(?:\.| de|,)?[- ]?'?(?:20\d\d|\d\d(?![:.]\d))"
    rf"|\b(?:{_MONTH})\.? ?\d\d?(?:st|nd|rd|th)?,? (?:\d{{4}}|'\d\d))(?!\d)"
    r"(?:\D{1,5}(\d\d?:\d\d(?::\d\d)?(?: ?[ap]m\b)?))?",
    re.IGNORECASE,
)


class DateInText(NamedTuple):
    """A date that stands among other words."""

    cell: str  # in a form that `moment` reads
    before: str
    after: str


def tenor(cell: Cell) -> str | None:
    """The tenor in a cell, in the API's spelling, such as 1Y6M."""
    text = text_of(cell).upper()
    if text in ("ON", "O/N"):
        return "1D"
    if not _TENOR.fullmatch(text):
        return None
    return "".join(
        count.replace(",", ".") + next(unit for unit, hit in zip(_UNITS, hits, strict=True) if hit)
        for count, *hits in re.findall(_PART, text, re.IGNORECASE | re.ASCII)
    )


def expiry_and_tenor(cell: Cell) -> tuple[str, str] | None:
    """The two halves of a swaption's name, such as 5Yx10Y or 3M2Y."""
    found = _INTO.fullmatch(text_of(cell))
    first, second = [tenor(part) for part in found.groups() if part] if found else (None, None)
    return (first, second) if first and second else None


@lru_cache(maxsize=4096)
def moment(cell: Cell, day_first: bool) -> datetime | None:
    """A whole date, with its time if it has one. Midnight stands for no time."""
    text = cell if isinstance(cell, str) else f"{cell:.20g}"
    text = _CJK_DATE.sub(r"\1-\2-\3", _REMARK.sub(" ", text)).strip()
    with suppress(ValueError, ArithmeticError):
        if re.fullmatch(r"\d+(\.\d+)?", text, re.ASCII):
            return _of_number(float(text))
        if _YEAR_FIRST.fullmatch(text):
            with suppress(ValueError):
                return _sane(datetime.fromisoformat(text.upper()))
            day_first = False
        elif found := _ALL_NUMBERS.fullmatch(text):
            if int(found[3 if day_first else 1]) > 12:  # the parser would swap them unasked
                return None
        elif not _WITH_MONTH_NAME.fullmatch(text):
            return None
        # The parser fills in what is missing, which shows as a difference between two defaults.
        one, other = (
            _PARSER.parse(text, default, ignoretz=True, dayfirst=day_first)
            for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
        )
        return _sane(one) if one == other else None
    return None


def date_in(text: str) -> DateInText | None:
    """The first date in a text, with its time of day."""
    text = _CJK_DATE.sub(r"\1-\2-\3 ", text)
    if not (found := _DATE_IN_TEXT.search(text)):
        return None
    cell = " ".join(filter(None, (found[1].replace(" de ", " "), found[4])))
    return DateInText(cell, text[: found.start()], text[found.end() :]) if is_date(cell) else None


def is_date(cell: Cell) -> bool:
    """Whether a cell is a date with the day first or second."""
    return bool(moment(cell, True) or moment(cell, False))


@lru_cache(maxsize=4096)
def is_expiry_like(cell: Cell) -> bool:
    """Whether a cell is a tenor or a date, but no bare number."""
    if not isinstance(cell, str) or re.fullmatch(r"[\d.,]{0,7}|\d+[.,]\d+", cell):
        return False
    return bool(tenor(cell) or expiry_and_tenor(cell) or is_date(cell))


def has_time(when: datetime) -> bool:
    """Whether a moment has a time of day."""
    return when.time() != time()


def day_order(cells: Iterable[Cell]) -> tuple[bool | None, str | None]:
    """Whether the day comes first, where some date shows it; and a date that depends on it."""
    shown, doubtful = set[bool](), list[str]()
    for cell in set(cells):
        if isinstance(cell, str) and (found := _ALL_NUMBERS.fullmatch(cell)):
            first, second = int(found[1]), int(found[3])
            if max(first, second) > 12:
                shown.add(first > 12)
            elif found[2] == ".":  # no country writes the month first with dots
                shown.add(True)
            elif first != second:
                doubtful.append(cell)
    return shown.pop() if len(shown) == 1 else None, min(doubtful, default=None)


def _of_number(value: float) -> datetime | None:
    if 25_000 < value < 100_000:
        return _EXCEL_EPOCH + timedelta(seconds=round(86_400 * value))
    if 19_000_000 < value < 22_000_000:
        return datetime.strptime(f"{value:.0f}", "%Y%m%d")
    for per_second in (1.0, 1e3, 1e6, 1e9):
        if 5e8 < value / per_second < 5e9:
            return datetime.fromtimestamp(value / per_second, UTC)
    return None


def _sane(when: datetime) -> datetime | None:
    return when if 1900 < when.year < 2300 else None
