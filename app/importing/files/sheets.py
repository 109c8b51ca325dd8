"""Sheets and their rows, in the one form that every kind of file is brought to."""

import marshal
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from app.importing.cells import Cell, tidy
from app.protocol.problems import Problem, too_large
from schemas import limits

# Stands in a cell whose formula was saved without its value.
UNCALCULATED = "#UNCALCULATED!"

_unpacked = lru_cache(maxsize=128)(marshal.loads)


class Row(NamedTuple):
    """A row that is not empty. Its cells are packed, as objects would take ten times the file."""

    number: int  # as an editor shows it
    packed: bytes

    @classmethod
    def of(cls, number: int, cells: list[Cell]) -> "Row":
        """Pack these cells."""
        return cls(number, marshal.dumps(cells))

    @property
    def cells(self) -> list[Cell]:
        """The cells, which the caller must not change."""
        cells: list[Cell] = _unpacked(self.packed)
        return cells

    @property
    def filled(self) -> list[Cell]:
        """The cells that are not blank."""
        return [cell for cell in self.cells if cell != ""]

    def at(self, column: int) -> Cell:
        """The cell of a column, counted from 0, which is blank beyond the row's end."""
        cells: list[Cell] = _unpacked(self.packed)
        return cells[column] if column < len(cells) else ""


class Sheet(NamedTuple):
    """A workbook's sheet, a text file, or one list of a JSON file."""

    name: str
    rows: list[Row]
    encoding: str | None = None  # of all that is text
    separator: str | None = None
    has_decimal_point: bool = False  # where the format allows no other mark


def file_too_large(limit: int, what: str) -> Problem:
    """The refusal of a file that is over one of the limits."""
    return too_large(limit, what, cure="Save the quotes that you need in a file of their own.")


def rows_of(numbered: Iterable[tuple[int, Sequence[Cell]]]) -> list[Row]:
    """Tidy and pack rows as they come, leaving out the empty ones."""
    rows, tidied, size = list[Row](), lru_cache(maxsize=2**12)(tidy), 0
    for count, (number, cells) in enumerate(numbered):
        if count >= limits.FILE_ROWS:
            raise file_too_large(limits.FILE_ROWS, "rows in a file")
        if len(cells) > limits.FILE_COLUMNS and any(cells[limits.FILE_COLUMNS :]):
            raise file_too_large(limits.FILE_COLUMNS, "columns in a file")
        row = list(map(tidied, cells[: limits.FILE_COLUMNS]))
        if (size := size + len(row) - 1) > limits.FILE_CELLS:
            raise file_too_large(limits.FILE_CELLS, "cells in a file")
        if row.count("") < len(row):
            rows.append(Row.of(number, row))
    return rows
