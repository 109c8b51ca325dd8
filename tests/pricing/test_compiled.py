import os
import shutil
import subprocess
import sys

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
    code = "from pricing.compiled import cache_root; print(cache_root())"
    root = run(
        tmp_path, code, SMILECAL_CACHE_DIR=blocked, XDG_CACHE_HOME=blocked, TMPDIR=str(tmp_path)
    )
    assert root.startswith(str(tmp_path / "smilecal-"))
    assert os.stat(root.strip()).st_mode & 0o077 == 0
