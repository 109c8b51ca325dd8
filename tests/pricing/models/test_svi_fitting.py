"""Fitting SVI: its accuracy, its freedom from arbitrage, and its response to the quotes."""

import copy

import numpy as np
import pytest

from pricing.models.svi import fitting
from tests.pricing.book.test_sensitivities import equity_surface, noisy, worst_gap
from tests.references.svi import VOGT, holds_arbitrage, raws_of, svi
from tests.support import codes, fit_all, outside_data, price, surface_quotes

SLICES = (
    (0.1, 0.002, 0.02, -0.5, 0.01, 0.06),
    (0.5, 0.01, 0.05, -0.6, 0.03, 0.15),
    (1.0, 0.02, 0.08, -0.55, 0.06, 0.2),
    (3.0, 0.07, 0.13, -0.5, 0.1, 0.4),
)


def fitted(smiles, **options):
    (result,) = fit_all(smiles, "svi", **options)
    assert not holds_arbitrage(result["model"])
    return result


def vogt_quotes():
    strikes = (100 * np.exp(np.linspace(-1, 1.5, 21))).tolist()
    quotes = price(svi((1.0, *VOGT)), strikes, expiry=1.0)["black_vols"]
    terms = {"expiry": 1.0, "forward": 100, "quote_type": "black_vol"}
    return [terms | {"strikes": strikes, "quotes": quotes}]


@pytest.mark.parametrize("quote_type", ["black_vol", "normal_vol"])
def test_slices_are_recovered(quote_type):
    result = fitted(surface_quotes(svi(*SLICES), 11, quote_type))
    assert (result["status"], codes(result), result["fit"]["at_bounds"]) == ("ok", [], [])
    assert np.array(raws_of(result["model"])) == pytest.approx(np.array(SLICES)[:, 1:], rel=2e-3)
    for forms, smile in zip(result["fit"]["svi"], result["smiles"], strict=True):
        atm = price(svi(*SLICES), [100], expiry=smile["expiry"])["black_vols"][0]
        assert forms["jump_wings"]["v"] == pytest.approx(atm**2, rel=1e-5)


@pytest.mark.parametrize("name", ["spx_cboe_2022-06-10", "btc_deribit_2026-05-21"])
def test_it_comes_within_5_percent_of_the_best_known_fit(name):
    best = outside_data("reference/svi.json")["markets"][name]["rmse_bp"]
    result = fitted(outside_data(f"market/{name}.json")["smiles"], weighting="equal")
    assert result["fit"]["converged"]
    assert 1e4 * result["fit"]["rmse"] < 1.05 * best["svi_butterfly_and_calendar_free"]


@pytest.mark.parametrize(
    "name",
    ["spx_cboe_2022-06-10", "spx_yahoo_2026-07-31", "dax_2002", "vix_2023-02-15", "jaeckel_1"],
)
def test_real_markets_give_no_arbitrage(name):
    result = fitted(outside_data(f"market/{name}.json")["smiles"])
    assert result["fit"]["converged"]
    assert "slice_replaced" not in codes(result)


def test_wild_markets_give_no_arbitrage():
    random = np.random.default_rng(2)
    for _ in range(25):
        smiles, level, noise = [], 10 ** random.uniform(-1.5, 0), 10 ** random.uniform(-3, -0.3)
        for expiry in np.sort(10 ** random.uniform(-3, 1.2, random.integers(1, 8))):
            z = np.sort(random.uniform(-4, 3, random.integers(1, 20)))
            shape = np.abs(1 + random.normal(-0.3, 0.3) * z + random.normal(0.1, 0.1) * z * z)
            vols = level * np.sqrt(shape + 0.05) * np.exp(noise * random.normal(size=z.size))
            strikes = 100 * np.exp(np.clip(z * level * expiry**0.5, -8, 8))
            terms = {"expiry": expiry, "forward": 100, "quote_type": "black_vol"}
            smiles.append(terms | {"strikes": strikes, "quotes": vols, "quote_unit": "decimal"})
        assert "slice_replaced" not in codes(fitted(smiles))


def test_vogts_smile_is_repaired_more_closely_than_by_the_published_method():
    smiles = vogt_quotes()
    result = fitted(smiles)
    assert result["fit"]["at_bounds"] == ["slices[0].butterfly"]
    # Gatheral and Jacquier (2014), example 5.1, in raw parameters.
    repaired = svi((1.0, 0.00774091, 0.0692420, -0.334036, 0.0420337, 0.118608))
    theirs = price(repaired, smiles[0]["strikes"], expiry=1.0)["black_vols"]
    assert result["fit"]["rmse"] < 0.2 * np.std(np.subtract(theirs, smiles[0]["quotes"]))


def test_an_expiry_with_one_quote_takes_its_neighbours_shape():
    smiles = surface_quotes(svi(*SLICES), 11)
    whole = copy.deepcopy(smiles[2])
    smiles[2] |= {name: whole[name][6:7] for name in ("strikes", "quotes")}
    result = fitted(smiles)
    assert (result["status"], codes(result)) == ("ok", ["undetermined_parameters"])
    vols = price(result["model"], whole["strikes"], expiry=1.0)["black_vols"]
    assert vols == pytest.approx(whole["quotes"], abs=0.012)


def test_a_term_structure_of_atm_vols_is_fitted_with_a_warning():
    terms = {"forward": 100, "quote_type": "black_vol", "strikes": [100]}
    vols = {0.02: 0.3, 0.1: 0.24, 0.5: 0.22, 2.0: 0.25}
    result = fitted([terms | {"expiry": t, "quotes": [vol]} for t, vol in vols.items()])
    assert (result["status"], codes(result)) == ("ok", ["undetermined_parameters"])
    assert result["fit"]["max_error"] < 1e-6


def test_falling_variance_costs_only_the_expiries_concerned():
    smiles = surface_quotes(svi(*SLICES), 11)
    smiles[2]["quotes"] = [0.6 * vol for vol in smiles[2]["quotes"]]
    result = fitted(smiles)
    assert "calendar_arbitrage" in codes(result)
    assert "slices[2].calendar" in result["fit"]["at_bounds"]
    for smile in result["smiles"][::3]:
        assert smile["model_vols"] == pytest.approx(smile["market_vols"], abs=1e-4)


def test_a_search_that_leaves_arbitrage_is_not_believed(monkeypatch):
    monkeypatch.setattr(fitting, "_ROUNDS", ((0.0, 1e-6),))
    result = fitted(vogt_quotes())
    assert result["status"] == "poor_fit"
    assert "slice_replaced" in codes(result)


def test_weights_and_spreads_are_heeded():
    smiles = surface_quotes(svi(*SLICES), 11)
    true = smiles[1]["quotes"][3]
    smiles[1]["quotes"][3] += 0.03
    assert abs(fitted(smiles)["smiles"][1]["model_vols"][3] - true) > 3e-3
    halves = np.where(np.arange(11) == 3, 0.05, 1e-3)
    spreads = {"bids": smiles[1]["quotes"] - halves, "asks": smiles[1]["quotes"] + halves}
    for more in ({"weights": 1.0 * (halves < 0.01)}, spreads):
        result = fitted([smiles[0], smiles[1] | more, *smiles[2:]])
        assert result["smiles"][1]["model_vols"][3] == pytest.approx(true, abs=1e-4)


def test_error_bars_are_the_scatter_of_refits():
    clean, vols, errors = surface_quotes(svi(*SLICES), 21)[1:3], [], []
    random = np.random.default_rng(0)
    for _ in range(60):
        smiles = [s | {"quotes": s["quotes"] + random.normal(0, 5e-4, 21)} for s in clean]
        (result,) = fit_all(smiles, "svi", include=["error_bars"])
        first = result["model"]["params"]["slices"][0]
        vols.append([*result["smiles"][0]["model_vols"], first["m"]])
        bars = result["smiles"][0]["error_bars"]["std_errors"]
        errors.append([*bars, result["fit"]["std_errors"]["slices[0].m"]])
    assert np.mean(errors, axis=0) == pytest.approx(np.std(vols, axis=0), rel=0.35)


@pytest.mark.parametrize("weighting", ["equal", "vega"])
@pytest.mark.parametrize("noise", [0.0, 0.01])
def test_quote_sensitivities_match_refitting(noise, weighting):
    assert worst_gap(equity_surface(noise), "svi", weighting, bump=1e-4) < 0.01


def test_quote_sensitivities_match_refitting_against_a_wall():
    assert worst_gap(noisy(vogt_quotes(), 0), "svi") < 0.01


@pytest.mark.parametrize(
    ("name", "count"), [("dax_2002", 8), ("btc_deribit_2026-05-21", 12), ("spx_cboe_2022-06-10", 8)]
)
def test_quote_sensitivities_match_refitting_on_real_surfaces(name, count):
    smiles = noisy(outside_data(f"market/{name}.json")["smiles"][:count], 0)
    assert worst_gap(smiles[::-1], "svi", most=6) < 0.01
