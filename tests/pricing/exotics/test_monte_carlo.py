import math

import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import norm

from app.tasks.exotics import simulated
from pricing.exotics.geometric import geometric_asian
from pricing.exotics.sobol import normals
from pricing.models.heston.model import HestonSmile
from pricing.models.heston.transform import HestonParams
from tests.support import (
    call,
    cev,
    codes,
    dynamic_sabr,
    heston,
    hull_white,
    local_vol,
    outside_data,
    price,
    refusal,
    sabr,
    with_carry,
)

UP_OUT = {"type": "barrier", "strike": 100, "barrier": 130, "barrier_type": "up_out", "expiry": 1}
SKEWED = local_vol((0.4, [-0.5, 0.0, 0.4], [0.4, 0.2, 0.15]), (1.0, [-0.5, 0.5], [0.35, 0.18]))
MODELS = {
    "sabr": sabr(2.5, 0.5, -0.5, 0.8, 100, method="two_factor"),
    "absorbed": sabr(30.0, 0.2, 0.2, 0.5, 100, method="two_factor"),
    "normal": sabr(20.0, 0.0, 0.3, 0.6, 100, method="two_factor"),
    "shifted": sabr(2.0, 0.5, -0.2, 0.5, 100, shift=50, method="two_factor"),
    "cev": cev(4000.0, -1.0, 100),
    "heston": heston(0.04, 1.0, 0.06, 0.9, -0.7),
    "hull_white": hull_white(0.04, 0.4, 1.2, -0.5),
    "local_vol": SKEWED,
    "dynamic_sabr": dynamic_sabr(1.0, (0.3, 0.1, -0.3, 0.2), (1, 0.12, 0.2, 0.1)),
}


def simulate(model, product, paths=20_000, seed=1, include=(), **engine):
    engine = {"type": "monte_carlo", "paths": paths, "seed": seed, **engine}
    return call("exotics", model=model, product=product, engine=engine, include=include)


def close(reply, wanted, slack=0.0):
    return abs(reply["price"] - wanted) < 3.5 * reply["std_error"] + slack


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("strike", "kind"), [(80, "put"), (110, "call")])
def test_europeans_agree_with_the_models_own_prices(name, strike, kind):
    product = {"type": "european", "strike": strike, "option_type": kind, "expiry": 1}
    reply = simulate(MODELS[name], product, 50_000)
    assert close(reply, price(MODELS[name], [strike], option_type=kind, expiry=1)["prices"][0])
    assert reply["std_error"] < 0.04
    assert codes(reply) == (["barrier_mass"] if name in ("absorbed", "cev") else [])


def test_haugs_barriers():
    table = outside_data("reference/exotics_and_cev.json")["black_scholes_barrier"]
    model = with_carry(local_vol((1, [0.0], [0.25])), 100, 0.08, 0.04)
    for row in table["rows"]:
        terms = {key: row[key] for key in ("barrier_type", "barrier", "option_type", "strike")}
        reply = simulate(model, {"type": "barrier", "expiry": 0.5, "rebate": 3, **terms}, 100_000)
        assert close(reply, row["quantlib"]), row
        assert reply["std_error"] < 0.02


def reference_heston(case, spot=None):
    return with_carry(heston(**case["params"]), spot or case["spot"], case["rate"], 0.0)


@pytest.mark.parametrize("number", [0, 2])
def test_heston_barriers(number):
    case = outside_data("reference/exotics_and_cev.json")["heston_barrier"][number]
    terms = {key: case[key] for key in ("barrier_type", "barrier", "strike", "expiry")}
    reply = simulate(reference_heston(case), {"type": "barrier", **terms}, 200_000)
    assert close(reply, case["price"], 5e-4)


def test_heston_double_no_touch():
    case = outside_data("reference/exotics_and_cev.json")["heston_barrier"][1]
    product = {"type": "double_no_touch", "lower": 50, "upper": 150, "expiry": 1}
    for spot, wanted in zip(case["spots"], case["prices"], strict=True):
        assert close(simulate(reference_heston(case, spot), product, 50_000), wanted)


@pytest.mark.parametrize(("number", "slack"), [(0, 0.02), (1, 0.09)])
def test_heston_asians(number, slack):
    case = outside_data("reference/exotics_and_cev.json")["heston_arithmetic_asian"][number]
    fixings = np.arange(1, 12 * case["expiry"] + 1) / 12
    for strike, wanted in list(zip(case["strikes"], case["prices"], strict=True))[::2]:
        product = {"type": "asian", "strike": strike, "expiry": case["expiry"], "fixings": fixings}
        assert close(simulate(reference_heston(case), product, 10_000), wanted, slack)


@pytest.mark.parametrize("params", [(0.09, 1.15, 0.0348, 0.39, -0.64), (0.04, 3.0, 0.06, 0.9, 0.4)])
@pytest.mark.parametrize(("strike", "side"), [(90.0, -1), (105.0, 1)])
def test_the_geometric_control_matches_quantlib(params, strike, side):
    today = ql.Settings.instance().evaluationDate
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual360()))
    process, days = (
        ql.HestonProcess(flat, flat, ql.makeQuoteHandle(100.0), *params),
        [30, 90, 200, 360],
    )
    terms = ql.PlainVanillaPayoff(side, strike), ql.EuropeanExercise(today + 360)
    option = ql.DiscreteAveragingAsianOption(
        ql.Average.Geometric, 1.0, 0, [today + d for d in days], *terms
    )
    option.setPricingEngine(ql.AnalyticDiscreteGeometricAveragePriceAsianHestonEngine(process, 200))
    diffusion = HestonSmile(params=HestonParams(*params), forward=100.0, expiry=1.0).diffusion()
    found, _ = geometric_asian(diffusion, np.array(days) / 360, 100.0, strike, side)
    assert found == pytest.approx(option.NPV(), abs=1e-5)


def test_the_standard_error_of_a_heston_asian_is_the_spread_of_its_prices():
    product = {"type": "asian", "strike": 101, "expiry": 1, "fixings": [0.25, 0.5, 0.75, 1.0]}
    replies = [simulate(MODELS["heston"], product, 6000, seed) for seed in range(60)]
    prices, errors = np.array([(reply["price"], reply["std_error"]) for reply in replies]).T
    assert 0.75 < prices.std(ddof=1) / np.sqrt(np.mean(errors**2)) < 1.3
    fine = simulate(MODELS["heston"], product, 100_000, steps=128)
    assert abs(prices.mean() - fine["price"]) < errors.mean()


@pytest.mark.parametrize("name", ["sabr", "heston", "local_vol"])
@pytest.mark.parametrize("monitoring", ["continuous", [0.25, 0.5, 0.75, 1.0]])
def test_in_plus_out_is_the_vanilla(name, monitoring):
    out, into = (
        simulate(MODELS[name], UP_OUT | {"barrier_type": kind, "monitoring": monitoring})
        for kind in ("up_out", "up_in")
    )
    total = {
        "price": out["price"] + into["price"],
        "std_error": out["std_error"] + into["std_error"],
    }
    assert close(total, price(MODELS[name], [100], expiry=1)["prices"][0])


def test_one_monitoring_date_at_expiry_is_a_call_spread_less_a_digital():
    model = MODELS["heston"]
    kinds = ["call", "call", "digital_call"]
    low, high, digital = price(model, [100, 130, 130], option_type=kinds, expiry=1)["prices"]
    assert close(simulate(model, UP_OUT | {"monitoring": [1]}), low - high - 30 * digital)


def test_a_barrier_on_a_normal_forward_is_priced_by_reflection():
    model = sabr(0.01, 0.0, 0.0, 0.0, forward=-0.002)
    product = {"type": "barrier", "strike": 0.0, "barrier": -0.006, "barrier_type": "down_in"}
    assert close(simulate(model, product), 0.01 * (norm.pdf(1) - norm.cdf(-1)))


@pytest.mark.parametrize(
    ("name", "product"),
    [
        ("heston", {"type": "european", "strike": 105, "expiry": 1}),
        ("absorbed", {"type": "european", "strike": 70}),
    ],
)
def test_the_standard_error_covers_the_truth(name, product):
    wanted = price(MODELS[name], [product["strike"]], expiry=1)["prices"][0]
    replies = [simulate(MODELS[name], product, 2000, seed) for seed in range(150)]
    scores = np.array([(reply["price"] - wanted) / reply["std_error"] for reply in replies])
    assert 0.89 <= np.mean(np.abs(scores) < 2.01) <= 0.995  # 95%, give or take three deviations
    assert abs(scores.mean()) < 0.5  # so the bias is well below the error
    assert 0.8 < scores.std() < 1.25


def test_a_coarse_step_is_owned_up_to_and_a_default_one_refined():
    model, product = sabr(0.3, 1.0, -0.7, 1.5), {"type": "european", "strike": 1.0}
    coarse, default = simulate(model, product, 100_000, steps=4), simulate(model, product, 100_000)
    assert "step_bias" in codes(coarse)
    assert "step_bias" not in codes(default)
    assert close(default, price(model | {"method": "two_factor"}, [1.0])["prices"][0])


def rough_local_vol(seed):
    """Synthetic: a skew that zigzags by a third from point to point, as close fits do."""
    random, points = np.random.default_rng(seed), np.linspace(-0.4, 0.3, 15)
    noise = np.exp(0.35 * random.standard_normal((3, points.size)))
    rows = zip((0.08, 0.4, 1.0), (0.22 - 0.3 * points) * noise, strict=True)
    return local_vol(*((expiry, points.tolist(), vols.tolist()) for expiry, vols in rows))


@pytest.mark.parametrize("seed", range(4))
def test_a_rough_local_vol_is_right_by_default_and_a_coarse_step_shows_in_its_bias(seed):
    model, strike = rough_local_vol(seed), (100, 90, 110, 100)[seed]
    product = {"type": "european", "strike": strike, "expiry": 1}
    wanted = price(model, [strike], expiry=1)["prices"][0]
    default = simulate(model, product, seed=seed)
    assert close(default, wanted)
    assert not default["warnings"]
    for steps in (4, 24):
        coarse = simulate(model, product, 50_000, seed, steps=steps)
        assert close(coarse, wanted, coarse["bias"])


@pytest.mark.parametrize(
    "model", [rough_local_vol(0), sabr(0.3, 1.0, -0.7, 1.2, 100, method="two_factor")]
)
def test_daily_dates_have_a_bias_too(model):
    """The barrier is out of reach, so the option is a European."""
    daily = {"barrier": 1e9, "barrier_type": "up_out", "monitoring": np.arange(1, 253) / 252}
    reply = simulate(model, {"type": "barrier", "strike": 100, "expiry": 1} | daily, 10_000)
    assert close(reply, price(model, [100], expiry=1)["prices"][0])
    assert 0 < reply["bias"] < 2 * reply["std_error"]


def test_the_price_does_not_depend_on_how_the_work_is_shared(monkeypatch):
    whole = simulate(MODELS["heston"], UP_OUT)
    monkeypatch.setattr(simulated, "PART_SECONDS", 1e-9)
    assert simulate(MODELS["heston"], UP_OUT) == whole
    assert simulate(MODELS["heston"], UP_OUT, seed=2)["price"] != whole["price"]


def test_a_server_with_two_workers_gives_the_same_price(server):
    engine = {"type": "monte_carlo", "paths": 100_000, "seed": 1}
    request = {"model": MODELS["heston"], "product": UP_OUT, "engine": engine}
    assert server.http.post("/v1/exotics", json=request).json() == call("exotics", **request)


def test_scrambled_points_are_still_a_net():
    points = norm.cdf(np.vstack([normals(7, 3, first, 256, 70) for first in range(0, 1024, 256)]))
    for column in points.T[:64]:
        assert len(set((1024 * column).astype(int))) == 1024
    assert len({tuple(cell) for cell in (32 * points[:, :2]).astype(int)}) == 1024


@pytest.mark.parametrize("name", ["sabr", "heston", "local_vol"])
def test_greeks_of_a_european_are_the_models_own(name):
    product = {"type": "european", "strike": 105, "expiry": 1}
    found = simulate(MODELS[name], product, include=["greeks"])["greeks"]
    wanted = call("price", model=MODELS[name], strikes=[105], expiry=1)["greeks"]
    for greek in ("delta", "vega"):
        error = found[f"{greek}_std_error"]
        assert found[greek] == pytest.approx(wanted[greek][0], abs=3.5 * error, rel=1e-3)
        assert error < 0.05 * found[greek]


def test_delta_is_per_unit_of_the_spot():
    model = sabr(0.2, 1.0, 0.0, 0.0, 110, spot=100, discount=100 / 110)
    found = simulate(model, {"type": "european", "strike": 110}, include=["greeks"])["greeks"]
    assert found["delta"] == pytest.approx(norm.cdf(0.1), abs=1e-3)


def test_an_asian_follows_the_drift_from_the_spot():
    model, fixings = sabr(0.2, 1.0, -0.3, 0.4, 121, spot=100), [0.0, 0.5, 1.0]
    reply = simulate(model, {"type": "asian", "strike": 0, "fixings": fixings})
    assert reply["price"] == pytest.approx((100 + 110 + 121) / 3, rel=1e-10)


def test_it_says_when_the_documents_method_is_not_the_simulated_model():
    model = sabr(0.25, 0.3, -0.8, 0.3, expiry=10, method="hagan_lognormal")
    assert codes(simulate(model, {"type": "european", "strike": 1.0})) == [
        "barrier_mass",
        "method_differs",
    ]


def test_edge_cases_are_explained():
    knocked = simulate(MODELS["heston"], UP_OUT | {"barrier": 90, "rebate": 2})
    assert knocked["price"] == pytest.approx(2)
    assert codes(knocked) == ["barrier_crossed"]
    remote = {"type": "european", "strike": 400, "expiry": 1}
    assert "rare_event" in codes(simulate(MODELS["heston"], remote))


@pytest.mark.parametrize(
    ("change", "status", "loc"),
    [
        ({"engine": {"type": "monte_carlo", "paths": 10**12}}, 413, ["engine", "paths"]),
        (
            {"engine": {"type": "monte_carlo", "paths": 10**7, "steps": 10**4}},
            413,
            ["engine", "paths"],
        ),
        ({"product": UP_OUT | {"monitoring": [0.5, 2.0]}}, 422, ["product", "monitoring"]),
        ({"product": UP_OUT | {"expiry": 2}}, 422, ["product", "expiry"]),
    ],
)
def test_refusals(change, status, loc):
    problem = refusal("exotics", **{"model": MODELS["sabr"], "product": UP_OUT} | change)
    assert (problem["status"], problem["errors"][0]["loc"]) == (status, loc)


def test_compare_gives_each_models_price_and_lets_one_fail_alone():
    models = [MODELS["heston"], sabr(0.2, 1.0, 0.0, 0.3, 100, expiry=2), MODELS["local_vol"]]
    engine = {"type": "monte_carlo", "paths": 20_000, "seed": 1}
    reply = call("compare", models=models, product=UP_OUT, engine=engine)
    first, failed, last = reply["results"]
    assert [first, last] == [simulate(models[i], UP_OUT) for i in (0, 2)]
    assert failed["error"]["code"] == "wrong_expiry"
    assert math.isclose(reply["range"]["width"], abs(first["price"] - last["price"]))
    assert codes(reply) == ["model_failed"]


def test_too_much_work_is_refused_in_the_requests_own_figures():
    engine = {"type": "monte_carlo", "paths": 3_000_000, "steps": 500}
    request = {"model": sabr(0.25, 0.5, 0.0, 0.3), "product": {"type": "european", "strike": 1.0}}
    detail = refusal("exotics", engine=engine, include=["greeks"], **request)["detail"]
    for words in ("3,000,000 paths of 500 steps", "times 1.75", "times 5 for the greeks"):
        assert words in detail
