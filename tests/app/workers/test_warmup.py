"""The examples compile every kernel, so that no request has to."""

import subprocess
import sys

from pricing.compiled.dispatchers import Watcher, watched_by
from pricing.models.sabr.rehearsal import rehearse_pde_search
from tests.requests import cube
from tests.support import ROOT, fit_all

# A kernel that Python called has a signature. Any other must be named in the code of one reached.
PROBE = """
import importlib, inspect, pkgutil, pricing
from app.tasks.endpoints import ENDPOINTS
from app.workers.compiling import run_example
from pricing.compiled.dispatchers import Kernel, Watcher, watched_by

class Strict(Watcher):
    def finds_missing(self):
        print("a kernel was not in the cache")

with watched_by(Strict()):
    for endpoint in ENDPOINTS:
        for body in endpoint.examples().values():
            run_example(endpoint, body)
kernels = {
    item
    for found in pkgutil.walk_packages(pricing.__path__, "pricing.")
    for item in vars(importlib.import_module(found.name)).values()
    if isinstance(item, Kernel)
}
def names_in(code):
    return set(code.co_names).union(*map(names_in, filter(inspect.iscode, code.co_consts)))

reached = [kernel for kernel in kernels if kernel.signatures]
for kernel in reached:
    function = kernel.py_func
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    for item in (*map(function.__globals__.get, names_in(function.__code__)), *cells):
        if isinstance(item, Kernel) and item not in reached:
            reached.append(item)
for kernel in kernels - set(reached):
    print(kernel.__module__, kernel.__name__)
"""


def test_warm_up_leaves_no_kernel_for_a_request_to_compile():
    probe = subprocess.run(
        [sys.executable, "-c", PROBE], capture_output=True, text=True, check=True
    )
    assert probe.stdout == ""


FIRST_CALL = """
import sys, smilecal
smilecal.calibrate("examples/swaption.json")
print(*sys.modules)
"""


def test_a_first_call_loads_no_other_model():
    probe = subprocess.run(
        [sys.executable, "-c", FIRST_CALL], capture_output=True, text=True, check=True, cwd=ROOT
    )
    loaded = set(probe.stdout.split())
    assert "pricing.models.sabr.pde" in loaded
    assert not loaded & {"pricing.models.heston", "pricing.models.svi", "scipy.special"}


def test_the_rehearsal_calls_the_kernels_of_a_real_fit():
    """With other types of argument, it would compile kernels that nothing uses."""
    fit_all(cube(1)["market"]["smiles"])
    new = []

    class Listening(Watcher):
        def needs(self, entry):
            new.append(entry)

    with watched_by(Listening()):
        rehearse_pde_search()
    assert not new
