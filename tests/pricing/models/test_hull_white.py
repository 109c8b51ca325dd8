import numpy as np
import pytest

from tests.support import fit_all, hull_white, outside_data, price, refusal, surface_quotes

STRIKES = [60, 85, 100, 120, 170]


def vols(model, expiry=1.0):
    return price(model, STRIKES, expiry=expiry)["black_vols"]


@pytest.mark.parametrize("number", range(21, 26))
def test_lewis_prices_where_it_is_sabr(number):
    case = outside_data("reference/sabr_exact.json")[number]
    model = hull_white(0.04, 1.0, 2.0, -0.75, forward=case["forward"])
    found = price(model, case["strikes"][1:3], expiry=case["expiry"])["black_vols"]
    assert found == pytest.approx(case["black_vols"][1:3], abs=3e-5)


@pytest.mark.parametrize(
    ("mu", "xi", "expiry"), [(0.0, 1.0, 0.5), (-0.8, 1.5, 2.0), (0.5, 2.0, 1.0)]
)
def test_the_mixing_formula_and_the_pde_agree(mu, xi, expiry):
    mixed = vols(hull_white(0.04, mu, xi, 0.0, method="mixing"), expiry)
    assert vols(hull_white(0.04, mu, xi, 0.0), expiry) == pytest.approx(mixed, rel=1e-3)


@pytest.mark.parametrize("method", ["pde", "mixing"])
def test_with_no_noise_it_is_black_at_the_mean_variance(method):
    wanted = np.sqrt(0.04 * np.expm1(0.6) / 0.6)
    assert vols(hull_white(0.04, 0.3, 0.0, 0.0, method=method), 2.0) == pytest.approx(
        [wanted] * 5, rel=2e-4
    )


def test_mixing_refuses_a_correlation():
    problem = refusal(
        "price", model=hull_white(0.04, 0, 1, -0.5, method="mixing"), expiry=1, strikes=[90]
    )
    assert problem["errors"][0]["loc"] == ["model", "params", "rho"]


@pytest.mark.parametrize(("method", "rho"), [("pde", -0.6), ("mixing", 0.0)])
def test_parameters_are_recovered(method, rho):
    model = hull_white(0.05, -0.2, 1.1, rho, method=method)
    (result,) = fit_all(surface_quotes(model, 5), "hull_white", method=method)
    assert result["model"]["method"] == method
    assert result["model"]["params"] == pytest.approx(model["params"], rel=1e-4)
