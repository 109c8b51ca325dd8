"""What each column of a chain holds, by its header and by its cells."""

import re
from itertools import pairwise

from app.importing.cells import Cell, any_number, text_of
from app.importing.contracts import contract_of
from app.importing.dates import has_time, is_expiry_like, moment
from app.importing.files.sheets import Row
from app.importing.headings import (
    BY_CONTENTS,
    EXPIRY_ROLES,
    NAMED,
    QUOTE_ROLES,
    TERM_ROLES,
    Heading,
    side_of,
)
from app.importing.labels import is_time_label
from app.importing.layout.hints import Hints
from app.importing.vocabulary import Role

Headings = dict[int, Heading]
_NO_EXPIRY = re.compile("trade|last|time|updat|creat|list|start|issue|div")
_NO_STRIKE = re.compile("vol|size|qty|quant|open|oi|count|lot|index|id$|^n[or]$|num|rank|unnamed")


def has_numbers(row: Row) -> bool:
    """Whether any cell of a row is a number."""
    return any(map(any_number, row.cells))


def named_columns(upper: Row | None, header: Row, body: list[Row], hints: Hints) -> Headings:
    """Read a header, which may begin in the row above. The cells below may correct it."""
    headings, upper = {}, upper if upper and not has_numbers(upper) else None
    for column in range(max(len(row.cells) for row in (header, *body[:1]))):
        cell, above = header.at(column), text_of(upper.at(column)) if upper else ""
        joined = hints.heading(f"{above} {text_of(cell)}".strip()) if above else None
        own = hints.heading(cell, column)
        heading = joined if joined and not (own and (joined.side or own.rank == NAMED)) else own
        if not (heading and heading.rank == NAMED):
            heading = _corrected(heading, text_of(cell), _sample(body, column))
        if heading:
            headings[column] = heading
    return headings


def with_unnamed(headings: Headings, header: Row, body: list[Row], has_expiry: bool) -> Headings:
    """Add each column that a chain needs and lacks, where the cells of just one would fit."""
    headings, width = dict(headings), max(len(row.cells) for row in body)

    def lacks(*roles: Role) -> bool:
        return not any(heading.role in roles for heading in headings.values())

    def spare() -> dict[int, list[Cell]]:
        samples = {c: _sample(body, c) for c in range(width) if c not in headings}
        return {column: sample for column, sample in samples.items() if sample}

    def take(role: Role, columns: list[int]) -> None:
        if len(columns) == 1:
            text = text_of(header.at(columns[0])) or f"@{columns[0] + 1}"
            headings[columns[0]] = Heading(role, text, BY_CONTENTS)

    def words(column: int) -> str:
        return text_of(header.at(column)).lower()

    if lacks(Role.SYMBOL, *EXPIRY_ROLES) and not has_expiry:
        dated = [c for c, cells in spare().items() if _are_expiries(cells)]
        dated = [column for column in dated if not _NO_EXPIRY.search(words(column))]
        days = {c: when for c in dated if (when := moment(body[0].at(c), True))}
        if len(days) == len(dated) == 2 and lacks(Role.VALUATION_DATE):
            dated.sort(key=lambda column: days[column].date())
            take(Role.VALUATION_DATE, [dated.pop(0)])
        take(Role.EXPIRY, dated)
    if lacks(Role.STRIKE, Role.SYMBOL):
        ladders = [column for column, cells in spare().items() if _are_strikes(cells)]
        take(Role.STRIKE, [c for c in ladders if words(c) and not _NO_STRIKE.search(words(c))])
    quoted = {c: h.role for c, h in headings.items() if h.role in QUOTE_ROLES}
    if not lacks(Role.STRIKE, Role.SYMBOL) and [*quoted.values()] in ([], [Role.BID], [Role.ASK]):
        numeric = [column for column, cells in spare().items() if all(map(any_number, cells))]
        pair = sorted([*numeric, *quoted])
        if len(pair) == 2 and _are_spreads(body, *pair):
            for role, column in zip((Role.BID, Role.ASK), pair, strict=True):
                take(role, [column] * (column in numeric and role not in quoted.values()))
    if lacks(Role.OPTION_TYPE, Role.SYMBOL) and not any(h.side for h in headings.values()):
        strikes = [column for column, heading in headings.items() if heading.role is Role.STRIKE]
        if strikes and not lacks(Role.PRICE, Role.BID):
            codes = [c for c, cells in spare().items() if len(set(cells)) == 2]
            take(Role.OPTION_TYPE, [c for c in codes if _splits_pairs(body, c, headings)])
    return headings


def _sample(body: list[Row], column: int) -> list[Cell]:
    cells = (row.at(column) for row in body)
    return [cell for cell in cells if cell != "" and not text_of(cell).startswith("#")]


def _corrected(heading: Heading | None, text: str, sample: list[Cell]) -> Heading | None:
    is_numeric = any(map(any_number, sample))
    if not is_numeric and 2 * sum(contract_of(cell) is not None for cell in sample) > len(sample):
        return Heading(Role.SYMBOL, text, side=heading.side if heading else None)
    if 2 * sum(side_of(cell) is not None for cell in sample) > len(sample):
        is_ticker = heading and heading.role in (Role.SYMBOL, Role.UNDERLYING)
        if len(set(map(side_of, sample))) > 1 or not (is_ticker or len(text_of(sample[0])) < 3):
            return Heading(Role.OPTION_TYPE, text, heading.rank if heading else 0.5)
    if heading is None:
        return None
    if heading.role in (Role.SYMBOL, Role.UNDERLYING):
        if heading.words == "underlying" and is_numeric:
            return heading._replace(role=Role.SPOT)
        return heading._replace(role=Role.UNDERLYING) if len(set(sample)) < len(sample) else None
    if heading.role is Role.OPTION_TYPE and not any(map(side_of, sample)):
        is_vague = heading.words in ("type", "typ", "right", "side", "kind", "flag", "contracttype")
        is_kept = not is_vague or (is_numeric and len(set(sample)) == 2)
        return heading._replace(rank=heading.rank + 100.0) if is_kept else None
    if heading.role is Role.VALUATION_DATE and sample and not any(map(is_time_label, sample)):
        return None
    is_wrong = heading.role in (*QUOTE_ROLES, *TERM_ROLES) and sample and not is_numeric
    return None if is_wrong else heading


def _are_expiries(cells: list[Cell]) -> bool:
    if not all(map(is_expiry_like, cells)) or any(map(any_number, cells)):
        return False
    return not any((when := moment(cell, True)) and has_time(when) for cell in cells)


def _are_strikes(cells: list[Cell]) -> bool:
    """Strikes are round, and rise or fall in steps of a few sizes."""
    values = [number.written for cell in cells[:30] if (number := any_number(cell))]
    steps = [round(b - a, 9) for a, b in pairwise(values) if a != b]
    if len(values) < len(cells[:30]) or len(set(values)) < 4 or min(values) <= 0.0:
        return False
    counts_rows = values[0] == 1.0 and set(steps) == {1.0}
    usual = max(set(steps), key=steps.count)
    return 2 * steps.count(usual) > len(steps) and not counts_rows


def _are_spreads(body: list[Row], left: int, right: int) -> bool:
    pairs = [(any_number(row.at(left)), any_number(row.at(right))) for row in body]
    gaps = [
        (ask.written - bid.written) / ask.written
        for bid, ask in pairs
        if bid and ask and ask.written
    ]
    return len(gaps) > 2 and min(gaps) >= 0.0 and 0.0 < sorted(gaps)[len(gaps) // 2] < 0.25


def _splits_pairs(body: list[Row], column: int, headings: Headings) -> bool:
    """Whether options that are otherwise the same differ in this column, as calls and puts do."""
    keys = [c for c, h in headings.items() if h.role in (Role.STRIKE, *EXPIRY_ROLES)]
    options = {tuple(row.at(c) for c in keys) for row in body}
    apart = {tuple(row.at(c) for c in (*keys, column)) for row in body}
    is_code = not any(
        is_expiry_like(cell) or len(text_of(cell)) > 12 for cell in _sample(body, column)
    )
    return is_code and len(apart) == len(body) > 1.3 * len(options)
