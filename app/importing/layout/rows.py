"""Reading one row under a header."""

import math
import re

from app.importing.cells import Cell, any_number, text_of
from app.importing.contracts import contract_of
from app.importing.files.sheets import Row
from app.importing.headings import (
    EXPIRY_ROLES,
    QUOTE_ROLES,
    TERM_ROLES,
    Heading,
    heading_of,
    is_total,
)
from app.importing.labels import is_strike_label, is_time_label, offset_label
from app.importing.layout.facts import DATED_ROLES, facts_in
from app.importing.layout.grids import halves
from app.importing.layout.hints import Hints
from app.importing.layout.records import Header, Record, Slot
from app.importing.vocabulary import Role

_SIDED_STRIKE = re.compile(r"(.*\d) ?(C|P|CE|PE|CALL|PUT)", re.IGNORECASE)
_ACROSS = (*TERM_ROLES, Role.TIME_TO_EXPIRY, Role.EXPIRY_DATE, Role.TENOR)


def records_in(row: Row, header: Header, hints: Hints) -> list[Record]:
    """The options in a row, with no facts yet. A row that is not of this header has none."""
    columns = header.slots[0].columns
    dated = {r: cell for r in DATED_ROLES if r in columns and (cell := row.at(columns[r])) != ""}
    odd = [
        c
        for c in dated.values()
        if not (is_time_label(c) or text_of(c).casefold() in hints.expiries)
    ]
    if odd and facts_in(row.filled, hints).facts:
        return []
    if header.contents == "terms":
        is_sound = not odd and any(map(is_time_label, row.cells))
        return [Record(row, slot, {}) for slot in header.slots if is_sound]
    if header.layout != "grid":
        return [
            found for slot in header.slots if (found := _of_chain(Record(row, slot, {}), header))
        ]
    if Role.STRIKE in columns:
        label = row.at(columns[Role.STRIKE])
        if label != "" and not is_strike_label(label):
            return []
    elif columns.keys() & set(EXPIRY_ROLES):
        labels = [cell for role, cell in dated.items() if role in EXPIRY_ROLES]
        if all(cell in odd for cell in labels) and not (labels and _is_full(row, header)):
            return []
    cells = [
        (slot, _quote_of(slot), row.at(slot.columns[_quote_of(slot)])) for slot in header.slots
    ]
    is_repeat = all(cell == header.row.at(slot.columns[role]) for slot, role, cell in cells)
    if is_repeat or not any(any_number(halves(cell)[0]) for _, _, cell in cells):
        return []
    return [_of_grid(Record(row, slot, {}), role, cell) for slot, role, cell in cells if cell != ""]


def take_terms(row: Row, header: Header, hints: Hints) -> Heading | None:
    """Where expiries run across, give each its cell of a row such as "Forward", if this is one."""
    heading = hints.heading(row.at(header.labels)) if header.labels is not None else None
    if not heading or heading.role not in _ACROSS:
        return None
    cells = [row.at(slot.columns[_quote_of(slot)]) for slot in header.slots]
    if sum(map(is_time_label, cells)) < 2:
        return None
    for slot, cell in zip(header.slots, cells, strict=True):
        slot.fixed[heading.role] = cell
    return heading


def sums_up(record: Record, earlier: list[Record]) -> bool:
    """Whether a row is of totals, by its label or by a strike that sums those above."""
    first = record.row.filled[0]
    if earlier and is_total(first) and first != record.own(Role.UNDERLYING):
        return first != earlier[-1].row.filled[0]  # a company may have such a name
    if not 3 < len(earlier) < 2000:
        return False
    strike, last = (any_number(each.own(Role.STRIKE)) for each in (record, earlier[-1]))
    if not (strike and last and strike.written > 2.5 * last.written > 0.0):
        return False
    above = {e.row.number: any_number(e.own(Role.STRIKE)) for e in earlier}
    total = sum(number.written for number in above.values() if number)
    return Role.STRIKE in record.slot.columns and math.isclose(total, strike.written)


def _quote_of(slot: Slot) -> Role:
    return next(role for role in QUOTE_ROLES if role in slot.columns)


def _is_full(row: Row, header: Header) -> bool:
    """A row of quotes whose expiry cannot be read is kept, so that the caller can be asked."""
    label = text_of(row.filled[0])
    is_corner = label == header.row.filled[0] or heading_of(label) or "/" in label
    quotes = (row.at(slot.columns[_quote_of(slot)]) for slot in header.slots)
    return not is_corner and all(map(any_number, quotes))


def _of_chain(record: Record, header: Header) -> Record | None:
    strike = record.own(Role.STRIKE)
    if strike == "":
        return record if contract_of(record.own(Role.SYMBOL)) else None
    if any_number(strike) or offset_label(strike):
        return record
    is_by_delta = Role.STRIKE in record.slot.fixed or any(
        heading.role is Role.STRIKE and re.search("delta|pillar", heading.words)
        for heading in header.headings
    )
    found = None if is_by_delta else _SIDED_STRIKE.fullmatch(text_of(strike))
    if found and any_number(found[1]):
        side = record.own(Role.OPTION_TYPE) or found[2]
        return record.with_cells({Role.STRIKE: found[1], Role.OPTION_TYPE: side})
    return record if is_strike_label(strike) else None


def _of_grid(record: Record, role: Role, cell: Cell) -> Record:
    if len(pair := halves(cell)) == 1:
        return record
    return record.with_cells({role: "", Role.BID: pair[0], Role.ASK: pair[1]})
