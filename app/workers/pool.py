"""The one interface behind which work runs elsewhere: local processes, or a cluster."""

from collections.abc import Callable
from typing import Protocol, TypeVar

from app.protocol.problems import Problem

Output = TypeVar("Output")
# Work is given up after it has lost this many workers.
MOST_ATTEMPTS = 3


class Pool(Protocol):
    @property
    def size(self) -> int:
        """How many calls can run at once."""

    def check_available(self) -> None:
        """Raise a 503 if work cannot be taken."""

    async def start(self) -> None: ...

    async def run(self, call: Callable[[], Output], seconds: float) -> Output:
        """Cancelling frees the worker. `seconds` is the whole request's; short ones go first."""

    async def stop(self) -> None: ...


def crashed() -> Problem:
    detail = (
        f"This request lost its worker {MOST_ATTEMPTS} times and was given up. Send less at a "
        "time, or give the workers more memory."
    )
    return Problem(500, "worker_crashed", detail)
