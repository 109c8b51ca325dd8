import csv
import json
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from app.cli.main import cli
from tests.requests import SWAPTION, ndjson
from tests.servers import SMILECAL, free_port
from tests.support import ROOT, call

CHAIN = ROOT / "app/samples/import-option-chain.csv"
SMILE = SWAPTION["market"]["smiles"][0]


def run(*words, given=None):
    return CliRunner().invoke(cli, list(map(str, words)), input=given, catch_exceptions=False)


def test_a_file_becomes_a_table_json_csv_and_a_plot(tmp_path):
    outputs = {kind: tmp_path / f"out.{kind}" for kind in ("json", "csv", "png")}
    flags = ("--json", outputs["json"], "--csv", outputs["csv"], "--plot", outputs["png"])
    done = run("calibrate", CHAIN, "--model", "heston", "--fix", "kappa=2", *flags)
    (result,) = json.loads(outputs["json"].read_text())["results"]
    assert (done.exit_code, result["model"]["params"]["kappa"]) == (0, 2)
    assert f"rho {result['model']['params']['rho']:.5g}" in done.stdout
    rows = list(csv.DictReader(outputs["csv"].read_text().splitlines()))
    vols = [vol for smile in result["smiles"] for vol in smile["model_vols"]]
    assert [float(row["model_vol"]) for row in rows] == vols
    assert outputs["png"].read_bytes().startswith(b"\x89PNG")


def test_it_gives_the_same_with_a_server_or_without(server):
    for flags in ((), ("--url", f"127.0.0.1:{server.port}")):
        done = run("calibrate", "-", "--json", "-", *flags, given=json.dumps(SWAPTION))
        assert json.loads(done.stdout) == call("calibrate", **SWAPTION)


def test_exit_codes():
    too_few = json.dumps({"smiles": [SMILE, SMILE | {"quotes": [88, 0, 0, 0, 0]}]})
    frown = json.dumps({"smiles": [SMILE | {"quotes": [40, 84, 120, 94, 30]}]})
    assert run("calibrate", "-", given=too_few).exit_code == 1
    assert run("calibrate", "-", given=frown).exit_code == 0
    assert run("calibrate", "-", "--strict", given=frown).exit_code == 1
    assert run("calibrate", "no-such-file").exit_code == 2
    assert run("calibrate", CHAIN, "--fix", "beta").exit_code == 2
    unreachable = run("calibrate", CHAIN, "--url", f"127.0.0.1:{free_port()}")
    assert (unreachable.exit_code, "--url" in unreachable.stderr) == (1, True)


def test_what_the_file_lacks_is_asked_for_as_a_flag():
    table = "Expiry,Strike,Implied vol\n1Y,90,24%\n1Y,100,20%\n1Y,110,18.5%\n"
    asked = run("calibrate", "-", given=table)
    assert (asked.exit_code, "--read forward=" in asked.stderr) == (1, True)
    assert run("calibrate", "-", "--read", "forward=100", given=table).exit_code == 0


def test_labels_stay_text_in_a_spreadsheet_and_a_terminal():
    market = json.dumps({"smiles": [SMILE | {"id": "=1+1[red]\x1b[2J"}]})
    assert "\n'=1+1" in run("calibrate", "-", "--csv", "-", given=market).stdout
    assert "=1+1[red]\ufffd[2J" in run("calibrate", "-", given=market).stdout


@pytest.mark.parametrize("remote", [False, True])
def test_a_batch_shows_progress_and_fails_for_a_bad_line(server, remote):
    flags = ["--url", f"127.0.0.1:{server.port}"] * remote
    done = subprocess.run(
        [SMILECAL, "batch", "-", *flags],
        input=ndjson([SWAPTION, {}, SWAPTION]),
        capture_output=True,
    )
    lines = {line["index"]: line for line in map(json.loads, done.stdout.splitlines())}
    assert lines[2]["results"] == call("calibrate", **SWAPTION)["results"]
    assert (done.returncode, "problem" in lines[1], b"3/3" in done.stderr) == (1, True, True)


def test_help_imports_nothing_heavy():
    probe = (
        "import sys; from app.cli.main import cli; "
        "cli(['calibrate', '-h'], standalone_mode=False); "
        "print({'numba', 'numpy', 'schemas', 'httpx'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", probe], text=True).endswith("set()\n")
