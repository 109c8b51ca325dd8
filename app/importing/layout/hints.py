"""What the caller says of a file's layout, for when it cannot be seen."""

import re
from typing import NamedTuple

from app.importing.account import bad_parameter
from app.importing.cells import Cell, text_of
from app.importing.files.sheets import Row, Sheet
from app.importing.headings import NAMED, Heading, heading_of
from app.importing.vocabulary import Role
from schemas.importing import ImportOptions

_RANGE = re.compile(r"\$?([A-Z]{0,3})\$?(\d{0,7}):\$?([A-Z]{0,3})\$?(\d{0,7})")


class Hints(NamedTuple):
    """The parameters that bear on the layout, parsed."""

    options: ImportOptions
    named: dict[str, Role]  # by header, or by `@` and the column's number
    expiries: dict[str, str]  # what the file's own labels stand for

    def heading(self, cell: Cell, column: int | None = None) -> Heading | None:
        """Read a header, by the caller's name for it if there is one."""
        text = text_of(cell)
        place = "" if column is None else f"@{column + 1}"
        if role := self.named.get(place) or self.named.get(text.casefold()):
            return Heading(role, text or place, NAMED)
        return heading_of(cell)


def hints_of(options: ImportOptions) -> Hints:
    """Parse `columns` and `expiries`."""
    named, expiries = {}, {}
    for pair in options.columns.split(",") if options.columns else ():
        role, _, header = (part.strip() for part in pair.partition(":"))
        if role not in tuple(Role) or not header:
            message = f"Give `role:header` pairs, with roles from: {', '.join(Role)}."
            raise bad_parameter("columns", message)
        named[header.casefold()] = Role(role)
    for pair in options.expiries.split(",") if options.expiries else ():
        label, _, expiry = (part.strip() for part in pair.partition(":"))
        if not (label and expiry):
            raise bad_parameter("expiries", "Give `label:expiry` pairs, as in `Apr:2030-04-19`.")
        expiries[label.casefold()] = expiry
    return Hints(options, named, expiries)


def within_range(sheet: Sheet, options: ImportOptions) -> Sheet:
    """The part of a sheet that `range` names."""
    if options.range is None:
        return sheet
    if not (found := _RANGE.fullmatch(options.range.upper().replace(" ", ""))):
        raise bad_parameter("range", "Give one such as `B3:H40`, `3:40` or `B:H`.")
    left, top, right, bottom = found.groups()
    rows = [r for r in sheet.rows if int(top or 0) <= r.number <= int(bottom or r.number)]
    return sheet._replace(rows=in_columns(rows, max(_column(left) - 1, 0), _column(right) or None))


def in_columns(rows: list[Row], first: int, end: int | None) -> list[Row]:
    """Rows with all but these columns blanked, so that each keeps its number."""
    blanks: list[Cell] = [""] * first
    parts = ((row.number, row.cells[first:end]) for row in rows)
    return [Row.of(n, blanks + cells) for n, cells in parts if cells.count("") < len(cells)]


def _column(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**i for i, letter in enumerate(letters[::-1]))
