"""Cells, and the numbers in them as people write them."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from typing import Literal, NamedTuple

from app.importing.account import Account

Cell = str | float  # "" if blank; a float only from a workbook
Mark = Literal["point", "comma"]
PERCENT, BP = 100.0, 10_000.0

_LONGEST = 300
_SUBSTITUTES = {
    **dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013\u2014"), "-"),
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a")),
    0x2019: "'",
}
_BLANK = re.compile(r"[-_=*.?:]*|n[/.]?a\.?|nan|null|none|nil|nat|<na>", re.IGNORECASE)
_CURRENCY = r"(?:[$\u20ac\u00a3\u00a5\u20b9\u20bf]|usd|eur|gbp|chf|jpy|inr|btc|eth)?"
_NUMBER = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+]?) ?{_CURRENCY} ?(?P<late_sign>-?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)(?P<power>e[-+]?\d{1,3})?"
    rf" ?(?P<unit>%|bps?)?{_CURRENCY}(?P<last_sign>-?)(?(open)\))",
    re.IGNORECASE | re.ASCII,
)
_SIMPLE = re.compile(r"-?\d{1,20}(?:\.\d+)?", re.ASCII)
_POINTED = re.compile(r"-?\d+\.(?:\d\d?|\d{4,})", re.ASCII)  # too few or too many for thousands
# Groups of two are Indian.
_SHAPES = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}(?:[{group}' ]\d{{2,3}})*[{group}' ]\d{{3}})(?:{point}(\d*))?"
    )
    for mark, point, group in (("point", r"\.", ","), ("comma", ",", "."))
}


class Number(NamedTuple):
    """A number as a cell has it."""

    written: float
    per_unit: float | None  # where the cell itself says percent or bp

    def in_decimals(self, per_unit: float = 1.0) -> float:
        """Divide by the cell's own unit, or else by its column's."""
        per_unit = self.per_unit or per_unit
        return self.written if per_unit == 1.0 else typed(self.written / per_unit)


def typed(value: float) -> float:
    """Round off a number's last bit, so that 38.12% is 0.3812, as if it had been typed."""
    return float(f"{value:.15g}")


def tidy(cell: Cell) -> Cell:
    """A cell with plain spaces and dashes, and blank if it only marks a gap."""
    if not isinstance(cell, str) or (len(cell) < 30 and _SIMPLE.fullmatch(cell)):
        return cell
    text = cell[:_LONGEST]
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_SUBSTITUTES)
    text = " ".join(text.replace("\x1a", "").split())
    if text.startswith('="') and text.endswith('"'):  # how exports keep Excel from converting
        text = text[2:-1]
    return "" if _BLANK.fullmatch(text) else text


def text_of(cell: Cell) -> str:
    """A cell as text."""
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def number(cell: Cell, mark: Mark) -> Number | None:
    """The number in a cell, with this decimal mark."""
    if not isinstance(cell, str):
        return Number(cell, None)
    if mark == "point" and _SIMPLE.fullmatch(cell):
        return Number(float(cell) + 0.0, None)
    found = _NUMBER.fullmatch(cell)
    if found and found["unit"] == "%" and re.fullmatch(r"\d+[.,]\d{3}", found["digits"]):
        mark = "point" if "." in found["digits"] else "comma"  # 3.472% is never thousands
    shape = found and _SHAPES[mark].fullmatch(found["digits"])
    if not (found and shape):
        return None
    whole = re.sub(r"\D", "", shape[1])
    value = float(f"0{whole}.{shape[2] or ''}{found['power'] or ''}")
    if found["open"] or "-" in found["sign"] + found["late_sign"] + found["last_sign"]:
        value = 0.0 - value
    unit = None if not found["unit"] else PERCENT if found["unit"] == "%" else BP
    return Number(value, unit) if math.isfinite(value) else None


def any_number(cell: Cell) -> Number | None:
    """The number in a cell with either mark, to tell a sheet's shape before its mark is known."""
    return number(cell, "point") or number(cell, "comma")


def decimal_mark(cells: Iterable[Cell], separator: str | None, account: Account) -> Mark:
    """Tell the decimal mark by the cells that can be read only one way."""
    votes, doubtful = Counter[Mark](), list[str]()
    for cell in cells:
        if isinstance(cell, str) and _POINTED.fullmatch(cell):
            votes["point"] += 1
        elif isinstance(cell, str) and ("." in cell or "," in cell):
            by_point, by_comma = number(cell, "point"), number(cell, "comma")
            if by_point and by_comma:
                if by_point != by_comma and len(doubtful) < 10_000:
                    doubtful.append(cell)
            elif by_point or by_comma:
                votes["point" if by_point else "comma"] += 1
    # In a file that mixes the two, 1.234 could be either, whichever has the majority.
    is_mixed = len(votes) == 2
    if votes["point"] != votes["comma"] and not (doubtful and is_mixed):
        return votes.most_common(1)[0][0]
    if doubtful and (separator != "," or any("," in cell for cell in doubtful)):
        account.ask("decimal", f"The mark in {min(doubtful)!r} could be for decimals or thousands.")
    return "point"
