import csv

import pytest

from tests.app.cli.test_commands import run
from tests.support import ROOT


def test_slices_are_shown_and_quotes_limited(tmp_path):
    sample, table = ROOT / "app/samples/calibrate-svi.json", tmp_path / "out.csv"
    done = run("calibrate", sample, "--min-delta", 0.02, "--max-deviations", 9, "--csv", table)
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert done.exit_code == 0
    assert min(float(row["strike"]) for row in rows if row["expiry"] == "0.25") == 80
    (at_the_money,) = (row for row in rows if row["strike"] == "100.0")
    a, b, rho, m, sigma = (float(at_the_money[name]) for name in ("a", "b", "rho", "m", "sigma"))
    x = -0.004987541511 - m  # log(100 / 100.5)
    variance = a + b * (rho * x + (x * x + sigma * sigma) ** 0.5)
    assert variance == pytest.approx(0.25 * float(at_the_money["model_vol"]) ** 2)
    assert f"{sigma:.5g}" in done.stdout
