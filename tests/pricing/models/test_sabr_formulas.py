import numpy as np
import pytest
import QuantLib as ql

from tests.references.exact import hagan_normal_vol
from tests.support import SABR_METHODS, call, codes, fit, outside_data, price, refusal, sabr

STRIKES = [0.002, 0.015, 0.0299, 0.03, 0.030001, 0.034, 0.2]


def test_published_vols():
    for case in outside_data("reference/sabr_formula.json"):
        black = "black_vols" in case
        model = sabr(**case["params"], forward=case["forward"], expiry=case["expiry"])
        model |= {"method": "hagan_lognormal" if black else "hagan_normal"}
        model |= {"shift": case["shift"] or None}
        key = "black_vols" if black else "normal_vols"
        assert price(model, case["strikes"])[key] == pytest.approx(case[key], abs=case["tolerance"])


@pytest.mark.parametrize("beta", [0, 1e-9, 0.3, 0.999999, 1])
@pytest.mark.parametrize(("rho", "nu"), [(-0.999, 0.4), (0.2, 0), (0.3, 0.8), (0.999, 0.4)])
def test_against_quantlib_and_mpmath(beta, rho, nu):
    alpha = 0.25 * 0.03 ** (1 - beta)
    model = sabr(alpha, beta, rho, nu, 0.03, 2.0)
    wanted = [ql.sabrVolatility(strike, 0.03, 2.0, alpha, beta, nu, rho) for strike in STRIKES]
    got = price(model | {"method": "hagan_lognormal"}, STRIKES)["black_vols"]
    assert got == pytest.approx(wanted, rel=1e-8)
    for method in ("hagan_normal", "hagan_2014"):
        wanted = [hagan_normal_vol(method, alpha, beta, rho, nu, 0.03, k, 2.0) for k in STRIKES]
        got = price(model | {"method": method}, STRIKES)["normal_vols"]
        assert got == pytest.approx(wanted, rel=1e-13, abs=0)


@pytest.mark.parametrize(
    ("days", "forward", "atm_vol", "nu", "rho", "alpha"),
    [  # Majmin (2005), section 10.5.2, the six columns that follow from their ATM vols
        (175, 12140, 0.1415, 0.9042, -0.7809, 2.3904),
        (266, 12274, 0.1350, 0.8494, -0.7087, 2.2741),
        (357, 12366, 0.1475, 0.7945, -0.6365, 2.4727),
        (448, 12503, 0.1500, 0.7690, -0.6232, 2.5168),
        (546, 12666, 0.1525, 0.7414, -0.6088, 2.5619),
        (637, 12833, 0.1575, 0.7159, -0.5955, 2.6508),
    ],
)
def test_majmins_alphas(days, forward, atm_vol, nu, rho, alpha):
    smile = {"expiry": f"{days}D", "forward": forward, "quote_type": "black_vol"}
    smile |= {"strikes": [forward], "quotes": [atm_vol]}
    fixed = {"beta": 0.7, "rho": rho, "nu": nu}
    result = fit(smile, method="hagan_lognormal", fixed=fixed, match_atm=True)
    assert result["model"]["params"]["alpha"] == pytest.approx(alpha, abs=5e-5)


def test_the_small_root_of_the_atm_cubic_is_chosen():
    rho, nu, expiry, vol = -0.8, 1.0, 5.0, 0.2
    roots = np.roots([rho * nu * expiry / 4, 1 + (2 - 3 * rho**2) * nu**2 * expiry / 24, -vol])
    smile = {
        "expiry": expiry,
        "forward": 1,
        "quote_type": "black_vol",
        "strikes": [1],
        "quotes": [vol],
    }
    for match_atm in (False, True):
        options = {"fixed": {"rho": rho, "nu": nu}, "initial": {"alpha": roots.max()}}
        result = fit(smile, method="hagan_lognormal", match_atm=match_atm, **options)
        assert result["model"]["params"]["alpha"] == pytest.approx(roots.min(), rel=1e-9)


def test_breakdown_is_reported_and_not_floored():
    model = sabr(0.05, 0.5, -0.95, 1.5, 0.03, 20.0, method="hagan_lognormal")
    reply = call("price", model=model, strikes=[0.03])
    assert reply["prices"] == reply["black_vols"] == reply["greeks"]["delta"] == [None]
    assert codes(reply)[0] == "formula_breakdown"
    assert "pde" in reply["warnings"][0]["message"]
    problem = refusal("density", model=model)
    assert problem["code"] == "formula_breakdown"
    assert "pde" in problem["detail"]
    assert price(model | {"method": "pde"}, [0.03])["black_vols"][0] > 0


def test_a_put_worth_more_than_its_strike_is_a_breakdown():
    reply = price(
        sabr(0.01, 0, 0, 0.3, 0.01, 5, shift=0, method="hagan_normal"), [0.001], option_type="put"
    )
    assert reply["prices"][0] > 0.001
    assert "formula_breakdown" in codes(reply)


@pytest.mark.parametrize("method", SABR_METHODS)
@pytest.mark.parametrize(
    ("edge", "neighbour"),
    [
        ({}, {}),
        ({"nu": 0}, {"nu": 1e-8}),
        ({"beta": 0, "alpha": 0.3}, {"beta": 1e-8, "alpha": 0.3}),
        ({"beta": 1}, {"beta": 1 - 1e-8}),
        ({"rho": 0.999}, {"rho": 0.999 - 1e-8}),
        ({"rho": -0.999}, {"rho": -0.999 + 1e-8}),
    ],
)
def test_limits_are_finite_and_continuous(method, edge, neighbour):
    def numbers(changes, atm):
        params = {"alpha": 0.3, "beta": 0.5, "rho": -0.3, "nu": 0.5} | changes
        reply = call("price", model=sabr(**params, method=method, shift=0), strikes=[0.7, atm, 1.3])
        return np.array([reply["black_vols"], *reply["greeks"].values()], float)

    for atm in (1 - 1e-12, 1 + 1e-12):
        assert numbers(edge, 1.0) == pytest.approx(numbers(neighbour, atm), abs=2e-6, rel=2e-5)
