"""What surface models share, and /v1/surface."""

import numpy as np
import pytest

from pricing.vanilla.vols import BLACK
from tests.references import dupire
from tests.support import (
    call,
    codes,
    fit_all,
    heston,
    local_vol,
    outside_data,
    price,
    refusal,
    sabr,
    surface_quotes,
)

HESTON = heston(0.04, 1.5, 0.06, 0.4, -0.6)
CURVE = {"expiries": [1, 2], "forwards": [102, 108], "discounts": [0.97, 0.9]}
every_surface = pytest.mark.parametrize("model_type", ["heston", "local_vol"])


@pytest.mark.parametrize(
    ("spot", "expiry", "forward", "discount"),
    [
        (None, 0.5, 102, 0.97**0.5),
        (100, 0.5, (100 * 102) ** 0.5, 0.97**0.5),
        (100, 1.5, (102 * 108) ** 0.5, (0.97 * 0.9) ** 0.5),
        (100, 3, 108**2 / 102, 0.9**2 / 0.97),
    ],
)
def test_the_curve_is_log_linear(spot, expiry, forward, discount):
    reply = price(HESTON | {"curve": CURVE, "spot": spot}, [0, -1], expiry=expiry)
    assert reply["prices"] == pytest.approx(
        [discount * forward, discount * (forward + 1)], rel=1e-14
    )
    assert ("extrapolated" in codes(reply)) == (expiry > 2)


@every_surface
def test_smiles_come_back_in_request_order_and_a_bad_one_is_skipped(model_type):
    smiles = [smile | {"id": str(i)} for i, smile in enumerate(surface_quotes(HESTON))][::-1]
    halves = [
        smiles[1] | {key: smiles[1][key][part] for key in ("strikes", "quotes")}
        for part in (slice(1, None, 2), slice(0, None, 2))
    ]
    given = [
        smiles[0],
        halves[0],
        smiles[0] | {"quotes": [0.2]},
        *smiles[2:],
        halves[1],
        smiles[0] | {"quotes": [0] * 7},
    ]
    (result,) = fit_all(given, model_type, include=["density", "greeks"], market={"spot": 100})
    assert [smile["id"] for smile in result["smiles"]] == [smile["id"] for smile in given]
    errors = {
        i: smile["error"]["code"] for i, smile in enumerate(result["smiles"]) if "error" in smile
    }
    assert errors == {2: "length_mismatch", 6: "too_few_quotes"}
    assert (result["status"], result["model"]["spot"]) == ("ok", 100)
    assert "smile_skipped" in codes(result)
    assert result["fit"]["rmse"] < 2e-5
    smile = result["smiles"][1]
    reply = call("price", model=result["model"], expiry=smile["expiry"], strikes=smile["strikes"])
    assert reply["greeks"]["vega"] == pytest.approx(smile["greeks"]["vega"], rel=1e-9)


@every_surface
@pytest.mark.parametrize("changes", [{"forward": 104}, {"expiry": 0.11, "forward": 130}])
def test_a_market_that_is_not_one_underlying_is_refused(model_type, changes):
    smiles = surface_quotes(HESTON)
    problem = refusal(
        "calibrate", model={"type": model_type}, market={"smiles": [*smiles, smiles[0] | changes]}
    )
    assert problem["code"] == "not_one_underlying"
    assert "`sabr`" in problem["detail"]


@pytest.mark.parametrize(
    "name",
    [
        "swpt_usd_sofr_2026-03-18",
        "swpt_eur_normal_2016-02-29",
        "swpt_eur_shifted_2016-06-17",
        "swpt_black_smu_undated",
        "series_spx_2018-01_02",
    ],
)
def test_real_markets_of_many_underlyings_are_refused(name):
    problem = refusal(
        "calibrate", model={"type": "local_vol"}, market=outside_data(f"market/{name}.json")
    )
    assert problem["code"] == "not_one_underlying"


def test_too_few_quotes_fail_the_surface():
    smile = surface_quotes(HESTON, count=4)[0]
    assert fit_all([smile], "heston")[0]["error"]["code"] == "too_few_quotes"


@pytest.mark.parametrize(
    ("route", "request_", "loc"),
    [
        ("price", {"model": HESTON, "strikes": [1]}, ["expiry"]),
        (
            "density",
            {"model": HESTON | {"curve": CURVE | {"expiries": [2, 1]}}},
            ["model", "curve"],
        ),
        ("density", {"model": local_vol((1, [0, 1], [0.2]))}, ["model", "params", "slices", 0]),
        ("density", {"model": HESTON | {"params": {"vo": 1}}}, ["model", "params", "vo"]),
        (
            "surface",
            {"model": sabr(1, 1, 0, 1), "expiries": [1], "strikes": [1]},
            ["model", "type"],
        ),
    ],
)
def test_bad_documents(route, request_, loc):
    assert refusal(route, **request_)["errors"][0]["loc"] == loc


def test_a_local_vol_surface_shows_its_own_slices():
    model = local_vol((1, [-0.2, 0.2], [0.3, 0.1]), (2, [0], [0.4])) | {"curve": CURVE}
    strikes = [50, 102, 102 * np.exp(0.1)]
    reply = call("surface", model=model, expiries=[1, 1.5], strikes=strikes)
    assert np.array(reply["local_vols"]) == pytest.approx(np.array([[0.3, 0.2, 0.15], [0.4] * 3]))
    assert reply["implied_vols"][1] == price(model, strikes, expiry=1.5)["black_vols"]


def test_hestons_local_vol_reprices_it_in_an_independent_pde():
    edges, points = np.linspace(0, 1, 61) ** 2, np.sinh(np.linspace(-4, 4, 161)) / 20
    grid = {
        "expiries": (edges[1:] + edges[:-1]) / 2,
        "strikes": np.exp(points),
        "strike_type": "moneyness",
    }
    reply = call("surface", model=HESTON | {"curve": CURVE, "spot": 95}, **grid)
    assert reply["warnings"] == []
    slices = [
        {"expiry": t, "log_moneyness": points, "vols": v}
        for t, v in zip(edges[1:], reply["local_vols"], strict=True)
    ]
    moneyness = np.linspace(0.7, 1.3, 7)
    (values,) = dupire.time_values(slices, [(1.0, moneyness)], reach=3, nodes=2000, steps=20)
    wanted = price(HESTON, 100 * moneyness, expiry=1)["black_vols"]
    assert BLACK.vols(np.log(values), moneyness, 1.0, 1.0) == pytest.approx(wanted, abs=5e-5)


def test_dupire_with_no_vol_of_vol_is_the_variances_own_path():
    reply = call(
        "surface",
        model=heston(0.04, 2, 0.09, 0, 0),
        expiries=[0.003, 1],
        strikes=[30, 100, 100.01, 250],
    )
    for expiry, row in zip(reply["expiries"], reply["local_vols"], strict=True):
        assert row == pytest.approx([np.sqrt(0.09 - 0.05 * np.exp(-2 * expiry))] * 4, rel=1e-5)
