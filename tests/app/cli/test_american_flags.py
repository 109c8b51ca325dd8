import json

import pandas as pd
import pytest
from typer.testing import CliRunner

import smilecal
from app.cli.main import cli
from tests.support import ROOT

SAMPLE = json.loads((ROOT / "app/samples/calibrate-local-vol-from-american-chain.json").read_text())
SMILES = SAMPLE["market"]["smiles"]
COLUMNS = {"strikes": "strike", "option_types": "type", "bids": "bid", "asks": "ask"}
TABLE = pd.concat(
    pd.DataFrame(
        {header: smile[name] for name, header in COLUMNS.items()} | {"expiry": smile["id"]}
    )
    for smile in SMILES
)


def check(result):
    """The sample's prices are QuantLib's, at a vol of 25% and a borrow of 0.5%."""
    assert [each["time"] for each in result["model"]["dividends"]] == [40 / 365, 131 / 365]
    for smile in result["smiles"]:
        assert smile["early_exercise"]["borrow"] == pytest.approx(0.005, abs=5e-4)


@pytest.mark.parametrize(
    "text", [TABLE.to_csv(index=False), json.dumps({"smiles": SMILES})], ids=["csv", "json"]
)
def test_the_command_takes_exercise_rate_and_dividends(text):
    flags = "--model local_vol --exercise american --spot 100 --rate 0.045 --json - "
    flags += "--valuation-date 2030-01-01 --dividend 2030-02-10=0.75 --dividend 131D=0.75"
    run = CliRunner().invoke(cli, ["calibrate", "-", *flags.split()], input=text)
    assert run.exit_code == 0, run.output
    check(json.loads(run.stdout)["results"][0])


def test_the_library_takes_them_too():
    paid = [{"time": pd.Timestamp("2030-02-10"), "amount": 0.75}, {"time": "131D", "amount": 0.75}]
    terms = {"exercise": "american", "spot": 100, "rate": 0.045, "valuation_date": "2030-01-01"}
    check(smilecal.calibrate(TABLE, "local_vol", dividends=paid, **terms).to_dict()["results"][0])
