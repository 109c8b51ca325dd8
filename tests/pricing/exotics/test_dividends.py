import math

import numpy as np
import pytest

from tests.references.quantlib import black_scholes, finite_differences
from tests.support import (
    call,
    cev,
    codes,
    fit_all,
    heston,
    local_vol,
    outside_data,
    price,
    refusal,
    sabr,
)

ENGINES = ["pde", "monte_carlo", "tree"]
QUARTERLY = [(45, 0.75), (136, 0.75), (227, 0.75), (318, 0.75)]
SKEWED = local_vol((0.4, [-0.5, 0.0, 0.4], [0.4, 0.2, 0.15]), (1.0, [-0.5, 0.5], [0.35, 0.18]))


def paying(model, dividends, spot=100, rate=0.05, borrow=0.0, expiry=1.0):
    """The model on a share that pays these days and amounts."""
    paid = [{"time": days / 365, "amount": amount} for days, amount in dividends]
    forward = spot * math.exp((rate - borrow) * expiry) - sum(
        each["amount"] * math.exp((rate - borrow) * (expiry - each["time"])) for each in paid
    )
    discount = math.exp(-rate * expiry)
    terms = {"curve": {"expiries": [expiry], "forwards": [forward], "discounts": [discount]}}
    if "forward" in model:
        terms = {"forward": forward, "discount": discount}
    return model | terms | {"spot": spot, "dividends": paid}


def flat(vol):
    return local_vol((0.01, [0.0], [vol]), (2, [0.0], [vol]))


def by(engine, model, product, **more):
    return call("exotics", model=model, product=product, engine={"type": engine}, **more)


def allowed(engine, reply):
    return {"pde": 3e-4, "monte_carlo": 4 * reply["std_error"] + 3e-4, "tree": 0.04}[engine]


def test_the_reference_prices_with_cash_dividends():
    for row in outside_data("reference/american_prices.json")["cash_dividends"]["rows"]:
        expiry, paid = row["days"] / 365, zip(row["ex_days"], row["amounts"], strict=True)
        model = paying(flat(row["vol"]), paid, row["spot"], row["rate"], row["yield"], expiry)
        product = {"option_type": row["type"], "strike": row["strike"], "expiry": expiry}
        reply = by("pde", model, product | {"type": "american"}, include=["greeks"])
        assert reply["price"] == pytest.approx(row["american"], abs=2e-5)
        assert reply["greeks"]["delta"] == pytest.approx(row["delta"], abs=1e-4)
        assert reply["greeks"]["gamma"] == pytest.approx(row["gamma"], abs=5e-5)
        european = price(model, [row["strike"]], expiry=expiry, option_type=row["type"])
        assert european["prices"][0] == pytest.approx(row["european"], abs=3e-4)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_barrier_with_a_cash_dividend(engine):
    """QuantLib's finite differences give 4.345."""
    model = paying(flat(0.2), [(30, 5)], rate=0.03)
    product = {"type": "barrier", "strike": 100, "barrier": 90, "barrier_type": "down_out"}
    reply = by(engine, model, product | {"expiry": 1})
    assert reply["price"] == pytest.approx(4.345, abs=5e-4 + allowed(engine, reply))
    assert reply["warnings"] == []


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "model",
    [
        SKEWED,
        SKEWED | {"dividend_model": "proportional"},
        heston(0.04, 1.5, 0.06, 0.5, -0.7),
        cev(2.0, 0.5),
    ],
)
def test_every_engine_gives_a_european_its_documents_price(engine, model):
    model = paying(model, [(100, 6), (280, 2), (365, 1)])
    product = {"type": "european", "option_type": "put", "strike": 92, "expiry": 1}
    reply, wanted = by(engine, model, product), price(model, [92], expiry=1, option_type="put")
    assert reply["price"] == pytest.approx(wanted["prices"][0], abs=allowed(engine, reply))


@pytest.mark.parametrize("kind", ["cash", "proportional"])
@pytest.mark.parametrize(
    "product",
    [
        {"type": "barrier", "strike": 90, "barrier": 118, "barrier_type": "up_out"},
        {"type": "barrier", "strike": 95, "barrier": 88, "barrier_type": "down_in"}
        | {"monitoring": ["100D", "200D", "300D"]},
        {"type": "one_touch", "barrier": 85, "barrier_type": "down", "window": ["50D", "150D"]}
        | {"paid": "at_expiry", "payout": 10},
    ],
)
def test_the_grid_and_a_simulation_agree_across_an_ex_date(kind, product):
    model = paying(SKEWED, [(100, 6)]) | {"dividend_model": kind}
    exact, simulated = (by(engine, model, product | {"expiry": 1}) for engine in ENGINES[:2])
    assert exact["price"] == pytest.approx(simulated["price"], abs=4 * simulated["std_error"])
    assert ("dividends_proportional" in codes(exact)) == (kind == "proportional")


@pytest.mark.parametrize("kind", ["cash", "proportional"])
def test_a_tree_exercises_a_call_just_before_an_ex_date(kind):
    model = paying(SKEWED, [(182, 7)]) | {"dividend_model": kind}
    product = {"type": "american", "strike": 90, "expiry": 1}
    exact, tree = (by(engine, model, product)["price"] for engine in ("pde", "tree"))
    assert tree == pytest.approx(exact, abs=0.05)
    assert exact > price(model, [90], expiry=1)["prices"][0] + 1


def test_the_forward_drops_on_each_ex_date_within_the_curve_and_beyond():
    model = paying(flat(0.2), QUARTERLY)
    model["dividends"].append({"time": 1.2, "amount": 2})
    for time in (44 / 365, 45 / 365, 0.5, 1.1, 1.5):
        calls, puts = (price(model, [100], expiry=time, option_type=s) for s in ("call", "put"))
        paid = [
            d["amount"] * math.exp(-0.05 * d["time"])
            for d in model["dividends"]
            if d["time"] <= time
        ]
        wanted = 100 - sum(paid) - 100 * math.exp(-0.05 * time)
        assert calls["prices"][0] - puts["prices"][0] == pytest.approx(wanted, abs=1e-9)


@pytest.mark.parametrize(
    "model", [flat(0.25), heston(0.04, 1.5, 0.06, 0.5, -0.7), sabr(2, 0.5, -0.4, 0.6)]
)
def test_spot_greeks_hold_the_amounts(model):
    def at(spot, **more):
        return price(paying(model, [(182, 7)], spot), [95], expiry=1, **more)

    greeks = at(100, include=["greeks"])["greeks"]
    down, middle, up = (at(spot)["prices"][0] for spot in (99.8, 100, 100.2))
    assert greeks["delta_spot"][0] == pytest.approx((up - down) / 0.4, rel=1e-4)
    assert greeks["gamma_spot"][0] == pytest.approx((up - 2 * middle + down) / 0.04, rel=2e-3)
    product = {"type": "european", "strike": 95, "expiry": 1}
    for engine in ENGINES[:2]:
        own = by(engine, paying(model, [(182, 7)]), product, include=["greeks"])["greeks"]
        assert own["delta"] == pytest.approx(greeks["delta_spot"][0], abs=2e-3)


def test_theta_keeps_the_dividends_on_their_dates():
    def european(days_on):
        """With the forward held at 80."""
        terms = (True, 80, 365 - days_on, [(182 - days_on, 20)], 800, 400, False)
        return finite_differences(black_scholes(100, 0, 0, 0.2), *terms)

    model = paying(local_vol((1, [0.0], [0.2])), [(182, 20)], rate=0)
    theta = price(model, [80], expiry=1, include=["greeks"])["greeks"]["theta"][0]
    assert theta == pytest.approx((european(4) - european(-4)) * 365 / 8, rel=3e-3)


def test_a_density_after_a_dividend_is_still_a_density():
    model = paying(SKEWED, [(1, 3), (182, 15)])
    density = call("density", model=model, expiry=1)
    assert density["arbitrage_free"]
    assert min(density["pdf"]) >= 0


def test_forwards_that_forget_their_dividends_are_flagged():
    model = paying(flat(0.2), []) | {"dividends": [{"time": 0.1, "amount": 5}]}
    assert "carry_mismatch" in codes(price(model, [100], expiry=1))
    assert "carry_mismatch" not in codes(price(paying(flat(0.2), [(36, 5)]), [100], expiry=1))


def test_dividends_need_a_spot_that_can_pay_them():
    model = paying(flat(0.2), QUARTERLY)
    assert (
        "`spot`" in refusal("price", model=model | {"spot": None}, strikes=[1], expiry=1)["detail"]
    )
    model["dividends"].append({"time": 2, "amount": 500})
    assert price(model, [100], expiry=1.5)["prices"][0] > 0
    assert (
        refusal("price", model=model, strikes=[1], expiry=3)["errors"][0]["loc"][-1] == "dividends"
    )


def flat_smiles(forwards):
    terms = {"quote_type": "black_vol", "quotes": [0.2] * 5, "strike_type": "moneyness"}
    terms["strikes"] = [0.8, 0.9, 1.0, 1.1, 1.2]
    return [terms | {"expiry": expiry, "forward": forward} for expiry, forward in forwards.items()]


def test_a_large_known_dividend_is_one_underlying():
    smiles, market = flat_smiles({0.47: 100, 0.51: 80, 1: 80}), {"spot": 100}
    unlisted = refusal("calibrate", model={"type": "local_vol"}, market=market | {"smiles": smiles})
    assert (unlisted["code"], "`dividends`" in unlisted["detail"]) == ("not_one_underlying", True)
    market["dividends"] = [{"time": 0.5, "amount": 20}]
    (result,) = fit_all(smiles, "local_vol", market=market)
    # Flat vols across it are those of a drop in proportion, and not of one in cash.
    assert (result["status"], codes(result)) == ("ok", ["dividends_proportional"])
    vols = price(result["model"], [70, 80, 90], expiry=0.75)["black_vols"]
    assert vols == pytest.approx([0.2] * 3, abs=2e-4)


@pytest.mark.parametrize("carry", [-0.8, 0.35, 0.8])
@pytest.mark.parametrize("spot", [100, None])
def test_a_high_carry_is_one_underlying(carry, spot):
    smiles = flat_smiles({time: 100 * math.exp(carry * time) for time in (0.25, 1, 2)})
    (result,) = fit_all(smiles, "local_vol", market={"spot": spot})
    assert (result["status"], result["warnings"]) == ("ok", [])


def test_a_fitted_document_reprices_its_quotes_through_the_dividends():
    truth, strikes = paying(SKEWED, [(45, 3), (227, 3)]), np.arange(80.0, 125, 5)
    smiles = []
    for expiry in (0.1, 0.4, 1.0):
        calls, puts = (price(truth, strikes, expiry=expiry, option_type=s) for s in ("call", "put"))
        forward = 100 + (calls["prices"][4] - puts["prices"][4]) * math.exp(0.05 * expiry)
        smile = {
            "expiry": expiry,
            "forward": forward,
            "strikes": strikes,
            "quote_type": "black_vol",
        }
        smiles.append(smile | {"quotes": calls["black_vols"]})
    market = {"spot": 100, "rate": 0.05, "dividends": truth["dividends"]}
    (result,) = fit_all(smiles, "local_vol", market=market)
    for smile, own in zip(smiles, result["smiles"], strict=True):
        saved = price(result["model"], strikes, expiry=smile["expiry"])["black_vols"]
        assert saved == pytest.approx(own["model_vols"], abs=1e-9)
        assert saved[1:-1] == pytest.approx(smile["quotes"][1:-1], abs=1e-3)


@pytest.mark.parametrize("engine", ENGINES[1:])
def test_an_asian_with_past_fixings(engine):
    """QuantLib's Choi engine gives 1.8192."""
    product = {"type": "asian", "strike": 100, "expiry": 0.4, "fixings": [0.2, 0.4]}
    model = paying(flat(0.25), [], rate=0.05, borrow=0.02, expiry=0.4)
    reply = by(engine, model, product | {"past_fixings": [95, 97]})
    assert reply["price"] == pytest.approx(1.8192, abs=5e-3)
    certain = by(engine, model, product | {"past_fixings": [300, 300]})["price"]
    mean = (600 + 100 * math.exp(0.006) + 100 * math.exp(0.012)) / 4
    assert certain == pytest.approx(math.exp(-0.02) * (mean - 100), abs=1e-3)


@pytest.mark.parametrize("engine", ENGINES[1:])
def test_a_window_against_the_partial_time_formula(engine):
    product = {"type": "barrier", "strike": 100, "barrier": 95, "barrier_type": "down_out"}
    reply = by(
        engine, paying(flat(0.2), [], rate=0.03), product | {"expiry": 1, "window": [0, "91D"]}
    )
    assert reply["price"] == pytest.approx(5.6735, abs=allowed(engine, reply))
