import math

import numpy as np
import pytest
from scipy.signal import fftconvolve
from scipy.stats import norm

from tests.references.quantlib import black_scholes, fixed_point
from tests.support import (
    call,
    cev,
    codes,
    dynamic_sabr,
    heston,
    local_vol,
    outside_data,
    price,
    refusal,
    sabr,
    with_carry,
)

SKEWED = with_carry(
    local_vol((0.4, [-0.5, 0.0, 0.4], [0.4, 0.2, 0.15]), (1.0, [-0.5, 0.5], [0.35, 0.18])),
    100,
    0.05,
    0.01,
)
HESTON = with_carry(heston(0.04, 1.5, 0.06, 0.5, -0.7), 100, 0.05, 0.0)
DOWN_OUT = {"type": "barrier", "strike": 100, "barrier_type": "down_out", "expiry": 1}


def flat(vol, rate, dividend_yield=0.0, spot=100):
    model = local_vol((0.01, [0.0], [vol]), (10, [0.0], [vol]))
    return with_carry(model, spot, rate, dividend_yield)


def on_grid(model, product, greeks=False, **engine):
    include = ["greeks"] * greeks
    engine = {"type": "pde", **engine}
    return call("exotics", model=model, product=product, engine=engine, include=include)


def check(reply, value, delta, gamma):
    assert abs(reply["price"] - value) <= reply["bias"] + 1e-7 < 5e-5
    assert reply["greeks"]["delta"] == pytest.approx(delta, abs=5e-6)
    assert reply["greeks"]["gamma"] == pytest.approx(gamma, abs=5e-6)
    assert (reply["std_error"], reply["warnings"]) == (0, [])


def test_black_scholes_barriers_with_their_greeks():
    for kind, level, side, strike, *wanted in outside_data("reference/pde.json")["black_scholes"][
        "barriers"
    ]:
        product = {"type": "barrier", "barrier_type": kind, "barrier": level, "rebate": 3}
        product |= {"option_type": side, "strike": strike, "expiry": 0.5}
        check(on_grid(flat(0.25, 0.08, 0.04), product, greeks=True), *wanted)


def test_black_scholes_touches_with_their_greeks():
    for name, levels, *wanted in outside_data("reference/pde.json")["black_scholes"]["touches"]:
        product = {"type": "double_no_touch", "lower": levels[0], "upper": levels[-1]}
        if len(levels) == 1:
            product = {"type": "one_touch", "barrier": levels[0]}
            product["barrier_type"] = "up" if " up" in name else "down"
            product["paid"] = "at_hit" if "at hit" in name else "at_expiry"
        check(on_grid(flat(0.25, 0.08, 0.04), product | {"expiry": 0.5}, greeks=True), *wanted)


def test_knock_ins_from_haug():
    rows = outside_data("reference/exotics_and_cev.json")["black_scholes_barrier"]["rows"]
    for row in (row for row in rows if row["barrier_type"].endswith("in")):
        terms = {key: row[key] for key in ("barrier_type", "barrier", "option_type", "strike")}
        reply = on_grid(
            flat(0.25, 0.08, 0.04), {"type": "barrier", "expiry": 0.5, "rebate": 3} | terms
        )
        assert reply["price"] == pytest.approx(row["price"], abs=1e-4), row


def american(case):
    product = {"type": "american", "option_type": case["type"], "strike": case["strike"]}
    return product | {"expiry": case["days"] / 365}


def test_american_prices_including_two_boundaries():
    for case in outside_data("reference/american_prices.json")["continuous"]:
        model = flat(case["vol"], case["rate"], case["yield"], case["spot"])
        wanted = case["quantlib"] or case["fd"]
        usual = on_grid(model, american(case), greeks=True)
        assert abs(usual["price"] - wanted) < min(usual["bias"] + case["tolerance"], 2e-5), case
        assert usual["greeks"]["delta"] == pytest.approx(case["delta"], abs=2e-4)
        assert usual["greeks"]["gamma"] == pytest.approx(case["gamma"], abs=5e-5)
        fine = on_grid(model, american(case), tolerance=case["tolerance"])
        assert fine["price"] == pytest.approx(wanted, abs=case["tolerance"]), case


def test_the_premium_of_andersen_lake_and_offengenden_with_no_engine_named():
    product = {"option_type": "put", "strike": 100, "expiry": 1}
    early, late = (
        call("exotics", model=flat(0.25, 0.05, 0.05), product=product | {"type": "american"}),
        on_grid(flat(0.25, 0.05, 0.05), product | {"type": "european"}),
    )
    assert early["price"] - late["price"] == pytest.approx(0.1069527, abs=1e-5)


def test_a_put_that_is_exercised_today():
    product = {"type": "american", "option_type": "put", "strike": 200, "expiry": 1}
    reply = on_grid(flat(0.2, 0.05), product, greeks=True)
    assert reply["price"] == pytest.approx(100, abs=1e-10)
    assert [reply["greeks"][name] for name in ("delta", "gamma", "vega")] == pytest.approx(
        [-1, 0, 0], abs=1e-9
    )


def down_and_out_by_convolution(barrier, dates, vol=0.2, rate=0.03):
    """A call struck at 100, by the midpoint rule on cells that start at the barrier."""
    step, years = 2e-4, 1 / dates
    x = math.log(barrier / 100) + step * (np.arange(8000) + 0.5)
    drift, deviation = (rate - vol**2 / 2) * years, vol * math.sqrt(years)
    kernel = step * norm.pdf(step * np.arange(-1500, 1501), drift, deviation)
    chances = step * norm.pdf(x, drift, deviation)
    for _ in range(dates - 1):
        chances = fftconvolve(chances, kernel, mode="same")
    return math.exp(-rate) * chances @ np.maximum(100 * np.exp(x) - 100, 0)


@pytest.mark.parametrize(("barrier", "dates"), [(101, 252), (99.9, 52), (90, 12)])
def test_barriers_on_dates_even_from_beyond_them(barrier, dates):
    product = DOWN_OUT | {"barrier": barrier, "monitoring": np.arange(1, dates + 1) / dates}
    reply = on_grid(flat(0.2, 0.03), product)
    assert reply["price"] == pytest.approx(down_and_out_by_convolution(barrier, dates), abs=1e-4)
    assert reply["bias"] < 2e-4


def test_a_tree_that_cannot_resolve_the_dates_says_so_and_gives_its_error():
    product = DOWN_OUT | {"barrier": 100.5, "monitoring": np.arange(1, 253) / 252}
    reply = call("exotics", model=flat(0.2, 0.03), product=product, engine={"type": "tree"})
    miss = abs(reply["price"] - down_and_out_by_convolution(100.5, 252))
    assert reply["bias"] == pytest.approx(miss, abs=2e-3)
    assert "`pde`" in reply["warnings"][codes(reply).index("tree_accuracy")]["message"]


def test_a_window_against_the_partial_time_formula():
    """The value is that of QuantLib's AnalyticPartialTimeBarrierOptionEngine."""
    product = DOWN_OUT | {"barrier": 95, "window": [0, "91D"]}
    assert on_grid(flat(0.2, 0.03), product)["price"] == pytest.approx(5.6735, abs=6e-5)


def test_a_window_keeps_only_its_own_dates():
    dated = DOWN_OUT | {"barrier": 95, "monitoring": [0.25, 0.5]}
    windowed = dated | {"monitoring": [0.1, 0.25, 0.5, 0.9], "window": [0.25, 0.6]}
    assert on_grid(SKEWED, windowed) == on_grid(SKEWED, dated)


@pytest.mark.parametrize(
    ("model", "forward"),
    [
        (HESTON, 100 * math.exp(0.05)),
        (sabr(2.0, 0.5, -0.5, 0.8, 104, spot=100), 104),
        (sabr(20.0, 0.0, 0.3, 0.6, 100), 100),
        (sabr(1.5, 0.5, 0.3, 0.6, 100, shift=50, spot=97), 100),
        (cev(600, -0.6, 104, spot=100), 104),
        (dynamic_sabr(0.7, (0.3, 0.8, -0.5, 1.2), (1, 0.9, -0.3, 0.6)), 100),
        (SKEWED, 100 * math.exp(0.04)),
    ],
)
def test_a_european_has_the_price_and_greeks_of_any_document(model, forward):
    wanted = price(model, [95], expiry=1, option_type="put", include=["greeks"])
    product = {"type": "european", "option_type": "put", "strike": 95, "expiry": 1}
    reply, growth = on_grid(model, product, greeks=True), forward / model.get("spot", forward)
    assert reply["price"] == pytest.approx(wanted["prices"][0], rel=2e-4)
    for name, power in (("delta", 1), ("gamma", 2), ("vega", 0)):
        own = wanted["greeks"][name][0] * growth**power
        assert reply["greeks"][name] == pytest.approx(own, rel=2e-3), name
    assert "local_vol_dynamics" not in codes(reply)


def test_negative_rates_under_normal_vols():
    model = sabr(0.008, 0.0, 0.0, 0.0, -0.002, 5)
    product = {"type": "one_touch", "barrier": -0.01, "barrier_type": "down"}
    wanted = 2 * norm.cdf(-0.008 / (0.008 * math.sqrt(5)))  # by reflection
    assert on_grid(model, product)["price"] == pytest.approx(wanted, abs=2e-6)


@pytest.mark.parametrize(
    "product",
    [
        DOWN_OUT | {"barrier": 88, "rebate": 2},
        DOWN_OUT | {"barrier": 90, "barrier_type": "down_in", "monitoring": [0.3, 0.7]},
        {"type": "double_no_touch", "lower": 75, "upper": 125, "payout": 10, "expiry": 1},
    ],
)
def test_the_grid_and_a_simulation_of_local_vol_agree(product):
    simulated = call("exotics", model=SKEWED, product=product)
    wanted = pytest.approx(simulated["price"], abs=4 * simulated["std_error"])
    assert on_grid(SKEWED, product)["price"] == wanted


@pytest.mark.parametrize("method", ["trinomial", "barle_cakici"])
def test_the_grid_and_a_tree_agree_on_an_american(method):
    product = {"type": "american", "option_type": "put", "strike": 105, "expiry": 1}
    tree = call("exotics", model=SKEWED, product=product, engine={"type": "tree", "method": method})
    assert on_grid(SKEWED, product)["price"] == pytest.approx(tree["price"], abs=0.02)


def test_a_step_in_the_curve_is_a_jump():
    curve = {"expiries": [0.5, 0.5 + 1e-7, 1], "forwards": [100, 80, 80]}
    model = flat(0.2, 0.0) | {"curve": curve}
    reply = on_grid(model, {"type": "european", "strike": 80, "expiry": 1})
    assert reply["price"] == pytest.approx(80 * (2 * norm.cdf(0.1) - 1), abs=1e-4)


def test_a_barrier_that_has_been_hit():
    out = on_grid(SKEWED, DOWN_OUT | {"barrier": 101, "rebate": 2}, greeks=True)
    assert (out["price"], out["greeks"]["delta"], codes(out)) == (2, 0, ["barrier_crossed"])
    knocked_in = on_grid(SKEWED, DOWN_OUT | {"barrier": 101, "barrier_type": "down_in"})
    assert knocked_in["price"] == pytest.approx(
        price(SKEWED, [100], expiry=1)["prices"][0], abs=3e-4
    )


def test_models_are_compared_and_stochastic_vol_is_flagged():
    product, engine = DOWN_OUT | {"barrier": 90}, {"type": "pde"}
    reply = call("compare", models=[SKEWED, HESTON], product=product, engine=engine)
    assert [codes(result) for result in reply["results"]] == [[], ["local_vol_dynamics"]]
    assert reply["range"]["std_error"] == 0


def test_a_formula_that_holds_arbitrage_is_flagged():
    model = sabr(0.05, 0.5, -0.3, 0.6, 0.03, 20, method="hagan_lognormal")
    reply = on_grid(model, {"type": "european", "option_type": "put", "strike": 0.005})
    assert {"negative_density", "method_differs"} <= set(codes(reply))
    wanted = price(model, [0.005], option_type="put")["prices"][0]
    assert abs(reply["price"] - wanted) <= reply["bias"]


def test_a_tolerance_that_cannot_be_met_is_reported(monkeypatch):
    monkeypatch.setattr("app.tasks.exotics.on_grid.MOST_WORK", 1e5)
    reply = on_grid(SKEWED, DOWN_OUT | {"barrier": 90}, tolerance=1e-12)
    assert codes(reply) == ["pde_accuracy"]


@pytest.mark.parametrize(
    ("product", "engine", "field"),
    [
        ({"type": "asian", "strike": 100, "fixings": [0.5, 1]}, "pde", ["engine", "type"]),
        ({"type": "american", "strike": 100}, "monte_carlo", ["engine", "type"]),
        (DOWN_OUT | {"barrier": 90, "window": [0.5, 0.2]}, "pde", ["product", "window"]),
        (DOWN_OUT | {"barrier": 90, "window": [0.5, 2]}, "pde", ["product", "window"]),
        ({"type": "american", "strike": 100, "expiry": None}, "pde", ["product", "expiry"]),
    ],
)
def test_refusals(product, engine, field):
    problem = refusal(
        "exotics", model=SKEWED, product={"expiry": 1} | product, engine={"type": engine}
    )
    assert problem["errors"][0]["loc"] == field


def test_the_error_estimate_covers_the_error_of_random_americans():
    random, ratios = np.random.default_rng(0), []
    for _ in range(40):
        rate, payout, vol, strike = random.uniform([0.01, 0, 0.08, 60], [0.12, 0.12, 0.8, 150])
        is_call, days = random.random() < 0.5, int(np.exp(random.uniform(1, 7.5)))
        wanted = fixed_point(black_scholes(100, rate, payout, vol), is_call, strike, days, True)
        case = {"type": "call" if is_call else "put", "strike": strike, "days": days}
        reply = on_grid(flat(vol, rate, payout), american(case))
        assert reply["price"] == pytest.approx(wanted, abs=2e-4), case
        ratios.append(abs(reply["price"] - wanted) / (reply["bias"] + 1e-6))
    assert np.mean(np.array(ratios) < 1) >= 0.9
    assert max(ratios) < 4
