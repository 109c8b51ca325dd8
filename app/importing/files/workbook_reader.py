"""A program that reads a workbook or a Parquet file on standard input, and writes JSON lines.

A few bytes can describe billions of cells, and the parsers abort when they run out of memory. So
they have a process of their own, with limits. It writes the names of all sheets; then, for each
that it reads, an object with its name, a list for each row, and `true`.
"""

import re
import sys
import zipfile
from contextlib import suppress
from datetime import date
from decimal import Decimal
from io import BytesIO
from typing import Any
from xml.etree import ElementTree

import orjson
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

MOST_BYTES = 2**30
LONGEST_CELL = 300
DAMAGED, NO_PARQUET_READER = 65, 69
PARQUET = b"PAR1"

_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d{1,7})"([^<>]*)>(?=<(?:\w+:)?[fv])')
_FORMULA = re.compile(rb"<(?:\w+:)?f\b[^<>]*(?:/>|>[^<>]*</(?:\w+:)?f>)")
_VALUE = re.compile(rb"<(?:\w+:)?v\b[^<>]*>([^<>]+)<")


def convert(orders: dict[str, Any]) -> int:
    """Convert the sheet that is `wanted`, or else the visible ones, and return the exit code."""
    _limit_memory()
    content = sys.stdin.buffer.read()
    try:
        return (_parquet if content.startswith(PARQUET) else _workbook)(content, orders)
    except MemoryError:
        return 1
    except BaseException:  # the parsers' panics are not Exceptions
        return DAMAGED


def _limit_memory() -> None:
    try:
        import resource
    except ImportError:  # on Windows, where only the count of cells and the time are limited
        return
    for kind, limit in ((resource.RLIMIT_DATA, MOST_BYTES), (resource.RLIMIT_CORE, 0)):
        with suppress(ValueError, OSError):  # a tighter limit is already in force
            resource.setrlimit(kind, (limit, limit))


def _write(line: object) -> None:
    sys.stdout.buffer.write(orjson.dumps(line) + b"\n")
    if not isinstance(line, list):  # so that an abort shows which sheet caused it
        sys.stdout.buffer.flush()


def _workbook(content: bytes, orders: dict[str, Any]) -> int:
    workbook, room = CalamineWorkbook.from_filelike(BytesIO(content)), orders["cells"]
    sheets = [about for about in workbook.sheets_metadata if about.typ == SheetTypeEnum.WorkSheet]
    _write({"names": [about.name for about in sheets]})
    for about in sheets:
        is_visible, wanted = about.visible == SheetVisibleEnum.Visible, orders["wanted"]
        is_wanted = is_visible if wanted is None else about.name.casefold() == wanted.casefold()
        if not is_wanted or about.name in orders["done"]:
            continue
        _write({"sheet": about.name})
        try:
            sheet = workbook.get_sheet_by_name(about.name)
        except CalamineError as error:
            if "limit" not in str(error):  # its own, on cells
                raise
            continue
        if sheet.height * sheet.width > room or sheet.height > orders["rows"]:
            continue
        room -= sheet.height * sheet.width
        (top, left), faults = sheet.start or (0, 0), _faults(content, about.name, orders["mark"])
        for number, values in enumerate(sheet.to_python(), top + 1):
            cells = [""] * left + list(map(_plain, values))
            _write([number, _with_faults(cells, faults.pop(number, {}))])
        for number, own in faults.items():
            _write([number, _with_faults([], own)])
        _write(True)
    return 0


def _with_faults(cells: list[str | float], faults: dict[int, str]) -> list[str | float]:
    for column, text in faults.items():
        cells += [""] * (column + 1 - len(cells))
        cells[column] = text
    return cells


def _faults(content: bytes, name: str, mark: str) -> dict[int, dict[int, str]]:
    """By row and column, an xlsx's errors and formulas with no value, which read as blanks."""
    faults: dict[int, dict[int, str]] = {}
    xml, awaits_calculation = _sheet_xml(content, name)
    if b't="e"' not in xml and not _FORMULA.search(xml):
        return faults
    zeros: list[tuple[int, int]] | None = [] if awaits_calculation else None
    for cell in _CELL.finditer(xml):
        formula = _FORMULA.match(xml, cell.end())
        if not formula and b't="e"' not in cell[3]:
            continue
        value = _VALUE.match(xml, formula.end() if formula else cell.end())
        row, column = int(cell[2]), sum((c - 64) * 26**i for i, c in enumerate(cell[1][::-1])) - 1
        if b't="e"' in cell[3]:
            faults.setdefault(row, {})[column] = (
                value[1][:20].decode("latin-1") if value else "#N/A"
            )
        elif not value and b't="str"' not in cell[3]:
            faults.setdefault(row, {})[column] = mark
        elif value and zeros is not None:
            zeros = zeros if value[1] == b"0" else None
            if zeros is not None:
                zeros.append((row, column))
    # Some writers store 0 for every formula, and ask for a calculation on opening.
    for row, column in zeros or ():
        faults.setdefault(row, {})[column] = mark
    return faults


def _sheet_xml(content: bytes, name: str) -> tuple[bytes, bool]:
    with suppress(zipfile.BadZipFile, KeyError, StopIteration, ElementTree.ParseError):
        archive = zipfile.ZipFile(BytesIO(content))
        book = archive.read("xl/workbook.xml")
        sheets = ElementTree.fromstring(book).iterfind(".//{*}sheet")
        entry = next(sheet for sheet in sheets if sheet.get("name") == name)
        key = next(value for field, value in entry.items() if field.endswith("}id"))
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
        path = target[1:] if target.startswith("/") else f"xl/{target}"
        return archive.read(path), b'fullCalcOnLoad="1"' in book
    return b"", False


def _parquet(content: bytes, orders: dict[str, Any]) -> int:
    try:
        import polars
    except ImportError:
        return NO_PARQUET_READER
    table = polars.scan_parquet(BytesIO(content))
    names = [name for name, kind in table.collect_schema().items() if not kind.is_nested()]
    _write({"names": [""]})
    _write({"sheet": ""})
    if table.select(polars.len()).collect().item() * len(names) <= orders["cells"]:
        _write([1, names])
        # Through text, a 32-bit 0.1 stays 0.1.
        exact = polars.col(polars.Float32).cast(polars.String).cast(polars.Float64)
        for number, row in enumerate(table.select(names).with_columns(exact).collect().iter_rows()):
            _write([number + 2, list(map(_plain, row))])
        _write(True)
    return 0


def _plain(cell: object) -> str | float:
    if isinstance(cell, date):
        return cell.isoformat()
    is_number = isinstance(cell, int | float | Decimal) and not isinstance(cell, bool)
    if is_number and abs(value := float(str(cell))) < 1e300:
        return value
    return "" if cell is None else str(cell)[:LONGEST_CELL]


if __name__ == "__main__":
    sys.exit(convert(orjson.loads(sys.argv[1])))
