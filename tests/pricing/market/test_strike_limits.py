"""Limiting a calibration's quotes by delta or by deviations."""

import numpy as np
import pytest
import QuantLib as ql

from tests.support import call, heston, outside_data, refusal, sabr, smile_of, surface_quotes

SMILES = surface_quotes(heston(0.04, 1.5, 0.05, 0.6, -0.7), 21)


def calibrate(smiles, model_type, **options):
    request = {"model": {"type": model_type}, "market": {"smiles": smiles}, "include": []}
    return call("calibrate", **request, **options)["results"]


@pytest.mark.parametrize("model_type", ["sabr", "heston", "svi", "local_vol"])
def test_min_delta_keeps_the_quotes_that_quantlib_puts_inside_it(model_type):
    fitted = [s for r in calibrate(SMILES, model_type, min_delta=0.1) for s in r["smiles"]]
    for given, smile in zip(SMILES, fitted, strict=True):
        deltas = [
            ql.BlackCalculator(
                ql.PlainVanillaPayoff(ql.Option.Call, strike), 100, vol * given["expiry"] ** 0.5
            ).deltaForward()
            for strike, vol in zip(given["strikes"], given["quotes"], strict=True)
        ]
        outside = [i for i, delta in enumerate(deltas) if not 0.1 <= delta <= 0.9]
        assert 0 < len(outside) == 21 - len(smile["strikes"])
        assert [quote["index"] for quote in smile["dropped"]] == outside
        assert all("`min_delta` 0.1" in quote["reason"] for quote in smile["dropped"])


def test_deviations_are_in_the_smiles_own_kind_of_vol():
    strikes = -0.002 + np.array([-0.03, -0.015, -0.008, 0, 0.008, 0.015, 0.03])
    smile = smile_of(sabr(0.005, 0, 0.2, 0.3, -0.002, 4.0), strikes.tolist(), "normal_vol")
    (result,) = calibrate([smile], "sabr", max_deviations=2)
    assert [quote["index"] for quote in result["smiles"][0]["dropped"]] == [0, 6]


def test_a_smile_left_with_too_few_quotes_fails_alone():
    far = SMILES[0] | {name: SMILES[0][name][:4] for name in ("strikes", "quotes")}
    first, second = calibrate([far, SMILES[1]], "sabr", min_delta=0.2)
    assert (first["error"]["code"], len(first["smiles"][0]["dropped"])) == ("too_few_quotes", 4)
    assert second["status"] == "ok"


def test_risk_is_only_to_the_quotes_that_were_fitted():
    smiles = [smile | {"id": number} for number, smile in enumerate(SMILES)]
    request = {"model": {"type": "svi"}, "market": {"smiles": smiles}, "max_deviations": 1.5}
    reply = call("risk", positions=[{"smile": 2, "strike": 100}], **request)
    kept = calibrate(smiles, "svi", max_deviations=1.5)[0]["smiles"][2]["strikes"]
    assert reply["quote_sensitivities"][2]["strikes"] == kept != SMILES[2]["strikes"]


def test_a_delta_in_percent_is_refused():
    problem = refusal("calibrate", model={"type": "svi"}, market={"smiles": SMILES}, min_delta=10)
    assert problem["errors"][0]["loc"] == ["min_delta"]


def test_spx_within_two_deviations_matches_the_reference():
    name = "spx_cboe_2022-06-10"
    known = outside_data("reference/svi.json")["markets"][name]["refitted_within_2_atm_deviations"]
    smiles = outside_data(f"market/{name}.json")["smiles"]
    (result,) = calibrate(smiles, "svi", max_deviations=2, weighting="equal")
    assert sum(len(smile["strikes"]) for smile in result["smiles"]) == known["quotes"]
    assert 1e4 * result["fit"]["rmse"] < 1.05 * known["svi_butterfly_penalty_rmse_bp"]
