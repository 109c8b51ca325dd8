"""What must work on Windows, tried with Unix's own modules hidden and a cp1252 console."""

import json
import os
import subprocess
import sys

import openpyxl
import pytest

from tests.requests import SWAPTION, ndjson
from tests.support import ROOT

# Python runs it at start-up, in child processes too.
NOT_UNIX = """
import os, signal, socket, subprocess, sys, asyncio, multiprocessing.process, tempfile, uuid
for name in ("fcntl", "resource", "uvloop", "pwd", "grp", "termios", "tty", "pty", "syslog"):
    sys.modules[name] = None
for name in ("getuid", "geteuid", "nice", "fork", "sched_getaffinity", "setsid", "killpg"):
    delattr(os, name)
for name in ("SIGHUP", "SIGALRM", "SIGUSR1"):
    delattr(signal, name)
"""
LABEL = "5Y→10Y 円"


@pytest.fixture
def run(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(NOT_UNIX)
    path = os.pathsep.join([str(tmp_path), str(ROOT)])
    console = {"PYTHONIOENCODING": "cp1252", "LC_ALL": "C", "PYTHONCOERCECLOCALE": "0"}

    def python(*words, given=None, **env):
        env = os.environ | console | {"PYTHONPATH": path, "PYTHONUTF8": "0"} | env
        command = [sys.executable, *map(str, words)]
        return subprocess.run(command, input=given, env=env, cwd=tmp_path, capture_output=True)

    return python


def test_the_command_reads_a_workbook_and_prints_any_label(run, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Expiry", "Strike", "Forward", "Implied vol"])
    for strike, vol in ((80, 0.26), (90, 0.225), (100, 0.2), (110, 0.19), (120, 0.195)):
        book.active.append(["1Y", strike, 100, vol])
    book.save(tmp_path / "vols.xlsx")
    done = run("-m", "smilecal", "calibrate", "vols.xlsx", "--plot", "fit.png")
    assert (done.returncode, b" ok" in done.stdout) == (0, True), done.stderr

    market = json.dumps({"smiles": [SWAPTION["market"]["smiles"][0] | {"id": LABEL}]}).encode()
    printed = run("-m", "smilecal", "calibrate", "-", given=market)
    assert (printed.returncode, b"10Y" in printed.stdout) == (0, True), printed.stderr
    as_csv = run("-m", "smilecal", "calibrate", "-", "--csv", "-", given=market)
    assert LABEL in as_csv.stdout.decode()


def test_a_batch_runs(run):
    done = run("-m", "smilecal", "batch", "-", given=ndjson([SWAPTION]))
    assert json.loads(done.stdout)["results"][0]["status"] == "ok", done.stderr


def test_the_library_fits_and_prints(run):
    script = (
        "import smilecal; fit = smilecal.calibrate(r'{}', 'heston'); print(fit); "
        "print(fit.model.density(0.3))"
    )
    done = run("-c", script.format(ROOT / "app/samples/import-option-chain.csv"))
    assert (done.returncode, b"quantile" in done.stdout) == (0, True), done.stderr


def test_a_first_call_compiles_only_what_it_needs_and_says_so_once(run, tmp_path):
    script = (
        "import smilecal; client = smilecal.connect()\n"
        "for _ in 'ab': print(client.price({'type': 'cev', 'method': 'hagan_woodward', 'expiry': 1,"
        " 'forward': 1, 'params': {'alpha': 0.2, 'beta': 1}}, [1], include=[])['black_vols'])"
    )
    cache = {"SMILECAL_CACHE_DIR": str(tmp_path / "cache")}
    first, second = run("-c", script, **cache), run("-c", script, **cache)
    assert first.stdout.split() == second.stdout.split() == [b"[0.2]"] * 2, first.stderr
    assert (first.stderr.count(b"compiling"), second.stderr.count(b"compiling")) == (1, 0)
    assert not list((tmp_path / "cache").rglob("*heston*.nbc"))


def test_serve_points_to_the_container(run):
    done = run("-m", "smilecal", "serve")
    assert (done.returncode, b"container" in done.stderr) == (1, True)
    assert b"Traceback" not in done.stderr
