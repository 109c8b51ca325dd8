"""A program that reads a workbook on standard input and writes its sheets as JSON.

A few bytes of workbook can describe billions of cells, and the parser aborts when it runs out of
memory. So it has a process of its own, with limits.
"""

import sys
from contextlib import suppress
from datetime import date, datetime
from io import BytesIO

import orjson
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

MOST_BYTES, MOST_SECONDS = 2**30, 30
LONGEST_CELL = 300
NOT_A_WORKBOOK, TOO_MANY_CELLS = 3, 4


def _limit_resources() -> None:
    try:
        import resource
    except ImportError:  # on Windows, where only the count of cells is limited
        return
    for kind, limit in (
        (resource.RLIMIT_AS, MOST_BYTES),
        (resource.RLIMIT_CPU, MOST_SECONDS),
        (resource.RLIMIT_CORE, 0),
    ):
        with suppress(ValueError):  # a tighter limit is already in force
            resource.setrlimit(kind, (limit, limit))


def main(most_cells: int) -> int:
    """Convert the workbook, and return the exit code."""
    _limit_resources()
    sheets = []
    try:
        workbook = CalamineWorkbook.from_filelike(BytesIO(sys.stdin.buffer.read()))
        for about in workbook.sheets_metadata:
            if about.typ != SheetTypeEnum.WorkSheet:
                continue
            sheet = workbook.get_sheet_by_name(about.name)
            most_cells -= sheet.height * sheet.width
            if most_cells < 0:
                return TOO_MANY_CELLS
            rows = [list(map(_plain, row)) for row in sheet.to_python()]
            first_row = sheet.start[0] if sheet.start else 0
            sheets.append([about.name, about.visible == SheetVisibleEnum.Visible, first_row, rows])
        sys.stdout.buffer.write(orjson.dumps(sheets))
    except MemoryError:
        return TOO_MANY_CELLS
    except BaseException:  # the parser's panics are not Exceptions
        return NOT_A_WORKBOOK
    return 0


def _plain(cell: object) -> str | float:
    if isinstance(cell, date | datetime):
        return cell.isoformat()
    if isinstance(cell, int | float) and not isinstance(cell, bool) and abs(cell) < 1e300:
        return float(cell)
    return str(cell)[:LONGEST_CELL]


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1])))
