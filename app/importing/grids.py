"""Sheets with expiries, and perhaps tenors, along one side and strikes along the other."""

import re
from collections.abc import Callable
from itertools import pairwise

from app.importing.account import Account, unreadable
from app.importing.cells import Cell, any_number, text_of
from app.importing.dates import is_expiry_like
from app.importing.headings import EXPIRY_ROLES, Heading, Role, heading_of, plain, side_of
from app.importing.records import SEARCHED_ROWS, Record, Table, title_of
from app.importing.sheets import Row, Sheet

_AT_THE_MONEY = re.compile(r"ATMF?(?: ?vol)? ?(?=[-+]|$)", re.IGNORECASE)
_BY_DELTA = re.compile(r"\d\d ?(?:d|delta|\u03b4)? ?(?:rr|bf|fly|c|p|call|put)|(?:rr|bf) ?\d\d ?d?")
_SHEET_ROLES = {"bid": Role.BID, "ask": Role.ASK, "offer": Role.ASK, "mid": Role.PRICE}
FEWEST_STRIKES = 3


def read_grid(
    sheet: Sheet, named: dict[str, Role], rows_are: str | None, account: Account
) -> Table | None:
    for place, header in enumerate(sheet.rows[:SEARCHED_ROWS]):
        above, body = sheet.rows[:place], sheet.rows[place + 1 :]
        if sum(bool(_BY_DELTA.fullmatch(text_of(cell).lower())) for cell in header.cells) > 1:
            raise unreadable(
                "These quotes are by delta. Post them to /v1/fx, with their conventions."
            )
        by_expiry = _run(header, is_expiry_like)
        if by_expiry and rows_are != "expiries" and _has_strikes_down(header, body, by_expiry):
            return _table(sheet, above, _transposed(header, body, by_expiry), named)
        strikes = _run(header, is_strike_label)
        if not (_is_ladder([header.at(c) for c in strikes]) and _has_numbers(body, strikes)):
            continue
        labels = [row.at(column) for row in body[:5] for column in range(strikes[0])]
        corner = plain(" ".join(map(text_of, header.cells[: strikes[0]])))
        if rows_are is None and labels and not any(map(is_expiry_like, labels)):
            headings = [heading_of(cell, named) for cell in header.cells[: strikes[0]]]
            if not any(h and h.role in EXPIRY_ROLES for h in headings):
                if re.fullmatch("(strikes?|k|moneyness)(exp|mat|t).*", corner):
                    rows_are = "strikes"
                elif not corner.startswith(("exp", "mat")) and any(map(any_number, labels)):
                    account.ask("rows", "The grid's rows could be `expiries` or `strikes`.")
        if rows_are == "strikes":
            return _table(sheet, above, _transposed(header, body, strikes), named)
        return _table(sheet, above, [header, *body], named)
    return None


def is_strike_label(cell: Cell) -> bool:
    return any_number(offset_label(cell) or cell) is not None


def offset_label(cell: Cell) -> str | None:
    """The distance in a label such as ATM or ATM+25."""
    found = _AT_THE_MONEY.match(text_of(cell))
    return (text_of(cell)[found.end() :] or "0") if found else None


def sheet_role(name: str) -> Role | None:
    words = re.findall("[a-z]+", name.lower())
    return next(
        (_SHEET_ROLES[w.removesuffix("s")] for w in words if w.removesuffix("s") in _SHEET_ROLES),
        None,
    )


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
    is_marked = len(numbers) < len(labels) or all(n and n.per_unit for n in numbers)
    is_ordered = all(step > 0.0 for step in steps) or all(step < 0.0 for step in steps)
    return len(set(labels)) == len(labels) >= FEWEST_STRIKES and (is_ordered or is_marked)


def _has_numbers(body: list[Row], columns: list[int]) -> bool:
    return any(
        2 * sum(any_number(_sides(row.at(c))[0]) is not None for c in columns) > len(columns)
        for row in body[:5]
    )


def _has_strikes_down(header: Row, body: list[Row], columns: list[int]) -> bool:
    side = next(
        (c for c in range(columns[0] - 1, -1, -1) if any(r.at(c) != "" for r in body)), None
    )
    labels = [row.at(side) for row in body[:8]] if side is not None else []
    is_data = any(any_number(cell) for cell in header.cells[columns[-1] + 1 :])
    has_ladder = sum(map(is_strike_label, labels)) >= FEWEST_STRIKES
    return has_ladder and not is_data and len(columns) > 1 and _has_numbers(body, columns)


def _transposed(header: Row, body: list[Row], columns: list[int]) -> list[Row]:
    """The same grid with expiries down the side. Each row takes the header's number."""
    side = max((c for c in range(columns[0]) if any(r.at(c) != "" for r in body)), default=0)
    terms = [row for row in body if not is_strike_label(row.at(side))]
    ordered = terms + [row for row in body if is_strike_label(row.at(side))]
    top = Row(header.number, [text_of(header.at(side)), "Expiry", *(r.at(side) for r in ordered)])
    return [
        top,
        *(Row(header.number, ["", header.at(c), *(r.at(c) for r in ordered)]) for c in columns),
    ]


def _table(sheet: Sheet, above: list[Row], rows: list[Row], named: dict[str, Role]) -> Table:
    header, *body = rows
    strikes = _run(header, is_strike_label)
    if not strikes:
        raise unreadable("The grid has no strikes along the side that `rows` says. Leave it out.")
    table = Table(layout="grid", header_row=header.number, title=title_of(sheet.name, above))
    terms = _term_columns(header, body, strikes, named, table)
    others = [
        text_of(c) for i, c in enumerate(header.cells) if i not in (*strikes, *terms.values())
    ]
    table.title = " | ".join([table.title, *filter(None, others)])
    # What is said of the strikes must not be taken for the unit of the quotes.
    parts = table.title.split(" | ")
    of_strikes = [part for part in parts if re.match("(?i)strike|moneyness|offset|k/", part)]
    table.title = " | ".join(part for part in parts if part not in of_strikes)
    table.headings[Role.STRIKE] = Heading(Role.STRIKE, " ".join(of_strikes))
    table.columns[Role.STRIKE.value] = [text_of(header.at(column)) for column in strikes]
    facts: dict[Role, Cell] = {Role.OPTION_TYPE: side} if (side := side_of(sheet.name)) else {}
    for row in above:
        facts |= table.facts_in(row, named)
    labels, role = [header.at(column) for column in strikes], sheet_role(sheet.name) or Role.PRICE
    for row in body:
        cells = [row.at(column) for column in strikes]
        own = {term: row.at(column) for term, column in terms.items() if row.at(column) != ""}
        if cells == labels:  # the header again
            continue
        if not any(any_number(_sides(cell)[0]) for cell in cells):
            facts |= table.facts_in(row, named)
            continue
        if terms.keys() & set(EXPIRY_ROLES) and not own.keys() & set(EXPIRY_ROLES):
            table.unread.append((row.number, "it has no expiry"))
            continue
        carried = (Role.VALUATION_DATE, Role.SPOT, *([Role.EXPIRY] * (Role.TENOR in terms)))
        facts |= {term: own[term] for term in carried if term in own}
        for label, cell in zip(labels, cells, strict=True):
            if cell != "":
                pair = _sides(cell)
                quote = {role: cell} if len(pair) == 1 else {Role.BID: pair[0], Role.ASK: pair[1]}
                table.records.append(Record(row.number, facts | own | quote | {Role.STRIKE: label}))
    return table


def _sides(cell: Cell) -> list[Cell]:
    """A bid and an ask may share a cell, as 20.1/20.5."""
    parts = text_of(cell).split("/")
    return [part.strip() for part in parts] if len(parts) == 2 else [cell]


def _term_columns(
    header: Row, body: list[Row], strikes: list[int], named: dict[str, Role], table: Table
) -> dict[Role, int]:
    """The columns that describe a whole row. Those with no header are told by their cells."""
    terms, unnamed = dict[Role, int](), list[int]()
    for column in range(len(header.cells)):
        heading = None if column in strikes else heading_of(header.at(column), named)
        if heading and heading.role is Role.EXPIRY and Role.EXPIRY in terms:
            heading = heading._replace(role=Role.TENOR)
        if (
            heading
            and heading.role is Role.STRIKE
            and any(is_expiry_like(r.at(column)) for r in body[:5])
        ):
            heading = None  # a label for the header's own row
        if heading and heading.role not in (*_SHEET_ROLES.values(), Role.VOL, Role.STRIKE):
            if terms.setdefault(heading.role, column) == column:
                table.recognise(heading)
        elif column < strikes[0] and any(row.at(column) != "" for row in body[:5]):
            unnamed.append(column)
    dated = [c for c in unnamed if any(is_expiry_like(row.at(c)) for row in body[:5])]
    if not terms.keys() & set(EXPIRY_ROLES):
        if not (dated or unnamed) and Role.VALUATION_DATE in terms:  # a lone "Date" is the expiry
            terms[Role.EXPIRY] = terms.pop(Role.VALUATION_DATE)
        terms |= zip((Role.EXPIRY, Role.TENOR), dated or unnamed[-1:], strict=False)
    elif dated and terms.keys() & set(EXPIRY_ROLES) == {Role.TENOR}:
        terms[Role.EXPIRY] = dated[0]
    for role in terms.keys() - table.headings.keys():
        table.recognise(Heading(role, text_of(header.at(terms[role]))))
    return terms
