"""The local pool: warm processes, each with a supervisor that hears it out and replaces it."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from app.protocol.problems import Problem, internal_error
from app.runtime.metrics import WORK_PUT_BACK, WORKER_RESTARTS
from app.tasks.shared.plan import out_of_memory
from app.workers.pool import MOST_ATTEMPTS, Output, Usage, crashed
from app.workers.process import Nursery, Process, WorkerLostError, running_nursery
from app.workers.turns import Lane, Ticket, Turns

# Running work is looked at this often, for its age and its memory.
WATCH_SECONDS = 0.025
# A worker that keeps this much after a call is replaced, which gives it all back to the system.
MOST_IDLE_BYTES = 150 * 2**20
# The pool is not ready while a new request has waited this long to begin.
PROMPT_SECONDS = 5.0
# Workers often die together. Lost work waits this long, until those deaths have been seen, or it
# would use up its attempts on workers that are already gone.
RETRY_SECONDS = 0.25
log = logging.getLogger("smilecal")


@dataclass(eq=False, slots=True, kw_only=True)
class _Job(Ticket):
    call: Callable[[], object]
    outcome: asyncio.Future[Any]
    losses: int = 0

    def settle(self, outcome: object) -> None:
        if self.outcome.done():
            return
        if isinstance(outcome, Problem):
            self.outcome.set_exception(outcome)
        else:
            self.outcome.set_result(outcome)


class LocalPool:
    """Runs calls on this machine, on `size` cores, each within `ceiling` bytes of memory."""

    def __init__(self, size: int, ceiling: int) -> None:
        self.size, self._ceiling = size, ceiling
        self._turns = Turns[_Job](size)
        self._idle: list[Process] = []
        self._busy: dict[Process, _Job] = {}
        self._nursery: Nursery | None = None
        self._tasks: list[asyncio.Task[None]] = []
        self._next_watch: asyncio.TimerHandle | None = None

    def check_available(self) -> None:
        if not (self._idle or self._busy or (self._nursery and self._nursery.is_warm)):
            detail = "The workers were all lost, and new ones are starting."
            raise Problem(503, "no_workers", detail, retry_after=2)

    def check_prompt(self) -> None:
        new = self._turns.waiting[Lane.NEW]
        if new and time.monotonic() - new[0].arrived > PROMPT_SECONDS:
            detail = f"New requests are waiting more than {PROMPT_SECONDS:g} s for a worker."
            raise Problem(503, "busy", detail, retry_after=1)

    async def start(self) -> None:
        """Return when every worker is warm."""
        keeper = asyncio.create_task(self._keep_nursery())
        supervisors = (asyncio.create_task(self._supervise()) for _ in range(self._turns.places))
        self._tasks = [keeper, *supervisors]
        while len(self._idle) + len(self._busy) < self._turns.places:
            await asyncio.wait([keeper], timeout=WATCH_SECONDS)
            if keeper.done():
                keeper.result()

    async def run(self, call: Callable[[], Output], hint: float, usage: Usage) -> Output:
        outcome: asyncio.Future[Output] = asyncio.get_running_loop().create_future()
        job = _Job(usage=usage, arrived=time.monotonic(), hint=hint, call=call, outcome=outcome)
        self._turns.add(job)
        self._assign()
        try:
            return await outcome
        finally:
            if outcome.cancelled():
                self._turns.withdraw(job)

    async def stop(self) -> None:
        if self._next_watch:
            self._next_watch.cancel()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _keep_nursery(self) -> None:
        """Only a pool that has never worked gives up."""
        failures, has_worked = 0, False
        while has_worked or failures < MOST_ATTEMPTS:
            failures += 1
            with suppress(OSError):
                async with running_nursery(self._ceiling) as self._nursery:
                    await self._nursery.ended()
                    if self._nursery.is_warm:
                        failures, has_worked = 0, True
            self._nursery = None
            log.error("The process that makes the workers has ended.")
            await asyncio.sleep(min(0.2 * failures, 5.0))
        raise WorkerLostError

    async def _supervise(self) -> None:
        while True:
            with suppress(WorkerLostError, OSError):
                if self._nursery:
                    async with self._nursery.worker() as process:
                        await self._serve(process)
                    WORKER_RESTARTS.inc()
                    continue
            await asyncio.sleep(0.1)

    async def _serve(self, process: Process) -> None:
        """Return when the process must be replaced."""
        try:
            while process.grown_by() < MOST_IDLE_BYTES:
                self._idle.append(process)  # the last in is used first, while its caches are warm
                self._assign()
                if not self._finish(process, await process.receive()):
                    return
        except WorkerLostError:
            self._lose(process)
        self._assign()

    def _finish(self, process: Process, outcome: object) -> bool:
        """False if the process was killed as it answered."""
        if job := self._release(process):
            job.settle(outcome)
        return job is not None

    def _lose(self, process: Process) -> None:
        if process in self._idle:
            log.warning("An idle worker died, and is being replaced.")
            self._idle.remove(process)
        elif job := self._release(process):
            log.warning("A busy worker died, and is being replaced.")
            job.losses += 1
            if job.losses < MOST_ATTEMPTS:
                asyncio.get_running_loop().call_later(RETRY_SECONDS, self._retry, job)
            else:
                job.settle(crashed())

    def _retry(self, job: _Job) -> None:
        if not job.outcome.done():
            self._turns.add(job)
            self._assign()

    def _release(self, process: Process) -> _Job | None:
        if job := self._busy.pop(process, None):
            self._turns.end(job, time.monotonic())
        return job

    def _kill(self, process: Process) -> None:
        self._release(process)
        process.kill()

    def _assign(self) -> None:
        """Start every call whose turn it is. It runs after each change, and never waits."""
        while job := self._turns.next_up():
            if job.outcome.done():
                self._turns.withdraw(job)
            elif self._idle:
                self._begin(job)
            else:
                if len(self._busy) == self._turns.places:
                    self._put_back(self._turns.to_stop(job))
                break  # a new worker is on its way
        if self._busy and not self._next_watch:
            self._next_watch = asyncio.get_running_loop().call_later(WATCH_SECONDS, self._watch)

    def _begin(self, job: _Job) -> None:
        try:
            self._idle[-1].send(job.call)
        except Exception as error:  # it cannot be pickled, which must not stop the pool
            job.settle(internal_error(error))
        else:
            self._turns.begin(job, time.monotonic())
            self._busy[self._idle.pop()] = job

    def _put_back(self, job: _Job) -> None:
        WORK_PUT_BACK.inc()
        self._kill(next(process for process, its in self._busy.items() if its is job))
        self._turns.add(job)

    def _watch(self) -> None:
        self._next_watch = None
        self._turns.age(time.monotonic())
        for process, job in list(self._busy.items()):
            if process.grown_by() > self._ceiling:
                log.warning("A worker passed its memory ceiling, and is being replaced.")
                job.settle(out_of_memory())
                self._kill(process)
            elif job.outcome.done() and job.lane >= Lane.MEDIUM:  # nobody wants it any more
                self._kill(process)
        self._assign()
