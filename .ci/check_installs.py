"""A built wheel and a git URL must each install every file of the packages, and the command.

That such an install compiles and serves outside the checkout is shown by `replay_image.py`.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT, PACKAGES = Path(__file__).parents[1], ("app", "pricing", "schemas")


def run(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


tracked = set(run("git", "ls-files", *PACKAGES, cwd=ROOT).split())
with tempfile.TemporaryDirectory() as name:
    scratch = Path(name)
    run(
        sys.executable, "-m", "build", "--outdir", scratch / "dist", ROOT, stderr=subprocess.DEVNULL
    )
    for number, source in enumerate((next(scratch.glob("dist/*.whl")), f"git+{ROOT.as_uri()}")):
        target, flags = scratch / str(number), ("--quiet", "--no-deps", "--no-compile")
        run(sys.executable, "-m", "pip", "install", *flags, "--target", target, source)
        files = (file for package in PACKAGES for file in (target / package).rglob("*"))
        installed = {str(file.relative_to(target)) for file in files if file.is_file()}
        assert installed == tracked, installed ^ tracked
        env = os.environ | {"PYTHONPATH": str(target)}
        assert "--port" in run(target / "bin/smilecal", "serve", "--help", cwd=scratch, env=env)
        print("Installed from", Path(source).name)
