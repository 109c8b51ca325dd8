"""Whose turn it is on the workers. It goes by the time that work has taken, and not by guesses.

There are four lanes, each with a place for every core, and the system shares the cores among all
that runs. So however much work one lane has, the others move.

- `NEW` has the calls of requests that have used less than `TRIAL_SECONDS`. A small one ends here.
- `PART` has the further calls of larger requests, such as the parts of a cube, and batch lines.
- `MEDIUM` has any call that has itself run for longer than that, and so has left its first lane.
- `LONG` has those that have run for longer than `MEDIUM_SECONDS`.

A call that moves on keeps running, even if its new lane is full, while the place is not wanted.
When it is, the least advanced such call is stopped, and begins again when its lane has room. That
bounds the number of processes, and so the memory. The idea is that of Harchol-Balter (2002), "Task
assignment with unknown duration".
"""

from collections import Counter
from dataclasses import dataclass
from enum import IntEnum, auto
from typing import Generic, TypeVar

from app.workers.pool import Usage

TRIAL_SECONDS, MEDIUM_SECONDS = 0.25, 5.0
# A new request that is guessed to be short overtakes those that came up to this much earlier.
LONGEST_DEFERRAL = 1.0


class Lane(IntEnum):
    """The kinds of work that never wait for each other, from the shortest."""

    NEW = auto()
    PART = auto()
    MEDIUM = auto()
    LONG = auto()


@dataclass(eq=False, slots=True, kw_only=True)
class Ticket:
    """One call's standing in the lanes. Its times are on the monotonic clock."""

    usage: Usage
    arrived: float
    hint: float
    lane: Lane = Lane.NEW
    began: float = 0.0


_Ticket = TypeVar("_Ticket", bound=Ticket)


class Turns(Generic[_Ticket]):
    """The calls that wait and run, and the choice among them. It starts and stops nothing."""

    def __init__(self, cores: int) -> None:
        self.places = len(Lane) * cores
        self.running: list[_Ticket] = []
        self.waiting: dict[Lane, list[_Ticket]] = {lane: [] for lane in Lane}
        self._cores = cores
        self._turns_for_newest = 0

    def add(self, ticket: _Ticket) -> None:
        """Queue a call, for the first time or again."""
        if ticket.lane is Lane.NEW and ticket.usage.used >= TRIAL_SECONDS:
            ticket.lane = Lane.PART
        self.waiting[ticket.lane].append(ticket)

    def withdraw(self, ticket: _Ticket) -> None:
        """Take a call out of the queue, if it is there."""
        if ticket in self.waiting[ticket.lane]:
            self.waiting[ticket.lane].remove(ticket)

    def begin(self, ticket: _Ticket, now: float) -> None:
        """Note that a waiting call runs."""
        self.withdraw(ticket)
        ticket.began = now
        self.running.append(ticket)
        if ticket.lane is Lane.NEW and self._turns_for_newest:
            self._turns_for_newest -= 1

    def end(self, ticket: _Ticket, now: float) -> None:
        """Note that a call has finished or been stopped."""
        self.running.remove(ticket)
        ticket.usage.used += now - ticket.began

    def age(self, now: float) -> None:
        """Move on the calls that have outrun their lane."""
        for ticket in self.running:
            if (seconds := now - ticket.began) < TRIAL_SECONDS:
                continue
            # A newcomer must not wait while each of a crowd of long requests has its trial.
            if ticket.lane is Lane.NEW and self.waiting[Lane.NEW]:
                self._turns_for_newest = min(self._turns_for_newest + 1, self._cores)
            ticket.lane = max(ticket.lane, Lane.MEDIUM if seconds < MEDIUM_SECONDS else Lane.LONG)

    def next_up(self) -> _Ticket | None:
        """Choose the waiting call that has a right to a place, if any has."""
        for lane, queue in self.waiting.items():
            if not queue:
                continue
            held = self._held_in(lane)
            if held.total() < self._cores:
                return self._first_of(lane)
            # One caller may not keep a slow lane to itself.
            if lane >= Lane.MEDIUM and len(held) == 1 and held.total() > 1:
                for ticket in queue:
                    if ticket.usage.caller not in held:
                        return ticket
        return None

    def to_stop(self, wanting: _Ticket) -> _Ticket:
        """Choose the call that gives its place to another, when all are taken.

        It is in a lane that is over its share, of the caller that has most there, and the newest.
        """
        crowded = (lane for lane in Lane if self._held_in(lane).total() > self._cores)
        lane = next(crowded, wanting.lane)
        held = self._held_in(lane)
        return max(
            (ticket for ticket in self.running if ticket.lane is lane),
            key=lambda ticket: (held[ticket.usage.caller], ticket.began),
        )

    def _held_in(self, lane: Lane) -> Counter[str]:
        return Counter(ticket.usage.caller for ticket in self.running if ticket.lane is lane)

    def _first_of(self, lane: Lane) -> _Ticket:
        held = Counter(ticket.usage.caller for ticket in self.running)
        order = -1.0 if lane is Lane.NEW and self._turns_for_newest else 1.0

        def rank(ticket: Ticket) -> tuple[int, float]:
            deferral = min(ticket.hint, LONGEST_DEFERRAL) if lane is Lane.NEW else 0.0
            return held[ticket.usage.caller], order * ticket.arrived + deferral

        return min(self.waiting[lane], key=rank)
