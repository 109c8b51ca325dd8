"""`smilecal worker`: a Dask worker that hands its tasks to a local pool.

Dask cannot stop a task that is running in a thread. The pool can, and it also keeps a crash from
taking the machine's other tasks with it.
"""

import asyncio
import logging
import signal
from contextlib import suppress
from typing import Any

from distributed import Worker, get_worker

from app.protocol.problems import Problem
from app.tasks.shared.plan import Sealed, outcome_of
from app.workers.local import LocalPool, ensure_compiled

log = logging.getLogger("smilecal")


async def run_task(key: str, call: Sealed[object], seconds: float) -> object:
    worker: Any = get_worker()
    if not hasattr(worker, "smilecal_pool"):  # a plain `dask worker`
        return await asyncio.to_thread(outcome_of, call)
    running = asyncio.create_task(worker.smilecal_pool.run(call, seconds))
    try:
        while not running.done() and worker.state.tasks[key].state != "cancelled":
            await asyncio.wait([running], timeout=0.1)
        return running.result() if running.done() else _ABANDONED
    except Problem as problem:
        return problem
    finally:
        running.cancel()


_ABANDONED = Problem(503, "busy", "The cluster dropped this work.", retry_after=1)


async def serve_cluster(scheduler: str, host: str | None, processes: int) -> None:
    """Join once warm, and join again whenever the scheduler is lost, until told to stop."""
    work = asyncio.create_task(_work(scheduler, host, processes))
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, work.cancel)
    with suppress(asyncio.CancelledError):
        await work


async def _work(scheduler: str, host: str | None, processes: int) -> None:
    pool = LocalPool(processes)
    try:
        await ensure_compiled()
        await pool.start()
        while True:
            # One task more than processes hides the trip to the scheduler.
            worker: Any = Worker(
                scheduler,
                host=host,
                nthreads=processes + 1,
                memory_limit=0,
                dashboard_address="127.0.0.1:0",
            )
            worker.smilecal_pool = pool
            try:
                await worker
                log.info("Joined the cluster, with %d processes.", processes)
                await worker.finished()
            except (OSError, RuntimeError) as error:
                log.warning("The scheduler cannot be reached (%s).", type(error).__name__)
            finally:
                await worker.close(timeout=2, executor_wait=False)
            await asyncio.sleep(1.0)
    finally:
        await pool.stop()
