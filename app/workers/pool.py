"""The one interface behind which work runs elsewhere: local processes, or a cluster."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar

from app.protocol.problems import Problem

Output = TypeVar("Output")
# Work is given up after it has lost this many workers.
MOST_ATTEMPTS = 3


@dataclass(slots=True)
class Usage:
    """Whose a request is, and how many seconds of the workers' time it has had so far."""

    caller: str = ""
    used: float = 0.0


class Pool(Protocol):
    """Runs picklable calls, which must be safe to stop and to run again."""

    @property
    def size(self) -> int:
        """How many calls keep it busy."""

    def check_available(self) -> None:
        """Raise a 503 if work cannot be taken."""

    def check_prompt(self) -> None:
        """Raise a 503 if work can be taken, but is not being begun."""

    async def start(self) -> None:
        """Get ready for work."""

    async def run(self, call: Callable[[], Output], hint: float, usage: Usage) -> Output:
        """Run a call, and charge it to `usage`. Cancelling frees the worker.

        `hint` guesses the whole request's seconds, and only orders calls that are otherwise equal.
        """

    async def stop(self) -> None:
        """End every process or connection."""


def crashed() -> Problem:
    """Make the refusal of work that keeps killing its workers."""
    detail = (
        f"This request lost its worker {MOST_ATTEMPTS} times and was given up. Send less at a "
        "time, or give the workers more memory."
    )
    return Problem(500, "worker_crashed", detail)
