"""Backward-looking caplets, against a simulation and against dynamic SABR."""

import numpy as np
import pytest

from tests.support import call, dynamic_sabr, price, refusal

# Start, end, Willems's effective parameters, a distance from the forward, and the calls in bp at
# that distance below, at the money and above, with their standard error. They are from 200,000
# vol paths of the full model, given which the rate is Gaussian.
SIMULATED = [
    (0.25, 0.5, [0.00816929, -0.201911, 0.409438], 0.0058, [63.455, 23.198, 4.657], 0.002),
    (1, 1.25, [0.00931119, -0.200210, 0.465537], 0.0104, [115.486, 42.408, 9.059], 0.008),
    (5, 5.25, [0.00984039, -0.200010, 0.492001], 0.0225, [262.818, 98.394, 28.671], 0.075),
    (-0.1, 0.15, [0.00346629, -0.210651, 0.328894], 0.0013, [14.243, 5.362, 1.157], 0.001),
]
MODEL = {
    "type": "backward_looking",
    "forward": 0.03,
    "beta": 0,
    "alpha": 0.01,
    "rho": -0.2,
    "nu": 0.5,
}


def reduced(start, end, **more):
    return call("reduce", model=MODEL | {"start": start} | more, expiry=end)


def shape_of(document):
    return [document["params"][name] for name in ("alpha", "rho", "nu")]


@pytest.mark.parametrize(("start", "end", "params", "distance", "calls", "error"), SIMULATED)
def test_caplets_match_the_simulation(start, end, params, distance, calls, error):
    reply = reduced(start, end)
    assert (reply["warnings"], reply["model"]["expiry"]) == ([], end)
    assert shape_of(reply["model"]) == pytest.approx(params, rel=3e-6)
    prices = price(reply["model"], [0.03 - distance, 0.03, 0.03 + distance])["prices"]
    assert 1e4 * np.array(prices) == pytest.approx(calls, abs=3 * error)


@pytest.mark.parametrize(("start", "decay"), [(0.25, 0.5), (0.25, 3), (-0.1, 2), (0.25, 0)])
def test_any_decay_matches_slices_of_falling_alpha(start, decay):
    edges = np.linspace(max(start, 0), 0.5, 201)
    scales = ((0.5 - (edges[1:] + edges[:-1]) / 2) / (0.5 - start)) ** decay
    slices = [(end, 0.01 * scale, -0.7, 0.5) for end, scale in zip(edges[1:], scales, strict=True)]
    slices = [(start, 0.01, -0.7, 0.5)] * (start > 0) + slices
    expected = call("reduce", model=dynamic_sabr(0, *slices, forward=0.03), expiry=0.5)["model"]
    found = reduced(start, 0.5, decay=decay, rho=-0.7)["model"]
    assert shape_of(found) == pytest.approx(shape_of(expected), rel=3e-4)


@pytest.mark.parametrize("more", [{}, {"beta": 0.5, "shift": 0.02, "alpha": 0.04, "decay": 2}])
@pytest.mark.parametrize(("start", "end"), [(0.25, 0.5), (-0.1, 0.15), (5, 5.25)])
def test_theta_moves_both_ends_of_the_period(start, end, more):
    strikes, step = [0.028, 0.03, 0.033], 1e-4
    later, earlier = (
        np.array(price(reduced(start + move, end + move, **more)["model"], strikes)["prices"])
        for move in (-step, step)
    )
    model = reduced(start, end, **more)["model"]
    greeks = call("price", model=model, strikes=strikes)["greeks"]
    assert greeks.pop("theta") == pytest.approx((later - earlier) / (2 * step), rel=1e-4)
    plain = call("price", model=model | {"compounding": None}, strikes=strikes)["greeks"]
    assert greeks == {name: pytest.approx(plain[name], rel=1e-5, abs=1e-9) for name in greeks}


def test_a_period_that_has_begun_may_start_on_a_date():
    request = {"model": MODEL | {"start": "2030-05-16"}, "expiry": "2030-08-16"}
    dated = call("reduce", **request, valuation_date="2030-06-28")
    assert dated == reduced(-43 / 365, 49 / 365)


def test_remarking_to_another_day_moves_the_start_too():
    reply = call("remark", model=reduced(0.25, 0.5)["model"], expiry=0.4)
    assert reply["model"]["compounding"]["start"] == pytest.approx(0.15)


def test_the_expiry_is_the_periods_end():
    problem = refusal("reduce", model=MODEL | {"start": 0.25}, expiry=0.25)
    assert (problem["code"], problem["errors"][0]["loc"]) == ("wrong_expiry", ["model", "start"])
