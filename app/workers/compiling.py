"""Fill the kernel cache on every core, by running the routes' examples in helper processes.

Numba compiles a kernel when it is first called, so the examples are the list of what to compile.
Every helper runs them all. One that comes to a kernel that another is compiling leaves that example
for later, so the work shares itself out whatever the models are.
"""

import json
import math
import os
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np

from app.runtime.cores import ONE_THREAD_EACH, usable_cores
from app.tasks.endpoints import ENDPOINTS, Endpoint
from app.tasks.shared.plan import attempt
from pricing.compiled.dispatchers import Watcher, watched_by
from pricing.compiled.processors import chosen_processor
from pricing.compiled.store import manifest_name, read_entry, write_entry

# Each takes about 500 MB, and more would only wait for the longest chain of kernels.
MOST_HELPERS = 6
_RETRY_SECONDS = 0.1
_COMPILING = (
    "smilecal is compiling the kernels that this call needs. That takes about 20 seconds, and is "
    "done only once; `smilecal compile` does it for every model."
)
_PDE_SEARCH = "pde-search"
_Exercise = Callable[[], None]
_Helper = subprocess.Popen[bytes]


def is_compiled() -> bool:
    """Say whether every kernel is in the disk cache, and intact."""
    manifest = read_entry(manifest_name(chosen_processor()))
    return manifest is not None and all(map(read_entry, manifest.decode().split()))


def compile_kernels(environment: Mapping[str, str] | None = None) -> None:
    """Fill the disk cache. `environment` may name another processor than this process's."""
    with _compiling_everything(environment) as helpers:
        _wait_for(helpers)


@contextmanager
def _compiling_everything(environment: Mapping[str, str] | None = None) -> Iterator[list[_Helper]]:
    """Start the helpers that fill the cache, and end any that are left on the way out."""
    with _helpers(min(usable_cores(), MOST_HELPERS), [], environment or {}) as helpers:
        yield helpers


def _wait_for(helpers: Sequence[_Helper]) -> None:
    """Wait for the cache to be filled. One helper that finishes has seen to all of it."""
    if all(codes := [helper.wait() for helper in helpers]):
        raise ChildProcessError(f"The kernels could not be compiled: exit codes {codes}.")


@contextmanager
def compiling_on_demand(body: bytes) -> Iterator[None]:
    """Let this thread compile just what a request needs, with help, and say why it waits."""
    with ExitStack() as held, watched_by(_FirstUse(body, held)):
        yield


async def ensure_compiled() -> None:
    """Fill the disk cache if it is incomplete or damaged, while the event loop goes on."""
    import asyncio  # a call in process has no use for it

    if not is_compiled():
        with _compiling_everything() as helpers:
            await asyncio.to_thread(_wait_for, helpers)


def run_example(endpoint: Endpoint, body: bytes) -> None:
    """Answer a request, for the sake of what that loads or compiles."""
    with np.errstate(all="ignore"):
        attempt(endpoint.task, body, math.inf)


class _FirstUse(Watcher):
    def __init__(self, body: bytes, held: ExitStack) -> None:
        self._body, self._held, self._has_begun = body, held, False

    def finds_missing(self) -> None:
        if self._has_begun:
            return
        self._has_begun = True
        print(_COMPILING, file=sys.stderr, flush=True)
        names = _exercises_like(self._body)
        count = min(usable_cores() - 1, len(names), MOST_HELPERS)
        with suppress(OSError):  # the call can do without them
            self._held.enter_context(_helpers(count, names, {}, subprocess.DEVNULL))


def _exercises_like(body: bytes) -> list[str]:
    """Those with the request's model. What a fit comes to last is first, so that the two meet."""
    wanted = _model_in(body)
    names = [
        name
        for route in ("price", "density", "calibrate")
        for name, (endpoint, example) in _examples().items()
        if endpoint.name == route and wanted and _model_in(example) == wanted
    ]
    is_pde_fit = wanted in (("sabr", "pde"), ("sabr_cube", "pde")) and b'"market"' in body
    return [_PDE_SEARCH, *names] if is_pde_fit else names


def _model_in(body: bytes) -> tuple[Any, Any] | None:
    from app.adapters.registry import MODEL_TYPES

    try:
        model = json.loads(body)["model"]
        default = MODEL_TYPES[model["type"]].info.get("default_method")
        return model["type"], model.get("method", default)
    except (ValueError, LookupError, TypeError):
        return None


def _examples() -> dict[str, tuple[Endpoint, bytes]]:
    return {
        f"{endpoint.name}-{name}": (endpoint, body)
        for endpoint in ENDPOINTS
        for name, body in endpoint.examples().items()
    }


@contextmanager
def _helpers(
    count: int, names: Sequence[str], environment: Mapping[str, str], stderr: int | None = None
) -> Iterator[list[_Helper]]:
    # -P keeps a stray `app` in the working folder from shadowing ours.
    command = [sys.executable, "-P", "-m", __name__, *names]
    env = {**os.environ, **ONE_THREAD_EACH, **environment}
    with ExitStack() as held:
        helpers = []
        for _ in range(count):
            helper = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=stderr, env=env)
            helpers.append(held.enter_context(helper))
            held.callback(helper.kill)
        yield helpers


class _Taken(BaseException):
    """It is no `Exception`, so that no task takes it for a fault of its own."""


class _Impatient(Watcher):
    def __init__(self) -> None:
        self.entries: set[str] = set()

    def needs(self, entry: str) -> None:
        self.entries.add(entry)

    def finds_taken(self) -> None:
        raise _Taken


def _help_with(exercises: Iterable[_Exercise]) -> set[str]:
    """Run the exercises, and return the names in the cache of the kernels that they call."""
    waiting, watcher, put_off = deque(exercises), _Impatient(), 0
    with watched_by(watcher):
        while waiting:
            try:
                waiting[0]()
            except _Taken:
                waiting.rotate(-1)
                put_off += 1
                if put_off >= len(waiting):
                    time.sleep(_RETRY_SECONDS)
            else:
                waiting.popleft()
                put_off = 0
    return watcher.entries


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def _main(names: Sequence[str]) -> None:
    from pricing.models.sabr.rehearsal import rehearse_pde_search

    threading.Thread(target=_end_with_parent, daemon=True).start()
    examples = {name: partial(run_example, *each) for name, each in _examples().items()}
    exercises: dict[str, _Exercise] = {**examples, _PDE_SEARCH: rehearse_pde_search}
    entries = _help_with(exercises[name] for name in names or examples)
    if not names:
        write_entry(manifest_name(chosen_processor()), "\n".join(sorted(entries)).encode())
    os._exit(0)  # to take the compiler's objects apart would take seconds


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        _main(sys.argv[1:])
    sys.exit(1)
