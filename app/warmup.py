"""Compile or load every kernel, by running every route's examples."""

import fcntl
import math
from collections.abc import Iterable

import numpy as np

from app.endpoints import ENDPOINTS, Endpoint
from app.garbage import settle
from app.tasks.plan import attempt
from pricing.compiled import cache_root, compiled_marker


def is_compiled() -> bool:
    return compiled_marker().exists()


def compile_kernels() -> None:
    """Fill the disk cache."""
    marker = compiled_marker()
    # One process compiles and the rest load its work; numba's cache has no lock of its own.
    with (cache_root() / "compile.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        _run_examples(ENDPOINTS)
        marker.touch()


def warm_up() -> None:
    if is_compiled():
        _run_examples(endpoint for endpoint in ENDPOINTS if endpoint.warms)
    else:
        compile_kernels()
    settle()


def _run_examples(endpoints: Iterable[Endpoint]) -> None:
    for endpoint in endpoints:
        for body in endpoint.examples().values():
            with np.errstate(all="ignore"):
                attempt(endpoint.task, body, math.inf)
