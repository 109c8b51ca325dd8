"""Text with a separator between its cells, as a sheet."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from app.importing.account import Account, unreadable
from app.importing.files.sheets import Sheet, rows_of

_DECLARED_SEPARATOR = re.compile(r'\s*"?sep=(.)"?\r?(?=[\r\n])', re.IGNORECASE)
# Commas and spaces also occur in numbers, so count less.
_WEIGHTS = {"\t": 1.0, ";": 1.0, "|": 1.0, ",": 0.5, " ": 0.1}


def delimited_sheet(sample: str, lines: Iterable[str], encoding: str, account: Account) -> Sheet:
    """Split the lines of a text that begins with this sample."""
    declared = _DECLARED_SEPARATOR.match(sample)
    separator = declared[1] if declared and declared[1] != '"' else _separator(sample)
    rows = rows_of(_split(lines, separator, account))
    return Sheet("", rows[bool(declared) :], encoding, separator)


def _separator(sample: str) -> str:
    """The mark that splits most lines."""
    lines = [re.sub(r'"[^"]*"', "", line) for line in sample.splitlines()]
    counts = Counter(mark for line in lines for mark in _WEIGHTS if mark in line)
    return max(_WEIGHTS, key=lambda mark: _WEIGHTS[mark] * counts[mark])


def _split(
    lines: Iterable[str], separator: str, account: Account
) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number and any(cell.count(separator) > 2 for cell in cells):
                reason = "a quotation mark runs on into the next lines, which were not read"
                account.skip(number, f"{reason}. Close it if they hold quotes")
            yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        detail = f"Line {number} has a cell that never ends. Close its quotation mark."
        raise unreadable(f"{detail} The file must be text, a workbook or Parquet.") from None
