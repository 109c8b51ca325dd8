"""What a contract's symbol says of it."""

import re
from datetime import datetime
from typing import NamedTuple

from app.importing.cells import Cell, text_of
from app.importing.dates import moment
from app.importing.headings import side_of
from schemas.common import OptionType


class Contract(NamedTuple):
    underlying: str
    expiry: datetime | None
    side: OptionType | None
    strike: float
    is_am: bool = False
    may_be_in_coin: bool = False


# The OCC's form, with the strike times 1000; and that of crypto exchanges.
_OCC = re.compile(r"(?:O:|[.-])?([A-Z][A-Z0-9./]{0,5}?) *(\d{6})([CP])(\d{1,9}(?:\.\d{1,3})?)")
_CRYPTO = re.compile(
    r"([A-Z0-9]{2,10})([-_]USD[CT]?)?-(\d\d?[A-Z]{3}\d\d|\d{6})-(\d{1,9}(?:[.D]\d{1,9})?)-([CP])(-USD[CT])?"
)
# Cboe index options that settle on the opening prices, and the roots of their other series.
_AM_ROOTS = ("SPX", "NDX", "RUT", "DJX", "VIX", "VIXW")
_SAME_INDEX = {"SPXW": "SPX", "SPXQ": "SPX", "NDXP": "NDX", "RUTW": "RUT", "VIXW": "VIX"}
_CRYPTO_HOUR = " 08:00+00:00"


def contract_of(cell: Cell) -> Contract | None:
    text = text_of(cell).upper()
    if found := _OCC.fullmatch(text):
        root, day, side, digits = found.groups()
        # Brokers' short forms begin with a dot or a dash, and give the strike as it is.
        strike = float(digits) / (1.0 if text[0] in ".-" or "." in digits else 1000.0)
        expiry = moment(f"20{day}", False)
        return Contract(underlying_of(root), expiry, side_of(side), strike, root in _AM_ROOTS)
    if found := _CRYPTO.fullmatch(text):
        coin, quoted_in, day, digits, side, settled_in = found.groups()
        date = moment(f"20{day}" if day.isdigit() else day, True)
        expiry = date and datetime.fromisoformat(f"{date.date()}{_CRYPTO_HOUR}")
        is_linear = bool(settled_in) or (quoted_in or "").endswith(("C", "T"))
        strike = float(digits.replace("D", "."))
        return Contract(coin, expiry, side_of(side), strike, may_be_in_coin=not is_linear)
    return None


def underlying_of(root: str) -> str:
    return _SAME_INDEX.get(root.upper(), root.upper())
