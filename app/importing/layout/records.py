"""What every layout is read into: a record for each option, which gives its cells by role."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from app.importing.cells import Cell, text_of
from app.importing.files.sheets import Row
from app.importing.headings import EXPIRY_ROLES, Heading
from app.importing.vocabulary import Role

Layout = Literal["row_per_quote", "side_by_side", "grid"]
# Terms are forwards and the like, by expiry.
Contents = Literal["quotes", "terms"]
ByRole = dict[Role, Cell]
_IDENTITY = (*EXPIRY_ROLES, Role.STRIKE, Role.OPTION_TYPE, Role.SYMBOL, Role.UNDERLYING)


class Slot(NamedTuple):
    """Where one of a row's options is written. A grid has a slot for each column of quotes."""

    columns: dict[Role, int]
    fixed: ByRole  # what the header says of it
    place: int = 0  # from the left, among slots that the header does not tell apart


class Record(NamedTuple):
    """One option. It points into its row, and shares all else with its neighbours."""

    row: Row
    slot: Slot
    facts: ByRole  # what titles, headings and merged cells above say

    def own(self, role: Role) -> Cell:
        """The cell that the row or the header has for a role, or a blank."""
        column = self.slot.columns.get(role)
        cell = "" if column is None else self.row.at(column)
        return self.slot.fixed.get(role, "") if cell == "" else cell

    def get(self, role: Role) -> Cell:
        """The cell for a role, wherever it stands, or a blank."""
        row, (columns, fixed, _), facts = self
        if role in columns and (cell := row.at(columns[role])) != "":
            return cell
        return cell if (cell := fixed.get(role, "")) != "" else facts.get(role, "")

    def with_cells(self, cells: ByRole) -> "Record":
        """The same record, with these cells in place of its own."""
        columns = {role: at for role, at in self.slot.columns.items() if role not in cells}
        return self._replace(slot=Slot(columns, self.slot.fixed | cells, self.slot.place))

    def option(self) -> int:
        """A number that is the same for two records of one option, whatever their day."""
        return hash((self.slot.place, *(text_of(self.get(role)) for role in _IDENTITY)))


@dataclass(slots=True, kw_only=True)
class Header:
    """How to read the rows below a header."""

    layout: Layout
    row: Row
    slots: list[Slot]
    headings: list[Heading]
    contents: Contents = "quotes"
    labels: int | None = None  # the column that says what each row is, where expiries run across
    unknown: list[str] = field(default_factory=list)  # headers that were not understood
    has_own_strikes: bool = False  # from another matrix, so that its labels say nothing of them
    either_way: bool = False  # whether the rows could as well be the strikes

    def has(self, *roles: Role) -> bool:
        """Whether it gives any of these roles."""
        slot = self.slots[0]
        return any(role in slot.columns or role in slot.fixed for role in roles)


@dataclass(slots=True, kw_only=True)
class Table:
    """The records of one block of a sheet, or of several blocks that belong together."""

    header: Header
    sheets: list[str]
    title: str  # all the text above the quotes that is not a column's header
    caption: str = ""  # the nearest of it
    headings: dict[Role, Heading] = field(default_factory=dict)
    columns: dict[str, list[str]] = field(default_factory=dict)
    records: list[Record] = field(default_factory=list)
    terms: list[Record] = field(default_factory=list)
    has_heading: bool = False  # that gives its expiry or its side
    inherits_expiry: bool = False  # from a heading above an earlier block

    def recognise(self, heading: Heading) -> None:
        """Remember a header or a label, for its units and for the reply."""
        self.headings.setdefault(heading.role, heading)
        texts = self.columns.setdefault(heading.role.value, [])
        if heading.text not in texts[-100:]:
            texts.append(heading.text)
