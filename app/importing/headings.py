"""What a column's header or a title's label stands for."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from app.importing.cells import BP, PERCENT, Cell, text_of
from app.importing.vocabulary import FOREIGN_WORDS, PATTERNS, SIDE_WORDS, TOTALS, Role
from schemas.common import OptionType

PRICE_ROLES, VOL_ROLES = (Role.PRICE, Role.BID, Role.ASK), (Role.VOL, Role.BID_VOL, Role.ASK_VOL)
QUOTE_ROLES = (*PRICE_ROLES, *VOL_ROLES)
EXPIRY_ROLES = (Role.EXPIRY_DATE, Role.EXPIRY, Role.TIME_TO_EXPIRY, Role.TENOR)
TERM_ROLES = (Role.SPOT, Role.FORWARD, Role.DISCOUNT, Role.RATE, Role.DIVIDEND_YIELD, Role.SHIFT)
# The ranks of a column that the caller named, and of one that is known only by its cells.
NAMED, BY_CONTENTS = -1.0, 1000.0


def _folded(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


_RANKED = [*PATTERNS]
_RANKED += [
    (role, word)
    for role, words in FOREIGN_WORDS.items()
    for word in re.split(r"\|(?![^(]*\))", words)  # but not inside brackets
]
_NAMES = re.compile("|".join(f"({_folded(pattern)})" for _, pattern in _RANKED))
_SIDES = {_folded(word): side for side, words in SIDE_WORDS.items() for word in words.split()}
_LONG_SIDES = "|".join(word for word in _SIDES if not word.isascii()) + "|calls?|puts?"
_SIDED = re.compile(f"({_LONG_SIDES}|[cp]e?(?= )) ?(.*)|(.*?) ?({_LONG_SIDES}|(?<= )[cp]e?)")
_TOTALS = re.compile(rf"\W*(?:{TOTALS})\b.*|.{{1,30}} total", re.IGNORECASE)
# Units, and the time of a snapshot.
_QUALIFIERS = re.compile(
    r"\b(?:in )?(?:pct|percent|bps?|usd|eur|gbp|inr|btc|eth|eod|[012]\d[0-5]\d)\b"
)
# What pandas adds to a repeated header.
_COPY = re.compile(r"\.\d{1,2}$|_[xy]$")


class Heading(NamedTuple):
    """A header that was understood. Of two for one role, the lower rank wins."""

    role: Role
    text: str
    rank: float = 0.0
    side: OptionType | None = None

    @property
    def words(self) -> str:
        """The header's letters and digits, less any mark of being a second copy."""
        return plain(_COPY.sub("", self.text))

    @property
    def per_unit(self) -> float | None:
        """100 or 10,000, where the header says percent or bp."""
        return unit_in(self.text)


def plain(text: str) -> str:
    """The letters and digits of a text in any script, in lower case and without accents."""
    return "".join(filter(str.isalnum, _folded(text.lower())))


def unit_in(text: str) -> float | None:
    """100 or 10,000, where a text says percent or bp."""
    if re.search(r"(?<![a-z])(?:bps?|basis points?)(?![a-z])", text, re.IGNORECASE):
        return BP
    return PERCENT if re.search("%|pct|percent", text, re.IGNORECASE) else None


@lru_cache(maxsize=1024)
def side_of(cell: Cell) -> OptionType | None:
    """Call or put, if the cell is a word for one."""
    return _SIDES.get(plain(cell)) if isinstance(cell, str) else None


def is_total(cell: Cell) -> bool:
    """Whether a cell labels a row of totals or averages."""
    return isinstance(cell, str) and bool(_TOTALS.fullmatch(cell))


@lru_cache(maxsize=4096)
def heading_of(cell: Cell) -> Heading | None:
    """Read a header by its words. The more that must be passed over, the worse is its rank."""
    text = text_of(cell)
    whole = _folded(_COPY.sub("", text).lower()).replace("_", " ")
    bare = _QUALIFIERS.sub("", whole)
    unbracketed = re.sub(r"\(.*\)|\[.*\]", "", bare)
    latin = re.sub(r"[^\x00-\x7f]", " ", bare)  # of a header in two languages
    for doubt, form in ((0.0, whole), (0.25, bare), (0.5, unbracketed), (200.0, latin)):
        words, side = " ".join(re.findall(r"[^\W_]+", form)), None
        found = _NAMES.fullmatch(words.replace(" ", ""))
        if not found and (sided := _SIDED.fullmatch(words)):
            side, rest = _SIDES[sided[1] or sided[4]], (sided[2] or sided[3] or "").replace(" ", "")
            if not rest:  # a column of prices, or of symbols, headed only "Calls"
                return Heading(Role.PRICE, text, len(_RANKED), side)
            found = _NAMES.fullmatch(rest)
        if found and found.lastindex:
            return Heading(_RANKED[found.lastindex - 1][0], text, found.lastindex + doubt, side)
    return None
