"""Decide where a request's work runs: in place if it is quicker than a trip to a worker."""

import asyncio
import logging
from contextlib import suppress
from functools import partial
from typing import Literal

from app.protocol.problems import Problem
from app.tasks.shared.plan import (
    Chunks,
    Plan,
    Task,
    attempt,
    attempt_for_sharing,
    finish_for_sharing,
    outcome_of,
)
from app.workers.compiling import is_compiled
from app.workers.local import ensure_compiled
from app.workers.pool import Pool
from app.workers.warmup import warm_up

# The event loop parses bodies up to this size, and does work up to this long.
IN_PLACE_BYTES, IN_PLACE_SECONDS = 16_384, 1.5e-3
# The worker that parsed a large body does work up to this long itself, rather than share it out.
UNSHARED_SECONDS = 0.05
# Until a body is parsed, its work is judged by its size.
SECONDS_PER_BYTE = 3e-7
# A request that arrives during start-up waits this long before it is turned away.
START_PATIENCE = 10.0

_NOT_READY = {
    "compiling": "The kernels are compiling, which happens once per installation and takes about "
    "a minute.",
    "starting": "The workers are starting, which takes a few seconds.",
}
log = logging.getLogger("smilecal")


class Dispatcher:
    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self._phase: Literal["compiling", "starting"] = "starting" if is_compiled() else "compiling"
        self._started = asyncio.Event()

    async def start(self) -> None:
        log.info(_NOT_READY[self._phase])
        await ensure_compiled()
        self._phase = "starting"
        await asyncio.gather(self.pool.start(), asyncio.to_thread(warm_up))
        self._started.set()
        log.info("Started.")

    def check_ready(self) -> None:
        self._check_started()
        self.pool.check_available()

    async def wait_until_started(self) -> None:
        if not self._started.is_set():
            with suppress(TimeoutError):
                await asyncio.wait_for(self._started.wait(), START_PATIENCE)
            self._check_started()

    def in_place(self, task: Task, body: bytes) -> Chunks | Plan | None:
        """The reply if it is quick; else the plan, or None if even that is too much here."""
        if len(body) > IN_PLACE_BYTES:
            return None
        outcome = outcome_of(partial(attempt, task, body, IN_PLACE_SECONDS))
        if isinstance(outcome, Problem):
            raise outcome
        return outcome

    async def on_pool(
        self, task: Task, body: bytes, plan: Plan | None, deferral: float = 0.0
    ) -> Chunks:
        """`deferral` makes the work count as that much longer, and so wait behind others."""
        outcome: Chunks | Plan
        if plan is None:
            call = partial(attempt_for_sharing, task, body, UNSHARED_SECONDS)
            outcome = await self.pool.run(call, deferral + SECONDS_PER_BYTE * len(body))
        else:
            outcome = plan
        while isinstance(outcome, Plan):
            if len(outcome.parts) == 1:
                return await self.pool.run(outcome.carry_out, deferral + outcome.seconds)
            outputs = await self._share_out(outcome, deferral + outcome.seconds)
            if outcome.finish is None:
                return outcome.assemble(outputs)
            finish = partial(finish_for_sharing, outcome.finish, outputs)
            outcome = await self.pool.run(finish, deferral)
        return outcome

    def _check_started(self) -> None:
        if not self._started.is_set():
            raise Problem(503, self._phase, _NOT_READY[self._phase], retry_after=2)

    async def _share_out(self, plan: Plan, seconds: float) -> list[bytes]:
        """Queue only enough parts to keep the workers busy, so that other requests get turns."""
        outputs = [b""] * len(plan.parts)
        waiting = iter(enumerate(plan.parts))

        async def work_through() -> None:
            for place, part in waiting:
                outputs[place] = await self.pool.run(part, seconds)

        try:
            async with asyncio.TaskGroup() as lanes:
                for _ in range(min(self.pool.size + 1, len(outputs))):
                    lanes.create_task(work_through())
        except* Problem as problems:
            raise problems.exceptions[0] from None
        return outputs
