"""A file's bytes as sheets of tidy cells, whatever its format, encoding and separator."""

import codecs
import csv
import io
import re
import subprocess
import sys
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import charset_normalizer
import orjson

from app.importing import workbook_reader
from app.importing.account import Account, unreadable
from app.importing.cells import Cell, tidy
from app.protocol.problems import too_large
from schemas import limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_DECLARED_SEPARATOR = re.compile(r'\s*"?sep=(.)"?\r?(?=[\r\n])', re.IGNORECASE)
_SAMPLE = 2**16


class Row(NamedTuple):
    number: int  # as an editor shows it
    cells: list[Cell]

    def at(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""


class Sheet(NamedTuple):
    name: str
    rows: list[Row]  # without the empty ones
    is_visible: bool = True
    encoding: str | None = None
    separator: str | None = None


def read_sheets(content: bytes, account: Account) -> list[Sheet]:
    if content.startswith((_ZIP, _OLD_EXCEL)):
        return _workbook(content)
    text, encoding = _decode(content)
    if text.lstrip()[:1] in ("{", "[") and text.rstrip()[-1:] in ("}", "]") and '":' in text[:999]:
        raise unreadable("This is JSON, which needs no import. Post it to /v1/calibrate.")
    declared = _DECLARED_SEPARATOR.match(text)
    separator = declared[1] if declared else _separator(text[:_SAMPLE])
    if text.count(separator) > limits.FILE_CELLS:
        raise too_large(limits.FILE_CELLS, "cells in a file")
    rows = _rows(_split(text[declared.end() :] if declared else text, separator, account))
    return [Sheet("", rows, True, encoding, separator)]


def _decode(content: bytes) -> tuple[str, str]:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    sample = content[:_SAMPLE]
    if encoding is None and 4 * sample.count(0) > len(sample):
        encoding = "utf-16-le" if sample[1::2].count(0) > sample[::2].count(0) else "utf-16-be"
    text = content.decode(encoding or "utf-8", errors="replace")
    damaged = text.count("\ufffd")
    if encoding is None and 2 * damaged > len(text) - len(text.encode("ascii", errors="ignore")):
        # Lone high bytes are accents or hard spaces, and too little evidence for a detector.
        runs = re.findall(rb"[^\n]{0,200}[\x80-\xff]{3}[^\n]{0,200}", sample)
        found = charset_normalizer.from_bytes(b"\n".join(runs)).best() if runs else None
        encoding = found.encoding if found and "utf" not in found.encoding else "cp1252"
        if "0,;\t".encode(encoding, errors="replace") != b"0,;\t":
            encoding = "cp1252"
        text = content.decode(encoding, errors="replace")
    return text.replace("\0", ""), encoding or "utf-8"


def _separator(sample: str) -> str:
    """The mark that splits most lines. Commas and spaces also occur in numbers, so count less."""
    lines = [re.sub(r'"[^"]*"', "", line) for line in sample.splitlines()]
    weights = {"\t": 1.0, ";": 1.0, "|": 1.0, ",": 0.5, " ": 0.1}
    return max(weights, key=lambda mark: weights[mark] * sum(mark in line for line in lines))


def _split(text: str, separator: str, account: Account) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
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
        raise unreadable(f"{detail} The file must be CSV, TSV, xlsx, xls or ods.") from None


def _rows(numbered: Iterable[tuple[int, Sequence[Cell]]]) -> list[Row]:
    rows, tidied = list[Row](), cache(tidy)  # equal cells then share their memory
    for count, (number, cells) in enumerate(numbered):
        if count >= limits.FILE_ROWS:
            raise too_large(limits.FILE_ROWS, "rows in a file")
        if len(cells) > limits.FILE_COLUMNS and any(cells[limits.FILE_COLUMNS :]):
            raise too_large(limits.FILE_COLUMNS, "columns in a file")
        row = list(map(tidied, cells[: limits.FILE_COLUMNS]))
        if row.count("") < len(row):
            rows.append(Row(number, row))
    return rows


def _workbook(content: bytes) -> list[Sheet]:
    damaged = unreadable("The workbook is damaged or has a password. Save it again, or as CSV.")
    if content.startswith(_ZIP):
        try:
            members = zipfile.ZipFile(io.BytesIO(content)).infolist()
        except (zipfile.BadZipFile, NotImplementedError, ValueError):
            raise damaged from None
        if sum(member.file_size for member in members) > limits.WORKBOOK_BYTES:
            raise too_large(limits.WORKBOOK_BYTES, "bytes in a workbook once it is unpacked")
    command = [sys.executable, "-P", workbook_reader.__file__, str(limits.FILE_CELLS)]
    done = subprocess.run(command, input=content, capture_output=True, check=False)
    if done.returncode < 0 or done.returncode == workbook_reader.TOO_MANY_CELLS:
        raise too_large(limits.FILE_CELLS, "cells in a workbook, with the blanks between them")
    if done.returncode:
        raise damaged
    return [
        Sheet(name, _rows(enumerate(rows, first_row + 1)), is_visible)
        for name, is_visible, first_row, rows in orjson.loads(done.stdout)
    ]
