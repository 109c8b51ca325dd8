"""`smilecal worker`: a Dask worker that hands its tasks to a local pool.

Dask cannot stop a task that is running in a thread. The pool can, and it also keeps a crash from
taking the machine's other tasks with it.
"""

import asyncio
import logging
import signal
from contextlib import suppress
from typing import Any

from distributed import Worker

from app.workers.cluster_task import THREADS_PER_CORE
from app.workers.compiling import ensure_compiled
from app.workers.local import LocalPool

log = logging.getLogger("smilecal")


async def serve_cluster(scheduler: str, host: str | None, pool: LocalPool) -> None:
    """Join once warm, and join again whenever the scheduler is lost, until told to stop."""
    work = asyncio.create_task(_work(scheduler, host, pool))
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, work.cancel)
    with suppress(asyncio.CancelledError):
        await work


async def _work(scheduler: str, host: str | None, pool: LocalPool) -> None:
    try:
        await ensure_compiled()
        await pool.start()
        while True:
            worker: Any = Worker(
                scheduler,
                host=host,
                nthreads=THREADS_PER_CORE * pool.size,
                memory_limit=0,
                dashboard_address="127.0.0.1:0",
            )
            worker.smilecal_pool = pool
            try:
                await worker
                log.info("Joined the cluster, with %d cores.", pool.size)
                await worker.finished()
            except (OSError, RuntimeError) as error:
                log.warning("The scheduler cannot be reached (%s).", type(error).__name__)
            finally:
                await worker.close(timeout=2, executor_wait=False)
            await asyncio.sleep(1.0)
    finally:
        await pool.stop()
