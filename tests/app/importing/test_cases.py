"""A small synthetic file for each way in which a file's structure can mislead."""

import json
from pathlib import Path

import pytest

from app.protocol.problems import Problem
from tests.support import call, codes, import_file

CASES = Path(__file__).with_name("cases")
EXPECTED = json.loads((CASES / "expected.json").read_text(encoding="utf-8"))
DATED = {"valuation_date": "2030-01-02"}


def imported(name, **parameters):
    return import_file((CASES / name).read_bytes(), **parameters)


@pytest.mark.parametrize("name", [name for name, case in EXPECTED.items() if case.get("first")])
def test_the_market_is_the_one_that_was_written(name):
    case = EXPECTED[name]
    reply = imported(name, **case["params"])
    market, wanted = reply["market"], dict(case["first"])
    smile = dict(market["smiles"][0])
    assert len(market["smiles"]) == case["smiles"]
    assert market.get("spot") == case.get("spot", market.get("spot"))
    assert case.get("no_warning") not in codes(reply)
    if "quotes" not in smile:
        smile["quotes"] = [(b + a) / 2 for b, a in zip(smile["bids"], smile["asks"], strict=True)]
    if wanted.pop("forward_by_parity", False):
        assert "forward" not in smile
        model = {"type": "sabr", "method": "hagan_lognormal"}
        result = call("calibrate", model=model, market=market, include=[])["results"][0]
        assert result["smiles"][0]["forward"] == pytest.approx(wanted.pop("forward"), rel=1e-3)
    for field, value in wanted.items():
        if field not in ("quote_type", "option_types"):
            value = pytest.approx(value, rel=2e-4 if field == "discount" else 1e-6, abs=1e-12)
        assert smile[field] == value, field


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("atm_matrix_expiry_by_tenor.csv", "ATM matrix of expiry by tenor"),
        ("deltas_down_the_side.xlsx", "by delta, and need their conventions"),
        ("deltas_read_as_strikes.csv", "by delta, and need their conventions"),
    ],
)
def test_what_has_no_strikes_is_not_given_any(name, words):
    with pytest.raises(Problem, match=words):
        imported(name, **EXPECTED[name]["params"])


def test_an_atm_matrix_is_a_smile_of_one_quote_for_each_swaption():
    reply = imported("atm_matrix_expiry_by_tenor.csv", forward=0.04, quote_type="normal_vol")
    smiles = reply["market"]["smiles"]
    assert len(smiles) == 36
    assert [smiles[8][key] for key in ("id", "expiry", "tenor", "strikes", "quotes")] == [
        *("6Mx5Y", 0.5, "5Y", [0.04], [0.009109])
    ]


@pytest.mark.parametrize(
    ("name", "parameters", "code", "rows"),
    [
        ("error_cells.xlsx", DATED, "unreadable_cell", [3, 4]),
        ("uncalculated_formulas.xlsx", DATED, "uncalculated_formula", [3]),
        ("totals_row.csv", {}, "rows_skipped", [7]),
    ],
)
def test_what_is_no_quote_is_reported(name, parameters, code, rows):
    reply = imported(name, **parameters)
    assert codes(reply) == [code]
    assert reply["reading"]["skipped"][0]["rows"] == rows


@pytest.mark.parametrize("parameters", [{}, {"sheet": "Sheet"}])
def test_a_large_sheet_costs_only_itself(parameters):
    assert imported("large_unrelated_sheet.xlsx", **DATED, **parameters)["reading"]["quotes"] == 10
