"""The pool on a dask.distributed cluster. The scheduler re-runs the work of a worker that dies."""

import asyncio
import logging
import pickle
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast
from uuid import uuid4

from distributed import Client, KilledWorker

from app.protocol.problems import Problem
from app.tasks.shared.plan import seal
from app.workers.cluster_task import THREADS_PER_CORE, run_task
from app.workers.pool import MOST_ATTEMPTS, Output, Usage, crashed

# The scheduler is asked for its workers this often, and is lost if it takes this long to answer.
POLL_SECONDS, PATIENCE_SECONDS = 0.5, 5.0
log = logging.getLogger("smilecal")


class ClusterPool:
    """Runs calls through the scheduler at `address`, and rejoins it whenever it is lost."""

    def __init__(self, address: str) -> None:
        self.size = 0
        self._address = address
        self._connection: tuple[Any, asyncio.Future[None]] | None = None  # a client, and its loss
        self._keeper: asyncio.Task[None] | None = None

    def check_available(self) -> None:
        if self._connection is None:
            raise _no_scheduler()
        if self.size == 0:
            raise Problem(503, "no_workers", "The cluster has no workers.", retry_after=5)

    def check_prompt(self) -> None:
        """Nothing waits here: every call goes straight to a worker's own pool."""

    async def start(self) -> None:
        self._keeper = asyncio.create_task(self._stay_connected())

    async def run(self, call: Callable[[], Output], hint: float, usage: Usage) -> Output:
        if self._connection is None:
            raise _no_scheduler()
        client, lost = self._connection
        for _ in range(MOST_ATTEMPTS):
            try:
                outcome = await _submit(client, lost, call, hint, usage)
            except KilledWorker:
                raise crashed() from None
            except Exception as error:  # a task returns its own faults, so this is the cluster's
                log.warning("A task's result was lost (%s).", type(error).__name__)
                await asyncio.wait([lost], timeout=POLL_SECONDS)
                if lost.done():
                    break
            else:
                if isinstance(outcome, Problem):
                    raise outcome
                return cast(Output, outcome)
        raise _no_scheduler()

    async def stop(self) -> None:
        if self._keeper is not None:
            self._keeper.cancel()
            await asyncio.wait([self._keeper])

    async def _stay_connected(self) -> None:
        while True:
            client: Any = Client(
                self._address, asynchronous=True, set_as_default=False, timeout=PATIENCE_SECONDS
            )
            lost = asyncio.get_running_loop().create_future()
            try:
                await asyncio.wait_for(client, 2.0 * PATIENCE_SECONDS)
                stream = client.scheduler_comm
                # Dask may reconnect by itself, but the work in flight is gone all the same.
                while client.status == "running" and client.scheduler_comm is stream:
                    threads = await asyncio.wait_for(client.nthreads(), PATIENCE_SECONDS)
                    if self._connection is None:
                        log.info("Connected to the scheduler.")
                    self.size = sum(map(_calls_to_fill, threads.values()))
                    self._connection = (client, lost)
                    await asyncio.sleep(POLL_SECONDS)
            except Exception as error:
                log.warning("The scheduler cannot be reached (%s).", type(error).__name__)
            finally:
                self.size, self._connection = 0, None
                lost.set_result(None)
                with suppress(Exception):
                    await asyncio.wait_for(client.close(), 2.0)
            await asyncio.sleep(POLL_SECONDS)


def _calls_to_fill(threads: int) -> int:
    """For a worker of ours, one call more than it has cores hides the trip to the scheduler."""
    return threads if threads % THREADS_PER_CORE else threads // THREADS_PER_CORE + 1


async def _submit(
    client: Any,
    lost: asyncio.Future[None],
    call: Callable[[], object],
    hint: float,
    usage: Usage,
) -> object:
    key, began = f"smilecal-{uuid4().hex}", time.monotonic()
    future = client.submit(run_task, key, pickle.dumps((seal(call), hint, usage)), key=key)
    result = asyncio.ensure_future(future.result())
    result.add_done_callback(lambda done: done.cancelled() or done.exception())  # marks it seen
    try:
        await asyncio.wait((result, lost), return_when=asyncio.FIRST_COMPLETED)
        if not result.done() or result.cancelled():
            raise ConnectionError
        return result.result()
    finally:
        usage.used += time.monotonic() - began
        # Dask fetches finished results together, so cancelling one fetch would cancel the others.
        if lost.done() or not future.done():
            result.cancel()
        future.release()


def _no_scheduler() -> Problem:
    return Problem(503, "no_scheduler", "The cluster's scheduler cannot be reached.", retry_after=5)
