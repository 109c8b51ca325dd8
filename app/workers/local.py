"""The local pool: warm processes, each with a supervisor that feeds it and replaces it."""

import asyncio
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from app.protocol.problems import Problem
from app.runtime.metrics import WORKER_RESTARTS
from app.workers.child import step_back
from app.workers.compiling import compiling_everything, is_compiled, wait_for
from app.workers.pool import MOST_ATTEMPTS, Output, crashed
from app.workers.process import Process, WorkerLostError, worker_process
from app.workers.warmup import warm_up

# Abandoned work may run on for this long, since a new worker takes seconds to warm.
GRACE_SECONDS = 0.5
# Short requests overtake long ones, but only those that arrived less than this much earlier.
LONGEST_DEFERRAL = 1.0
log = logging.getLogger("smilecal")


@dataclass(order=True, slots=True)
class _Job:
    due: float
    call: Callable[[], object] = field(compare=False)
    outcome: asyncio.Future[Any] = field(compare=False)
    losses: int = field(default=0, compare=False)


class LocalPool:
    def __init__(self, size: int) -> None:
        self.size = size
        self._jobs: asyncio.PriorityQueue[_Job] = asyncio.PriorityQueue()
        self._supervisors: list[asyncio.Task[None]] = []

    def check_available(self) -> None:
        """Work can always wait for a replacement."""

    async def start(self) -> None:
        """Return when every worker is warm."""
        warm = [asyncio.get_running_loop().create_future() for _ in range(self.size)]
        self._supervisors = [asyncio.create_task(self._supervise(signal)) for signal in warm]
        await asyncio.gather(*warm)

    async def run(self, call: Callable[[], Output], seconds: float) -> Output:
        outcome: asyncio.Future[Output] = asyncio.get_running_loop().create_future()
        self._jobs.put_nowait(
            _Job(time.monotonic() + min(seconds, LONGEST_DEFERRAL), call, outcome)
        )
        return await outcome

    async def stop(self) -> None:
        for supervisor in self._supervisors:
            supervisor.cancel()
        await asyncio.gather(*self._supervisors, return_exceptions=True)

    async def _supervise(self, warm: asyncio.Future[None]) -> None:
        failures = 0
        while True:
            try:
                async with worker_process() as process:
                    await process.call(warm_up)
                    await process.call(step_back)
                    if not warm.done():
                        warm.set_result(None)
                    failures = 0
                    while await self._serve_one(process):
                        pass
            except (WorkerLostError, Problem, OSError) as error:
                failures += 1
                if not warm.done() and failures == MOST_ATTEMPTS:
                    warm.set_exception(error)
                    return
                log.error("A worker failed to start.", exc_info=error)
                await asyncio.sleep(min(0.2 * failures, 5.0))
            WORKER_RESTARTS.inc()

    async def _serve_one(self, process: Process) -> bool:
        """False if the process must be replaced."""
        reply, taking = (
            asyncio.create_task(process.receive()),
            asyncio.create_task(self._jobs.get()),
        )
        try:
            await asyncio.wait((reply, taking), return_when=asyncio.FIRST_COMPLETED)
            while taking.done() and taking.result().outcome.done():  # abandoned in the queue
                taking = asyncio.create_task(self._jobs.get())
                await asyncio.wait((reply, taking), return_when=asyncio.FIRST_COMPLETED)
            if reply.done():
                if taking.done():
                    self._jobs.put_nowait(taking.result())
                log.warning("An idle worker died, and is being replaced.")
                return False
            job = taking.result()
            process.send(job.call)
            await asyncio.wait((reply, job.outcome), return_when=asyncio.FIRST_COMPLETED)
            if not reply.done():
                await asyncio.wait((reply,), timeout=GRACE_SECONDS)
            if not reply.done():
                log.info("A worker is being replaced, to end work that is no longer wanted.")
                return False
            return self._settle(job, reply)
        finally:
            taking.cancel()
            if not reply.cancel():
                reply.exception()  # seen, or asyncio would log it

    def _settle(self, job: _Job, reply: asyncio.Task[Any]) -> bool:
        survived = reply.exception() is None
        if not survived:
            log.warning("A busy worker died, and is being replaced.")
            job.losses += 1
        if job.outcome.done():
            return survived
        if not survived and job.losses < MOST_ATTEMPTS:
            self._jobs.put_nowait(job)
        elif isinstance(outcome := reply.result() if survived else crashed(), Problem):
            job.outcome.set_exception(outcome)
        else:
            job.outcome.set_result(outcome)
        return survived


async def ensure_compiled() -> None:
    """Fill the kernel cache if it is incomplete or damaged."""
    if not is_compiled():
        with compiling_everything() as helpers:
            await asyncio.to_thread(wait_for, helpers)
