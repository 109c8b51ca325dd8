"""Install from a built wheel and from a git URL, outside the checkout, and serve from each."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.servers import running_server

ROOT = Path(__file__).parents[1]


def run(*command):
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


with tempfile.TemporaryDirectory() as name:
    scratch = Path(name)
    run(sys.executable, "-m", "build", "--outdir", scratch / "dist", ROOT)
    run(sys.executable, "-m", "venv", scratch / "venv")
    tools, env = scratch / "venv/bin", {"SMILECAL_CACHE_DIR": str(scratch / "cache")}
    env["NUMBA_OPT"] = "0"  # this checks the packaging, so slow kernels will do
    os.environ.pop("PYTHONPATH", None)
    for source in (next(scratch.glob("dist/*.whl")), f"git+{ROOT.as_uri()}"):
        run(
            tools / "pip",
            "install",
            "--quiet",
            "--no-compile",
            "--constraint",
            ROOT / "constraints.txt",
            source,
        )
        with running_server(command=[tools / "smilecal", "serve"], env=env) as server:
            body = (ROOT / "examples/swaption.json").read_bytes()
            assert (
                server.http.post("/v1/calibrate", content=body).json()["results"][0]["status"]
                == "ok"
            )
            assert server.http.get("/openapi.json").status_code == 200
        run(tools / "pip", "uninstall", "--quiet", "--yes", "smilecal")
        print("Served from", Path(source).name)
