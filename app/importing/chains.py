"""Sheets with a row for each quote, or with calls and puts side by side."""

import re
from collections import Counter
from typing import NamedTuple

from app.importing.cells import Cell, any_number, text_of
from app.importing.contracts import contract_of
from app.importing.headings import (
    EXPIRY_ROLES,
    QUOTE_ROLES,
    Heading,
    Role,
    heading_of,
    side_of,
)
from app.importing.records import SEARCHED_ROWS, Record, Table, title_of
from app.importing.sheets import Row, Sheet
from schemas.common import OptionType

_SIDED_STRIKE = re.compile(r"(.*\d) ?(C|P|CE|PE|CALL|PUT)", re.IGNORECASE)
_OWN_ROLES = (*QUOTE_ROLES, Role.SYMBOL, Role.OPTION_TYPE)
# Merged cells leave these blank below their first row.
_CARRIED = (*EXPIRY_ROLES, Role.VALUATION_DATE)
_SAMPLE = 30


class _Block(NamedTuple):
    """The columns that describe one of a row's options."""

    side: OptionType | None
    columns: dict[Role, int]


def read_chain(sheet: Sheet, named: dict[str, Role]) -> Table | None:
    for place in range(min(len(sheet.rows) - 1, SEARCHED_ROWS)):
        if not any(
            isinstance(cell, str) and cell[:1].isalpha() for cell in sheet.rows[place].cells
        ):
            continue
        body = sheet.rows[place + 1 : place + 1 + _SAMPLE]
        headings = _headings(sheet.rows[max(place - 1, 0) : place + 1], body, named)
        roles = {heading.role for heading in headings.values()}
        if roles & set(QUOTE_ROLES) and roles & {Role.STRIKE, Role.SYMBOL}:
            below = _headings(sheet.rows[place : place + 2], body[1:], named)
            if len(below) <= len(headings) or _numbers_in(body[0]):  # else a header of two rows
                return _table(sheet, place, headings, named)
    return None


def _headings(header: list[Row], body: list[Row], named: dict[str, Role]) -> dict[int, Heading]:
    """By column. A header may begin in the row above, and the cells below may correct it."""
    headings, upper = {}, header[0] if len(header) > 1 and not _numbers_in(header[0]) else None
    for column, cell in enumerate(header[-1].cells):
        above = text_of(upper.at(column)) if upper else ""
        joined = heading_of(f"{above} {cell}".strip(), named) if above else None
        own = heading_of(cell, named)
        heading = joined if joined and not (own and (joined.side or own.rank < 0)) else own
        sample = [value for row in body if (value := row.at(column)) != ""]
        if 2 * sum(contract_of(value) is not None for value in sample) > len(sample):
            heading = Heading(Role.SYMBOL, text_of(cell), side=heading and heading.side)
        elif heading and heading.rank >= 0:
            heading = _corrected(heading, sample)
        if heading:
            headings[column] = heading
    return headings


def _corrected(heading: Heading, sample: list[Cell]) -> Heading | None:
    has_numbers = any(any_number(value) for value in sample)
    if heading.role in (Role.SYMBOL, Role.UNDERLYING):
        if heading.words == "underlying" and has_numbers:
            return heading._replace(role=Role.SPOT)
        repeats = len(set(sample)) < len(sample)
        return heading._replace(role=Role.UNDERLYING) if repeats else None
    if heading.role is Role.OPTION_TYPE and not any(map(side_of, sample)):
        return heading if heading.words in ("iscall", "cp", "cpflag") else None
    return None if heading.role in QUOTE_ROLES and sample and not has_numbers else heading


def _numbers_in(row: Row) -> int:
    return sum(any_number(cell) is not None for cell in row.cells)


def _table(sheet: Sheet, place: int, headings: dict[int, Heading], named: dict[str, Role]) -> Table:
    header, above = sheet.rows[place], sheet.rows[:place]
    blocks = _blocks(headings, [*above[-1:], header])
    table = Table(
        layout="side_by_side" if len(blocks) > 1 else "row_per_quote",
        header_row=header.number,
        title=title_of(sheet.name, above),
    )
    for block in blocks:
        for column in block.columns.values():
            table.recognise(headings[column])
    facts: dict[Role, Cell] = {Role.OPTION_TYPE: side} if (side := side_of(sheet.name)) else {}
    for row in above:
        facts |= table.facts_in(row, named)
    body = sheet.rows[place + 1 :]
    # In text, a stray separator pushes every later cell into the wrong column.
    usual = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    width = len(header.cells) if sheet.separator else usual
    for row in body:
        records = {i: cells for i, block in enumerate(blocks) if (cells := _cells(row, block))}
        if not records:
            found = table.facts_in(row, named)
            facts |= found
            if not found and _numbers_in(row):
                table.unread.append((row.number, "it has no strike that can be read"))
        elif len(row.cells) > max(width, usual) or any(cell != "" for cell in row.cells[width:]):
            reason = "it has more cells than the header. Put quotes round any that hold a separator"
            table.unread.append((row.number, reason))
        else:
            for i, cells in records.items():
                facts |= {role: cells[role] for role in _CARRIED if role in cells}
                table.records.append(Record(row.number, facts | cells, i))
    return table


def _cells(row: Row, block: _Block) -> dict[Role, Cell] | None:
    cells = {role: cell for role, column in block.columns.items() if (cell := row.at(column)) != ""}
    if block.side:
        cells[Role.OPTION_TYPE] = block.side
    strike = cells.get(Role.STRIKE, "")
    if found := _SIDED_STRIKE.fullmatch(text_of(strike)):
        strike = cells[Role.STRIKE] = found[1]
        cells.setdefault(Role.OPTION_TYPE, found[2])
    if any_number(strike) or text_of(strike).upper().startswith("ATM"):
        return cells
    return cells if strike == "" and contract_of(cells.get(Role.SYMBOL, "")) else None


def _blocks(headings: dict[int, Heading], header: list[Row]) -> list[_Block]:
    own = {column: h for column, h in headings.items() if h.role in _OWN_ROLES}
    quotes = {column: h for column, h in own.items() if h.role in QUOTE_ROLES}
    seen: dict[tuple[str, int], int] = {}
    repeats = [
        (seen[key], column)
        for column, h in quotes.items()
        if seen.setdefault(key := (h.role, h.rank), column) != column and h.side is None
    ]
    if repeats:
        middle = max(first for first, _ in repeats), min(second for _, second in repeats)
        strikes = [c for c, h in headings.items() if h.role is Role.STRIKE]
        starts = [c for c, h in own.items() if h.role not in QUOTE_ROLES or h.side]
        split = next((c for c in strikes + starts if middle[0] < c <= middle[1]), middle[1])
        groups = [[c for c in own if c < split], [c for c in own if c >= split]]
        sides = list(dict.fromkeys(s for row in header for c in row.cells if (s := side_of(c))))
        # With no word for the sides they are told from the cells, or later from the prices.
        labels: list[OptionType | None] = [*sides] if len(sides) == 2 else [None, None]
    elif named_sides := sorted({h.side for h in quotes.values() if h.side}):
        groups = [[c for c, h in own.items() if h.side == side] for side in named_sides]
        labels = [*named_sides]
    else:
        groups, labels = [list(own)], [None]
    shared = [column for column in headings if column not in own]
    return [
        _Block(side, _best_by_role(headings, sorted(shared, reverse=number > 0) + group))
        for number, (side, group) in enumerate(zip(labels, groups, strict=True))
    ]


def _best_by_role(headings: dict[int, Heading], columns: list[int]) -> dict[Role, int]:
    best: dict[Role, int] = {}
    for column in sorted(columns, key=lambda column: headings[column].rank):
        role = headings[column].role
        if role is Role.EXPIRY and role in best and headings[column].words == "maturity":
            role = Role.TENOR  # beside an expiry, it is the swap's
            headings[column] = headings[column]._replace(role=role)
        best.setdefault(role, column)
    return best
