"""The function that Dask runs for each of our calls.

The scheduler unpickles it, and so imports this module on its event loop. That is why the call comes
as bytes, and nothing heavy is imported until a worker runs it.
"""

import asyncio
import pickle
from typing import Any

from distributed import get_worker

# `smilecal worker` offers Dask this many threads for each core. So Dask never makes a task wait,
# and the worker's own pool, which knows how to share, decides what runs.
THREADS_PER_CORE = 512


async def run_task(key: str, pickled: bytes) -> object:
    """Run a pickled call, hint and usage, and return the outcome, even if it is a `Problem`."""
    worker: Any = get_worker()
    if not hasattr(worker, "smilecal_pool"):  # a plain `dask worker`
        return await asyncio.to_thread(_run_here, pickled)

    from app.protocol.problems import Problem

    running = asyncio.create_task(worker.smilecal_pool.run(*pickle.loads(pickled)))
    try:
        while not running.done() and worker.state.tasks[key].state != "cancelled":
            await asyncio.wait([running], timeout=0.1)
        if running.done():
            return running.result()
        return Problem(503, "busy", "The cluster dropped this work.", retry_after=1)
    except Problem as problem:
        return problem
    finally:
        running.cancel()


def _run_here(pickled: bytes) -> object:
    from app.tasks.shared.plan import outcome_of

    return outcome_of(pickle.loads(pickled)[0])
