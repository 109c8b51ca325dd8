"""The labels along a grid's sides: strikes, distances from ATM, deltas and expiries."""

import re
from functools import lru_cache
from typing import Literal, NamedTuple

from app.importing.cells import Cell, any_number, text_of
from app.importing.dates import is_expiry_like

_AT_THE_MONEY = re.compile(
    r"ATMF?(?: ?(?:vol|dns|straddle))?(?: ?\(.*\))? ?(?=[-+]|$)", re.IGNORECASE
)
_NOISE = re.compile(
    r"^(?:(?:implied[ _]?)?(?:vol|iv)|k|strike|t|exp(?:iry)?)(?:[ _]?[=:] ?|[ _])|[ _](?:vol|iv)$",
    re.IGNORECASE,
)
_KIND = "(rr|riskreversal|bf|b?fly|butterfly|str(?:angle)?|call|put|c|p)"
_DELTA = r"(\d\d?)(?:delta|d|\u03b4)?"
_PILLAR = re.compile(rf"{_DELTA}{_KIND}|{_KIND}{_DELTA}|(\d\d?)(?:delta|d|\u03b4)")
PillarKind = Literal["risk_reversal", "butterfly", "call", "put", "either"]
_KINDS: dict[str, PillarKind] = {
    "r": "risk_reversal",
    "b": "butterfly",
    "f": "butterfly",
    "s": "butterfly",
    "c": "call",
    "p": "put",
    "": "either",
}


class Pillar(NamedTuple):
    """What a label such as 25D RR or 10P names."""

    kind: PillarKind
    delta: float  # in percent


def bare_label(cell: Cell) -> Cell:
    """A label without its words, so that `K=90` is 90 and `Vol 3M` is 3M."""
    bare = _NOISE.sub("", cell) if isinstance(cell, str) else cell
    return bare if bare != cell and (is_strike_label(bare) or is_expiry_like(bare)) else cell


def offset_label(cell: Cell) -> str | None:
    """The distance in a label such as ATM or ATM+25."""
    found = isinstance(cell, str) and _AT_THE_MONEY.match(cell)
    return (text_of(cell)[found.end() :] or "0") if found else None


@lru_cache(maxsize=1024)
def pillar_in(cell: Cell) -> Pillar | None:
    """The delta that a label names. A bare 25D may also be a number of days."""
    if not (found := _PILLAR.fullmatch(re.sub(r"[ _%-]", "", text_of(cell).lower()))):
        return None
    delta = float(found[1] or found[4] or found[5])
    return (
        Pillar(_KINDS[(found[2] or found[3] or "")[:1]], delta) if delta % 5 == 0 < delta else None
    )


def is_strike_label(cell: Cell) -> bool:
    """Whether a cell can stand for a strike."""
    return bool(any_number(offset_label(cell) or cell) or pillar_in(cell))


def is_time_label(cell: Cell) -> bool:
    """Whether a cell can stand for an expiry, if only as a number of unknown unit."""
    return is_expiry_like(cell) or any_number(cell) is not None
