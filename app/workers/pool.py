"""The interface behind which work runs elsewhere, and the local pool of processes."""

import asyncio
import multiprocessing
from collections.abc import Callable
from concurrent.futures.process import BrokenProcessPool
from typing import Protocol, TypeVar

from pebble import ProcessExpired, ProcessPool

from app.warmup import compile_kernels, warm_up

Output = TypeVar("Output")


class Pool(Protocol):
    @property
    def size(self) -> int:
        """How many calls can run at once."""

    async def start(self) -> None:
        """Return when the workers are warm."""

    async def run(self, call: Callable[[], Output]) -> Output: ...

    async def stop(self) -> None: ...


class LocalPool:
    """Each worker is a pebble pool of one, so that no worker can take another's work with it."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._workers: set[ProcessPool] = set()
        self._idle: asyncio.Queue[ProcessPool] = asyncio.Queue()

    async def start(self) -> None:
        await asyncio.gather(*(self._add_worker() for _ in range(self.size)))

    async def run(self, call: Callable[[], Output]) -> Output:
        worker = await self._idle.get()
        try:
            output: Output = await asyncio.wrap_future(worker.schedule(call))
        except (ProcessExpired, BrokenProcessPool):
            self._workers.remove(worker)
            await asyncio.to_thread(_end, worker)
            await self._add_worker()
            raise
        finally:
            if worker in self._workers:
                self._idle.put_nowait(worker)
        return output

    async def stop(self) -> None:
        await asyncio.gather(*(asyncio.to_thread(_end, worker) for worker in self._workers))

    async def _add_worker(self) -> None:
        worker = _new_process()
        self._workers.add(worker)
        await asyncio.wrap_future(worker.schedule(warm_up))
        self._idle.put_nowait(worker)


async def compile_elsewhere() -> None:
    """In a process of its own, which takes the compiler's memory with it when it ends."""
    process = _new_process()
    try:
        await asyncio.wrap_future(process.schedule(compile_kernels))
    finally:
        await asyncio.to_thread(_end, process)


def _new_process() -> ProcessPool:
    # Forking a process that has threads and an event loop is not safe.
    return ProcessPool(max_workers=1, context=multiprocessing.get_context("spawn"))


def _end(worker: ProcessPool) -> None:
    worker.stop()  # type: ignore[no-untyped-call]
    worker.join()
