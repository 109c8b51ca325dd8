"""Headers that name their columns: a row for each quote, or several options side by side."""

import re

from app.importing.cells import Cell, any_number, text_of
from app.importing.dates import date_in, is_expiry_like
from app.importing.files.sheets import Row
from app.importing.headings import (
    BY_CONTENTS,
    EXPIRY_ROLES,
    NAMED,
    QUOTE_ROLES,
    TERM_ROLES,
    VOL_ROLES,
    Heading,
    side_of,
)
from app.importing.labels import is_strike_label, pillar_in
from app.importing.layout.columns import Headings, has_numbers, named_columns, with_unnamed
from app.importing.layout.hints import Hints
from app.importing.layout.records import ByRole, Header, Slot
from app.importing.vocabulary import Role

_OF_FORWARDS = re.compile(r"(?i)^(?!.*(?:option|vol|call|put|point)).*\b(?:forward|fwd|future)s?\b")
_OWN_ROLES = (*QUOTE_ROLES, Role.SYMBOL, Role.OPTION_TYPE)


def chain_header(
    above: list[Row], row: Row, skipped: list[Row], body: list[Row], hints: Hints, has_expiry: bool
) -> Header | None:
    """Read a row as the header of quotes. `skipped` rows of words lie between it and its body."""
    upper = above[-1] if above else None
    headings = named_columns(upper, row, body, hints)
    is_forced = hints.options.header_row is not None
    for before, below in zip([row, *skipped], [] if is_forced else skipped, strict=False):
        if len(named_columns(before, below, body, hints)) > len(headings) - has_numbers(row):
            return None  # a title, or the upper row of a header of two
    is_wordy = len(row.filled) > 1 and not has_numbers(row)
    if is_wordy and not any(map(is_expiry_like, row.cells)):
        guessed = with_unnamed(headings, row, body, has_expiry)
        # Under a section's heading, the cells need not be this header's.
        headings = guessed if _has_strikes(headings) or not skipped else headings
    headings = {column: h for column, h in headings.items() if h.role is not Role.IGNORE}
    if not any(heading.role in QUOTE_ROLES for heading in headings.values()):
        return None
    if not _has_strikes(headings):
        headings |= _deltas_as_strikes(headings, body)
    slots = _slots(headings, above[-2:], row)
    header = _header(row, slots, headings)
    header.layout = "side_by_side" if len(slots) > 1 else "row_per_quote"
    return header if header.has(Role.STRIKE, Role.SYMBOL) else None


def terms_header(row: Row, body: list[Row], caption: str, hints: Hints) -> Header | None:
    """Read a row as the header of forwards and the like, which has no strikes."""
    headings = named_columns(None, row, body, hints)
    prices = [column for column, heading in headings.items() if heading.role is Role.PRICE]
    if prices and _OF_FORWARDS.search(caption) and not _has_strikes(headings):
        best = min(prices, key=lambda column: headings[column].rank)
        headings[best] = Heading(Role.FORWARD, headings[best].text, BY_CONTENTS - 1.0)
    kept = (*EXPIRY_ROLES, *TERM_ROLES, Role.VALUATION_DATE, Role.UNDERLYING)
    headings = {column: heading for column, heading in headings.items() if heading.role in kept}
    if has_numbers(row) or len(headings) < 2:
        return None
    header = _header(row, [Slot(_best_by_role(headings, list(headings)), {})], headings)
    header.contents = "terms"
    return header


def _header(row: Row, slots: list[Slot], headings: Headings) -> Header:
    used = dict.fromkeys(column for slot in slots for column in slot.columns.values())
    return Header(
        layout="row_per_quote",
        row=row,
        slots=slots,
        headings=[headings[column] for column in used],
        unknown=[text_of(c) for i, c in enumerate(row.cells) if c != "" and i not in headings],
    )


def _has_strikes(headings: Headings) -> bool:
    return any(heading.role in (Role.STRIKE, Role.SYMBOL) for heading in headings.values())


def _deltas_as_strikes(headings: Headings, body: list[Row]) -> Headings:
    """A delta is most often a greek. It labels the quotes where it is round and they are vols."""
    has_vols = any(heading.role in VOL_ROLES for heading in headings.values())
    for column, heading in headings.items():
        sizes = [number.written for row in body if (number := any_number(row.at(column)))]
        is_round = has_vols and all(round(size, 3) == size for size in sizes)
        if heading.role is Role.DELTA and (is_round or heading.rank == NAMED):
            return {column: Heading(Role.STRIKE, f"{heading.text} (by delta)")}
    return {}


def _slots(headings: Headings, above: list[Row], row: Row) -> list[Slot]:
    own = {column: heading for column, heading in headings.items() if heading.role in _OWN_ROLES}
    runs = _runs(own, [c for c, heading in headings.items() if heading.role is Role.STRIKE])
    labels = _labels_above(above, row, len(runs))
    if (
        len(runs) > 1
        and not labels[0]
        and sum(h.role not in QUOTE_ROLES for h in own.values()) == 1
    ):
        runs = [[c for c in own if c in runs[0] or own[c].role not in QUOTE_ROLES]]  # one option
    slots = []
    for place, (run, label) in enumerate(zip(runs, labels, strict=False)):
        shared = _shared(headings, own, place, len(runs))
        sides = sorted({h.side for c in run if (h := own[c]).side and h.role in QUOTE_ROLES})
        if len(runs) > 1 and any(own[c].side is None and own[c].role in QUOTE_ROLES for c in run):
            sides = []  # the runs are the sides
        for side in sides:
            columns = [c for c in shared if headings[c].side in (None, side)]
            columns += [column for column in run if own[column].side == side]
            slots.append(Slot(_best_by_role(headings, columns), label | {Role.OPTION_TYPE: side}))
        if not sides:
            slots.append(Slot(_best_by_role(headings, shared + run), label, 0 if label else place))
    return slots


def _runs(own: Headings, strikes: list[int]) -> list[list[int]]:
    """Cut the options' own columns wherever the header of a quote comes round again."""
    quotes = {column: h.words for column, h in own.items() if h.role in QUOTE_ROLES}
    marks = [c for c, h in own.items() if h.role not in QUOTE_ROLES or h.side]
    again = [c for c in marks if any(own[m].role is own[c].role for m in marks if m < c)]
    starts = again + strikes + marks
    last = {words: column for column, words in quotes.items()}
    cuts, seen = [0], dict[str, int]()
    for column, words in quotes.items():
        if words in seen:
            after = max(first for name, first in seen.items() if last[name] >= column)
            cuts.append(next((start for start in starts if after < start <= column), column))
            seen = {}
        seen[words] = column
    ends = [*cuts[1:], max(own) + 1]
    return [[c for c in own if first <= c < end] for first, end in zip(cuts, ends, strict=True)]


def _shared(headings: Headings, own: Headings, place: int, runs: int) -> list[int]:
    """The other columns. Of a header that stands once for each run, a run takes its own."""
    copies: dict[str, list[int]] = {}
    for column, heading in sorted(headings.items()):
        if column not in own:
            copies.setdefault(heading.words, []).append(column)
    return [
        c
        for same in copies.values()
        for c in (same[place : place + 1] if len(same) == runs > 1 else same)
    ]


def _labels_above(above: list[Row], row: Row, runs: int) -> list[ByRole]:
    """What the rows above say of each run: its side, its expiry or its strike."""
    labels: list[ByRole] = [{} for _ in range(runs)]
    sides = list(dict.fromkeys(s for r in (*above[-1:], row) for c in r.cells if (s := side_of(c))))
    found: list[tuple[Role, list[Cell]]] = [(Role.OPTION_TYPE, [*sides])] if runs == 2 else []
    for cells in (upper.filled for upper in above):
        by_delta = any(pillar and pillar.kind != "either" for pillar in map(pillar_in, cells))
        dates = [c if is_expiry_like(c) else (d := date_in(text_of(c))) and d.cell for c in cells]
        found.append((Role.EXPIRY, [] if by_delta else [date for date in dates if date]))
        found.append((Role.OPTION_TYPE, [side for cell in cells if (side := side_of(cell))]))
        if sum(map(is_strike_label, cells)) >= max(len(cells) - 1, 3):
            found.append((Role.STRIKE, list(filter(is_strike_label, cells))))
    for role, values in found:
        if len(set(values)) > 1 and runs % len(values) == 0:
            for place, label in enumerate(labels):
                label[role] = values[place * len(values) // runs]
    return labels


def _best_by_role(headings: Headings, columns: list[int]) -> dict[Role, int]:
    best: dict[Role, int] = {}
    for column in sorted(columns, key=lambda column: headings[column].rank):
        role = headings[column].role
        is_second = role is Role.EXPIRY and role in best
        if is_second and headings[column].words == "maturity" != headings[best[role]].words:
            role = Role.TENOR  # beside an expiry, it is the swap's
            headings[column] = headings[column]._replace(role=role)
        if role is not Role.DELTA:
            best.setdefault(role, column)
    return best
