"""What a title or a section's heading says of the rows below it, such as "Spot: 100"."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from app.importing.cells import Cell, any_number, text_of
from app.importing.dates import date_in, is_expiry_like, tenor
from app.importing.headings import EXPIRY_ROLES, TERM_ROLES, Heading, plain, side_of
from app.importing.labels import is_time_label
from app.importing.layout.hints import Hints
from app.importing.layout.records import ByRole
from app.importing.vocabulary import FOREIGN_WORDS, Role

DATED_ROLES: tuple[Role, ...] = (*EXPIRY_ROLES, Role.VALUATION_DATE)
_LABELLED = re.compile(r"#? ?([^\d:=]{1,40}?) ?(?:[:=] ?| (?=[-+$]?\d|[A-Za-z]{3,9}\.?,? ))(.+)")
_EXPIRES = re.compile(
    rf"(?:\bexp\w*|\bmatur\w*|verfall\w*|[eé]ch[eé]ance|{FOREIGN_WORDS[Role.EXPIRY]})"
    r"\W*(?:(?:on|date|at)\W*)?(?:(?:mon|tue|wed|thu|fri|sat|sun)\w*\W*)?$"
)
_AS_OF = re.compile(r"(?:\bas (?:of|on|at)|\bdated?|\bclose of|\bstand)\W*$")
_SWAP = re.compile(
    r"(?:^|\W)(\d\d? ?y(?:r|ear)?)[ -](?:swap|tail|tenor)\b|(?:tenor|tail)\W+(\d\d? ?y)\b"
)


class Said(NamedTuple):
    """What one row says."""

    facts: ByRole
    headings: list[Heading]
    loose: list[Cell]  # dates and tenors with no label


def facts_in(cells: list[Cell], hints: Hints) -> Said:
    """Read the labelled values in a row's cells, which are not blank."""
    said, cells = Said({}, [], []), cells[:40]
    taken: set[int] = set()
    for place, cell in enumerate(cells):
        for label, value, reach in _pairs(cell, cells[place + 1 : place + 2]):
            heading = hints.heading(label)
            if heading and heading.words in ("last", "lastprice", "underlying"):
                heading = heading._replace(role=Role.SPOT) if any_number(value) else heading
            if heading and heading.role is Role.SYMBOL and heading.words != "name":
                heading = heading._replace(role=Role.UNDERLYING)
            if not heading or heading.role in said.facts:
                continue
            is_series = reach and len(cells) > place + 2 and any_number(cells[place + 2])
            if is_series and heading.role is not Role.SPOT and heading.role in TERM_ROLES:
                continue  # one for each column, and so no fact of them all
            if (
                heading.role is Role.UNDERLYING
                and reach
                and len(cells) > 2
                and not any(map(any_number, cells))
            ):
                continue  # two headers side by side
            if (fact := _suited(heading.role, value)) != "":
                said.facts[heading.role] = fact
                said.headings.append(heading)
                taken |= {place, place + reach}
    for place, cell in enumerate(cells):
        if isinstance(cell, str) and place not in taken:
            _read_words(cell, len(cells) == 1, said)
    return said


def _pairs(cell: Cell, following: list[Cell]) -> Iterator[tuple[Cell, Cell, int]]:
    """Each way to read a label and its value, and whether that takes in the next cell."""
    for value in following:
        yield cell, value, 1
    if found := _LABELLED.fullmatch(text_of(cell)):
        yield found[1], found[2], 0
        for value in following:  # an unquoted comma may have split "June 11, 2022"
            yield found[1], f"{found[2]} {text_of(value)}", 1
    for part in re.split(r"[;|()]|, | - ", text_of(cell))[:12]:
        if (found := _LABELLED.fullmatch(part.strip())) and len(found[1]) > 1:
            yield found[1], found[2], 0


def _suited(role: Role, value: Cell) -> Cell:
    if role in DATED_ROLES:
        dated = None if is_time_label(value) else date_in(text_of(value))
        return value if is_time_label(value) else dated.cell if dated else ""
    if role is Role.UNDERLYING:
        return "" if any_number(value) else value
    return value if role in TERM_ROLES and any_number(value) else ""


def _read_words(text: str, is_alone: bool, said: Said) -> None:
    words = [text, *re.findall(r"[a-zA-Z]{3,}|[^\W\da-zA-Z]+", text)]
    if is_alone and len(sides := {side for word in words if (side := side_of(word))}) == 1:
        said.facts[Role.OPTION_TYPE] = sides.pop()
    if found := _SWAP.search(text.lower()):
        said.facts.setdefault(Role.TENOR, tenor(found[1] or found[2]) or "")
    if is_expiry_like(text) and (is_alone or not tenor(text)) and plain(text) != "on":
        said.loose.append(text)
        return
    while dated := date_in(text):
        before, text = dated.before.lower(), dated.after
        if _EXPIRES.search(before) or re.match(r"(?i)\W*(expir\w*|maturity)\W*$", text):
            said.facts.setdefault(Role.EXPIRY, dated.cell)
        elif _AS_OF.search(before):
            said.facts.setdefault(Role.VALUATION_DATE, dated.cell)
        else:
            said.loose.append(dated.cell)
