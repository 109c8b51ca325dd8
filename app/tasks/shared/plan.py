"""A task turns a request into a plan: picklable parts whose outputs make up the reply."""

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar, cast

import numpy as np
import orjson
from pydantic import BaseModel

from app.protocol.parsing import parse
from app.protocol.problems import Problem, bad_field, internal_error
from pricing.notices import PricingError

Part = Callable[[], bytes]
Chunks = list[bytes]
_Output = TypeVar("_Output")


class Plan(NamedTuple):
    """The work that answers a request, in parts that may run anywhere, and more than once.

    The reply is `head`, the parts' outputs joined by commas, and `tail`. Or else `finish` makes it
    from those outputs, or makes a plan for more work. `seconds` is a guess, which may save a trip
    to a worker; however wrong it is, no other request suffers. `divide` plans the same reply in
    parts that suit a number of workers, where these parts do not.
    """

    seconds: float
    parts: Sequence[Part]
    head: bytes = b""
    tail: bytes = b""
    finish: "Callable[[Sequence[bytes]], bytes | Plan] | None" = None
    divide: "Callable[[int], Plan] | None" = None

    def carry_out(self) -> Chunks:
        """Do all the work here, and return the reply."""
        outputs = [part() for part in self.parts]
        if self.finish is None:
            return self.assemble(outputs)
        outcome = self.finish(outputs)
        return outcome.carry_out() if isinstance(outcome, Plan) else [outcome]

    def shared_among(self, workers: int) -> "Plan":
        """Return the plan that is best for this many workers."""
        return self.divide(workers) if self.divide else self

    def sealed(self) -> "Plan":
        """Return the same with its calls pickled, for a server to pass on."""
        finish = self.finish and seal(self.finish)
        return self._replace(parts=[seal(part) for part in self.parts], finish=finish)

    def assemble(self, outputs: Sequence[bytes]) -> Chunks:
        """Return the reply, given the parts' outputs."""
        separated = [piece for output in outputs for piece in (b",", output)][1:]
        return [self.head, *separated, self.tail]


@dataclass(frozen=True, slots=True)
class Sealed(Generic[_Output]):
    """A pickled call. It passes through a server or a scheduler unopened, and unprinted."""

    pickled: bytes = field(repr=False)

    def __call__(self, *arguments: object) -> _Output:
        return cast(_Output, pickle.loads(self.pickled)(*arguments))


def seal(call: Callable[..., _Output]) -> Sealed[_Output]:
    """Pickle a call."""
    return Sealed(pickle.dumps(call, pickle.HIGHEST_PROTOCOL))


def divisible(plan_for: Callable[[int | None], Plan]) -> Plan:
    """Plan work for one process, so that it can be planned again for a number of workers."""
    return plan_for(None)._replace(divide=plan_for)


def plan_joining(
    seconds: float,
    parts: Sequence[Callable[[], _Output]],
    join: Callable[[Sequence[_Output]], bytes],
) -> Plan:
    """Plan parts that return any picklable thing, and the call that makes the reply from those."""
    if len(parts) == 1:
        return Plan(seconds, [partial(_joined_alone, join, *parts)])
    sent = [partial(_pickled, part) for part in parts]
    return Plan(seconds, sent, finish=partial(_joined, join))


def _joined_alone(join: Callable[[Sequence[_Output]], bytes], part: Callable[[], _Output]) -> bytes:
    return join([part()])


def _pickled(part: Callable[[], object]) -> bytes:
    return pickle.dumps(part(), pickle.HIGHEST_PROTOCOL)


def _joined(join: Callable[[Sequence[Any]], bytes], outputs: Sequence[bytes]) -> bytes:
    return join([pickle.loads(output) for output in outputs])


class Task(NamedTuple):
    """How a route reads its body, and plans its work."""

    schema: type[BaseModel]
    plan: Callable[[Any], Plan]
    read: Callable[[bytes], object] | None = None  # for a body that is not the schema's JSON

    def plan_for(self, body: bytes) -> Plan:
        """Read a body, and plan its reply."""
        return self.plan(self.read(body) if self.read else parse(self.schema, body))


def attempt(task: Task, body: bytes, budget: float) -> Chunks | Plan:
    """Return the reply if it should take no more than `budget` seconds, or else its plan."""
    plan = task.plan_for(body)
    return plan if plan.seconds > budget else plan.carry_out()


def attempt_for_sharing(task: Task, body: bytes, budget: float, workers: int) -> Chunks | Plan:
    """Do the same in a worker, which hands a plan back only if others can help with it."""
    plan = task.plan_for(body)
    if plan.seconds <= budget or len((shared := plan.shared_among(workers)).parts) == 1:
        return plan.carry_out()
    return shared.sealed()


def finish_for_sharing(
    finish: Callable[[Sequence[bytes]], bytes | Plan], outputs: Sequence[bytes]
) -> Chunks | Plan:
    """Finish a plan in a worker, which hands back the reply or the further plan."""
    outcome = finish(outputs)
    return outcome.sealed() if isinstance(outcome, Plan) else [outcome]


def outcome_of(call: Callable[[], _Output]) -> _Output | Problem:
    """Run a call, and return its result or its refusal. Every call runs so, wherever it runs."""
    try:
        # A number that does not exist is NaN until it becomes null; the tasks say why themselves.
        with np.errstate(all="ignore"):
            return call()
    except Problem as problem:
        return problem
    except PricingError as error:
        return bad_field(error.code, error.message, *error.path)
    except ArithmeticError:
        detail = (
            "The numbers in this request are too large or too small to compute with. Check them."
        )
        return Problem(422, "out_of_range", detail)
    except MemoryError:
        return out_of_memory()
    except Exception as error:
        return internal_error(error)


def out_of_memory() -> Problem:
    """Make the refusal of work that needs more memory than it may have."""
    detail = (
        "This request needs more memory than a worker may use (SMILECAL_MAX_WORKER_BYTES). Send "
        "less at a time, or leave out extras with `include`."
    )
    return Problem(413, "memory_limit", detail)


def encode(reply: object) -> bytes:
    """Write JSON, with null for NaN and the infinities."""
    return orjson.dumps(reply, option=orjson.OPT_SERIALIZE_NUMPY)
