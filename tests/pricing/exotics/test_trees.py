import math

import numpy as np
import pytest

from tests.support import (
    call,
    codes,
    heston,
    local_vol,
    outside_data,
    price,
    refusal,
    sabr,
    with_carry,
)

METHODS = ["trinomial", "derman_kani", "barle_cakici"]
FLAT = with_carry(local_vol((1, [0.0], [0.25])), 100, 0.08, 0.04)
SKEWED = with_carry(
    local_vol((0.4, [-0.5, 0.0, 0.4], [0.4, 0.2, 0.15]), (1.0, [-0.5, 0.5], [0.35, 0.18])),
    100,
    0.05,
    0.01,
)
HESTON = with_carry(heston(0.04, 1.5, 0.06, 0.5, -0.7), 100, 0.05, 0.0)


def check_tree(tree):
    """Probabilities are proper, and each level follows from the last and has its forward."""
    for level, (up, down) in enumerate(
        zip(tree["up_probabilities"], tree["down_probabilities"], strict=True)
    ):
        up, down, prices = np.array(up), np.array(down), np.array(tree["arrow_debreu"][level])
        nodes, later = np.array(tree["nodes"][level + 1]), tree["arrow_debreu"][level + 1]
        assert min(up.min(), down.min()) >= 0
        assert (up + down).max() <= 1 + 1e-15
        assert nodes[0] > 0
        assert np.diff(nodes).min() > 0
        reached, extra = np.zeros(nodes.size), nodes.size - up.size
        reached[:-extra] += prices * down
        reached[extra:] += prices * up
        reached[1 : 1 + up.size] += prices * (1 - up - down)
        discount = tree["discounts"][level + 1]
        assert reached * discount / tree["discounts"][level] == pytest.approx(later, abs=1e-14)
        assert nodes @ later / discount == pytest.approx(tree["forwards"][level + 1], rel=1e-11)


def call_on(tree, strike):
    return np.maximum(np.array(tree["nodes"][-1]) - strike, 0) @ tree["arrow_debreu"][-1]


def test_derman_and_kanis_reference_tree():
    reference, strikes = outside_data("reference/derman_kani_tree.json"), np.arange(20.0, 260, 20)
    smile = {
        "quote_type": "black_vol",
        "strikes": strikes,
        "quotes": 0.15 + 0.0005 * (100 - strikes),
    }
    smiles = [smile | {"expiry": t, "forward": 100 * math.exp(0.05 * t)} for t in range(1, 6)]
    market = {"spot": 100, "smiles": smiles}
    tree = call(
        "trees", market=market, method="derman_kani", option_prices="crr", steps=5, rate=0.05
    )
    for name, rows in reference["recomputed"].items():
        assert np.hstack(tree[name]) == pytest.approx(np.hstack(rows), abs=1e-6)
    assert np.hstack(tree["nodes"]) == pytest.approx(np.hstack(reference["nodes"]), abs=0.01)
    assert tree["overrides"] == []


def test_with_no_smile_derman_and_kani_rebuild_the_crr_tree():
    model = sabr(0.25, 1.0, 0.0, 0.0, 104, spot=100, method="hagan_lognormal")
    tree = call("trees", model=model, method="derman_kani", option_prices="crr", steps=16)
    assert tree["nodes"][-1] == pytest.approx(
        100 * np.exp(0.0625 * np.arange(-16, 17, 2)), rel=1e-7
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", [SKEWED, HESTON, sabr(2.0, 0.5, -0.5, 0.8, 104, spot=100)])
def test_no_breakdown_at_200_steps(method, model):
    tree = call("trees", model=model, method=method, expiry=1, steps=200)
    check_tree(tree)
    strikes = [75, 90, 100, 110, 125]
    wanted = price(model, strikes, expiry=1)["prices"]
    assert [call_on(tree, strike) for strike in strikes] == pytest.approx(wanted, abs=0.04)
    assert tree["warnings"] == []


@pytest.mark.parametrize("state_space", ["regular", "term", "skew", "term_and_skew"])
def test_the_trinomial_tree_finds_the_local_vol_on_every_state_space(state_space):
    tree = call("trees", model=SKEWED, state_space=state_space, expiry=1, steps=100)
    check_tree(tree)
    x = np.log(np.array(tree["nodes"][80]) / tree["forwards"][80])
    near, steps = np.abs(x) < 0.4, np.diff(tree["times"])
    assert np.array(tree["local_vols"][80])[near] == pytest.approx(0.265 - 0.17 * x[near], rel=0.03)
    assert (steps.max() > 1.3 * steps.min()) == ("term" in state_space)
    assert (np.diff(x)[near[1:]].max() > 1.3 * np.diff(x)[near[1:]].min()) == (
        "skew" in state_space
    )


@pytest.mark.parametrize("method", METHODS)
def test_uneven_steps_rates_and_dividends(method):
    times = np.cumsum(np.tile([0.02, 0.03], 20))
    rates, dividends = (
        [{"expiry": 0.5, "rate": 0.02}, {"expiry": 1, "rate": 0.06}],
        [{"time": 0.26, "amount": 3}],
    )
    carry = {"rate": rates, "dividend_yield": 0.01, "dividends": dividends}
    tree = call("trees", model=FLAT, method=method, times=times, **carry)
    check_tree(tree)
    forward = (100 - 3 * math.exp(-0.01 * 0.26)) * math.exp(0.05)
    assert (tree["forwards"][-1], tree["discounts"][-1]) == pytest.approx(
        (forward, math.exp(-0.06))
    )
    black = price(sabr(0.25, 1.0, 0.0, 0.0, forward, discount=math.exp(-0.06)), [100])["prices"][0]
    assert call_on(tree, 100) == pytest.approx(black, rel=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_quotes_with_arbitrage_are_overridden_and_listed(method):
    smile = {
        "expiry": 1,
        "forward": 100,
        "quote_type": "black_vol",
        "strikes": [80, 95, 100, 105, 120],
    }
    tree = call(
        "trees", market={"smiles": [smile | {"quotes": [0.2, 0.2, 0.3, 0.2, 0.2]}]}, method=method
    )
    check_tree(tree)
    assert {"arbitrage", "spacing"} & {override["reason"] for override in tree["overrides"]}
    assert "poor_fit" in codes(tree)


def test_a_trinomial_node_that_is_not_listed_reprices_its_option():
    tree = call("trees", model=HESTON, expiry=1, steps=30)
    listed = {o["node"] + 1 for o in tree["overrides"] if o["level"] == 29}
    strikes = [node for i, node in enumerate(tree["nodes"][-1][:-1]) if i and i not in listed]
    assert len(strikes) > 10
    wanted = price(HESTON, strikes, expiry=1)["prices"]
    assert [call_on(tree, strike) for strike in strikes] == pytest.approx(
        wanted, rel=1e-9, abs=1e-12
    )


def on_tree(model, product, **engine):
    return call("exotics", model=model, product=product, engine={"type": "tree", **engine})


@pytest.mark.parametrize("method", METHODS)
def test_haugs_barriers_on_a_tree(method):
    for row in outside_data("reference/exotics_and_cev.json")["black_scholes_barrier"]["rows"][::5]:
        terms = {key: row[key] for key in ("barrier_type", "barrier", "option_type", "strike")}
        reply = on_tree(
            FLAT, {"type": "barrier", "expiry": 0.5, "rebate": 3, **terms}, method=method
        )
        assert reply["price"] == pytest.approx(row["price"], abs=0.03), row


@pytest.mark.parametrize(
    "product",
    [
        {"type": "asian", "strike": 102, "fixings": np.arange(13) / 12},
        {"type": "barrier", "strike": 95, "barrier": 128, "barrier_type": "up_out"},
        {"type": "barrier", "strike": 95, "barrier": 99.5, "barrier_type": "down_out"},
        {
            "type": "barrier",
            "strike": 95,
            "barrier": 90,
            "barrier_type": "down_in",
            "monitoring": [0.3, 0.7],
        },
        {"type": "double_no_touch", "lower": 75, "upper": 125, "payout": 10},
    ],
)
def test_a_tree_and_a_simulation_of_local_vol_agree(product):
    simulated = call("exotics", model=SKEWED, product=product | {"expiry": 1})
    reply = on_tree(SKEWED, product | {"expiry": 1}, steps=400)
    assert reply["price"] == pytest.approx(
        simulated["price"], abs=0.02 + 3 * simulated["std_error"]
    )
    assert reply["warnings"] == []


def test_dense_monitoring_on_a_tree():
    product = {
        "type": "barrier",
        "strike": 95,
        "barrier": 128,
        "barrier_type": "up_out",
        "expiry": 1,
    }
    product["monitoring"] = np.arange(1, 101) / 100
    simulated, reply = call("exotics", model=SKEWED, product=product), on_tree(SKEWED, product)
    assert reply["price"] == pytest.approx(simulated["price"], rel=0.01)
    assert codes(reply) == ["continuity_correction"]


def test_a_forward_far_below_the_spot_is_refused_and_not_a_fault():
    assert refusal("trees", model=sabr(2.0, 0.5, 0.0, 0.5, 5e-324, spot=100))["status"] == 422


def test_a_tree_says_that_it_is_not_the_stochastic_vol_model():
    product = {
        "type": "barrier",
        "strike": 95,
        "barrier": 128,
        "barrier_type": "up_out",
        "expiry": 1,
    }
    assert codes(on_tree(HESTON, product, steps=50)) == ["local_vol_dynamics"]


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"steps": 10**6}, "steps"),
        ({"dividend_yield": 0.02}, "rate"),
        ({"times": [0.5, 0.2]}, "times"),
        ({"rate": 0.0, "dividends": [{"time": 0.1, "amount": 200}]}, "dividends"),
        ({"method": "derman_kani", "option_prices": "crr", "times": [0.2, 1]}, "option_prices"),
    ],
)
def test_refusals(change, field):
    assert refusal("trees", model=FLAT, **change)["errors"][0]["loc"] == [field]
