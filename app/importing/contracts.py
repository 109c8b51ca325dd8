"""What a contract's symbol says of it."""

import re
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

from app.importing.cells import Cell, text_of
from app.importing.dates import date_in, moment
from app.importing.headings import side_of
from schemas.common import OptionType


class Contract(NamedTuple):
    """An option, as its symbol or description gives it."""

    underlying: str
    expiry: datetime | None
    side: OptionType | None
    strike: float
    is_am: bool = False
    may_be_in_coin: bool = False
    written_expiry: str = ""  # where the order of day and month is for the whole file to show


# The OCC's form, with the strike times 1000; and that of crypto exchanges.
_OCC = re.compile(r"(?:O:|[.-])?([A-Z][A-Z0-9./]{0,5}?) *(\d{6})([CP])(\d{1,9}(?:\.\d{1,3})?)")
_CRYPTO = re.compile(
    r"([A-Z0-9]{2,10})([-_]USD[CT]?)?-(\d\d?[A-Z]{3}\d\d|\d{6})-(\d{1,9}(?:[.D]\d{1,9})?)-([CP])(-USD[CT])?"
)
# OPRA's form has a letter for the month: A to L for calls, and M to X for puts.
_OPRA = re.compile(r"(?:.*\()?([A-Z]{1,6})(\d\d)(\d\d)([A-X])(\d{1,6}(?:\.\d{1,3})?)(?:-\w)?\)?")
# What is left of a description without its date: a side and a strike, in either order.
_SIDE, _STRIKE = "(C|P|CE|PE|CALL|PUT)", r"\$?(\d{1,9}(?:\.\d{1,4})?)"
_DESCRIBED = re.compile(rf"[ _-]*(?:{_SIDE}[ _-]*{_STRIKE}|{_STRIKE}[ _-]*{_SIDE})(?: [A-Z]+)?")
_RUN_TOGETHER = re.compile(r"^([A-Z]+)(\d\d[A-Z]{3}\d\d)(?=\d|[CP]\d)")
# Cboe index options that settle on the opening prices, and the roots of their other series.
_AM_ROOTS = ("SPX", "NDX", "RUT", "DJX", "VIX", "VIXW")
_SAME_INDEX = {
    "SPXW": "SPX",
    "SPXQ": "SPX",
    "SPXPM": "SPX",
    "NDXP": "NDX",
    "RUTW": "RUT",
    "VIXW": "VIX",
}
_CRYPTO_HOUR = " 08:00+00:00"


@lru_cache(maxsize=256)
def contract_of(cell: Cell) -> Contract | None:
    """The option that a cell names, if it names one."""
    text = text_of(cell).upper()
    if len(text) < 9:
        return None
    if found := _OCC.fullmatch(text):
        root, day, side, digits = found.groups()
        # Brokers' short forms begin with a dot or a dash, and give the strike as it is.
        strike = float(digits) / (1.0 if text[0] in ".-" or "." in digits else 1000.0)
        expiry = moment(f"20{day}", False)
        return Contract(underlying_of_root(root), expiry, side_of(side), strike, root in _AM_ROOTS)
    if found := _CRYPTO.fullmatch(text):
        coin, quoted_in, day, digits, side, settled_in = found.groups()
        date = moment(f"20{day}" if day.isdigit() else day, True)
        expiry = date and datetime.fromisoformat(f"{date.date()}{_CRYPTO_HOUR}")
        is_linear = bool(settled_in) or (quoted_in or "").endswith(("C", "T"))
        strike = float(digits.replace("D", "."))
        return Contract(coin, expiry, side_of(side), strike, may_be_in_coin=not is_linear)
    if found := _OPRA.fullmatch(text):
        root, year, day, letter, digits = found.groups()
        is_put, month = divmod(ord(letter) - ord("A"), 12)
        expiry = moment(f"20{year}-{month + 1}-{day}", False)
        kind: OptionType = "put" if is_put else "call"
        return Contract(underlying_of_root(root), expiry, kind, float(digits), root in _AM_ROOTS)
    dated = date_in(_RUN_TOGETHER.sub(r"\1 \2 ", text))
    if dated and (found := _DESCRIBED.fullmatch(dated.after)):
        root = re.split("[ _-]", dated.before)[0]
        side, strike = found[1] or found[4], float(found[2] or found[3])
        return Contract(
            underlying_of_root(root),
            None,
            side_of(side),
            strike,
            root in _AM_ROOTS,
            False,
            dated.cell,
        )
    return None


def underlying_of_root(root: str) -> str:
    """The name of what a root symbol's options are on."""
    return _SAME_INDEX.get(root.upper(), root.upper())
