"""Headers that label their columns with strikes, deltas, expiries or the tenors of swaps."""

import re
from collections.abc import Callable
from itertools import pairwise

from app.importing.cells import Cell, any_number, text_of
from app.importing.dates import is_expiry_like, tenor
from app.importing.files.sheets import Row
from app.importing.headings import (
    BY_CONTENTS,
    EXPIRY_ROLES,
    QUOTE_ROLES,
    TERM_ROLES,
    Heading,
    heading_of,
    plain,
)
from app.importing.labels import bare_label, is_strike_label, is_time_label, offset_label, pillar_in
from app.importing.layout.hints import Hints
from app.importing.layout.records import Header, Slot
from app.importing.vocabulary import Role
from schemas.times import years_of_tenor

FEWEST_STRIKES = 3
_PARTS = {"bid": Role.BID, "ask": Role.ASK, "offer": Role.ASK, "mid": Role.PRICE}
_OF_SWAPS = re.compile(
    r"\batm\b|at.the.money|(?:exp|opt|mat)\w* ?(?:[/\\x]|by) ?(?:swap|tenor|tail)", re.IGNORECASE
)
_TERM_WORDS = {
    Role.FORWARD: r"\b(?:forwards?|fwds?|swap rates?|atm (?:strike|rate)s?)\b",
    Role.DISCOUNT: r"\bannuit",
    Role.SHIFT: r"\bshifts?\b",
}


def grid_header(row: Row, body: list[Row], caption: str, hints: Hints) -> Header | None:
    """Read a row as a grid's header. The caption is the text nearest above, or the sheet's name."""
    ignored = [
        c
        for c, cell in enumerate(row.cells)
        if (h := hints.heading(cell, c)) and h.role is Role.IGNORE
    ]
    labels = Row.of(
        row.number, ["" if c in ignored else bare_label(cell) for c, cell in enumerate(row.cells)]
    )
    rows_are = hints.options.rows
    across = _run(
        labels, lambda cell: is_expiry_like(cell) or text_of(cell).casefold() in hints.expiries
    )
    strikes = _run(labels, is_strike_label)
    are_pillars = all(pillar_in(labels.at(column)) for column in across)
    if len(across) > 1 and not any(map(any_number, labels.cells[across[-1] + 1 :])):
        side = _side_column(body, across)
        down = [r.at(side) for r in body[:8]] if side is not None else []
        are_times = sum(bool(tenor(cell)) and not pillar_in(cell) for cell in down)
        is_matrix = (
            2 * are_times > len(down) or rows_are == "tenors" or (rows_are == "expiries" and down)
        )
        if side is not None and is_matrix and not are_pillars:
            return _atm_matrix(labels, body, across, side, caption, hints)
        if rows_are != "expiries" and not (are_pillars and are_times):
            return _expiries_across(labels, body, across, side, caption)
    if not (_is_ladder([labels.at(c) for c in strikes]) and _has_numbers(body, strikes)):
        return _unlabelled(labels, body, caption, hints)
    corner = [cell for cell in labels.cells[: strikes[0]] if cell != ""]
    side = _side_column(body, strikes)
    if hints.options.header_row is None and _is_data(labels, body[0], strikes, side):
        return None
    numbers = [any_number(labels.at(column)) for column in strikes]
    are_years = all(n and not n.per_unit and n.written in range(1, 51) for n in numbers)
    are_years = are_years and min(n.written for n in numbers if n) <= 2.0
    says_atm = len(corner) < 2 and _OF_SWAPS.search(" | ".join([caption, *map(text_of, corner)]))
    if side is not None and (
        (are_years and says_atm and not hints.options.strike_type) or rows_are == "tenors"
    ):
        return _atm_matrix(labels, body, strikes, side, caption, hints)
    words, either_way = plain(" ".join(map(text_of, corner))), False
    down = [r.at(column) for r in body[:5] for column in range(strikes[0])]
    is_named = any((h := hints.heading(cell)) and h.role in EXPIRY_ROLES for cell in corner)
    if rows_are is None and not is_named and not any(map(is_expiry_like, down)):
        if re.fullmatch("(strikes?|k|moneyness|deltas?)(exp|mat|t).*", words):
            rows_are = "strikes"
        either_way = not (rows_are or words.startswith(("exp", "mat"))) and any(
            map(any_number, down)
        )
    if rows_are == "strikes":
        return _expiries_across(labels, body, strikes, side, caption)
    header = _strikes_across(labels, body, strikes, caption, hints)
    header.either_way = either_way
    return header


def part_named(text: str) -> Role | None:
    """Whether a sheet's name or a caption says that it holds the bids, the asks or the mids."""
    words = (word.removesuffix("s") for word in re.findall("[a-z]+", text.lower()))
    parts = {_PARTS[word] for word in words if word in _PARTS}
    return parts.pop() if len(parts) == 1 else None


def halves(cell: Cell) -> list[Cell]:
    """A bid and an ask that share a cell, as 20.1/20.5; or else the cell alone."""
    parts = cell.split("/") if isinstance(cell, str) and not cell.startswith("#") else []
    return [part.strip() for part in parts] if len(parts) == 2 else [cell]


def _run(row: Row, belongs: Callable[[Cell], bool]) -> list[int]:
    """The longest run of such cells, passing over blanks."""
    runs: list[list[int]] = [[]]
    for column, cell in enumerate(row.cells):
        if cell != "" and belongs(cell):
            runs[-1].append(column)
        elif cell != "":
            runs.append([])
    return max(runs, key=len)


def _is_ladder(labels: list[Cell]) -> bool:
    numbers = [any_number(cell) for cell in labels if offset_label(cell) is None]
    steps = [b.written - a.written for a, b in pairwise(n for n in numbers if n)]
    is_marked = len(numbers) < len(labels) or all(n is None or n.per_unit for n in numbers)
    is_ordered = all(step > 0.0 for step in steps) or all(step < 0.0 for step in steps)
    return len(set(labels)) == len(labels) >= FEWEST_STRIKES and (is_ordered or is_marked)


def _has_numbers(body: list[Row], columns: list[int]) -> bool:
    return any(
        2 * sum(any_number(halves(row.at(c))[0]) is not None for c in columns) > len(columns)
        for row in body[:5]
    )


def _side_column(body: list[Row], columns: list[int]) -> int | None:
    filled = (c for c in range(columns[0] - 1, -1, -1) if any(row.at(c) != "" for row in body))
    return next(filled, None)


def _is_data(row: Row, below: Row, columns: list[int], side: int | None) -> bool:
    """Whether numbers that happen to rise or fall are quotes or forwards, and not strikes."""
    corner = [cell for cell in row.cells[: columns[0]] if cell != ""]
    heading = heading_of(corner[0]) if len(corner) == 1 else None
    if heading and heading.role in TERM_ROLES and not any(map(is_expiry_like, below.cells)):
        return True
    labels = [cell for cell in below.cells[: columns[0]] if cell != ""]
    if labels and not any(any(map(str.isdigit, text_of(c))) or tenor(c) for c in labels):
        return not (heading and heading.role in EXPIRY_ROLES[:2])
    pairs = [(any_number(row.at(c)), any_number(below.at(c))) for c in columns]
    ratios = [a.written / b.written for a, b in pairs if a and b and b.written]
    is_alike = len(ratios) > 2 and all(0.5 < ratio < 2.0 for ratio in ratios)
    return is_alike and (side is None or (bool(corner) and is_time_label(corner[-1])))


def _header(row: Row, slots: list[Slot], headings: list[Heading]) -> Header:
    return Header(layout="grid", row=row, slots=slots, headings=headings)


def _strikes_across(
    row: Row, body: list[Row], strikes: list[int], caption: str, hints: Hints
) -> Header:
    terms, headings = _term_columns(row, body, strikes, hints)
    role = part_named(caption) or Role.PRICE
    slots = [Slot(terms | {role: column}, {Role.STRIKE: row.at(column)}) for column in strikes]
    return _header(row, slots, headings)


def _unlabelled(row: Row, body: list[Row], caption: str, hints: Hints) -> Header | None:
    """Expiries down the side, and columns whose strikes are in another matrix."""
    columns = [
        c for c, cell in enumerate(row.cells) if c and cell != "" and not hints.heading(cell, c)
    ]
    is_titled = re.search("(?i)vol|strike", caption) and not any(map(any_number, row.cells))
    if not (is_titled and len(columns) >= FEWEST_STRIKES and _has_numbers(body, columns)):
        return None
    columns = list(range(columns[0], columns[-1] + 1))  # among A to G, F is no forward
    terms, headings = _term_columns(row, body, columns, hints)
    slots = [Slot(terms | {Role.PRICE: column}, {}) for column in columns]
    return _header(row, slots, headings) if terms.keys() & set(EXPIRY_ROLES) else None


def _expiries_across(
    row: Row, body: list[Row], columns: list[int], side: int | None, caption: str
) -> Header | None:
    """The rows are strikes; or terms such as forwards; or unlabelled, with strikes elsewhere."""
    down = [r.at(side) for r in body[:12] if r.at(side) != ""] if side is not None else []
    has_terms = any((h := heading_of(cell)) and h.role in TERM_ROLES for cell in down)
    is_labelled = sum(map(is_strike_label, down)) >= FEWEST_STRIKES
    is_bare = side is None or body[0].at(side) == ""
    if not (_has_numbers(body, columns) and (is_labelled or has_terms or is_bare)):
        return None
    role = part_named(caption) or Role.PRICE
    label = {} if side is None else {Role.STRIKE: side}
    slots = [Slot(label | {role: column}, {Role.EXPIRY: row.at(column)}) for column in columns]
    header = _header(row, slots, [Heading(Role.EXPIRY, "Expiry")])
    header.labels = side
    return header


def _atm_matrix(
    row: Row, body: list[Row], columns: list[int], side: int, caption: str, hints: Hints
) -> Header | None:
    """One vol, forward or annuity for each expiry and each length of swap."""
    labels = [row.at(column) for column in columns]
    if not (_has_numbers(body, columns) and all(tenor(c) or any_number(c) for c in labels)):
        return None
    corner, rows_are, rank = plain(text_of(row.at(side))), hints.options.rows, 0.0
    if rows_are is None and re.match("exp|opt|mat", corner):
        rows_are = "expiries"
    elif rows_are is None and re.match("(swap|tenor|tail).*(exp|opt)", corner):
        rows_are = "tenors"
    elif rows_are is None:  # options begin shorter than swaps do
        down, top = (years_of_tenor(tenor(c) or "1Y") or 0.0 for c in (body[0].at(side), labels[0]))
        rows_are, rank = "tenors" if top < down else "expiries", BY_CONTENTS * (top == down)
    on_side, on_top = (
        (Role.TENOR, Role.EXPIRY) if rows_are == "tenors" else (Role.EXPIRY, Role.TENOR)
    )
    said = f"{caption} {text_of(row.at(side))}".lower()
    terms = [role for role, words in _TERM_WORDS.items() if re.search(words, said)]
    term = terms[0] if terms and "vol" not in said else None
    role = term or part_named(caption) or Role.PRICE
    slots = [
        Slot({on_side: side, role: column}, {on_top: label, Role.STRIKE: "ATM"})
        for column, label in zip(columns, labels, strict=True)
    ]
    headings = [Heading(on_side, text_of(row.at(side))), Heading(on_top, "the header", rank)]
    header = _header(row, slots, headings + [Heading(role, caption)] * bool(term))
    header.contents = "terms" if term else "quotes"
    return header


def _term_columns(
    header: Row, body: list[Row], strikes: list[int], hints: Hints
) -> tuple[dict[Role, int], list[Heading]]:
    """The columns that describe a whole row. Those with no header are told by their cells."""
    terms, unnamed, known = dict[Role, int](), list[int](), dict[int, Heading]()
    for column in range(len(header.cells)):
        heading = None if column in strikes else hints.heading(header.at(column), column)
        if heading and heading.role is Role.EXPIRY and Role.EXPIRY in terms:
            heading = heading._replace(role=Role.TENOR)
        if heading and heading.role not in (*QUOTE_ROLES, Role.STRIKE, Role.DELTA):
            if heading.role is Role.SYMBOL and len({r.at(column) for r in body}) < len(body):
                heading = heading._replace(role=Role.UNDERLYING)
            if heading.role is not Role.IGNORE and terms.setdefault(heading.role, column) == column:
                known[column] = heading
        elif column < strikes[0] and any(row.at(column) != "" for row in body[:5]):
            unnamed.append(column)
    dated = [c for c in unnamed if any(is_expiry_like(row.at(c)) for row in body[:5])]
    if not terms.keys() & set(EXPIRY_ROLES):
        if not (dated or unnamed) and Role.VALUATION_DATE in terms:  # a lone "Date" is the expiry
            terms[Role.EXPIRY] = terms.pop(Role.VALUATION_DATE)
        terms |= zip((Role.EXPIRY, Role.TENOR), dated or unnamed[-1:], strict=False)
    elif dated and terms.keys() & set(EXPIRY_ROLES) == {Role.TENOR}:
        terms[Role.EXPIRY] = dated[0]
    headings = [
        known.get(column, Heading(role, text_of(header.at(column))))._replace(role=role)
        for role, column in terms.items()
    ]
    return terms, headings
