import math

import mpmath
import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad
from scipy.special import ive

from pricing.numerics.bessel import log_bessel_factor
from tests.support import (
    call,
    cev,
    check_density,
    codes,
    fit,
    outside_data,
    price,
    smile_of,
    time_values,
)


def quantlib_price(kind, strike, alpha, beta):
    today = ql.Settings.instance().evaluationDate
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    option = ql.VanillaOption(ql.PlainVanillaPayoff(kind, strike), ql.EuropeanExercise(today + 365))
    option.setPricingEngine(ql.AnalyticCEVEngine(1.0, alpha, beta, curve))
    return option.NPV()


def test_reference_prices():
    for row in outside_data("reference/exotics_and_cev.json")["cev"]["rows"]:
        terms = {key: row[key] for key in ("forward", "expiry", "discount")}
        model = cev(row["forward_alpha"], row["beta"], **terms)
        assert price(model, row["strikes"])["prices"] == pytest.approx(row["prices"], abs=1e-9)


@pytest.mark.parametrize("beta", [-5.0, -1.0, 0.0, 0.3, 0.9, 1.2, 2.0, 3.5])
@pytest.mark.parametrize("alpha", [0.1, 0.5, 1.5])
def test_puts_match_quantlib(alpha, beta):
    strikes = [0.2, 0.7, 1.0, 1.4, 3.0]
    wanted = [quantlib_price(ql.Option.Put, strike, alpha, beta) for strike in strikes]
    found = price(cev(alpha, beta, shift=0.0), strikes, option_type="put")["prices"]
    assert found == pytest.approx(wanted, abs=1e-9)


def test_far_wings_keep_their_relative_accuracy():
    def integrand(x):  # eq. 2.4 for beta 0.5 and alpha 0.2
        return (x - 9) * 50 / x**0.5 * math.exp(-50 * (x**0.5 - 1) ** 2) * ive(1, 100 * x**0.5)

    wanted = quad(integrand, 9, 11, epsabs=0, epsrel=1e-11)[0]
    assert wanted < 1e-85
    assert time_values(cev(0.2, 0.5), [9.0], 1.0)[0] == pytest.approx(wanted, rel=1e-9, abs=0)


@pytest.mark.parametrize("beta", [1 - 1e-9, 1.0, 1 + 1e-9])
def test_beta_1_is_black(beta):
    assert price(cev(0.3, beta), [0.01, 1.0, 50.0])["black_vols"] == pytest.approx(
        [0.3] * 3, rel=1e-8
    )


@pytest.mark.parametrize("elasticity", [-3.0, 0.002, 0.02, 0.5, 11.0])
def test_the_bessel_factor(elasticity):
    spreads = np.geomspace(1e-3, 1e6, 19)
    order = 0.5 / abs(elasticity)
    for spread, found in zip(spreads, log_bessel_factor(elasticity, spreads), strict=True):
        x = mpmath.mpf(1) / (elasticity**2 * spread)
        if x < 1e6:
            with mpmath.workdps(30):
                bessel = mpmath.besseli(order, x, maxterms=10**6)
                wanted = float(mpmath.log(mpmath.sqrt(2 * mpmath.pi * x) * bessel) - x)
            assert found == pytest.approx(wanted, rel=1e-11, abs=1e-13)


def test_default_probability():
    model = cev(0.8, 0.5, expiry=2.0)
    density = call("density", model=model)
    assert density["default_probability"] == pytest.approx(math.exp(-2 / (0.64 * 2)), rel=1e-12)
    assert density["atoms"][0] == pytest.approx(
        {"at": 0, "probability": density["default_probability"]}
    )
    check_density(density, model, 1.0)


def test_above_beta_1_the_reply_says_how_much_of_the_mean_is_lost():
    reply = price(cev(0.8, 2.0), [1.0])
    lost = math.erfc(1 / 0.8 / math.sqrt(2))  # the inverse of a three-dimensional Bessel process
    assert codes(reply) == ["not_martingale"]
    assert f"{lost:.3g}" in reply["warnings"][0]["message"]
    expected_payoff = quantlib_price(ql.Option.Call, 1.0, 0.8, 2.0)
    assert reply["prices"][0] - lost == pytest.approx(expected_payoff, abs=1e-9)


def test_hagan_and_woodward_are_close_to_exact():
    strikes = [0.8, 1.0, 1.25]
    exact = price(cev(0.2, 0.3), strikes)["black_vols"]
    found = price(cev(0.2, 0.3, method="hagan_woodward"), strikes)["black_vols"]
    assert found == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("method", ["exact", "ray", "hagan_woodward"])
@pytest.mark.parametrize(
    ("beta", "forward"), [(-4.0, 4000.0), (0.5, 0.03), (2.0, 100.0), (-3.0, 0.01)]
)
@pytest.mark.parametrize("quote_type", ["black_vol", "normal_vol"])
def test_both_parameters_are_recovered_with_no_guess(method, beta, forward, quote_type):
    model = cev(0.2 * forward ** (1 - beta), beta, forward, 0.25, method=method)
    smile = smile_of(model, forward * np.linspace(0.85, 1.15, 7), quote_type)
    result = fit(smile, model_type="cev", method=method)
    assert result["model"]["params"] == pytest.approx(model["params"], rel=1e-5, abs=0)
