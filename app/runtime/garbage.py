"""Python's cycle collector, tuned for a process that allocates much and fails seldom."""

import asyncio
import gc
from weakref import WeakSet

_THRESHOLD = 50_000
_due: WeakSet[asyncio.AbstractEventLoop] = WeakSet()


def settle() -> None:
    """What is loaded lives for good, and replies are thousands of containers with no cycles."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(_THRESHOLD)


def collect_soon() -> None:
    """After a failure, whose traceback is a cycle that holds the request's body and results."""
    loop = asyncio.get_running_loop()
    if loop not in _due and gc.get_threshold()[0] == _THRESHOLD:  # until settled, it is slow
        _due.add(loop)
        loop.call_later(0.02, _collect, loop)


def _collect(loop: asyncio.AbstractEventLoop) -> None:
    _due.discard(loop)
    gc.collect()
