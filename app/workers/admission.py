"""The bounds on what may wait in the server: requests, and the bytes of bodies and replies."""

import asyncio
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from app.protocol.problems import Problem
from app.runtime.allocator import KEPT_BYTES, return_freed_memory
from app.runtime.settings import Settings

# One caller's bodies in memory, and its batch lines, may each add up to this many of the largest.
LARGEST_BODIES, LARGEST_LINES = 4, 2
# All callers together may hold this many times what one may, so that one never shuts out the rest.
ALL_PER_CALLER = 1.5
# An ordinary small body or reply always has room.
UNCOUNTED_BYTES = 2**16
# By then a failed request's data has been collected too.
RETURN_AFTER_SECONDS = 0.05


class Allowance:
    """Something scarce, of which each caller may hold so much."""

    def __init__(self, each: int, shortage: str, uncounted: int = 0) -> None:
        self.total, self.uncounted, self._peak = 0, uncounted, 0
        self._each, self._shortage = each, shortage
        self._held = Counter[str]()
        self._freed = asyncio.Event()

    @contextmanager
    def claim(self, caller: str, amount: int = 0) -> Iterator["Claim"]:
        """Hold an amount for one request, which may change it, or raise a 503."""
        claim = Claim(self, caller)
        try:
            claim.resize(amount)
            yield claim
        finally:
            claim.resize(0)

    def has_room(self, caller: str, more: int) -> bool:
        """Say whether a caller could take this much more."""
        return (
            self._held[caller] + more <= self._each
            and self.total + more <= ALL_PER_CALLER * self._each
        )

    def check_room(self, caller: str, more: int) -> None:
        """Raise a 503 unless it could."""
        if not self.has_room(caller, more):
            raise Problem(503, "busy", f"{self._shortage}. Try again shortly.", retry_after=1)

    async def wait_for_room(self, caller: str, amount: int) -> None:
        """Return when a new claim of this amount would be granted."""
        while amount > self.uncounted and not self.has_room(caller, amount):
            self._freed.clear()
            await self._freed.wait()

    def change(self, caller: str, by: int) -> None:
        """Record that a claim has grown or shrunk."""
        self.total += by
        self._held[caller] += by
        if not self._held[caller]:
            del self._held[caller]
        if by < 0:
            self._freed.set()
        self._peak = max(self._peak, self.total)
        if self._peak - self.total > KEPT_BYTES:  # which only an allowance of bytes can be
            self._peak = self.total
            asyncio.get_running_loop().call_later(RETURN_AFTER_SECONDS, return_freed_memory)


class Claim:
    """One request's part of an allowance."""

    def __init__(self, allowance: Allowance, caller: str) -> None:
        self._allowance, self._caller, self._counted = allowance, caller, 0

    def resize(self, amount: int) -> None:
        """Hold this much from now on, or raise a 503. The only holder may have any amount."""
        allowance = self._allowance
        counted = amount if amount > allowance.uncounted else 0
        if more := counted - self._counted:
            if more > 0 and allowance.total > self._counted:
                allowance.check_room(self._caller, more)
            allowance.change(self._caller, more)
            self._counted = counted


class Admission:
    """The server's allowances."""

    def __init__(self, settings: Settings) -> None:
        largest, large = settings.max_body_bytes, "Too many large requests are waiting"
        self.requests = Allowance(settings.max_queue, "Too many requests are with the workers")
        self.bodies = Allowance(LARGEST_BODIES * largest, large, UNCOUNTED_BYTES)
        self.lines = Allowance(LARGEST_LINES * largest, large, UNCOUNTED_BYTES)
        self.replies = Allowance(
            settings.reply_bytes_per_caller,
            "Too many large replies are being made, or have not been read",
            UNCOUNTED_BYTES,
        )
