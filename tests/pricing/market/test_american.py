import math

import numpy as np
import pytest
from scipy.signal import find_peaks

from tests.references.quantlib import black_scholes, finite_differences, fixed_point
from tests.support import call, codes, fit_all, import_file, outside_data, outside_file, refusal

AAPL = {
    "exercise": "american",
    "spot": 256.7,
    "rate": 0.04,
    "dividends": [{"time": (35 + 91 * k) / 365, "amount": 0.26} for k in range(10)],
}
STRIKES = np.arange(70.0, 135, 5)


def chain(days, rate=0.045, borrow=0.005, spot=100, vol=0.25, strikes=STRIKES, half_spread=0.02):
    """Synthetic quotes about QuantLib's American prices at one vol."""
    process, sides = black_scholes(spot, rate, borrow, vol), (True, False)
    prices = np.array([fixed_point(process, side, k, days) for side in sides for k in strikes])
    return {
        "expiry": days / 365,
        "quote_type": "price",
        "strikes": np.tile(strikes, 2).tolist(),
        "option_types": ["call"] * len(strikes) + ["put"] * len(strikes),
        "bids": np.maximum(prices - half_spread, 0).round(5).tolist(),
        "asks": (prices + half_spread).round(5).tolist(),
    }


def only(smile, chosen):
    return {
        name: np.array(value)[chosen].tolist() if isinstance(value, list) else value
        for name, value in smile.items()
    }


def fitted(smiles, model="sabr", include=(), **market):
    spec = {"method": "hagan_lognormal"} if model == "sabr" else {}
    return fit_all(smiles, model, include=include, market=market, **spec)


def as_american(smiles, **market):
    return fitted(smiles, **{"exercise": "american", "spot": 100, "rate": 0.045} | market)


def reference_chains():
    for case in outside_data("reference/american_chain.json")["cases"].values():
        dividends = [{"time": f"{d['days']}D", "amount": d["amount"]} for d in case["dividends"]]
        for name, market in case["markets"].items():
            yield name, market["smiles"], dividends, case["truth"]


def test_the_reference_chains_give_their_forwards_and_european_vols():
    for name, smiles, dividends, truths in reference_chains():
        forward_bp, vol_bp = (17, 24) if name == "local_vol" else (1, 2)
        results = as_american(smiles, rate=0.05, dividends=dividends)
        for result, truth in zip(results, truths, strict=True):
            smile = result["smiles"][0]
            assert smile["forward"] == pytest.approx(truth["forward"], rel=1e-4 * forward_bp)
            assert smile["discount"] == pytest.approx(truth["discount"])
            assert smile["strikes"] == truth["strikes"]
            wanted = pytest.approx(truth["european_black_vols"], abs=1e-4 * vol_bp)
            assert smile["market_vols"] == wanted
            assert smile["early_exercise"]["borrow"] == pytest.approx(0.01, abs=1.2e-3)
            assert result["warnings"] == []


@pytest.mark.parametrize(
    ("rate", "borrow", "vol"),
    [(0.045, 0.005, 0.25), (0.03, 0.3, 0.6), (-0.01, 0.0, 0.2), (0.12, 0.0, 0.3), (0.0, 0.04, 0.2)],
)
def test_quantlibs_american_prices_give_back_their_vol_and_borrow(rate, borrow, vol):
    smiles = [chain(days, rate, borrow, vol=vol, half_spread=0.005) for days in (91, 365, 730)]
    for result in as_american(smiles, rate=rate):
        smile = result["smiles"][0]
        forward = 100 * math.exp((rate - borrow) * smile["expiry"])
        assert smile["forward"] == pytest.approx(forward, rel=2e-4)
        dear = (
            np.abs(np.log(np.array(smile["strikes"]) / forward)) < 2 * vol * smile["expiry"] ** 0.5
        )
        assert np.array(smile["market_vols"])[dear] == pytest.approx(vol, rel=1.2e-3)


def test_each_premium_is_reported_and_bids_and_asks_lose_their_own():
    given, process = chain(365, half_spread=0.05), black_scholes(100, 0.045, 0.005, 0.25)
    market = {"exercise": "american", "spot": 100, "rate": 0.045}
    smile = fitted([given], include=["spreads"], **market)[0]["smiles"][0]
    for at, strike in enumerate(smile["strikes"]):
        terms = (strike >= smile["forward"], strike, 365)
        european = finite_differences(process, *terms, [], 400, 400, american=False)
        premium = fixed_point(process, *terms) - european
        assert smile["early_exercise"]["premiums"][at] == pytest.approx(premium, abs=3e-3)
    at = smile["strikes"].index(100)
    for side, move in (("bid_vols", -0.05), ("ask_vols", 0.05)):
        american = fixed_point(black_scholes(100, 0.045, 0.005, smile[side][at]), False, 100, 365)
        assert american == pytest.approx(fixed_point(process, False, 100, 365) + move, abs=3e-3)


@pytest.mark.parametrize("terms", [{}, {"forward": 100}])
def test_options_on_futures(terms):
    strikes = np.arange(50.0, 160, 10)
    smile = chain(365, 0.05, 0.05, strikes=strikes, half_spread=0.002) | terms
    (result,) = as_american([smile], spot=None, rate=0.05)
    smile = result["smiles"][0]
    assert smile["forward"] == pytest.approx(100, rel=1e-4)
    assert smile["market_vols"][1:] == pytest.approx([0.25] * 10, abs=2e-4)
    assert smile["early_exercise"]["borrow"] == pytest.approx(0.05)
    assert "futures_assumed" not in codes(result)


def test_a_share_with_no_spot_is_not_quietly_taken_for_a_future():
    assert "futures_assumed" in codes(as_american([chain(365)], spot=None)[0])


def test_puts_alone_with_a_forward_keep_those_in_the_money_until_they_are_exercised():
    strikes = np.arange(80.0, 165, 10)
    smile = only(chain(365, strikes=strikes, half_spread=0.002), slice(strikes.size, None))
    smile = as_american([smile | {"forward": 100 * math.exp(0.04)}])[0]["smiles"][0]
    assert smile["strikes"] == [80, 90, 100, 110, 120, 130]
    assert smile["market_vols"] == pytest.approx([0.25] * 6, abs=1e-3)
    assert all("exercise value" in quote["reason"] for quote in smile["dropped"])


def special_dividend():
    """QuantLib's prices at a vol of 20%, with a dividend of 20 at half a year."""
    process, strikes = black_scholes(100, 0, 0, 0.2), np.arange(60.0, 150, 10).tolist()
    terms = [
        (side, strike, 366, [(183, 20)], 400, 400) for side in (True, False) for strike in strikes
    ]
    smile = {"expiry": "366D", "quote_type": "price", "strikes": strikes * 2, "discount": 1}
    smile["quotes"] = [round(finite_differences(process, *each), 3) for each in terms]
    return smile | {"option_types": ["call"] * 9 + ["put"] * 9}


def test_a_special_dividend_gives_back_a_flat_local_vol():
    market = {"exercise": "american", "spot": 100, "dividends": [{"time": "183D", "amount": 20}]}
    (result,) = fitted([special_dividend()], "local_vol", **market)
    assert (result["status"], result["warnings"]) == ("ok", [])
    assert result["smiles"][0]["forward"] == pytest.approx(80, abs=0.02)
    grid = call("surface", model=result["model"], expiries=[0.4], strikes=[85, 100, 115])
    assert grid["local_vols"][0] == pytest.approx([0.2] * 3, abs=3e-3)
    product = {"type": "american", "strike": 100, "expiry": "366D"}
    repriced = call("exotics", model=result["model"], product=product)["price"]
    assert repriced == pytest.approx(special_dividend()["quotes"][4], abs=0.02)


def test_a_stale_spot_is_not_read_as_a_borrow():
    strikes = np.arange(94.0, 107, 2)
    smiles = [chain(days, strikes=strikes, half_spread=0.002) for days in (3, 10, 24, 52)]
    for result in as_american(smiles, spot=100.6):
        smile = result["smiles"][0]
        assert "stale_spot" in codes(result)
        assert smile["early_exercise"]["borrow"] == pytest.approx(0.005, abs=3e-3)
        assert smile["market_vols"][len(smile["strikes"]) // 2] == pytest.approx(0.25, abs=2e-4)


def test_a_forward_that_the_prices_contradict():
    assert "parity_mismatch" in codes(as_american([chain(365) | {"forward": 100}])[0])


def test_a_smile_with_no_pairs_fails_alone():
    good, bad = as_american([chain(91), only(chain(365), slice(STRIKES.size))])
    assert (good["status"], bad["error"]["code"]) == ("ok", "no_forward")


@pytest.mark.parametrize(
    ("market", "word"),
    [
        ({"exercise": "american", "spot": 100}, "`rate`"),
        ({"rate": 0.04, "dividends": [{"time": 0.1, "amount": 1}]}, "`spot`"),
        ({"spot": 100, "dividends": [{"time": 0.1, "amount": 101}]}, "dividends"),
    ],
)
def test_refusals(market, word):
    market = market | {"smiles": [chain(91)]}
    assert word in refusal("calibrate", model={"type": "sabr"}, market=market)["detail"]


def test_zero_rates_give_the_discounts():
    rates = [{"expiry": "6M", "rate": 0.02}, {"expiry": "2Y", "rate": 0.05}]
    smile = {
        "forward": 100,
        "quote_type": "black_vol",
        "strikes": [90, 100, 110],
        "quotes": [0.2] * 3,
    }
    smiles = [smile | {"expiry": 1}, smile | {"expiry": 1, "discount": 0.9}]
    discounts = [result["smiles"][0]["discount"] for result in fitted(smiles, rate=rates)]
    assert discounts == pytest.approx([math.exp(-0.04), 0.9])


def humps(density):
    cdf, pdf = np.array(density["cdf"]), np.array(density["pdf"])
    return find_peaks(pdf[(cdf > 0.01) & (cdf < 0.99)], prominence=0.02 * pdf.max())[0].size


def test_apples_densities_have_one_hump():
    smiles = outside_data("market/aapl_yfinance_2025-10-06.prices.json")["smiles"]
    (result,) = fitted(smiles, "local_vol", ["density"], **AAPL)
    assert [humps(smile["density"]) for smile in result["smiles"]] == [1] * 21
    assert result["model"]["dividends"] == AAPL["dividends"]


def test_an_import_takes_exercise_rate_and_dividends():
    content = outside_file("files/aapl_yfinance_2025-10-06.csv").read_bytes()
    terms = {"exercise": "american", "spot": 256.7, "rate": 0.04, "valuation_date": "2025-10-06"}
    market = import_file(content, dividends="2025-11-10:0.26, 4M:0.26, 0.6:0.26", **terms)["market"]
    assert [each["time"] for each in market["dividends"]] == pytest.approx([35 / 365, 1 / 3, 0.6])
    market["smiles"] = market["smiles"][-1:]
    (result,) = call("calibrate", model={"type": "sabr"}, market=market, include=[])["results"]
    assert max(result["smiles"][0]["early_exercise"]["premiums"]) > 2


def is_noticed(smiles, **market):
    return any("american_exercise" in codes(result) for result in fitted(smiles, **market))


def test_american_prices_are_noticed_with_or_without_a_forward():
    for _, smiles, _, truths in reference_chains():
        terms = [{"forward": truth["forward"], "discount": truth["discount"]} for truth in truths]
        assert is_noticed(smiles)
        assert is_noticed([smile | own for smile, own in zip(smiles, terms, strict=True)])
    apple = outside_data("market/aapl_yfinance_2025-10-06.prices.json")["smiles"]
    assert is_noticed(apple)
    assert sum(is_noticed([smile]) for smile in apple if smile["expiry"] > 0.2) >= 10  # of 14


@pytest.mark.parametrize(
    "make",
    [
        lambda: chain(182, strikes=np.arange(90.0, 111, 2.5)),
        lambda: chain(182, 0.02, 0.15),
        lambda: chain(365, 0.05, 0.05),
        lambda: special_dividend() | {"forward": 80},
        lambda: (
            only(chain(365, strikes=np.arange(90.0, 175, 10)), slice(9, None)) | {"forward": 104}
        ),
    ],
    ids=["narrow", "hard to borrow", "future", "special dividend", "puts alone"],
)
def test_one_expiry_is_enough_and_the_warning_names_the_fields(make):
    smile = make()
    (result,) = fitted([smile], spot=100)
    message = result["warnings"][codes(result).index("american_exercise")]["message"]
    assert all(word in message for word in ('"exercise": "american"', "`rate`", "`dividends`"))
    assert not is_noticed([smile], spot=100, exercise="european")


@pytest.mark.parametrize("name", ["spx_cboe_2022-06-10", "spx_yahoo_2026-07-31"])
def test_no_false_alarm_on_an_index_or_on_any_of_its_expiries(name):
    smiles = outside_data(f"market/{name}.prices.json")["smiles"]
    assert not is_noticed(smiles)
    assert not any(is_noticed([smile]) for smile in smiles if len(smile["strikes"]) > 50)


def test_no_false_alarm_on_bitcoin():
    content = outside_file("files/btc_deribit_export_2024_26APR24.csv").read_bytes()
    market = import_file(content, premium="coin", valuation_date="2024-03-01")["market"]
    assert not is_noticed(**market)


def test_no_false_alarm_on_noisy_european_chains():
    random, process = np.random.default_rng(0), black_scholes(100, 0.045, 0.005, 0.25)
    terms = [(side, k, 182, [], 200, 50, False) for side in (True, False) for k in STRIKES]
    prices, smile = np.array([finite_differences(process, *each) for each in terms]), chain(182)
    for count in np.tile([5, 7, 9, 13], 15):
        halves = 0.01 + random.uniform(0, 0.02) * prices
        mids = prices + halves * random.uniform(-1, 1, prices.size)
        noisy = smile | {
            "bids": (mids - halves).round(2).tolist(),
            "asks": (mids + halves).round(2).tolist(),
        }
        assert not is_noticed([only(noisy, np.tile(np.abs(STRIKES - 100) < 2.5 * count, 2))])
