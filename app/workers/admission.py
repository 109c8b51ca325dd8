"""The bound on what may wait: requests for the pool, and the bytes of bodies in memory."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from app.protocol.problems import Problem
from app.runtime.metrics import POOL_REQUESTS

# Bodies in memory may add up to this many of the largest allowed.
LARGEST_BODIES = 4


class Admission:
    def __init__(self, most_requests: int, largest_body: int) -> None:
        self._most_requests, self._requests = most_requests, 0
        self._free_bytes = LARGEST_BODIES * largest_body

    @contextmanager
    def place_in_queue(self) -> Iterator[None]:
        if self._requests >= self._most_requests:
            raise _busy(f"{self._most_requests} requests are already with the workers")
        self._requests += 1
        POOL_REQUESTS.set(self._requests)
        try:
            yield
        finally:
            self._requests -= 1
            POOL_REQUESTS.set(self._requests)

    @contextmanager
    def room_for_body(self) -> Iterator[Callable[[int], None]]:
        """Gives a function that makes room for a body grown to so many bytes."""
        held = 0

        def grow_to(size: int) -> None:
            nonlocal held
            if size - held > self._free_bytes:
                raise _busy("Too many large requests are waiting")
            self._free_bytes, held = self._free_bytes - (size - held), size

        try:
            yield grow_to
        finally:
            self._free_bytes += held


def _busy(reason: str) -> Problem:
    return Problem(503, "busy", f"{reason}. Try again shortly.", retry_after=1)
