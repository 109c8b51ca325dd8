"""A table with all that is needed to read its cells."""

import statistics
from collections.abc import Iterable
from dataclasses import dataclass, field

from app.importing.account import Account
from app.importing.cells import Cell, Mark, Number, number
from app.importing.contracts import Contract, contract_of
from app.importing.headings import Heading, Role
from app.importing.records import Record, Table
from schemas.importing import ImportOptions


@dataclass(slots=True)
class Source:
    table: Table
    mark: Mark
    options: ImportOptions
    account: Account
    _numbers: dict[Cell, Number | None] = field(default_factory=dict)
    _contracts: dict[Cell, Contract | None] = field(default_factory=dict)

    def heading(self, role: Role) -> Heading:
        return self.table.headings.get(role) or Heading(role, "")

    def cells(self, role: Role) -> list[Cell]:
        """Each different one, in order."""
        return list(dict.fromkeys(r.cells[role] for r in self.table.records if role in r.cells))

    def number(self, record: Record, role: Role) -> Number | None:
        """A cell that is neither blank nor a number is reported."""
        if (cell := record.cells.get(role)) is None:
            return None
        if cell not in self._numbers:
            self._numbers[cell] = number(cell, self.mark)
        if self._numbers[cell] is None:
            header = self.heading(role).text[:40] or role.value
            reason = f"a cell under {header!r} is not a number, and counts as blank"
            self.account.skip(record.row, reason, "unreadable_cell")
        return self._numbers[cell]

    def numbers(self, records: Iterable[Record], role: Role) -> list[Number]:
        return [found for record in records if (found := self.number(record, role))]

    def contract(self, record: Record) -> Contract | None:
        cell = record.cells.get(Role.SYMBOL, "")
        if cell not in self._contracts:
            self._contracts[cell] = contract_of(cell)
        return self._contracts[cell]


def typical(values: Iterable[float]) -> float | None:
    """The median, and one of the values themselves."""
    listed = list(values)
    return statistics.median_low(listed) if listed else None


def few(items: Iterable[object], most: int = 6) -> str:
    """For a message."""
    texts = [str(item)[:40] for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")
