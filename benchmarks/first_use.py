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
WARM_RUNS = 5


def until_printed(command, env):
    """When the answer appeared, and when the process ended."""
    with subprocess.Popen(command, env=env, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as run:
        assert run.stdout.read(1), run.stderr.read()
        answered = time.perf_counter()
        run.communicate()
    assert run.returncode == 0
    return answered, time.perf_counter()


def command(env):
    return until_printed([SMILECAL, "calibrate", SMILE], env)


def library(env):
    script = f"import smilecal; print(smilecal.calibrate({SMILE!r}).params, flush=True)"
    return until_printed([sys.executable, "-c", script], env)


def server(env):
    with running_server("--workers", "2", env=env):
        return (time.perf_counter(),) * 2


def timed(use, env):
    """The seconds until the answer and until the end, and the CPU seconds of every process."""
    start, before = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    answered, ended = use(env)
    cpu = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return answered - start, ended - start, cpu


def main():
    header("First use", "Cache", "Answer", "With Python's exit", "CPU", "Target", "Met")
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
        for state, times, target in (("empty", cold, cold_target), ("full", warm, warm_target)):
            answered, ended, _ = times
            met = "yes" if ended <= target else "but for the exit" if answered <= target else "NO"
            row(name, state, *(f"{seconds:.2f} s" for seconds in times), f"{target} s", met)
