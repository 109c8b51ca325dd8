"""Variance swaps by replication, against the variance that each model is known to have."""

import math

import pytest
import QuantLib as ql
from scipy.integrate import quad

from tests.references.svi import svi
from tests.support import (
    call,
    cev,
    codes,
    dynamic_sabr,
    fit_all,
    heston,
    hull_white,
    local_vol,
    outside_data,
    sabr,
    smile_of,
    surface_quotes,
)


def swap(model, **more):
    reply = call("price", model=model, include=["variance_swap"], **more)
    return reply["variance_swap"] | {"codes": set(codes(reply)) - {"no_quoted_strikes"}}


def mean_of_exp(exponent):
    return math.expm1(exponent) / exponent


def test_svi_matches_the_reference():
    case = outside_data("reference/variance.json")["svi_variance_swap"]
    found = swap(svi((case["expiry"], *case["raw_a_b_rho_m_sigma"])), expiry=case["expiry"])
    assert found["vol"] ** 2 == pytest.approx(case["fair_variance"], rel=1e-9)


@pytest.mark.parametrize("expiry", [0.003, 1.0, 10.0])
@pytest.mark.parametrize("sigma", [0.5, 2.0])
def test_heston_gives_its_mean_variance(sigma, expiry):
    found = swap(heston(0.04, 1.5, 0.06, sigma, -0.7), expiry=expiry)
    assert found["vol"] ** 2 == pytest.approx(0.06 - 0.02 * mean_of_exp(-1.5 * expiry), rel=1e-9)


KNOWN = {
    "two_factor": (sabr(0.2, 1, -0.6, 0.7, method="two_factor"), None, 0.04 * mean_of_exp(0.49)),
    "shifted": (sabr(0.2, 1, 0, 0, -0.002, shift=0.03), None, 0.04),
    "no barrier": (sabr(0.01, 0, 0.3, 0.5, 0.03), None, 1e-4 * mean_of_exp(0.25)),
    "absorbed, in normal vols": (cev(0.5, 0.5), "normal", 0.25),
    "lognormal, in normal vols": (sabr(0.2, 1, 0, 0), "normal", math.expm1(0.04)),
    "hull_white": (hull_white(0.04, 0.2, 1.0, -0.5), None, 0.04 * mean_of_exp(0.2)),
    "local_vol": (local_vol((0.5, [0], [0.3]), (1.0, [0], [0.1])), None, 0.05),
}


@pytest.mark.parametrize(("model", "vol_type", "variance"), KNOWN.values(), ids=KNOWN)
def test_other_models_give_their_expected_variance(model, vol_type, variance):
    found = swap(model, expiry=1.0, vol_type=vol_type)
    assert (found["vol"] ** 2, found["codes"]) == (pytest.approx(variance, rel=1e-4), set())


NO_SWAP = {
    "cev": (cev(0.5, 0.5), None, "infinite"),
    "sabr": (sabr(0.3, 0.5, -0.3, 0.4), None, "infinite"),
    "dynamic_sabr": (dynamic_sabr(0.5, (1.0, 4.0, -0.6, 0.9)), None, "infinite"),
    "no barrier": (sabr(0.01, 0, 0.3, 0.5, 0.01), "black", "infinite"),
    "negative forward": (sabr(0.01, 0, 0.3, 0.5, -0.01), "black", "no logarithm"),
    "formula": (sabr(0.2, 1, -0.6, 1.2, method="hagan_lognormal"), None, "method `pde`"),
    "no second moment": (sabr(0.2, 1, 0, 0.8), "normal", "call wing"),
}


@pytest.mark.parametrize(("model", "vol_type", "why"), NO_SWAP.values(), ids=NO_SWAP)
def test_an_infinite_variance_is_null_with_its_reason(model, vol_type, why):
    reply = call("price", model=model, expiry=1.0, vol_type=vol_type, include=["variance_swap"])
    assert reply["variance_swap"] == {"vol": None, "share_extrapolated": None}
    assert why in {w["code"]: w["message"] for w in reply["warnings"]}["no_variance_swap"]


def test_a_wing_that_outruns_the_grid_is_flagged():
    assert "heavy_wing" in swap(local_vol((10.0, [0], [2.0])), expiry=10.0)["codes"]


def test_the_extrapolated_share_is_that_of_the_options_beyond_the_quotes():
    def integrand(strike):
        kind = ql.Option.Call if strike > 100 else ql.Option.Put
        return ql.blackFormula(kind, strike, 100, 0.3) / strike**2

    outside = quad(integrand, 1, 80, epsabs=1e-13)[0] + quad(integrand, 130, 2e3, epsabs=1e-13)[0]
    model = cev(0.3, 1.0, 100) | {"quoted_strikes": [{"expiry": 1, "lowest": 80, "highest": 130}]}
    assert swap(model)["share_extrapolated"] == pytest.approx(outside / 0.045, rel=1e-7)


def test_a_document_that_does_not_know_its_quotes_says_so():
    reply = call("price", model=cev(0.3, 1.0), strikes=[1.0], include=["variance_swap"])
    assert reply["variance_swap"]["share_extrapolated"] is None
    assert codes(reply) == ["no_quoted_strikes"]
    assert "greeks" not in reply


def test_a_fitted_smile_remembers_its_quotes_of_positive_weight():
    smile = smile_of(sabr(0.2, 1, -0.3, 0.4), [0.6, 0.8, 0.9, 1.0, 1.2, 1.5])
    (result,) = fit_all([smile | {"weights": [0, 1, 1, 1, 1, 1]}], fixed={"beta": 1})
    assert result["model"]["quoted_strikes"] == [{"expiry": 1.0, "lowest": 0.8, "highest": 1.5}]


@pytest.mark.parametrize("model_type", ["svi", "heston"])
def test_a_fitted_surface_finds_the_variance_of_the_model_that_quoted_it(model_type):
    (result,) = fit_all(surface_quotes(heston(0.04, 1.5, 0.05, 0.6, -0.7), 11), model_type)
    found = swap(result["model"], expiry=1.0)
    assert found["vol"] == pytest.approx((0.05 - 0.01 * mean_of_exp(-1.5)) ** 0.5, abs=1e-3)
    assert 0.05 < found["share_extrapolated"] < 0.2
    assert found["codes"] == set()
    assert "extrapolated" in swap(result["model"], expiry=0.05)["codes"]
