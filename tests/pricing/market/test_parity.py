import numpy as np
import pytest
import QuantLib as ql

from tests.support import codes, fit, fit_all, outside_data, refusal

STRIKES = np.arange(70.0, 131.0, 2.5)
TODAY = ql.Settings.instance().evaluationDate


def chain(days, rate=0.05, dividend=0.02, american=False, half_spread=0.02):
    """A synthetic chain on a spot of 100, priced by QuantLib and rounded outward to cents."""
    count = ql.Actual365Fixed()
    curves = (
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, r, count)) for r in (dividend, rate)
    )
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.25, count))
    process = ql.BlackScholesMertonProcess(ql.makeQuoteHandle(100.0), *curves, vol)
    exercise = (
        ql.AmericanExercise(TODAY, TODAY + days) if american else ql.EuropeanExercise(TODAY + days)
    )
    engine = ql.QdFpAmericanEngine(process) if american else ql.AnalyticEuropeanEngine(process)
    prices = []
    for kind in (ql.Option.Call, ql.Option.Put):
        for strike in STRIKES:
            option = ql.VanillaOption(ql.PlainVanillaPayoff(kind, strike), exercise)
            option.setPricingEngine(engine)
            prices.append(option.NPV())
    smile = {"expiry": days / 365, "quote_type": "price", "strikes": np.tile(STRIKES, 2)}
    smile["option_types"] = ["call"] * STRIKES.size + ["put"] * STRIKES.size
    if not half_spread:
        return smile | {"quotes": np.array(prices)}
    bids = np.maximum(np.floor(100 * (np.array(prices) - half_spread)), 0) / 100
    return smile | {"bids": bids, "asks": np.ceil(100 * (np.array(prices) + half_spread)) / 100}


def terms(result):
    return result["model"]["forward"], result["model"]["discount"]


def test_exact_prices_give_the_exact_forward_and_discount():
    result = fit(chain(30, half_spread=0), method="hagan_lognormal")
    assert terms(result) == pytest.approx(
        (100 * np.exp(0.03 * 30 / 365), np.exp(-0.05 * 30 / 365)), rel=1e-12
    )
    assert result["smiles"][0]["market_vols"] == pytest.approx([0.25] * STRIKES.size, rel=1e-6)


def test_stale_crossed_and_zero_quotes_do_not_move_the_line():
    smile = chain(365)
    for index, staleness in ((0, 3), (1, 3), (2, 2), (11, -1), (48, 4), (49, 4)):
        smile["bids"][index] += staleness
        smile["asks"][index] += staleness
    smile["bids"][[14, 30]] = 99, 0
    result = fit(smile, method="hagan_lognormal")
    assert terms(result) == pytest.approx((100 * np.exp(0.03), np.exp(-0.05)), rel=2e-4)
    assert len(result["smiles"][0]["dropped"]) == STRIKES.size + 2
    assert "american_exercise" not in codes(result)


def test_a_short_expiry_borrows_its_rate_or_says_it_has_none():
    short, long = fit_all([chain(2), chain(365)], method="hagan_lognormal")
    assert terms(short) == pytest.approx((100 * np.exp(0.06 / 365), np.exp(-0.1 / 365)), rel=1e-4)
    assert short["model"]["discount"] == pytest.approx(np.exp(-0.1 / 365), abs=2e-6)
    assert "discount_assumed" in codes(short)
    assert "discount_assumed" not in codes(long)
    alone = fit(chain(2), method="hagan_lognormal")
    assert (alone["model"]["discount"], "discount_assumed" in codes(alone)) == (1, True)


def test_a_given_discount_is_kept():
    result = fit(chain(2) | {"discount": 0.9997}, method="hagan_lognormal")
    assert (result["model"]["discount"], "discount_assumed" in codes(result)) == (0.9997, False)


@pytest.mark.parametrize(("rate", "dividend", "kind"), [(0.05, 0, "puts"), (0.01, 0.08, "calls")])
def test_early_exercise_is_noticed(rate, dividend, kind):
    result = fit(chain(180, rate, dividend, american=True), method="hagan_lognormal")
    assert kind in next(
        w["message"] for w in result["warnings"] if w["code"] == "american_exercise"
    )
    assert result["model"]["forward"] == pytest.approx(
        100 * np.exp((rate - dividend) * 180 / 365), rel=3e-3
    )


def test_calls_alone_need_a_forward():
    smile = chain(365) | {"option_types": ["call"] * 2 * STRIKES.size}
    problem = refusal("calibrate", model={"type": "sabr"}, market={"smiles": [smile]})
    assert (problem["code"], problem["errors"][0]["loc"][-1]) == ("no_forward", "forward")


@pytest.mark.parametrize("name", ["spx_cboe_2022-06-10", "spx_yahoo_2026-07-31"])
def test_real_forwards(name):
    wanted = {
        smile["id"]: smile["forward"] for smile in outside_data(f"market/{name}.json")["smiles"]
    }
    for result in fit_all(
        outside_data(f"market/{name}.prices.json")["smiles"], method="hagan_lognormal"
    ):
        assert result["model"]["forward"] == pytest.approx(wanted[result["id"]], rel=2e-3)
        assert "american_exercise" not in codes(result)


def test_real_american_options():
    smiles = outside_data("market/aapl_yfinance_2025-10-06.prices.json")["smiles"]
    assert "american_exercise" in codes(fit_all(smiles, "local_vol")[0])


@pytest.mark.parametrize(("rate", "dividend"), [(0.05, 0), (0.01, 0.08), (0.05, 0.05)])
@pytest.mark.parametrize("days", [180, 730])
@pytest.mark.parametrize("strikes", [range(25), range(10, 15)])
def test_early_exercise_is_no_contradiction_of_the_true_terms(rate, dividend, days, strikes):
    smile, years = chain(days, rate, dividend, american=True), days / 365
    kept = [*strikes, *(STRIKES.size + place for place in strikes)]
    for column in ("strikes", "option_types", "bids", "asks"):
        smile[column] = np.array(smile[column])[kept]
    smile |= {"forward": 100 * np.exp((rate - dividend) * years), "discount": np.exp(-rate * years)}
    assert "parity_mismatch" not in codes(fit(smile, method="hagan_lognormal"))


def test_a_rate_borrowed_from_a_near_expiry_needs_no_warning():
    short, _ = fit_all([chain(2), chain(120)], method="hagan_lognormal")
    assert short["model"]["discount"] == pytest.approx(np.exp(-0.1 / 365), abs=2e-5)
    assert "discount_assumed" not in codes(short)
