"""Decide where a request's work runs: in place if it is quicker than a trip to a worker."""

import asyncio
import logging
from contextlib import suppress
from functools import partial
from typing import Literal

from app.problems import Problem
from app.tasks.plan import Plan, Task, attempt, run_part
from app.warmup import is_compiled, warm_up
from app.workers.pool import Pool, compile_elsewhere

# The event loop parses bodies up to this size, and does work up to this long.
IN_PLACE_BYTES, IN_PLACE_SECONDS = 16_384, 2e-3
# The worker that parsed a large body does work up to this long itself, rather than share it out.
UNSHARED_SECONDS = 0.05
# A request that arrives during start-up waits this long before it is turned away.
START_PATIENCE = 10.0

_NOT_READY = {
    "compiling": "The kernels are compiling, which happens once per installation and takes about "
    "a minute.",
    "starting": "The workers are starting, which takes a few seconds.",
    "failed": "The workers could not start; the server's log says why.",
}
log = logging.getLogger("smilecal")


class Dispatcher:
    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._state: Literal["compiling", "starting", "ready", "failed"]
        self._state = "starting" if is_compiled() else "compiling"
        self._started = asyncio.Event()

    async def start(self) -> None:
        log.info(_NOT_READY[self._state])
        try:
            if self._state == "compiling":
                await compile_elsewhere()
            await asyncio.gather(self._pool.start(), asyncio.to_thread(warm_up))
        except Exception:
            self._state = "failed"
            log.exception("Start-up failed.")
        else:
            self._state = "ready"
            log.info("Ready, with %d workers.", self._pool.size)
        self._started.set()

    async def stop(self) -> None:
        await self._pool.stop()

    def check_ready(self) -> None:
        if self._state != "ready":
            raise Problem(503, self._state, _NOT_READY[self._state], retry_after=2)

    async def reply(self, task: Task, body: bytes) -> bytes:
        if self._state != "ready":
            await self._wait_until_ready()
        if len(body) <= IN_PLACE_BYTES:
            outcome = attempt(task, body, IN_PLACE_SECONDS)
        else:
            outcome = await self._pool.run(partial(attempt, task, body, UNSHARED_SECONDS))
        return outcome if isinstance(outcome, bytes) else await self._share_out(outcome)

    async def _wait_until_ready(self) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._started.wait(), START_PATIENCE)
        self.check_ready()

    async def _share_out(self, plan: Plan) -> bytes:
        """Queue one part per worker at a time, so that other requests get their turns."""
        outputs = [b""] * len(plan.parts)
        waiting = iter(enumerate(plan.parts))

        async def work_through() -> None:
            for place, part in waiting:
                outputs[place] = await self._pool.run(partial(run_part, part))

        lanes = min(self._pool.size, len(outputs))
        for outcome in await asyncio.gather(
            *(work_through() for _ in range(lanes)), return_exceptions=True
        ):
            if isinstance(outcome, BaseException):
                raise outcome
        return plan.assemble(outputs)
