"""Work that should be quicker than a trip to a worker, done in the server, which cannot be held up.

It runs in a thread while the event loop stands by for a moment. If the guess was wrong the loop
goes on, and the work is soon interrupted, to be done by a worker instead.
"""

import asyncio
import ctypes
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, TypeVar, cast

from pricing.compiled.dispatchers import Watcher, watched_by

# The loop stands by for the first of these times, and the work is given up after the second.
STAND_BY_SECONDS, PATIENCE_SECONDS = 0.003, 0.1
_Output = TypeVar("_Output")


class InPlace:
    """Runs one call at a time. A call must return its faults, and not raise them."""

    def __init__(self) -> None:
        self._helper = _Helper()
        self._is_taken = False

    async def run(self, call: Callable[[], _Output]) -> _Output | None:
        """Return the call's outcome, or None if it is not quick or another is still running."""
        if self._is_taken:
            if not self._helper.is_dismissed or self._helper.is_alive():
                return None
            self._helper = _Helper()
        self._is_taken, helper = True, self._helper
        helper.calls.put(call)
        deadline = time.monotonic() + PATIENCE_SECONDS
        try:
            outcome = helper.outcome_within(STAND_BY_SECONDS)
            while outcome is None and time.monotonic() < deadline:
                await asyncio.sleep(0.001)
                outcome = helper.outcome_within(0.0)
            self._is_taken = outcome is None
            return cast(_Output | None, outcome)
        finally:
            if self._is_taken:
                helper.dismiss()


class _NeverCompiling(Watcher):
    def finds_missing(self) -> None:
        """The compiler would not survive being interrupted, so it is left to a worker."""
        raise SystemExit


class _Helper(threading.Thread):
    def __init__(self) -> None:
        super().__init__(name="in-place", daemon=True)
        self.calls = SimpleQueue[Callable[[], object] | None]()
        self.is_dismissed = False
        self._outcomes = SimpleQueue[object]()
        self.start()

    def run(self) -> None:
        with suppress(SystemExit), watched_by(_NeverCompiling()):
            while call := self.calls.get():
                self._outcomes.put(call())

    def outcome_within(self, seconds: float) -> Any:
        try:
            return self._outcomes.get(timeout=seconds)
        except Empty:
            return None

    def dismiss(self) -> None:
        """It takes effect at the next line of Python. A kernel runs on, but holds no lock."""
        self.is_dismissed = True
        if self.ident and self.is_alive():
            interrupt = ctypes.pythonapi.PyThreadState_SetAsyncExc
            interrupt(ctypes.c_ulong(self.ident), ctypes.py_object(SystemExit))
        self.calls.put(None)
