"""Compile or load every kernel, by running every route's examples."""

import fcntl
import gc
import math
from functools import partial

from app.endpoints import ENDPOINTS
from app.problems import Problem
from app.tasks.plan import attempt, outcome_of
from pricing.compiled import cache_root, compiled_marker


def is_compiled() -> bool:
    return compiled_marker().exists()


def compile_kernels() -> None:
    """Fill the disk cache."""
    marker = compiled_marker()
    # One process compiles and the rest load its work; numba's cache has no lock of its own.
    with (cache_root() / "compile.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        _run_examples()
        marker.touch()


def warm_up() -> None:
    if is_compiled():
        _run_examples()
    else:
        compile_kernels()
    # What is loaded lives for good, and replies are thousands of small containers with no cycles:
    # the collector need look at neither.
    gc.collect()
    gc.freeze()
    gc.set_threshold(50_000)


def _run_examples() -> None:
    for endpoint in ENDPOINTS:
        for body in endpoint.examples().values():
            outcome = outcome_of(partial(attempt, endpoint.task, body, math.inf))
            if isinstance(outcome, Problem):
                raise outcome
