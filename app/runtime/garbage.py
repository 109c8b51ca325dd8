"""Python's cycle collector, tuned for a process that allocates much and fails seldom."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager
from weakref import WeakSet

_THRESHOLD, _LARGE_IMPORT = 50_000, 5_000  # counts of objects
_due: WeakSet[object] = WeakSet()  # event loops


@contextmanager
def not_collecting() -> Iterator[None]:
    """Hold the collector off during imports, which make many objects and no garbage."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            if gc.get_count()[0] > _LARGE_IMPORT and not gc.get_freeze_count():
                gc.freeze()  # this pair makes them all old at once, which spares two passes
                gc.unfreeze()
            gc.enable()


def tune_for_a_command() -> None:
    """Collect seldom, and not at exit, which would take a short command a fifth of its time."""
    gc.set_threshold(10 * _THRESHOLD)
    atexit.register(gc.freeze)


def settle() -> None:
    """Exempt what is loaded from collection, and collect seldom: replies have no cycles."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(_THRESHOLD)


def collect_soon() -> None:
    """Collect after a failure, whose traceback is a cycle that holds the request's data."""
    import asyncio  # a call in process has no use for it

    loop = asyncio.get_running_loop()
    if loop not in _due and gc.get_threshold()[0] == _THRESHOLD:  # until settled, it is slow
        _due.add(loop)
        loop.call_later(0.02, _collect, loop)


def _collect(loop: object) -> None:
    _due.discard(loop)
    gc.collect()
