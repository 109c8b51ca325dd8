"""CMS by replication, against QuantLib's LinearTsrPricer, closed forms and bumps."""

import copy
import math

import numpy as np
import pytest
from scipy.stats import norm

from tests.rates import FORWARD, fit_cube, small_cube
from tests.support import call, codes, fit, heston, outside_data, price, refusal, sabr

TIMES = list(range(11, 21))
SWAP = {"times": TIMES, "accruals": [1] * 10, "discounts": [math.exp(-0.03 * t) for t in TIMES]}
SLOPE = 4.127182734
FLAT = sabr(0.008, 0, 0, 0, FORWARD, 10)
SKEWED = sabr(0.0075, 0, 0.3, 0.3, FORWARD, 10)
SHIFTED = sabr(0.03, 0.5, -0.2, 0.2, FORWARD, 10, shift=0.02)


def cms(model, strikes=(), terms=None, **more):
    terms = {"payment": 11, "swap": SWAP, **(terms or {})}
    return price(model, list(strikes), cms=terms, **more)


@pytest.mark.parametrize(
    ("reversion", "slope", "adjustment", "caplet"),
    [(0, SLOPE, 26.41396950, 69.62153860), (0.02, 4.179218045, 26.74699549, 69.73908637)],
)
def test_a_flat_smile_gives_quantlibs_values(reversion, slope, adjustment, caplet):
    terms = {"mean_reversion": reversion, "discount": 0.5}
    reply = cms(FLAT | {"method": "hagan_normal", "discount": 6.3}, [0.04], terms)
    assert reply["cms"]["slope"] == pytest.approx(slope, abs=1e-9)
    assert 1e4 * reply["cms"]["adjustment"] == pytest.approx(adjustment, abs=1e-8)
    assert 1e4 * (reply["cms"]["rate"] - FORWARD) == pytest.approx(adjustment, abs=1e-8)
    assert 2e4 * reply["prices"][0] == pytest.approx(caplet, abs=1e-8)
    assert (reply["warnings"], reply["cms"]["share_extrapolated"]) == ([], None)
    by_pde = cms(FLAT, [0.04], terms)
    assert 2e4 * by_pde["prices"][0] == pytest.approx(caplet, abs=1e-3)


def test_normal_sabr_has_its_exact_variance():
    reply = cms(SKEWED)
    assert 1e4 * reply["cms"]["adjustment"] == pytest.approx(37.6503, abs=2e-3)
    assert reply["warnings"] == []


def test_a_lognormal_rate_has_its_exact_variance():
    reply = cms(sabr(0.25, 1, 0, 0, FORWARD, 10, method="hagan_lognormal"))
    expected = SLOPE * FORWARD**2 * math.expm1(0.625)
    assert reply["cms"]["adjustment"] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("model", [SHIFTED, heston(0.06, 1, 0.06, 0.3, -0.5, FORWARD)])
def test_values_are_sums_over_the_reweighted_density(model):
    """That includes the barrier's atom. The density's points are good to about 0.1%."""
    density = call("density", model=model, expiry=10)
    points = np.array(density["points"] + [atom["at"] for atom in density["atoms"]])
    weights = np.array(density["probabilities"] + [a["probability"] for a in density["atoms"]])
    weights *= 1 + SLOPE * (points - FORWARD)
    collar = {"points": [0.01, 0.05], "values": [0.01, 0.05]}
    kinds = ["put", "call", "call"]
    reply = cms(model, [0.02, 0.02, 0.05], option_type=kinds, payoffs=[collar], expiry=10)
    payoffs = np.maximum([0.02 - points, points - 0.02, points - 0.05], 0)
    assert reply["prices"] == pytest.approx(payoffs @ weights, rel=2e-3)
    assert reply["payoffs"]["prices"][0] == pytest.approx(
        points.clip(0.01, 0.05) @ weights, rel=1e-4
    )
    assert reply["cms"]["adjustment"] == pytest.approx(weights @ points - FORWARD, rel=1e-3)


def test_a_digital_is_reweighted_too():
    deviation = 0.008 * 10**0.5
    z = (0.04 - FORWARD) / deviation
    reply = cms(FLAT | {"method": "hagan_normal"}, [0.04], option_type="digital_call")
    assert reply["prices"][0] == pytest.approx(
        norm.sf(z) + SLOPE * deviation * norm.pdf(z), rel=1e-6
    )


@pytest.mark.parametrize("bounds", [[None, None], [-0.02, 0.1]])
@pytest.mark.parametrize("model", [SKEWED, SHIFTED])
def test_parity_holds_and_prices_are_continuous_at_the_forward(model, bounds):
    strikes = np.array([-0.05, 0, FORWARD - 1e-12, FORWARD, 0.06, 0.3])
    caps, floors = (cms(model, strikes, {"bounds": bounds}, option_type=k) for k in ("call", "put"))
    swaps = np.subtract(caps["prices"], floors["prices"])
    assert swaps == pytest.approx(caps["cms"]["rate"] - strikes, abs=1e-15)
    assert caps["prices"][2] == pytest.approx(caps["prices"][3], abs=2e-12)
    assert cms(model, [0.06], {"bounds": bounds})["prices"][0] == pytest.approx(
        caps["prices"][4], rel=1e-14
    )


@pytest.mark.parametrize("model", [SKEWED, SHIFTED])
def test_greeks_match_bumps(model):
    def values(forward=0.0, expiry=0.0, **moves):
        moved = copy.deepcopy(model) | {"forward": FORWARD + forward, "expiry": 10 + expiry}
        for name, move in moves.items():
            moved["params"][name] += move
        # Greeks hold the slope, and values are linear in it.
        reply = cms(moved, strikes, option_type=kinds)
        plain = np.append(price(moved, strikes, option_type=kinds)["prices"], FORWARD + forward)
        paid = np.append(reply["prices"], reply["cms"]["rate"])
        return plain + (paid - plain) * SLOPE / reply["cms"]["slope"]

    strikes, kinds = [0.01, 0.01, 0.05, 0.05], ["put", "call"] * 2
    reply, step = cms(model, strikes, option_type=kinds, include=["greeks"]), 1e-4
    greeks = {n: [*reply["greeks"][n], reply["cms"]["greeks"][n]] for n in reply["greeks"]}
    for name, moved in (
        ("delta", "forward"),
        ("theta", "expiry"),
        ("vanna", "rho"),
        ("volga", "nu"),
    ):
        slope = (values(**{moved: step}) - values(**{moved: -step})) / (2 * step)
        assert greeks[name] == pytest.approx(-slope if name == "theta" else slope, rel=1e-3)
    gamma = (values(forward=3 * step) - 2 * values() + values(forward=-3 * step)) / (3 * step) ** 2
    assert greeks["gamma"] == pytest.approx(gamma, rel=5e-3, abs=1e-3)


def test_the_share_from_beyond_the_quotes_is_that_of_a_normal_law():
    quoted = [{"expiry": 10, "lowest": FORWARD - 0.02, "highest": FORWARD + 0.02}]
    z = 0.02 / (0.008 * 10**0.5)
    reply = cms(FLAT | {"method": "hagan_normal", "quoted_strikes": quoted})
    expected = 2 * ((1 + z * z) * norm.sf(z) - z * norm.pdf(z))
    assert reply["cms"]["share_extrapolated"] == pytest.approx(expected, rel=1e-9)


def test_a_cube_knows_where_its_quotes_ended():
    model = fit_cube(small_cube())["model"]
    swap = {"times": [4, 5], "accruals": [1, 1], "discounts": [0.89, 0.86]}
    where = {"expiry": 3, "tenor": 2, "forward": 0.035}
    reply = cms(model, [0.04], {"payment": 3.25, "swap": swap}, **where)
    assert 0.1 < reply["cms"]["share_extrapolated"] < 0.4
    assert cms(reply["model"], [0.04], {"payment": 3.25, "swap": swap})["cms"] == reply["cms"]
    other = cms(model, [], {"payment": 3.25, "swap": swap}, **where | {"tenor": 10})
    assert codes(other) == ["swap_mismatch"]


def test_a_wing_that_decides_the_answer_is_named_with_its_control():
    heavy = sabr(0.2, 1, 0, 0.35, FORWARD, 10)
    (warning,) = cms(heavy)["warnings"]
    assert warning["code"] == "wing_dependent"
    assert "still growing" in warning["message"]
    assert "`cap`" in warning["message"]
    assert codes(cms(heavy | {"cap": 1.3})) == []
    assert codes(cms(heavy, terms={"bounds": [None, 0.15]})) == []
    assert "formula_breakdown" in codes(cms(heavy | {"method": "hagan_lognormal"}))


def test_a_real_fit_whose_variance_depends_on_the_cut_off():
    smiles = outside_data("market/swpt_black_smu_undated.json")["smiles"]
    smile = next(each for each in smiles if each["id"] == "5Yx10Y")
    terms = {"payment": 6, "swap": SWAP | {"times": list(range(6, 16))}}
    result = fit(smile)
    near, whole = (cms(result["model"], [], terms | {"bounds": [None, end]}) for end in (0.2, 100))
    assert result["status"] == "ok"
    assert whole["cms"]["adjustment"] > 20 * near["cms"]["adjustment"]
    assert "wing_dependent" in codes(whole)
    assert "wing_dependent" in codes(cms(result["model"], [], terms))
    assert "wing_dependent" not in codes(cms(fit(smile, fixed={"beta": 0})["model"], [], terms))


def test_the_negative_weight_is_kept_and_reported():
    wide = sabr(0.04, 0, 0, 0, FORWARD, 10, method="hagan_normal")
    reply = cms(wide, [-0.25], option_type="put")
    expected = norm.sf(1 / SLOPE / (0.04 * 10**0.5))
    assert reply["cms"]["negative_weight_probability"] == pytest.approx(expected, rel=1e-4)
    assert reply["prices"][0] < 0
    assert "negative_weight" in codes(reply)


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"payment": 1}, "payment"),
        ({"swap": SWAP | {"times": list(range(1, 11))}}, "times"),
        ({"bounds": [0.05, 0.1]}, "bounds"),
    ],
)
def test_times_from_the_fixing_and_wrong_bounds_are_refused(change, field):
    problem = refusal("price", model=FLAT, cms={"payment": 11, "swap": SWAP} | change)
    assert problem["errors"][0]["loc"][-1] == field
