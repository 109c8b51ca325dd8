"""The universal formula, the cap, the ray formulas and the two-factor PDE."""

import math

import numpy as np
import pytest
from scipy.special import ive
from scipy.stats import norm

from tests.support import (
    call,
    cev,
    check_density,
    codes,
    fit,
    outside_data,
    price,
    refusal,
    sabr,
    smile_of,
    time_values,
)

FIGURE = (7.91, 0.25, 0.5, 0.9, 100.0, 3.0)  # Hagan et al. (2016), figure 1.1


def normal_vols(model, strikes):
    return np.array(price(model, strikes)["normal_vols"])


def printed_universal(strike, alpha, beta, rho, nu, forward, expiry):
    rate = rho * nu * alpha * beta * forward ** (beta - 1) * expiry
    alpha *= math.sqrt(math.expm1(rate) / rate)
    integral = (strike ** (1 - beta) - forward ** (1 - beta)) / (1 - beta)
    zeta = nu / alpha * integral
    e = math.sqrt(1 + 2 * rho * zeta + zeta**2)
    y, delta = (
        math.log((rho + zeta + e) / (1 + rho)),
        -beta * (2 - beta) / 8 / forward ** (2 - 2 * beta),
    )
    theta = nu**2 / 24 * (3 * (rho + zeta - rho * e) / (y * e) - 1)
    theta += delta * alpha**2 / 6 * (1 - rho**2 + ((rho + zeta) * e - rho) / y)
    factor = 1 + theta * expiry if theta >= 0 else 1 / (1 - theta * expiry)
    return alpha * (strike - forward) / integral * zeta / y * factor


def test_universal_is_the_printed_formula():
    strikes = [5, 40, 99, 130, 900]
    wanted = [printed_universal(strike, *FIGURE) for strike in strikes]
    assert normal_vols(sabr(*FIGURE, method="universal"), strikes) == pytest.approx(
        wanted, rel=1e-11
    )


def test_universal_is_close_to_the_pde_where_the_2002_formula_is_not():
    strikes = np.linspace(70, 300, 24)
    exact = normal_vols(sabr(*FIGURE), strikes)
    misses = {
        method: np.abs(normal_vols(sabr(*FIGURE, method=method), strikes) / exact - 1).max()
        for method in ("universal", "hagan_normal")
    }
    assert misses["universal"] < 0.033
    assert misses["hagan_normal"] > 0.17


def test_the_boundary_correction_takes_off_the_mirrored_put():
    strikes, plain = np.array([1.0, 10.0, 60.0]), sabr(*FIGURE, method="universal")
    deviation = normal_vols(plain, strikes) * math.sqrt(3)
    z = (-strikes - 100) / deviation
    wanted = time_values(plain, strikes, 100) - deviation * (z * norm.cdf(z) + norm.pdf(z))
    corrected = time_values(plain | {"boundary_correction": True}, strikes, 100)
    assert corrected == pytest.approx(wanted, rel=1e-11)


@pytest.mark.parametrize("rho", [-0.5, 0.5])
def test_the_capped_formula_and_the_capped_pde_agree_at_a_short_expiry(rho):
    terms, strikes = (0.2, 0.5, rho, 3.0, 1.0, 0.003), [0.75, 0.85, 1.0, 1.15, 1.3]
    capped = normal_vols(sabr(*terms, cap=1.5), strikes)
    formula = normal_vols(sabr(*terms, cap=1.5, method="universal"), strikes)
    assert formula == pytest.approx(capped, rel=2e-3)
    assert np.all(normal_vols(sabr(*terms), strikes)[[0, -1]] > 1.1 * capped[[0, -1]])


def test_far_out_a_capped_vol_tends_to_the_cap():
    model = sabr(0.01, 0.0, 0.0, 2.0, 0.0, 0.1, cap=1.2)
    assert normal_vols(model, [0.1]) == pytest.approx(0.012, rel=0.01)


def test_settings_reach_the_fitted_document_and_are_checked():
    smile = smile_of(sabr(0.2, 0.5, -0.3, 1.0, cap=1.5), [0.6, 0.8, 1.0, 1.3, 1.8])
    result = fit(smile, cap=1.5, fixed={"beta": 0.5})
    assert result["model"]["cap"] == 1.5
    assert result["model"]["params"]["nu"] == pytest.approx(1.0, rel=1e-5)
    for model, field in [
        (sabr(*FIGURE, method="hagan_normal", cap=2.0), ["cap"]),
        (sabr(*FIGURE, boundary_correction=True), ["boundary_correction"]),
        (sabr(*FIGURE, method="ray"), ["params", "rho"]),
        (sabr(0.2, -1.0, 0.0, 0.5), ["params", "beta"]),
    ]:
        assert refusal("price", model=model, strikes=[1])["errors"][0]["loc"] == ["model", *field]


def printed_ray_call(strike, forward, expiry, alpha, beta, nu):
    """Jordan and Tier (2011), eqs. 3.48 and 3.49."""
    z = (forward ** (1 - beta) - strike ** (1 - beta)) / (1 - beta)
    d1 = (np.arcsinh(nu * z / alpha) / nu if nu else z / alpha) / math.sqrt(expiry)
    return (forward - strike) * (norm.cdf(d1) + norm.pdf(d1) / d1)


@pytest.mark.parametrize(("model_type", "nu"), [("cev", 0.0), ("sabr", 1.5)])
def test_the_simulated_column_of_table_4_1_is_recovered(model_type, nu):
    forward, discount = 108.85 * math.exp(0.0025), math.exp(-0.0025)
    strikes, alpha = np.linspace(40, 140, 21), 0.4 * forward**2
    quotes = discount * printed_ray_call(strikes, forward, 0.25, alpha, -1.0, nu)
    smile = {"expiry": 0.25, "forward": forward, "discount": discount, "quote_type": "price"}
    smile |= {"strikes": strikes, "quotes": quotes, "option_types": ["call"] * 21}
    initial = {"alpha": 0.1 / forward**0.1, "beta": 1.1} | ({"nu": 0.1} if nu else {})
    spec = {"method": "ray", "objective": "price", "bounds": {"beta": [-10, 4]}, "initial": initial}
    params = fit(smile, model_type=model_type, **spec)["model"]["params"]
    found = params["alpha"] * forward ** (params["beta"] - 1), params["beta"], params.get("nu", 0)
    assert found == pytest.approx((0.4, -1.0, nu), abs=1e-6)


def test_each_objective_wins_by_its_own_measure():
    strikes = [0.6, 0.8, 1.0, 1.2, 1.5]
    truth = sabr(0.25, 1.0, -0.4, 0.9)
    fits = [fit(smile_of(truth, strikes), model_type="cev", objective=o) for o in ("vol", "price")]
    wanted = time_values(truth, strikes, 1.0)
    misses = [np.linalg.norm(time_values(f["model"], strikes, 1.0) - wanted) for f in fits]
    assert misses[1] < 0.9 * misses[0]
    assert fits[0]["fit"]["rmse"] < 0.9 * fits[1]["fit"]["rmse"]


@pytest.mark.parametrize("beta", [-1.0, 3.0])
def test_ray_densities_of_cev(beta):
    density, b = call("density", model=cev(0.4, beta, expiry=0.5, method="ray")), beta - 1
    x, variance = np.array(density["points"]), 0.08
    argument, gaussian = x**-b / (variance * b * b), (x**-b - 1) ** 2 / (2 * variance * b * b)
    exact = x ** (-2 * b - 1.5) / (variance * abs(b)) * np.exp(-gaussian) * ive(0.25, argument)
    ray = x ** (-1.5 * beta) * np.exp(-gaussian) / math.sqrt(2 * math.pi * variance)
    assert density["matched_pdf"] == pytest.approx(exact, rel=1e-9)
    assert density["ray_pdf"] == pytest.approx(ray, rel=1e-9)
    layer, near = np.array(density["boundary_layer_pdf"], float), x**-b < 0.05
    assert near.sum() > 3
    assert layer[near] == pytest.approx(exact[near], rel=5e-3)


@pytest.mark.parametrize("name", ["matched_pdf", "boundary_layer_pdf"])
def test_near_the_barrier_ray_densities_of_sabr_tend_to_the_true_one(name):
    def error(expiry):
        model = sabr(0.5, 0.0, 0.0, 0.4, 1.0, expiry, shift=0.0)
        ray, true = (call("density", model=model | {"method": m}) for m in ("ray", "two_factor"))
        found = np.interp(0.01, ray["points"], np.array(ray[name], float))
        return abs(found / np.interp(0.01, true["points"], true["pdf"]) - 1)

    assert error(0.25) < 0.75 * error(0.5) < 0.1


@pytest.mark.parametrize("number", range(33))
def test_two_factor_matches_published_prices(number):
    case = outside_data("reference/sabr_exact.json")[number]
    model = sabr(
        **case["params"], forward=case["forward"], expiry=case["expiry"], method="two_factor"
    )
    reply = price(model, case["strikes"])
    if "best_fd_max_vol_diff" in case:  # simulated, to four decimals
        assert reply["black_vols"] == pytest.approx(
            case["black_vols"], abs=case["best_fd_max_vol_diff"] + 5e-5
        )
    elif "black_vols" in case:
        resolved = time_values(model, case["strikes"], 1000) > 1e-4 * case["forward"]
        misses = np.abs(np.subtract(reply["black_vols"], case["black_vols"]))
        assert misses[resolved].max() < 2e-4
        assert misses.max() < 5e-3
    else:
        assert reply["prices"] == pytest.approx(
            case["prices"], rel=1e-3, abs=case.get("tolerance", 0)
        )


def test_two_factor_with_no_vol_of_vol_is_cev():
    strikes = [0.1, 0.6, 1.0, 1.5, 3.0]
    wanted = normal_vols(cev(0.4, 0.3, expiry=2.0), strikes)
    model = sabr(0.4, 0.3, -0.5, 0.0, expiry=2.0, method="two_factor")
    assert normal_vols(model, strikes) == pytest.approx(wanted, rel=1e-4)


@pytest.mark.parametrize("rho", [-0.9999, -0.95, 0.95])
@pytest.mark.parametrize(("beta", "nu"), [(0.0, 1.5), (0.5, 0.3), (1.0, 4.0)])
def test_two_factor_stays_free_of_arbitrage_when_pushed(beta, rho, nu):
    model = sabr(0.3, beta, rho, nu, method="two_factor")
    density = call("density", model=model)
    assert density["arbitrage_free"]
    check_density(density, model, 1.0)


def test_two_factor_says_when_the_forward_is_not_a_martingale():
    assert "not_martingale" in codes(
        price(sabr(0.4, 1.0, 0.7, 1.0, expiry=5, method="two_factor"), [1])
    )


def test_two_factor_is_fitted_through_its_own_prices():
    model = sabr(0.25, 0.6, -0.5, 0.3, expiry=10, method="two_factor")
    result = fit(
        smile_of(model, [0.3, 0.6, 1.0, 1.4, 2.0]), method="two_factor", fixed={"beta": 0.6}
    )
    assert result["model"]["params"] == pytest.approx(model["params"], rel=1e-5)
