import numpy as np
import pytest
import QuantLib as ql

from tests.support import codes, fit, fit_all, refusal

STRIKES = [80, 90, 100, 110, 120]
VOLS = np.array([0.262, 0.226, 0.2, 0.187, 0.186])
SMILE = {"expiry": 1, "forward": 100, "quote_type": "black_vol", "strikes": STRIKES, "quotes": VOLS}
RATES = {"expiry": 1, "forward": 0.03, "quote_type": "normal_vol"}
RATES |= {
    "strikes": [0.02, 0.025, 0.03, 0.035, 0.04],
    "quotes": [0.0088, 0.0085, 0.0085, 0.0089, 0.0095],
}
FORMULA = {"method": "hagan_lognormal"}


def params(smile, **options):
    return pytest.approx(fit(smile, **FORMULA, **options)["model"]["params"], rel=1e-6)


def reasons(result):
    return {quote["index"]: quote["reason"] for quote in result["smiles"][0]["dropped"]}


def black(kind, strike, vol):
    return ql.blackFormula(
        ql.Option.Call if kind == "call" else ql.Option.Put, strike, 100, vol, 0.9
    )


@pytest.mark.parametrize(
    "changes",
    [
        {"strikes": STRIKES[::-1], "quotes": VOLS[::-1]},
        {"strikes": [-20, -10, 0, 10, 20], "strike_type": "offset"},
        {"strikes": [0.8, 0.9, 1, 1.1, 1.2], "strike_type": "moneyness"},
        {"quotes": 100 * VOLS, "quote_unit": "percent"},
        {"quotes": 1e4 * VOLS, "quote_unit": "bp"},
        {"quotes": None, "bids": VOLS - 0.01, "asks": VOLS + 0.01},
        {"weights": [7] * 5},
        {"expiry": "1Y"},
        {"expiry": "12m"},
        {"expiry": "52W 1D"},
        {"expiry": "2031-01-01"},
        {"strikes": [*STRIKES, 130], "quotes": [*VOLS, 0.9], "weights": [1] * 5 + [0]},
    ],
)
def test_the_same_smile_written_another_way(changes):
    result = fit(SMILE | changes, market={"valuation_date": "2030-01-01", "spot": 99}, **FORMULA)
    assert result["status"] == "ok"
    assert result["model"]["params"] == params(SMILE)
    assert result["smiles"][0]["strikes"][:5] == pytest.approx(STRIKES)


def test_many_shuffled_strikes_are_sorted():
    strikes = np.random.default_rng(0).permutation(np.linspace(50, 150, 501))
    smile = fit(SMILE | {"strikes": strikes, "quotes": 20 / strikes}, **FORMULA)["smiles"][0]
    assert smile["strikes"] == sorted(strikes)
    assert smile["market_vols"] == [20 / strike for strike in smile["strikes"]]


@pytest.mark.parametrize(
    ("smile", "factor", "unit"),
    [
        (SMILE | {"quotes": [0.235, 0.162, 0.183, 0.202, 0.262]}, 100, "percent"),
        (SMILE | {"quotes": VOLS / 5}, 100, "percent"),
        (RATES, 1e4, "bp"),
        (RATES, 100, "percent"),
    ],
)
def test_vols_in_an_unstated_unit_are_refused(smile, factor, unit):
    scaled = smile | {"quotes": factor * np.array(smile["quotes"])}
    problem = refusal("calibrate", model={"type": "sabr"}, market={"smiles": [scaled]})
    assert (problem["status"], problem["code"]) == (422, "suspicious_units")
    assert problem["errors"][0]["loc"] == ["market", "smiles", 0, "quote_unit"]
    assert fit(scaled | {"quote_unit": unit}, **FORMULA)["model"]["params"] == params(smile)


def test_high_vols_that_are_real_are_accepted():
    assert fit(SMILE | {"expiry": "2D", "quotes": 15 * VOLS})["status"] != "failed"
    assert (
        fit(SMILE | {"expiry": "2D", "quotes": 40 * VOLS, "quote_unit": "decimal"})["status"]
        != "failed"
    )
    equity = SMILE | {"quote_type": "normal_vol", "quotes": 100 * VOLS}
    assert fit(equity)["status"] == "ok"


@pytest.mark.parametrize(
    ("strike", "quote", "words"),
    [
        (95, 0, "zero"),
        (95, None, "no quote"),
        (95, float("nan"), "no quote"),
        (95, float("inf"), "finite"),
        (95, -0.2, "positive"),
        (0, 0.3, "shift"),
        (-5, 0.3, "shift"),
        (None, 0.3, "strike"),
        (80, 0.3, "repeats"),
    ],
)
def test_a_bad_quote_is_dropped_and_listed(strike, quote, words):
    smile = SMILE | {"strikes": [80, strike, *STRIKES[1:]], "quotes": [VOLS[0], quote, *VOLS[1:]]}
    result = fit(smile, **FORMULA)
    assert result["smiles"][0]["dropped"][0]["strike"] == strike
    assert words in reasons(result)[1]
    assert result["model"]["params"] == params(SMILE)


def test_prices_are_fitted_on_the_out_of_the_money_side():
    kinds, strikes = ["call"] * 5 + ["put"] * 5, STRIKES * 2
    prices = np.array([black(*quote) for quote in zip(kinds, strikes, [*VOLS, *VOLS], strict=True)])
    prices[[0, 1, 7, 8, 9]] += 0.3
    quoted = {"quote_type": "price", "strikes": strikes, "quotes": prices, "option_types": kinds}
    result = fit(SMILE | quoted | {"discount": 0.9}, **FORMULA)
    assert result["smiles"][0]["market_vols"] == pytest.approx(VOLS, rel=1e-12)
    assert list(reasons(result)) == [0, 1, 7, 8, 9]
    assert result["model"]["discount"] == 0.9


def test_prices_outside_their_bounds_are_dropped_with_the_bound():
    prices = [44.0, 36.0, 91.0] + [
        black("call", *quote) for quote in zip(STRIKES, VOLS, strict=True)
    ]
    quoted = {"quote_type": "price", "strikes": [50, 60, 70, *STRIKES], "quotes": prices}
    result = fit(SMILE | quoted | {"option_types": ["call"] * 8, "discount": 0.9}, **FORMULA)
    assert "below discounted intrinsic value 45" in reasons(result)[0]
    assert "vol is 0" in reasons(result)[1]
    assert "upper bound 90" in reasons(result)[2]
    assert result["model"]["params"] == params(SMILE)


def test_crossed_and_one_sided_markets_are_dropped():
    spreads = {"bids": [*(VOLS - 0.01), 0.3, 0, 0.2], "asks": [*(VOLS + 0.01), 0.2, 0.3, None]}
    result = fit(
        SMILE | spreads | {"quotes": None, "strikes": [*STRIKES, 130, 140, 150]}, **FORMULA
    )
    assert [reason.split()[0] for reason in reasons(result).values()] == ["crossed:", "a", "a"]
    assert result["fit"]["within_spread"] == 1


def test_weightings():
    half = np.array([0.02, 0.004, 0.002, 0.004, 0.00001])
    noisy = SMILE | {"quotes": np.add(VOLS, [0.01, -0.005, 0.004, -0.004, 0.003])}
    spread = noisy | {"bids": noisy["quotes"] - half, "asks": noisy["quotes"] + half}
    by_hand = noisy | {"weights": np.maximum(half, 0.0004) ** -2}
    result = fit(spread, **FORMULA)
    assert result["model"]["params"] == params(by_hand)
    assert codes(result) == ["spread_adjusted"]
    inside = np.abs(result["smiles"][0]["model_vols"] - noisy["quotes"]) <= half
    assert 0 < result["fit"]["within_spread"] == inside.mean() < 1
    assert fit(spread, weighting="equal", **FORMULA)["model"]["params"] == params(noisy)
    vegas = [
        ql.BlackCalculator(ql.PlainVanillaPayoff(ql.Option.Call, strike), 100, vol, 1).vega(1)
        for strike, vol in zip(STRIKES, noisy["quotes"], strict=True)
    ]
    assert fit(noisy, weighting="vega", **FORMULA)["model"]["params"] == params(
        noisy | {"weights": vegas}
    )


@pytest.mark.parametrize(
    ("changes", "code", "words"),
    [
        ({"quotes": [0.2, 0, None, 0, 0.2]}, "too_few_quotes", "at least 3"),
        ({"strikes": [], "quotes": []}, "too_few_quotes", "has 0"),
        ({"weights": [0] * 5}, "too_few_quotes", "positive weight"),
        ({"quotes": VOLS[:4]}, "length_mismatch", "`quotes` has 4"),
        ({"quotes": 100 * VOLS}, "suspicious_units", "quote_unit"),
        ({"quotes": None}, "missing_field", "`bids`"),
        ({"forward": None}, "missing_field", "`forward`"),
        ({"forward": -1}, "needs_shift", "`shift`"),
        ({"forward": float("nan")}, "out_of_range", "`forward`"),
        ({"discount": 0}, "out_of_range", "`discount`"),
        ({"quote_type": "price"}, "missing_field", "option_types"),
        ({"expiry": 0}, "invalid_expiry", "future"),
        ({"expiry": "soon"}, "invalid_expiry", "3M"),
        ({"expiry": "2031-01-01"}, "missing_valuation_date", "valuation_date"),
    ],
)
@pytest.mark.parametrize("method", ["pde", "hagan_lognormal", "hagan_normal"])
def test_a_bad_smile_fails_alone(changes, code, words, method):
    smiles = [SMILE | {"id": "first"}, SMILE | changes | {"id": 7}, SMILE | {"id": "first"}]
    first, failed, last = fit_all(smiles, method=method, include=["density", "greeks"])
    assert first == last == fit(smiles[0], method=method, include=["density", "greeks"])
    assert (failed["id"], failed["status"], failed["error"]["code"]) == (7, "failed", code)
    assert words in failed["error"]["message"]
    assert "model" not in failed


def test_strikes_that_miss_the_forward_are_pointed_out():
    assert "extrapolated" in codes(
        fit(RATES | {"strikes": [0.035, 0.04, 0.045, 0.05, 0.055]}, method="hagan_normal")
    )
