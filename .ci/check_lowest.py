"""Install the wheel with the oldest dependencies that it allows, and use it as a user would.

The user's folder has an `app`, a `pricing` and a `schemas` of its own, which must not be touched.
"""

import json
import os
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from tests.servers import running_server

ROOT = Path(__file__).parents[1]
SAMPLES = sorted((ROOT / "app/samples").iterdir())
CHAIN = ROOT / "app/samples/import-option-chain.csv"
NOTEBOOK = f"""
import pandas, smilecal
table = pandas.read_csv({str(CHAIN)!r}, skiprows=2)
fit = smilecal.calibrate(table, "local_vol", valuation_date="2030-01-02")
print(fit, fit.model.greeks([4000], 0.3), fit.model.density(0.3), fit._repr_html_())
print(fit.risk([{{"strike": 4000, "expiry": 0.3}}]))
fit.plot("fit.png")
assert fit.status == "ok"
"""
RELEASED_PROGRAM = "import app.client, smilecal; assert app.client.Client is smilecal.Client"


def main(scratch):
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert all(">=" in need for need in needs), "every dependency needs a lower bound"
    scripts, home = scratch / "venv/bin", scratch / "home"
    env = {"PYTHONPATH": "", "SMILECAL_CACHE_DIR": str(scratch / "cache")}

    def run(*command, cwd=home):
        options = {"cwd": cwd, "env": os.environ | env, "stdout": subprocess.DEVNULL}
        subprocess.run(command, check=True, **options)

    home.mkdir()
    run(sys.executable, "-m", "venv", scripts.parent)
    oldest = [need.replace(">=", "==").partition(",")[0] for need in needs]
    run(scripts / "pip", "install", "--quiet", "--no-compile", ROOT, *oldest)
    run(scripts / "python", "-c", RELEASED_PROGRAM)
    for name in ("app", "pricing", "schemas"):
        (home / f"{name}.py").write_text(f"raise SystemExit('the user\\'s {name} was imported')")
    for words in ([], ["serve"], ["calibrate"], ["batch"], ["worker"]):
        run(scripts / "smilecal", *words, "--help")
    run(scripts / "smilecal", "compile")
    run(scripts / "python", "-c", NOTEBOOK)
    run(scripts / "python", "-m", "smilecal", "calibrate", CHAIN, "--model", "heston")
    command = (scripts / "smilecal", "serve")
    with running_server(command=command, env=env | {"PYTHONPATH": str(home)}) as server:
        for path in ("/v1/models", "/openapi.json", "/docs", "/", "/workbench/plotly.min.js"):
            server.http.get(path).raise_for_status()
        for sample in SAMPLES:
            route = sample.name.partition("-")[0]
            reply = server.http.post(f"/v1/{route}", content=sample.read_bytes())
            results = reply.raise_for_status().json().get("results", ())
            assert not any("error" in result for result in results), sample.name
        line = json.dumps(json.loads((ROOT / "examples/swaption.json").read_text()))
        assert server.http.post("/v1/batch", content=line).json()["results"][0]["status"] == "ok"
    print(f"The oldest dependencies ran the library, the command and {len(SAMPLES)} samples.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
