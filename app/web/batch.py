"""/v1/batch: calibration requests in, one a line, and each one's reply out as it finishes."""

import asyncio
import logging
import math
import tempfile
from collections.abc import AsyncIterator
from dataclasses import dataclass

from starlette.requests import ClientDisconnect, Request
from starlette.types import Receive, Scope, Send

from app.protocol.problems import Problem
from app.runtime.garbage import collect_soon
from app.runtime.metrics import BATCH_LINES
from app.runtime.settings import Settings
from app.tasks.endpoints import CALIBRATE
from app.tasks.shared.plan import Chunks, encode
from app.web.bodies import body_pieces
from app.web.connection import IS_STREAM
from app.web.guard import caller_of
from app.web.lifetime import client_leaves, time_limit
from app.web.replies import joined_if_small, send_in_pieces
from app.web.spool import Extent, Spool
from app.workers.admission import Admission, Claim
from app.workers.dispatch import Dispatcher
from app.workers.pool import Usage

NDJSON = "application/x-ndjson"
# A client may send and take nothing for this many time limits, and at least this many seconds.
IDLE_LIMITS, LEAST_IDLE_SECONDS = 2.0, 60.0
log = logging.getLogger("smilecal")


@dataclass(frozen=True, slots=True)
class BatchRoute:
    """The route, which reads and answers at the same time."""

    settings: Settings
    dispatcher: Dispatcher
    admission: Admission

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self.dispatcher.wait_until_started()
        self.dispatcher.pool.check_available()
        caller, scope[IS_STREAM] = caller_of(scope), True
        what = "bytes in a batch (SMILECAL_MAX_BATCH_BYTES)"
        pieces = body_pieces(Request(scope, receive), self.settings.max_batch_bytes, what)
        with self.admission.requests.claim(caller, 1), tempfile.TemporaryFile() as file:
            spool = Spool(file, self.settings.max_body_bytes)
            # Reading before replying answers curl's "Expect: 100-continue", and lets a fault in the
            # headers have a status of its own.
            async with time_limit(self.settings.time_limit):
                spool.append(await anext(pieces))
            headers = [(b"content-type", NDJSON.encode())]
            await send({"type": "http.response.start", "status": 200, "headers": headers})
            try:
                await self._exchange(caller, pieces, spool, receive, send)
            except* (ClientDisconnect, TimeoutError):
                raise ClientDisconnect from None
            await send({"type": "http.response.body", "body": b""})

    async def _exchange(
        self, caller: str, pieces: AsyncIterator[bytes], spool: Spool, receive: Receive, send: Send
    ) -> None:
        patience = max(IDLE_LIMITS * self.settings.time_limit, LEAST_IDLE_SECONDS)
        sending = asyncio.Lock()

        def note_progress() -> None:
            if not idle.expired():
                idle.reschedule(asyncio.get_running_loop().time() + patience)

        async def take_in() -> None:
            try:
                async for piece in pieces:
                    spool.append(piece)
                    note_progress()
            except Problem as fault:
                spool.finish(fault)
            else:
                spool.finish()
            await client_leaves(receive)
            raise ClientDisconnect

        async def answer() -> None:
            while numbered := await spool.next_line():
                with self.admission.replies.claim(caller) as room:
                    reply = await self._reply_to(caller, spool, *numbered, room)
                    async with sending:
                        while reply:
                            await send_in_pieces(send, reply.pop(0), is_last=False)
                note_progress()

        async with asyncio.timeout(patience) as idle, asyncio.TaskGroup() as tasks:
            intake = tasks.create_task(take_in())
            await asyncio.wait(
                [tasks.create_task(answer()) for _ in range(self.dispatcher.pool.size + 1)]
            )
            intake.cancel()

    async def _reply_to(
        self, caller: str, spool: Spool, index: int, line: Extent | Problem, room: Claim
    ) -> Chunks:
        # A batch is a large request whatever its lines are, so it never stands before a new one.
        usage, lines = Usage(caller, used=math.inf), self.admission.lines
        try:
            if isinstance(line, Problem):
                raise line
            async with time_limit(self.settings.time_limit):
                await lines.wait_for_room(caller, line.size)
                with lines.claim(caller, line.size):
                    # The other lines keep the other workers busy.
                    head, *rest = await self.dispatcher.on_pool(
                        CALIBRATE.task, spool.read(line), None, usage, room, workers=1
                    )
        except Problem as problem:
            collect_soon()
            BATCH_LINES.labels(problem.status).inc()
            if problem.status == 500:
                log.error("A batch line failed.", exc_info=problem)
            return [encode({"index": index, "problem": problem.details()}) + b"\n"]
        BATCH_LINES.labels(200).inc()
        return joined_if_small([b'{"index":%d,' % index, head[1:], *rest, b"\n"])
