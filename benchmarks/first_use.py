"""The wait on first use, with an empty kernel cache and a full one. It needs a quiet machine."""

import os
import resource
import subprocess
import sys
import tempfile
import time

from benchmarks.harness import header, row
from tests.servers import SMILECAL, running_server
from tests.support import ROOT

SMILE = str(ROOT / "examples/swaption.json")
WARM_RUNS = 3


def command(env):
    subprocess.run([SMILECAL, "calibrate", SMILE], env=env, check=True, capture_output=True)


def library(env):
    script = f"import smilecal; print(smilecal.calibrate({SMILE!r}).params)"
    subprocess.run([sys.executable, "-c", script], env=env, check=True, capture_output=True)


def server(env):
    with running_server("--workers", "2", env=env):
        return time.perf_counter()


def timed(use, env):
    """The seconds until the answer, and the CPU seconds of every process."""
    start, before = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    end = use(env) or time.perf_counter()
    return end - start, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def main():
    header("First use", "Cache", "Wait", "CPU", "Target", "Met")
    for name, use, cold_target, warm_target in (
        ("`smilecal calibrate`, one smile", command, 20, 1.5),
        ("`smilecal.calibrate`, one smile", library, 20, 1.5),
        ("The server, until ready", server, 60, 6),
    ):
        with tempfile.TemporaryDirectory() as cache:
            env = os.environ | {"SMILECAL_CACHE_DIR": cache}
            env.pop("PYTHONDONTWRITEBYTECODE", None)
            cold = timed(use, env)
            warm = sorted(timed(use, env) for _ in range(WARM_RUNS))[WARM_RUNS // 2]
        for state, (wait, cpu), target in (
            ("empty", cold, cold_target),
            ("full", warm, warm_target),
        ):
            met = "yes" if wait <= target else "NO"
            row(name, state, f"{wait:.2f} s", f"{cpu:.1f} s", f"{target} s", met)
