"""Decide where a request's work runs: in place if it is quicker than a trip to a worker."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Literal

from app.protocol.problems import Problem
from app.tasks.shared.plan import (
    Chunks,
    Part,
    Plan,
    Sealed,
    Task,
    attempt,
    attempt_for_sharing,
    finish_for_sharing,
    outcome_of,
)
from app.workers.admission import Claim
from app.workers.compiling import ensure_compiled, is_compiled
from app.workers.in_place import InPlace
from app.workers.pool import Pool, Usage
from app.workers.warmup import warm_up

# The server itself parses bodies up to this size, and tries work that it guesses is this short.
IN_PLACE_BYTES, IN_PLACE_SECONDS = 16_384, 1.5e-3
# The worker that parsed a large body does work up to this long itself, rather than share it out.
UNSHARED_SECONDS = 0.016
# Until a body is parsed, its work is judged by its size.
SECONDS_PER_BYTE = 3e-7
# A request that arrives during start-up waits this long before it is turned away.
START_PATIENCE = 10.0

_NOT_READY = {
    "compiling": "The kernels are compiling, which happens once per installation and takes up to "
    "a minute.",
    "starting": "The workers are starting, which takes a few seconds.",
}
log = logging.getLogger("smilecal")


class Dispatcher:
    """Starts the pool, and sees each request's work through it."""

    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self._phase: Literal["compiling", "starting"] = "starting" if is_compiled() else "compiling"
        self._started = asyncio.Event()
        self._in_place = InPlace()

    async def start(self) -> None:
        """Compile if need be, and warm this process and the pool."""
        log.info(_NOT_READY[self._phase])
        await ensure_compiled()
        self._phase = "starting"
        await asyncio.gather(self.pool.start(), asyncio.to_thread(warm_up))
        self._started.set()
        log.info("Started.")

    def check_ready(self) -> None:
        """Raise a 503 unless a small request would be answered promptly."""
        self._check_started()
        self.pool.check_available()
        self.pool.check_prompt()

    async def wait_until_started(self) -> None:
        """Wait a little for start-up to end, or raise a 503."""
        if not self._started.is_set():
            with suppress(TimeoutError):
                await asyncio.wait_for(self._started.wait(), START_PATIENCE)
            self._check_started()

    async def in_place(self, task: Task, body: bytes) -> Chunks | Plan | None:
        """Return the reply if it is quick; else the plan, or None if even that is too much here."""
        if len(body) > IN_PLACE_BYTES:
            return None
        call = partial(attempt, task, body, IN_PLACE_SECONDS)
        outcome = await self._in_place.run(partial(outcome_of, call))
        if isinstance(outcome, Problem):
            raise outcome
        return outcome

    async def on_pool(
        self, task: Task, body: bytes, plan: Plan | None, usage: Usage, room: Claim, workers: int
    ) -> Chunks:
        """Return the reply, in parts for this many `workers`. What they send is held in `room`."""
        outcome: Chunks | Plan
        if plan is None:
            call = partial(attempt_for_sharing, task, body, UNSHARED_SECONDS, workers)
            outcome = await self.pool.run(call, SECONDS_PER_BYTE * len(body), usage)
        else:
            outcome = plan.shared_among(workers)
        while isinstance(outcome, Plan):
            if len(outcome.parts) == 1:
                outcome = await self.pool.run(outcome.carry_out, outcome.seconds, usage)
                continue
            outputs = await self._share_out(outcome, usage, room)
            if outcome.finish is None:
                outcome = outcome.assemble(outputs)
            else:
                finish = partial(finish_for_sharing, outcome.finish, outputs)
                outcome = await self.pool.run(finish, 0.0, usage)
        room.resize(sum(map(len, outcome)))
        return outcome

    def _check_started(self) -> None:
        if not self._started.is_set():
            raise Problem(503, self._phase, _NOT_READY[self._phase], retry_after=2)

    async def _share_out(self, plan: Plan, usage: Usage, room: Claim) -> list[bytes]:
        """Queue only enough parts to keep the workers busy, so that other requests get turns."""
        outputs = [b""] * len(plan.parts)
        waiting, held = iter(enumerate(plan.parts)), _sealed_bytes(plan.parts)
        room.resize(held)

        async def work_through() -> None:
            nonlocal held
            for place, part in waiting:
                outputs[place] = await self.pool.run(part, plan.seconds, usage)
                held += len(outputs[place])
                room.resize(held)

        try:
            async with asyncio.TaskGroup() as feeders:
                for _ in range(min(self.pool.size + 1, len(outputs))):
                    feeders.create_task(work_through())
        except* Problem as problems:
            raise problems.exceptions[0] from None
        return outputs


def _sealed_bytes(parts: Sequence[Part]) -> int:
    return sum(len(part.pickled) for part in parts if isinstance(part, Sealed))
