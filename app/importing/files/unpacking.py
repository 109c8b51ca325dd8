"""The files inside a zip or gzip, within the size limits."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import PurePosixPath
from typing import IO

from app.importing.account import unreadable
from app.importing.files.sheets import file_too_large
from schemas import limits

ZIP, _GZIP = b"PK\x03\x04", b"\x1f\x8b"
# Of all that is unpacked from one upload.
MOST_BYTES, MOST_FILES = 2**26, 200
_FAULTS = (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError, ValueError)
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype", "xl/workbook.xml", "content.xml"}
_DAMAGED = "The archive or workbook is damaged or has a password. Save it again, or as CSV."


def members_of(content: bytes) -> dict[str, Callable[[], bytes]]:
    """A way to get each file, by name. Anything but a zip of files is one file with no name."""
    if content.startswith(_GZIP):
        content = _inflated(partial(gzip.GzipFile, fileobj=io.BytesIO(content)))
    if not content.startswith(ZIP):
        return {"": lambda: content}
    archive = _archive(content)
    if _WORKBOOK_PARTS.intersection(archive.namelist()):
        return {"": lambda: content}
    members = [
        member
        for member in archive.infolist()
        if not member.is_dir() and not PurePosixPath(member.filename).name.startswith(".")
    ]
    if len(members) > MOST_FILES:
        raise file_too_large(MOST_FILES, "files in an archive")
    if sum(member.file_size for member in members) > MOST_BYTES:
        raise file_too_large(MOST_BYTES, "bytes in an archive once it is unpacked")
    _check_methods(members)
    return {m.filename: partial(_inflated, partial(archive.open, m)) for m in members}


def check_workbook_size(content: bytes) -> None:
    """Refuse a zipped workbook that says it unpacks to too much."""
    members = _archive(content).infolist()
    if sum(member.file_size for member in members) > limits.WORKBOOK_BYTES:
        raise file_too_large(limits.WORKBOOK_BYTES, "bytes in a workbook once it is unpacked")
    _check_methods(members)


def is_packed(content: bytes) -> bool:
    """Whether this is an archive and not a workbook."""
    if content.startswith(ZIP):
        return not _WORKBOOK_PARTS.intersection(_archive(content).namelist())
    return content.startswith(_GZIP)


def _archive(content: bytes) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(io.BytesIO(content))
    except _FAULTS:
        raise unreadable(_DAMAGED) from None


def _check_methods(members: list[zipfile.ZipInfo]) -> None:
    """Python unpacks bzip2 and LZMA with no bound on the output, whatever is asked for."""
    if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
        raise unreadable("The zip is not packed in the usual way. Send the file that it holds.")


def _inflated(opened: Callable[[], IO[bytes] | gzip.GzipFile]) -> bytes:
    try:
        content = opened().read(MOST_BYTES + 1)
    except _FAULTS:
        raise unreadable(_DAMAGED) from None
    if len(content) > MOST_BYTES:
        raise file_too_large(MOST_BYTES, "bytes in an archive once it is unpacked")
    return content
