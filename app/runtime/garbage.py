"""Python's cycle collector, tuned for a process that allocates much and fails seldom."""

import asyncio
import gc
from collections.abc import Iterator
from contextlib import contextmanager
from weakref import WeakSet

_THRESHOLD = 50_000
_due: WeakSet[asyncio.AbstractEventLoop] = WeakSet()


@contextmanager
def not_collecting() -> Iterator[None]:
    """Hold the collector off during imports, which make many objects and no garbage."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()


def settle() -> None:
    """Exempt what is loaded from collection, and collect seldom: replies have no cycles."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(_THRESHOLD)


def collect_soon() -> None:
    """Collect after a failure, whose traceback is a cycle that holds the request's data."""
    loop = asyncio.get_running_loop()
    if loop not in _due and gc.get_threshold()[0] == _THRESHOLD:  # until settled, it is slow
        _due.add(loop)
        loop.call_later(0.02, _collect, loop)


def _collect(loop: asyncio.AbstractEventLoop) -> None:
    _due.discard(loop)
    gc.collect()
