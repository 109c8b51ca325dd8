"""The server's handles on the nursery and on each worker that it forks."""

import asyncio
import mmap
import os
import pickle
import signal
import socket
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any

from app.runtime.cores import ONE_THREAD_EACH
from app.workers import child


class WorkerLostError(Exception):
    """A worker died, or was never born."""


class Process:
    """One worker, which answers each call that it is sent."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer
        self._pid: int | None = None  # None unless it is known to be alive
        self._bytes_at_birth = 0

    async def greet(self) -> None:
        """Wait for it to be born."""
        self._pid = await self.receive()
        self._bytes_at_birth = self._resident_bytes()

    def send(self, call: Callable[[], object]) -> None:
        """Give it a call, whose outcome `receive` returns."""
        message = pickle.dumps(call, pickle.HIGHEST_PROTOCOL)
        if not self._writer.is_closing():  # else `receive` reports the loss
            self._writer.writelines((child.FRAME_HEADER.pack(len(message), False), message))

    async def receive(self) -> Any:
        """Wait for the outcome of the call. An idle worker ends the wait only by dying."""
        pieces: list[bytes] = []
        try:
            while True:
                header = await self._reader.readexactly(child.FRAME_HEADER.size)
                size, is_piece = child.FRAME_HEADER.unpack(header)
                if not is_piece:
                    outcome = pickle.loads(await self._reader.readexactly(size))
                    return pieces if pieces and outcome is None else outcome
                pieces.append(await self._reader.readexactly(size))
        except (asyncio.IncompleteReadError, OSError):
            self._pid = None
            raise WorkerLostError from None

    def grown_by(self) -> int:
        """Return the bytes that it holds beyond those it was born with; 0 except on Linux."""
        return max(self._resident_bytes() - self._bytes_at_birth, 0)

    def kill(self) -> None:
        """End it at once."""
        if self._pid is not None and not self._reader.at_eof():
            with suppress(ProcessLookupError):
                os.kill(self._pid, signal.SIGKILL)
        self._pid = None

    def _resident_bytes(self) -> int:
        try:
            with open(f"/proc/{self._pid}/statm", "rb", buffering=0) as file:
                _, resident, of_files, *_ = file.read(200).split()
        except (OSError, ValueError):
            return 0
        return (int(resident) - int(of_files)) * mmap.PAGESIZE


class Nursery:
    """The warm process that workers are forked from. They outlive it."""

    def __init__(self, process: asyncio.subprocess.Process, requests: socket.socket) -> None:
        self._process, self._requests = process, requests
        self.is_warm = False

    async def ended(self) -> None:
        """Wait for it to die."""
        await self._process.wait()

    @asynccontextmanager
    async def worker(self) -> AsyncIterator[Process]:
        """Fork a worker, as soon as the nursery is warm, and kill it on the way out."""
        ours, theirs = socket.socketpair()
        with ours:
            with theirs:
                socket.send_fds(self._requests, [b"+"], [theirs.fileno()])
            reader, writer = await asyncio.open_unix_connection(sock=ours.dup(), limit=2**22)
        process = Process(reader, writer)
        try:
            await process.greet()
            self.is_warm = True
            yield process
        finally:
            process.kill()
            writer.transport.abort()


@asynccontextmanager
async def running_nursery(ceiling: int) -> AsyncIterator[Nursery]:
    """Start a nursery whose workers may each take `ceiling` bytes, and kill it on the way out."""
    ours, theirs = socket.socketpair()
    with ours:
        with theirs:
            # -P keeps a stray `app` in the working folder from shadowing ours.
            command = (sys.executable, "-P", "-m", child.__name__)
            process = await asyncio.create_subprocess_exec(
                *(*command, str(theirs.fileno()), str(ceiling)),
                stdin=asyncio.subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=os.environ | ONE_THREAD_EACH,  # a library's threads do not survive a fork
            )
        ours.setblocking(False)
        try:
            yield Nursery(process, ours)
        finally:
            with suppress(ProcessLookupError):
                process.kill()
            await asyncio.shield(process.wait())
