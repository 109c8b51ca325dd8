"""A built wheel and a git URL must each install every file of the product, under one name.

That such an install compiles and serves outside the checkout is shown by `replay_image.py`, and
with the oldest dependencies by `check_lowest.py`.
"""

import os
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

ROOT, NESTED = Path(__file__).parents[1], ("app", "pricing", "schemas")
PIP_INSTALL = (sys.executable, "-m", "pip", "install", "--quiet", "--no-compile")
WINDOWS = {"sys_platform": "win32", "platform_system": "Windows", "os_name": "nt"}


def run(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def check_files(scratch):
    wanted = {f"smilecal/{name}" for name in run("git", "ls-files", *NESTED, cwd=ROOT).split()}
    wanted |= {"app/client.py", *run("git", "ls-files", "smilecal", cwd=ROOT).split()}
    build = (sys.executable, "-m", "build", "--outdir", scratch / "dist", ROOT)
    run(*build, stderr=subprocess.DEVNULL)
    for number, source in enumerate((next(scratch.glob("dist/*.whl")), f"git+{ROOT.as_uri()}")):
        target = scratch / str(number)
        run(*PIP_INSTALL, "--no-deps", "--target", target, source)
        names = (file.relative_to(target) for file in target.rglob("*") if file.is_file())
        installed = {str(n) for n in names if not n.parts[0].endswith(("bin", ".dist-info"))}
        assert installed == wanted, installed ^ wanted
        env = os.environ | {"PYTHONPATH": str(target)}
        assert "--port" in run(target / "bin/smilecal", "serve", "--help", cwd=scratch, env=env)
        print("Installed from", Path(source).name)


def check_windows(scratch):
    """pip judges markers by this machine, so ours are judged here first."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needs = map(Requirement, project["dependencies"])
    wanted = [f"{n.name}{n.specifier}" for n in needs if not n.marker or n.marker.evaluate(WINDOWS)]
    platform = ("--platform", "win_amd64", "--only-binary", ":all:", "--target", scratch / "none")
    run(*PIP_INSTALL, "--dry-run", *platform, *wanted)
    print("Every dependency has a wheel for Windows.")


with tempfile.TemporaryDirectory() as name:
    check_files(Path(name))
    check_windows(Path(name))
