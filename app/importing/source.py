"""A table with all that is needed to read its cells."""

import statistics
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache

from app.importing.account import Account
from app.importing.cells import Cell, Mark, Number, number
from app.importing.contracts import Contract, contract_of
from app.importing.files.sheets import UNCALCULATED
from app.importing.headings import Heading
from app.importing.layout.hints import Hints
from app.importing.layout.records import Record, Table
from app.importing.vocabulary import Role
from schemas.importing import ImportOptions

_number = lru_cache(maxsize=2**12)(number)


@dataclass(slots=True)
class Source:
    """The table that one reading works from, with its parameters and its account."""

    table: Table
    mark: Mark
    hints: Hints
    account: Account
    _roles: set[Role] = field(init=False)
    _cells: dict[Role, list[Cell]] = field(init=False, default_factory=dict)

    def __post_init__(self) -> None:
        self._roles = roles_in(self.table.records) | roles_in(self.table.terms)

    @property
    def options(self) -> ImportOptions:
        """The caller's parameters."""
        return self.hints.options

    def heading(self, role: Role) -> Heading:
        """The header or label of a role, which is empty if it has none."""
        return self.table.headings.get(role) or Heading(role, "")

    def has(self, role: Role) -> bool:
        """Whether any record has a cell for a role."""
        return role in self._roles and any(r.get(role) != "" for r in self.table.records)

    def cells(self, role: Role) -> list[Cell]:
        """Each different cell of a role, in order."""
        if role not in self._cells:
            cells = (r.get(role) for r in self.table.records) if role in self._roles else ()
            self._cells[role] = [cell for cell in dict.fromkeys(cells) if cell != ""]
        return self._cells[role]

    def number(self, record: Record, role: Role) -> Number | None:
        """The number of a record for a role. A cell that is neither that nor blank is reported."""
        if role not in self._roles or (cell := record.get(role)) in ("", UNCALCULATED):
            return None
        if (found := _number(cell, self.mark)) is None:
            header = self.heading(role).text[:40] or role.value
            reason = f"a cell under {header!r} is not a number, and counts as blank"
            self.account.skip(record.row.number, reason, "unreadable_cell")
        return found

    def numbers(self, records: Iterable[Record], role: Role) -> list[Number]:
        """The numbers of these records for a role."""
        if role not in self._roles:
            return []
        return [found for record in records if (found := self.number(record, role))]

    def contract(self, record: Record) -> Contract | None:
        """What a record's symbol says, if it has one."""
        return contract_of(record.get(Role.SYMBOL)) if Role.SYMBOL in self._roles else None


def roles_in(records: list[Record]) -> set[Role]:
    """The roles for which any of these records may have a cell."""
    roles: set[Role] = set()
    for record in records:
        roles.update(record.slot.columns, record.slot.fixed, record.facts)
    return roles


def typical(values: Iterable[float]) -> float | None:
    """The median, and one of the values themselves."""
    listed = list(values)
    return statistics.median_low(listed) if listed else None
