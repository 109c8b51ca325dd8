"""Compile or load every kernel, by running every route's examples."""

import fcntl
import gc
import math

from app.endpoints import ENDPOINTS
from app.tasks.plan import attempt
from pricing.compiled import cache_root, compiled_marker


def is_compiled() -> bool:
    return compiled_marker().exists()


def warm_up() -> None:
    marker = compiled_marker()
    if marker.exists():
        _run_examples()
    else:
        # One process compiles and the rest load its work; numba's cache has no lock of its own.
        with (cache_root() / "compile.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            _run_examples()
            marker.touch()
    # What has been loaded lives for good, and a full collection would stop to walk all of it.
    gc.collect()
    gc.freeze()


def _run_examples() -> None:
    for endpoint in ENDPOINTS:
        for body in endpoint.examples().values():
            attempt(endpoint.task, body, math.inf)
