"""A batch's lines, kept on disk between their arrival and their turn.

The body is always read as fast as it comes, so a client that sends everything before it reads
anything is never blocked, however far behind its replies are.
"""

import asyncio
import os
from typing import IO, NamedTuple

from app.protocol.problems import Problem, too_large
from app.protocol.transcoding import Utf8Stream

_BLOCK = 2**16


class Extent(NamedTuple):
    """Where a line lies in the file. It takes no memory until there is room to read it."""

    start: int
    size: int


class Spool:
    """A file that is appended to at one end while lines are taken from the other."""

    def __init__(self, file: IO[bytes], longest_line: int) -> None:
        self._file, self._longest_line, self._utf8 = file, longest_line, Utf8Stream()
        self._written = self._count = 0
        self._block, self._block_start, self._scanned = b"", 0, 0  # the last two in the file
        self._is_finished = False
        self._fault: Problem | None = None
        self._grown, self._turn = asyncio.Event(), asyncio.Lock()

    def append(self, piece: bytes) -> None:
        """Keep the next piece of the body."""
        piece = self._utf8.feed(piece)
        try:
            self._file.write(piece)
            self._file.flush()
        except OSError:
            detail = "The server has no disk space for the rest of this batch. Send it again later."
            raise Problem(503, "busy", detail, retry_after=60) from None
        self._written += len(piece)
        self._grown.set()

    def finish(self, fault: Problem | None = None) -> None:
        """Mark the end of the body. A `fault` takes the place of the line that it cut short."""
        self._is_finished, self._fault = True, fault
        self._grown.set()

    async def next_line(self) -> tuple[int, Extent | Problem] | None:
        """Find the next line that is not blank, with its index among those; None at the end."""
        async with self._turn:
            if (line := await self._find_line()) is None:
                return None
            self._count += 1
            return self._count - 1, line

    def read(self, line: Extent) -> bytes:
        """Return a line's bytes."""
        return os.pread(self._file.fileno(), line.size, line.start)

    async def _find_line(self) -> Extent | Problem | None:
        start, is_blank = self._scanned, True
        while rest := await self._unscanned():
            offset = 0
            if is_blank:
                offset = len(rest) - len(rest.lstrip())
                if (last_break := rest.rfind(b"\n", 0, offset)) >= 0:
                    start = self._scanned + last_break + 1
                is_blank = offset == len(rest)
            end = rest.find(b"\n", offset)
            self._scanned += len(rest) if end < 0 else end + 1
            if end >= 0:
                return self._checked(Extent(start, self._scanned - 1 - start))
        fault, self._fault = self._fault, None
        if fault or is_blank:
            return fault
        return self._checked(Extent(start, self._scanned - start))

    def _checked(self, line: Extent) -> Extent | Problem:
        if line.size > self._longest_line:
            return too_large(self._longest_line, "bytes in a line (SMILECAL_MAX_BODY_BYTES)")
        return line

    async def _unscanned(self) -> bytes:
        """What is left of the block in memory, or else the next block; empty at the end."""
        if self._scanned == self._block_start + len(self._block):
            while self._scanned == self._written and not self._is_finished:
                self._grown.clear()
                await self._grown.wait()
            size = min(_BLOCK, self._written - self._scanned)
            self._block, self._block_start = self.read(Extent(self._scanned, size)), self._scanned
        await asyncio.sleep(0)  # a flood of lines must not hold the loop
        return self._block[self._scanned - self._block_start :]
