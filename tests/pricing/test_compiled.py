"""The kernel cache, through real processes."""

import os
import platform
import shutil
import subprocess
import sys

import pytest

from pricing.compiled.processors import environment_for, runnable_here
from tests.support import ROOT

PROBE = "from pricing.vanilla.bachelier import *; print(bachelier_log_price(0.0, 1.0))"


def run(folder, code, **env):
    env = os.environ | {"PYTHONPATH": str(folder), **env}
    command = [sys.executable, "-B", "-c", code]
    return subprocess.run(
        command, cwd=folder, env=env, capture_output=True, text=True, check=True
    ).stdout


def test_an_edit_to_a_callee_in_another_file_is_noticed(tmp_path):
    shutil.copytree(ROOT / "pricing", tmp_path / "pricing")
    cache = str(tmp_path / "cache")
    before = float(run(tmp_path, PROBE, SMILECAL_CACHE_DIR=cache))
    assert list((tmp_path / "cache").rglob("*bachelier_log_price*.nbc"))
    callee = tmp_path / "pricing/numerics/special.py"
    callee.write_text(callee.read_text().replace("else 1.0 - z *", "else 2.0 - z *"))
    assert abs(float(run(tmp_path, PROBE, SMILECAL_CACHE_DIR=cache)) - before - 0.693147) < 1e-6


def test_with_no_writable_home_the_cache_is_private_and_temporary(tmp_path):
    (tmp_path / "file").touch()
    blocked = str(tmp_path / "file" / "cache")
    code = "from pricing.compiled.store import cache_root; print(cache_root())"
    root = run(ROOT, code, SMILECAL_CACHE_DIR=blocked, XDG_CACHE_HOME=blocked, TMPDIR=str(tmp_path))
    assert root.startswith(str(tmp_path / "smilecal-"))
    assert os.stat(root.strip()).st_mode & 0o077 == 0


# It says whether it had to compile, and for which processor.
WATCHED = """
from pricing.compiled.dispatchers import Watcher, watched_by
from pricing.compiled.processors import chosen_processor
from pricing.numerics.special import loss_ratio

class Telling(Watcher):
    def finds_missing(self):
        print("compiled")

with watched_by(Telling()):
    print(loss_ratio(1.0), loss_ratio.targetctx.codegen().magic_tuple()[1])
"""
# Root may write anywhere, so the refusal that a read-only mount gives is made here.
READ_ONLY = """
import os, sys
def refuse(event, details):
    if event == "open" and str(details[0]).startswith(os.environ["SMILECAL_CACHE_DIR"]):
        if details[2] & (os.O_WRONLY | os.O_RDWR):
            raise OSError(30, "Read-only file system")
sys.addaudithook(refuse)
"""


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    """A cache with one kernel, and what the kernel gave."""
    folder = tmp_path_factory.mktemp("cache")
    compiled, result = run(ROOT, WATCHED, SMILECAL_CACHE_DIR=str(folder)).splitlines()
    assert compiled == "compiled"
    return folder, result


def test_damaged_files_are_compiled_again(filled, tmp_path):
    cache = shutil.copytree(filled[0], tmp_path / "cache")
    files = sorted(cache.glob("*.nbc"))
    assert len(files) >= 3
    files[0].write_bytes(b"")
    files[1].write_bytes(files[1].read_bytes()[:-50])
    for file in files[2:]:
        content = bytearray(file.read_bytes())
        content[len(content) // 4] ^= 1
        file.write_bytes(content)
    outputs = [run(ROOT, WATCHED, SMILECAL_CACHE_DIR=str(cache)).splitlines() for _ in "ab"]
    assert outputs == [["compiled", filled[1]], [filled[1]]]


def test_a_read_only_cache_is_used_and_what_it_lacks_goes_elsewhere(filled, tmp_path):
    code = READ_ONLY + WATCHED + "from pricing.numerics.special import *; exprel(1.0)"
    output = run(ROOT, code, SMILECAL_CACHE_DIR=str(filled[0]), XDG_CACHE_HOME=str(tmp_path))
    assert output.splitlines() == [filled[1]]
    (added,) = tmp_path.rglob("smilecal/*.nbc")
    assert "exprel" in added.name


@pytest.mark.skipif(
    platform.machine() != "x86_64" or len(runnable_here()) < 2, reason="needs a host with AVX2"
)
def test_a_portable_cache_gives_the_best_code_that_the_host_can_run(filled, tmp_path):
    finish = (
        "from pricing.compiled.store import *; write_entry(manifest_name(chosen_processor()), b' ')"
    )
    cache, value = {"SMILECAL_CACHE_DIR": str(tmp_path)}, filled[1].split()[0]
    for processor in runnable_here():
        run(ROOT, WATCHED + finish, **cache, **environment_for(processor))
    assert run(ROOT, WATCHED, **cache).split() == [value, "x86-64-v3"]
    old_host = "import llvmlite.binding as b; b.get_host_cpu_features = dict"
    assert run(ROOT, old_host + WATCHED, **cache).split() == [value, "generic"]
