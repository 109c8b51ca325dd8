"""Opening a file: unpack it, tell its format, and read only the sheet that is asked for."""

import io
from pathlib import PurePosixPath

from app.importing.account import Account, bad_parameter, few, unreadable
from app.importing.files.delimited import delimited_sheet
from app.importing.files.encodings import SAMPLE, encoding_of
from app.importing.files.json_records import is_json, json_sheets
from app.importing.files.keyed_lines import is_keyed, keyed_sheets
from app.importing.files.sheets import Sheet, file_too_large
from app.importing.files.unpacking import is_packed, members_of
from app.importing.files.workbooks import OpenedFile, is_workbook, read_workbook
from schemas import limits
from schemas.importing import ImportOptions

_MOST_WORKBOOKS = 12  # each takes a process


def open_file(content: bytes, options: ImportOptions, account: Account) -> OpenedFile:
    """The sheets of a file. In an archive of several, each is named `file` or `file/sheet`."""
    members, wanted = members_of(content), options.sheet
    book, room, workbooks = OpenedFile([], [], []), limits.FILE_CELLS, 0
    for path, read in members.items():
        file = str(PurePosixPath(path).with_suffix("")) if len(members) > 1 else ""
        own = wanted
        if file and wanted is not None:
            if not f"{wanted}/".casefold().startswith(f"{file}/".casefold()):
                book.names.append(file)
                continue
            own = wanted[len(file) + 1 :] or None
        if is_packed(inner := read()):
            raise unreadable("The archive holds another. Unpack it, and send the file inside.")
        if is_workbook(inner):
            if (workbooks := workbooks + 1) > _MOST_WORKBOOKS:
                raise file_too_large(_MOST_WORKBOOKS, "workbooks in an archive")
            part = read_workbook(inner, own, room)
        else:
            sheets = _text_sheets(inner, options, account)
            chosen = [s for s in sheets if own is None or s.name.casefold() == own.casefold()]
            part = OpenedFile(chosen, [sheet.name for sheet in sheets], [])
        book.sheets.extend(sheet._replace(name=_within(file, sheet.name)) for sheet in part.sheets)
        book.names.extend(_within(file, name) for name in part.names)
        book.oversized.extend(_within(file, name) for name in part.oversized)
        if len(members) > 1:
            room -= sum(len(row.cells) for sheet in part.sheets for row in sheet.rows)
            if room < 0 or sum(len(sheet.rows) for sheet in book.sheets) > limits.FILE_ROWS:
                raise file_too_large(limits.FILE_CELLS, "cells in an archive's files together")
    if wanted is not None and not (book.sheets or book.oversized):
        names = few(filter(None, book.names), 50) or "none"
        raise bad_parameter("sheet", f"The file's sheets are: {names}.")
    return book


def _within(file: str, sheet: str) -> str:
    return "/".join(filter(None, (file, sheet)))


def _text_sheets(content: bytes, options: ImportOptions, account: Account) -> list[Sheet]:
    encoding = encoding_of(content, options.encoding)
    stream = io.TextIOWrapper(io.BytesIO(content), encoding, errors="replace", newline="")
    try:
        sample = stream.read(SAMPLE).replace("\0", "")
        stream.seek(0)
        if is_json(sample):
            return json_sheets(stream.read(), encoding)
        lines = map(_checked_line, stream)
        if is_keyed(sample):
            return keyed_sheets(lines, encoding, account)
        return [delimited_sheet(sample, lines, encoding, account)]
    except UnicodeError:  # even with replacement, UTF-16 insists on its mark
        raise bad_parameter("encoding", f"The file is not in {encoding}.") from None


def _checked_line(line: str) -> str:
    if len(line) > 2**20:  # it would be split into cells before they were counted
        raise file_too_large(2**20, "characters in a line")
    return line.replace("\0", "")
