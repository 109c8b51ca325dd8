"""What the text above a block says of it, kept up to date on the way down a sheet."""

import re
from dataclasses import dataclass, field
from datetime import date

from app.importing.cells import Cell, text_of
from app.importing.contracts import contract_of
from app.importing.dates import has_time, is_date, moment, tenor
from app.importing.files.sheets import Row
from app.importing.headings import BY_CONTENTS, EXPIRY_ROLES, Heading
from app.importing.layout.facts import facts_in
from app.importing.layout.hints import Hints
from app.importing.layout.records import ByRole, Record
from app.importing.vocabulary import Role
from app.importing.wording import kind_in

_LONGEST_TITLE = 2000


@dataclass(slots=True)
class Context:
    """The facts and the title that are in force. A fact stands until another replaces it."""

    hints: Hints
    sheet: str
    title: str = ""
    facts: ByRole = field(default_factory=dict)
    headings: dict[Role, Heading] = field(default_factory=dict)
    stated: set[Role] = field(default_factory=set)  # by the latest heading
    has_quotes: bool = False

    def read(self, rows: list[Row], first: Record | None) -> list[Row]:
        """Take in the rows above a block that begins with this record. Return those of no use."""
        self.facts, self.stated = dict(self.facts), set()  # earlier records keep theirs
        loose, idle = list[Cell](), list[Row]()
        for row in rows:
            said = facts_in(row.filled, self.hints)
            self.facts |= said.facts
            self.headings |= {heading.role: heading for heading in said.headings}
            self.stated |= said.facts.keys()
            loose += said.loose
            idle += [] if said.facts or said.loose else [row]
        own = " | ".join(cell for row in rows for cell in row.filled if isinstance(cell, str))
        # A later heading that says what its quotes are owes nothing to the titles before it.
        is_fresh = self.has_quotes and kind_in(own).are_vols is not None
        self.title = f"{self.sheet if is_fresh else self.title[:_LONGEST_TITLE]} | {own}"
        if first:
            self._place(loose, first)
        return idle

    def forget_block(self) -> None:
        """Drop what is said of one table, before reading another that stands beside it."""
        gone = (*EXPIRY_ROLES, Role.OPTION_TYPE, Role.FORWARD, Role.DISCOUNT)
        self.facts = {role: cell for role, cell in self.facts.items() if role not in gone}

    def _place(self, loose: list[Cell], first: Record) -> None:
        """Decide whether a heading's unlabelled date is the expiry or the day of the quotes."""
        own = [cell for role in EXPIRY_ROLES if (cell := first.own(role)) != ""]
        own += [self.facts[role] for role in EXPIRY_ROLES[:2] if role in self.stated]
        if contract := contract_of(first.own(Role.SYMBOL)):
            own.append(contract.written_expiry or str(contract.expiry))
        own += filter(None, [self.hints.options.expiry])
        quoted_on = _days(self.facts.get(Role.VALUATION_DATE, ""))
        timed = [cell for cell in loose if (when := moment(cell, True)) and has_time(when)]
        ends = [cell for cell in loose if cell not in timed and not _days(cell) & quoted_on]
        if ends and not own:
            role = next((role for role in EXPIRY_ROLES if role in first.slot.columns), Role.EXPIRY)
            self._guess(role, ends[-1])
            own = ends[-1:]
        elif ends and tenor(ends[-1]) and re.search("(?i)swap|cube", self.title):
            self._guess(Role.TENOR, ends[-1])
        known = self.headings.get(Role.VALUATION_DATE)
        if first.own(Role.VALUATION_DATE) or (
            quoted_on and not (known and known.rank == BY_CONTENTS)
        ):
            return
        expiries = {day for cell in own for day in _days(cell)}
        for cell in filter(is_date, loose):
            is_earlier = (
                expiries and not _days(cell) & expiries and min(_days(cell)) < max(expiries)
            )
            if is_earlier or (cell in timed and (expiries or not own)):
                self._guess(Role.VALUATION_DATE, cell)

    def _guess(self, role: Role, cell: Cell) -> None:
        self.facts[role] = cell
        self.headings[role] = Heading(role, text_of(cell), BY_CONTENTS)
        self.stated.add(role)


def _days(cell: Cell) -> set[date]:
    """The days that a cell can mean, before the order of day and month is known."""
    return {when.date() for day_first in (True, False) if (when := moment(cell, day_first))}
