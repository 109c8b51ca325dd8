"""The server's handle on one worker process."""

import asyncio
import pickle
import socket
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any

from app.protocol.problems import Problem
from app.workers import child


class WorkerLostError(Exception):
    pass


class Process:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer

    def send(self, call: Callable[[], object]) -> None:
        message = pickle.dumps(call, pickle.HIGHEST_PROTOCOL)
        if not self._writer.is_closing():  # else `receive` reports the loss
            self._writer.writelines((child.FRAME_HEADER.pack(len(message)), message))

    async def receive(self) -> Any:
        """The outcome of the call. On an idle worker it returns only by raising, when that dies."""
        try:
            (size,) = child.FRAME_HEADER.unpack(
                await self._reader.readexactly(child.FRAME_HEADER.size)
            )
            return pickle.loads(await self._reader.readexactly(size))
        except (asyncio.IncompleteReadError, OSError):
            raise WorkerLostError from None

    async def call(self, call: Callable[[], object]) -> None:
        self.send(call)
        if isinstance(outcome := await self.receive(), Problem):
            raise outcome


@asynccontextmanager
async def worker_process() -> AsyncIterator[Process]:
    """A fresh interpreter, which is killed and reaped on the way out."""
    ours, theirs = socket.socketpair()
    with ours:
        with theirs:
            # -P keeps a stray `app` in the working folder from shadowing ours.
            command = (sys.executable, "-P", "-m", child.__name__, str(theirs.fileno()))
            process = await asyncio.create_subprocess_exec(
                *command, stdin=asyncio.subprocess.DEVNULL, pass_fds=[theirs.fileno()]
            )
        try:
            reader, writer = await asyncio.open_unix_connection(sock=ours.dup(), limit=2**22)
            try:
                yield Process(reader, writer)
            finally:
                writer.transport.abort()
        finally:
            with suppress(ProcessLookupError):
                process.kill()
            await asyncio.shield(process.wait())
