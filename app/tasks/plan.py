"""A task turns a request into a plan: picklable parts whose outputs make up the reply."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import orjson
from pydantic import BaseModel

from app.parsing import parse

Part = Callable[[], bytes]


class Plan(NamedTuple):
    """The reply is `head`, the parts' outputs joined by commas, and `tail`."""

    seconds: float
    parts: Sequence[Part]
    head: bytes = b""
    tail: bytes = b""

    def assemble(self, outputs: Sequence[bytes]) -> bytes:
        return b"".join((self.head, b",".join(outputs), self.tail))


class Task(NamedTuple):
    schema: type[BaseModel]
    plan: Callable[[Any], Plan]


def attempt(task: Task, body: bytes, budget: float) -> bytes | Plan:
    """The reply if it takes no more than `budget` seconds, or else the plan for it."""
    # A number that does not exist is NaN until it becomes null; the tasks say why themselves.
    with np.errstate(all="ignore"):
        plan = task.plan(parse(task.schema, body))
        if plan.seconds > budget:
            return plan
        return plan.assemble([part() for part in plan.parts])


def run_part(part: Part) -> bytes:
    with np.errstate(all="ignore"):
        return part()


def encode(reply: object) -> bytes:
    """JSON, with null for NaN and the infinities."""
    return orjson.dumps(reply, option=orjson.OPT_SERIALIZE_NUMPY)
