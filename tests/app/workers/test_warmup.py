import subprocess
import sys

PROBE = """
import importlib, pkgutil, pricing
from numba.core.dispatcher import Dispatcher
from app.workers.warmup import warm_up
warm_up()
cached = lambda kernel: kernel.signatures or kernel._cache._cache_file._load_index()
for found in pkgutil.walk_packages(pricing.__path__, "pricing."):
    for name, item in vars(importlib.import_module(found.name)).items():
        if isinstance(item, Dispatcher) and not cached(item):
            print(found.name, name)
"""


def test_warm_up_leaves_no_kernel_for_a_request_to_compile():
    probe = subprocess.run(
        [sys.executable, "-c", PROBE], capture_output=True, text=True, check=True
    )
    assert probe.stdout == ""
