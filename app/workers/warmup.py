"""Compile or load every kernel, by running every route's examples."""

import math
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
from filelock import FileLock
from numba.core import event

from app.runtime.garbage import settle
from app.tasks.endpoints import ENDPOINTS, Endpoint
from app.tasks.shared.plan import attempt
from pricing.compiled import KERNEL_PACKAGE, cache_root, compiled_marker

_COMPILING = (
    "smilecal is compiling the kernels that this call needs. That can take half a minute, and is "
    "done only once; `smilecal compile` does it for every model."
)


def is_compiled() -> bool:
    """Say whether every kernel is in the disk cache."""
    return compiled_marker().exists()


def compile_kernels() -> None:
    """Fill the disk cache."""
    marker = compiled_marker()
    with _cache_lock():
        _run_examples(ENDPOINTS)
        marker.touch()


@contextmanager
def compiling_on_demand() -> Iterator[None]:
    """Let this thread compile just the kernels that it needs, and tell the user why it waits."""
    with ExitStack() as held:
        held.enter_context(event.install_listener("numba:compile", _FirstCompile(held)))
        yield


class _FirstCompile(event.Listener):  # type: ignore[misc]
    def __init__(self, held: ExitStack) -> None:
        self._held, self._thread, self._has_begun = held, threading.get_ident(), False

    def on_start(self, started: event.Event) -> None:
        # Numba also compiles its own small helpers, which are never cached and take no time.
        is_ours = started.data["dispatcher"].py_func.__module__.startswith(KERNEL_PACKAGE)
        if is_ours and not self._has_begun and threading.get_ident() == self._thread:
            self._has_begun = True
            print(_COMPILING, file=sys.stderr, flush=True)
            self._held.enter_context(_cache_lock())

    def on_end(self, _: event.Event) -> None:
        """The lock is kept to the end of the call, since numba saves a kernel after this."""


def _cache_lock() -> FileLock:
    """One process compiles and the rest load its work; numba's cache has no lock of its own."""
    return FileLock(cache_root() / "compile.lock")


def warm_up() -> None:
    """Make this process ready to answer any request at full speed."""
    if is_compiled():
        _run_examples(endpoint for endpoint in ENDPOINTS if endpoint.warms)
    else:
        compile_kernels()
    settle()


def _run_examples(endpoints: Iterable[Endpoint]) -> None:
    for endpoint in endpoints:
        for body in endpoint.examples().values():
            with np.errstate(all="ignore"):
                attempt(endpoint.task, body, math.inf)
