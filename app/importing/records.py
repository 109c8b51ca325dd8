"""What every layout is read into: a record for each option, with its cells by role."""

import re
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from app.importing.cells import Cell, any_number, text_of
from app.importing.dates import is_expiry_like
from app.importing.headings import EXPIRY_ROLES, Heading, Role, heading_of, side_of
from app.importing.sheets import Row

# A header is looked for in this many rows.
SEARCHED_ROWS = 60
_DATED = (*EXPIRY_ROLES, Role.VALUATION_DATE)
_NUMERIC = (Role.SPOT, Role.FORWARD, Role.DISCOUNT, Role.RATE, Role.DIVIDEND_YIELD, Role.SHIFT)
_LABELLED = re.compile(r"#? ?([^\d:=]{1,40}?) ?(?:[:=] ?| )(?=[-+$]?\d|[A-Za-z]{3,9}\.?,? )(.+)")


class Record(NamedTuple):
    row: int
    cells: dict[Role, Cell]  # none is blank
    block: int = 0  # 1 for the right-hand option of a row that has two


@dataclass(slots=True, kw_only=True)
class Table:
    layout: Literal["row_per_quote", "side_by_side", "grid"]
    header_row: int
    title: str  # all the text above the quotes that is not a column's header
    headings: dict[Role, Heading] = field(default_factory=dict)
    columns: dict[str, list[str]] = field(default_factory=dict)
    records: list[Record] = field(default_factory=list)
    unread: list[tuple[int, str]] = field(default_factory=list)

    def recognise(self, heading: Heading) -> None:
        self.headings.setdefault(heading.role, heading)
        texts = self.columns.setdefault(heading.role.value, [])
        if heading.text not in texts:
            texts.append(heading.text)

    def facts_in(self, row: Row, named: dict[str, Role]) -> dict[Role, Cell]:
        """What a title or a section's heading says of the rows below it, such as "Spot: 100"."""
        cells, facts = [cell for cell in row.cells if cell != ""][:40], dict[Role, Cell]()
        if len(cells) == 1 and (side := side_of(cells[0])):
            return {Role.OPTION_TYPE: side}
        if len(cells) == 1 and row.number > self.header_row and is_expiry_like(cells[0]):
            return {next((r for r in EXPIRY_ROLES if r in self.headings), Role.EXPIRY): cells[0]}
        for cell, following in zip(cells, [*cells[1:], ""], strict=True):
            pairs: list[tuple[Cell, Cell]] = [(cell, following)]
            if found := _LABELLED.fullmatch(text_of(cell)):
                # An unquoted comma may have split "June 11, 2022".
                pairs += [(found[1], found[2]), (found[1], f"{found[2]} {text_of(following)}")]
            for label, value in pairs:
                heading = heading_of(label, named)
                if heading and heading.words in ("last", "lastprice", "underlying"):
                    heading = heading._replace(role=Role.SPOT)
                if heading and heading.role not in facts and _suits(heading.role, value):
                    facts[heading.role] = value
                    self.recognise(heading)
        return facts


def _suits(role: Role, value: Cell) -> bool:
    if role in _DATED and is_expiry_like(value):
        return True
    return role in (*_DATED, *_NUMERIC) and any_number(value) is not None


def title_of(name: str, rows: list[Row]) -> str:
    return " | ".join([name, *(c for row in rows for c in row.cells if c and isinstance(c, str))])
