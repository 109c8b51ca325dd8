"""Compile or load every kernel, by running every route's examples."""

import fcntl
import math

import numpy as np

from app.endpoints import ENDPOINTS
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
        _run_examples()
        marker.touch()


def warm_up() -> None:
    if is_compiled():
        _run_examples()
    else:
        compile_kernels()
    settle()


def _run_examples() -> None:
    for endpoint in ENDPOINTS:
        for body in endpoint.examples().values():
            with np.errstate(all="ignore"):
                attempt(endpoint.task, body, math.inf)
