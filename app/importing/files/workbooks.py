"""Workbooks and Parquet files as sheets, read by `workbook_reader` in a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
from itertools import groupby
from typing import IO, NamedTuple

import orjson

from app.importing.account import unreadable
from app.importing.files import workbook_reader
from app.importing.files.sheets import UNCALCULATED, Sheet, file_too_large, rows_of
from app.importing.files.unpacking import ZIP, check_workbook_size
from app.protocol.problems import Problem
from schemas import limits

MOST_SECONDS, MOST_RUNS = 60, 3
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


class OpenedFile(NamedTuple):
    """The sheets that were read from a file, the names of all, and those too large to read."""

    sheets: list[Sheet]
    names: list[str]
    oversized: list[str]


def is_workbook(content: bytes) -> bool:
    """Whether a file that is no archive is one for `read_workbook`."""
    is_parquet = content[:4] == content[-4:] == workbook_reader.PARQUET
    return is_parquet or content.startswith((ZIP, _OLD_EXCEL))


def read_workbook(content: bytes, wanted: str | None, room: int) -> OpenedFile:
    """Read the sheet of this name, or else all that are visible and fit in `room` cells."""
    if content.startswith(ZIP):
        check_workbook_size(content)
    book = OpenedFile([], [], [])
    # A sheet that ends the reader costs only itself: the next run passes over it.
    for _ in range(MOST_RUNS):
        done = [*book.oversized, *(sheet.name for sheet in book.sheets)]
        left = room - sum(len(row.cells) for sheet in book.sheets for row in sheet.rows)
        orders = {
            "wanted": wanted,
            "done": done,
            "cells": left,
            "rows": limits.FILE_ROWS,
            "mark": UNCALCULATED,
        }
        with tempfile.TemporaryFile() as output:
            code = _run(content, json.dumps(orders), output)
            if code == workbook_reader.NO_PARQUET_READER:
                raise unreadable(
                    "This is a Parquet file, and the reader for those is not installed. Run `pip "
                    "install smilecal[parquet]` where the service runs, or save the table as CSV."
                )
            if code == workbook_reader.DAMAGED:
                raise unreadable("The file is damaged or has a password. Save it again, or as CSV.")
            output.seek(0)
            _collect(output, book)
        if code == 0:
            return book
        if not book.names:
            break
    raise too_many_cells()


def too_many_cells() -> Problem:
    """The refusal of a workbook whose quotes are in no sheet that is small enough."""
    return file_too_large(limits.FILE_CELLS, "cells in a workbook, with the blanks between them")


def _run(content: bytes, orders: str, output: IO[bytes]) -> int:
    try:
        return subprocess.run(
            [sys.executable, "-P", workbook_reader.__file__, orders],
            input=content,
            stdout=output,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"POLARS_MAX_THREADS": "1"},
            timeout=MOST_SECONDS,
            check=False,
        ).returncode
    except subprocess.TimeoutExpired:
        raise too_many_cells() from None


def _collect(output: IO[bytes], book: OpenedFile) -> None:
    # The last line of an aborted run may be cut short.
    lines = (orjson.loads(line) for line in output if line.endswith(b"\n"))
    for are_rows, run in groupby(lines, lambda line: isinstance(line, list)):
        if are_rows:
            book.sheets[-1].rows.extend(sorted(rows_of(run)))
            continue
        for line in run:
            if line is True:
                book.oversized.pop()
            elif "names" in line:
                book.names[:] = line["names"]
            else:  # too large, until its end is seen
                book.sheets.append(Sheet(line["sheet"], []))
                book.oversized.append(line["sheet"])
    book.sheets[:] = [sheet for sheet in book.sheets if sheet.name not in book.oversized]
