"""A batch's lines, kept on disk between their arrival and their turn.

The body is always read as fast as it comes, so a client that sends everything before it reads
anything is never blocked, however far behind its replies are.
"""

import asyncio
import os
from typing import IO

from app.protocol.problems import Problem, too_large

_BLOCK = 2**16


class Spool:
    def __init__(self, file: IO[bytes], longest_line: int) -> None:
        self._file, self._longest_line = file, longest_line
        self._written = self._read = self._count = 0
        self._pending = bytearray()
        self._is_finished = False
        self._fault: Problem | None = None
        self._grown, self._turn = asyncio.Event(), asyncio.Lock()

    def append(self, piece: bytes) -> None:
        try:
            self._file.write(piece)
            self._file.flush()
        except OSError:
            detail = "The server has no disk space for the rest of this batch. Send it again later."
            raise Problem(503, "busy", detail, retry_after=60) from None
        self._written += len(piece)
        self._grown.set()

    def finish(self, fault: Problem | None = None) -> None:
        """A `fault` takes the place of the line that it cut short."""
        self._is_finished, self._fault = True, fault
        self._grown.set()

    async def next_line(self) -> tuple[int, bytes | Problem] | None:
        """The next line that is not blank, and its index among those; None at the end."""
        async with self._turn:
            while (line := await self._read_line()) is not None:
                if isinstance(line, Problem) or line.strip():
                    self._count += 1
                    return self._count - 1, line
                await asyncio.sleep(0)  # a flood of blank lines must not hold the loop
        return None

    async def _read_line(self) -> bytes | Problem | None:
        searched, is_too_long = 0, False
        while (end := self._pending.find(b"\n", searched)) < 0:
            if len(self._pending) > self._longest_line:
                self._pending.clear()
                is_too_long = True
            searched = len(self._pending)
            if not await self._read_block():
                fault, self._fault = self._fault, None
                if fault or not (self._pending or is_too_long):
                    self._pending.clear()
                    return fault
                self._pending += b"\n"
        line = bytes(self._pending[:end])
        del self._pending[: end + 1]
        if is_too_long or end > self._longest_line:
            return too_large(self._longest_line, "bytes in a line (SMILECAL_MAX_BODY_BYTES)")
        return line

    async def _read_block(self) -> bool:
        while self._read == self._written and not self._is_finished:
            self._grown.clear()
            await self._grown.wait()
        block = os.pread(self._file.fileno(), min(_BLOCK, self._written - self._read), self._read)
        self._read += len(block)
        self._pending += block
        await asyncio.sleep(0)
        return bool(block)
