"""A local vol fit, judged on what it was not shown. Quotes are synthetic unless they are named."""

import numpy as np
import pytest
from scipy.special import ndtr

from benchmarks import prediction
from benchmarks.prediction import humps
from pricing.vanilla.vols import BLACK
from tests.support import call, codes, fit_all, heston, outside_data, price

HESTON = heston(0.04, 2, 0.05, 0.9, -0.7)
LOCAL_VOL = {"model_type": "local_vol"}


def fit(smiles, **options):
    return fit_all(smiles, "local_vol", include=["density"], **options)[0]


def smile(expiry, strikes, vols):
    terms = {"id": f"T{expiry}", "expiry": expiry, "forward": 100, "quote_type": "black_vol"}
    return terms | {"strikes": strikes, "quotes": np.array(vols)}


def heston_smile(expiry, strikes):
    return smile(expiry, strikes, price(HESTON, strikes, expiry=expiry)["black_vols"])


def table(count, change=lambda vols: vols):
    smiles = [heston_smile(expiry, np.linspace(80, 120, count)) for expiry in (0.25, 0.5, 1)]
    return [each | {"quotes": change(each["quotes"])} for each in smiles]


def rounded(vols):
    return np.round(vols, 3)


def hump_counts(result):
    return [humps(each["density"]) for each in result["smiles"]]


def errors(result, truth):
    return np.concatenate([s["model_vols"] for s in result["smiles"]]) - np.concatenate(
        [s["quotes"] for s in truth]
    )


@pytest.mark.parametrize("count", [5, 7, 9, 12, 16, 21, 24, 25, 41, 90])
def test_a_rounded_table_has_one_hump_and_its_rounding_as_noise(count):
    result = fit(table(count, rounded))
    assert (result["status"], result["warnings"], hump_counts(result)) == ("ok", [], [1, 1, 1])
    assert result["fit"]["noise"] == pytest.approx([1e-3 / 12**0.5] * 3, rel=0.35)
    assert np.std(errors(result, table(count))) < 3.3e-4


@pytest.mark.parametrize("count", [15, 24, 25, 60])
@pytest.mark.parametrize("size", [2e-4, 2e-3])
def test_the_noise_that_was_added_is_found_and_partly_removed(count, size):
    random, truth = np.random.default_rng(count), table(count)
    results = [fit(table(count, lambda v: v + random.normal(0, size, count))) for _ in range(3)]
    assert np.median([result["fit"]["noise"] for result in results]) == pytest.approx(
        size, rel=0.35
    )
    assert np.std([errors(result, truth) for result in results]) < 0.85 * size
    assert [hump_counts(result) for result in results] == [[1, 1, 1]] * 3


@pytest.mark.parametrize("count", [3, 5, 11, 24, 25, 90])
def test_exact_quotes_are_fitted_closely(count):
    assert np.abs(errors(fit(table(count)), table(count))).max() < 2e-5


def event_smile(expiry, jump):
    """Black's model at 20%, after a jump up or down that is equally likely."""
    strikes, prices = np.linspace(80, 120, 21), 0
    for forward in (100 + jump, 100 - jump):
        d1 = np.log(forward / strikes) / (0.2 * expiry**0.5) + 0.1 * expiry**0.5
        prices += 0.5 * (forward * ndtr(d1) - strikes * ndtr(d1 - 0.2 * expiry**0.5))
    log_prices = np.log(prices - np.maximum(100 - strikes, 0))
    return smile(expiry, strikes, BLACK.vols(log_prices, strikes, 100.0, expiry))


@pytest.mark.parametrize("half_spread", [0, 0.003])
def test_a_true_event_keeps_both_humps_with_no_warning(half_spread):
    quotes = event_smile(0.05, 8)
    quotes["quotes"] = rounded(quotes["quotes"])
    if half_spread:
        quotes |= {"bids": quotes["quotes"] - half_spread, "asks": quotes["quotes"] + half_spread}
    result = fit([quotes])
    assert (hump_counts(result), codes(result)) == ([2], [])


def test_humps_that_come_from_fitting_noise_are_warned_of_by_smile():
    result = fit(table(21, rounded), smoothing=0)
    assert min(hump_counts(result)) > 2
    (warning,) = result["warnings"]
    assert warning["code"] == "unsupported_humps"
    assert "'T0.25'" in warning["message"]


def test_published_tables_have_few_humps_and_small_errors():
    limits = {"dax_2002": 15, "sx5e_2010": 5, "kahale_spx_1995": 8, "spx_grid_2025-10-17": 6}
    several = 0
    for name, limit in limits.items():
        result = fit(outside_data(f"market/{name}.json")["smiles"])
        quoted = [{"quotes": each["market_vols"]} for each in result["smiles"]]
        assert 1e4 * np.abs(errors(result, quoted)).mean() <= limit
        several += sum(count > 1 for count in hump_counts(result))
    assert several <= 5


def from_10_to_90_delta():
    ranges = {0.25: (85, 109.6), 0.5: (79.7, 113.7), 1: (73.6, 120.1)}
    return [heston_smile(expiry, np.linspace(*ends, 15)) for expiry, ends in ranges.items()]


def test_wings_follow_the_model_that_made_the_quotes():
    model, strikes = fit(from_10_to_90_delta())["model"], [50, 60, 135, 150]
    found, truth = (price(m, strikes, expiry=1)["black_vols"] for m in (model, HESTON))
    assert found == pytest.approx(truth, abs=0.006)


def test_beyond_the_quotes_is_extrapolated_though_the_slice_has_points_there():
    model = fit(from_10_to_90_delta())["model"]
    assert model["params"]["slices"][-1]["log_moneyness"][0] < np.log(0.5)
    assert codes(price(model, [73.6, 120.1], expiry=1)) == []
    for strike in (73, 121):
        assert codes(price(model, [strike], expiry=1)) == ["extrapolated"]


def test_flat_quotes_get_flat_wings():
    model = fit([smile(t, [90, 95, 100, 105, 110], [0.2] * 5) for t in (0.5, 1)])["model"]
    assert price(model, [50, 200], expiry=1)["black_vols"] == pytest.approx([0.2] * 2, abs=5e-4)


@pytest.mark.parametrize(("expiry", "vol"), [(0.02, 0.2), (1, 0.8), (10, 0.5)])
def test_steep_wings_keep_to_lees_bound(expiry, vol):
    places = np.linspace(-1.3, 1.3, 9)
    vols = vol * np.sqrt(1 + 0.15 * places**2)
    model = fit([smile(expiry, 100 * np.exp(places * vol * expiry**0.5), vols)])["model"]
    for side in (-1, 1):
        distances = np.linspace(1.3 * vol * expiry**0.5, 11, 40)
        vols = price(model, 100 * np.exp(side * distances), expiry=expiry)["black_vols"]
        assert (np.diff(np.square(vols)) * expiry / np.diff(distances)).max() < 2


def test_a_wing_leaves_room_for_a_later_and_wider_expiry():
    def floored(expiry, reach):
        strikes = 100 * np.exp(np.linspace(-reach, reach, 15))
        return smile(expiry, strikes, 0.2 - 0.05 * np.tanh(np.log(strikes / 100) / 0.15))

    smiles = [floored(0.25, 0.1), floored(0.26, 0.4)]
    assert call("arbitrage", market={"smiles": smiles})["arbitrage_free"]
    assert np.abs(errors(fit(smiles), smiles)).max() < 5e-4


@pytest.mark.parametrize(
    ("name", "flat_wings"), [("spx_cboe_2022-06-10", 470), ("btc_deribit_2026-05-21", 508)]
)
def test_listed_chains_wings_are_much_nearer_than_flat_ones(name, flat_wings):
    smiles = outside_data(f"market/{name}.json")["smiles"]
    missed, _ = prediction.misses(LOCAL_VOL, prediction.held_out_wings(smiles))
    assert 1e4 * np.sqrt(np.mean(missed**2)) < 0.65 * flat_wings
