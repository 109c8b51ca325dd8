"""What the words of a title or a header say of the quotes."""

import re
from typing import NamedTuple

from app.importing.headings import unit_in

NORMAL = re.compile(r"(?<!log)(?<!log[- ])normal|bachelier|\bbp ?vol|\bnvol", re.IGNORECASE)
BLACK = re.compile(r"log[- ]?normal|black|shifted", re.IGNORECASE)
VOLS = re.compile(r"\bvol(?!ume)|\biv\b|smile|skew|surface|波动率|波動率|волатильн", re.IGNORECASE)
PRICES = re.compile(r"\b(?:prices|premiums?|premia|call price|put price)\b", re.IGNORECASE)
RATES = re.compile(
    r"swaption|caplet|floorlet|cap ?[/&-]? ?floor|\b(?:libor|euribor|sofr|estr|sonia)\b(?! fut)",
    re.IGNORECASE,
)
CAPS = re.compile(
    r"(?<!large.)(?<!mid.)(?<!small.)(?<!market.)\bcaps?(?:\b|vol)|\bfloors?\b|capfloor|\bflat vol",
    re.IGNORECASE,
)
CAPLETS = re.compile(r"caplet|floorlet|optionlet|stripped", re.IGNORECASE)
OF_STRIKES = re.compile(r"strike|moneyness|offset|k/|delta", re.IGNORECASE)


class QuoteWords(NamedTuple):
    """What a text says of the quotes, with None for what it leaves unsaid."""

    are_vols: bool | None
    are_normal: bool | None
    per_unit: float | None

    def contradicts(self, other: "QuoteWords") -> bool:
        """Whether two texts cannot be about one set of quotes."""
        return any(
            a is not None and b is not None and a != b for a, b in zip(self, other, strict=True)
        )


def kind_in(text: str) -> QuoteWords:
    """Read a title, whose parts are joined by ` | `."""
    are_vols = True if VOLS.search(text) else False if PRICES.search(text) else None
    is_normal, is_black = bool(NORMAL.search(text)), bool(BLACK.search(text))
    parts = [part for part in text.split(" | ") if VOLS.search(part) and not re.search(r"\d", part)]
    units = (unit_in(part) for part in parts if not re.search("(?i)strike|money", part))
    return QuoteWords(
        are_vols, is_normal if is_normal != is_black else None, next(filter(None, units), None)
    )
