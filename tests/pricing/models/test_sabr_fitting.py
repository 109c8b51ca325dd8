import numpy as np
import pytest
from scipy.optimize import curve_fit, least_squares

from tests.support import (
    SABR_METHODS,
    check_density,
    codes,
    fit,
    fit_all,
    outside_data,
    price,
    refusal,
    sabr,
    smile_of,
)

STRIKES = [0.012, 0.018, 0.024, 0.03, 0.036, 0.045, 0.06, 0.08]
TRUE = {"alpha": 0.05, "beta": 0.5, "rho": -0.35, "nu": 0.55}
NOISE = np.array([3, -2, 1, 2, -3, 1, 2, -2]) * 1e-3
MARKETS = [
    "swpt_usd_sofr_2026-03-18",
    "swpt_eur_normal_2016-02-29",
    "swpt_eur_shifted_2016-06-17",
    "swpt_black_smu_undated",
    "cap_usd_black_strata",
    "btc_deribit_2026-05-21",
]
every_method = pytest.mark.parametrize("method", SABR_METHODS)


def document(method, **params):
    return sabr(**(TRUE | params), forward=0.03, expiry=3.0, method=method)


def noisy(method):
    smile = smile_of(document(method), STRIKES)
    return smile | {"quotes": smile["quotes"] + NOISE}


def vols(method, **params):
    return np.array(price(document(method, **params), STRIKES)["black_vols"])


@every_method
@pytest.mark.parametrize("quote_type", ["black_vol", "normal_vol"])
@pytest.mark.parametrize("beta", [{"fixed": {"beta": 0.5}}, {"bounds": {"beta": [0.1, 1]}}])
@pytest.mark.parametrize("match_atm", [False, True])
def test_recovers_the_parameters(method, quote_type, beta, match_atm):
    smile = smile_of(document(method), STRIKES, quote_type)
    result = fit(smile, method=method, match_atm=match_atm, **beta)
    assert (result["status"], codes(result)) == ("ok", ["barrier_mass"])  # 6% ends at zero
    assert result["model"]["params"] == pytest.approx(TRUE, rel=1e-6)


@every_method
def test_optimum_and_standard_errors_match_scipy(method):
    smile, weights = noisy(method), np.array([1, 2, 3, 5, 3, 2, 1, 0.5])
    result = fit(smile | {"weights": weights}, method=method, fixed={"beta": 0.5})
    wanted, covariance = curve_fit(
        lambda _, alpha, rho, nu: vols(method, alpha=alpha, rho=rho, nu=nu),
        STRIKES,
        smile["quotes"],
        [0.05, -0.3, 0.5],
        sigma=weights**-0.5,
    )
    names, report = ["alpha", "rho", "nu"], result["fit"]
    assert [result["model"]["params"][name] for name in names] == pytest.approx(wanted, rel=1e-5)
    assert [report["std_errors"][name] for name in names] == pytest.approx(
        np.sqrt(np.diag(covariance)), rel=1e-3
    )
    repriced = price(result["model"], STRIKES)["black_vols"]
    assert result["smiles"][0]["model_vols"] == pytest.approx(repriced, rel=1e-13)
    errors = repriced - smile["quotes"]
    assert report["rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert report["max_error"] == pytest.approx(np.abs(errors).max())


@pytest.mark.parametrize("method", ["pde", "hagan_lognormal"])
def test_free_beta_on_a_large_forward_matches_scipy(method):
    strikes = np.array(STRIKES) * 1e6

    def model_vols(_, level, beta, rho, nu):
        model = sabr(np.exp(level), beta, rho, nu, 3e4, 3.0, method=method)
        return price(model, strikes)["black_vols"]

    start = [np.log(50), 0.5, -0.35, 0.55]
    smile = {"expiry": 3, "forward": 3e4, "quote_type": "black_vol", "strikes": strikes}
    smile["quotes"] = model_vols(0, *start) + NOISE / 10
    result = fit(smile, method=method, bounds={"beta": [None, None]})
    (level, *others), covariance = curve_fit(
        model_vols, strikes, smile["quotes"], start, ftol=1e-13
    )
    errors = np.sqrt(np.diag(covariance)) * [np.exp(level), 1, 1, 1]
    assert list(result["model"]["params"].values()) == pytest.approx(
        [np.exp(level), *others], rel=1e-3
    )
    assert list(result["fit"]["std_errors"].values()) == pytest.approx(errors, rel=1e-2)


@every_method
def test_a_binding_bound_is_named_and_the_rest_are_optimal(method):
    smile = noisy(method)
    result = fit(smile, method=method, fixed={"beta": 0.5}, bounds={"nu": [None, 0.5]})
    wanted = least_squares(
        lambda x: vols(method, alpha=x[0], rho=x[1], nu=0.5) - smile["quotes"],
        [0.05, -0.3],
        gtol=1e-14,
    ).x
    params = result["model"]["params"]
    assert [params["alpha"], params["rho"], params["nu"]] == pytest.approx([*wanted, 0.5], rel=1e-5)
    assert result["fit"]["at_bounds"] == ["nu"]
    assert result["fit"]["std_errors"]["nu"] is None
    assert "at_bound" in codes(result)


@every_method
@pytest.mark.parametrize("held", [["alpha"], ["rho"], ["nu"], ["alpha", "rho", "nu"]])
def test_any_parameter_can_be_fixed(method, held):
    fixed = {name: TRUE[name] for name in [*held, "beta"]}
    result = fit(noisy(method), method=method, fixed=fixed)
    assert result["model"]["params"].items() >= fixed.items()
    assert result["model"]["params"] == pytest.approx(TRUE, rel=0.03)
    assert set(result["fit"]["std_errors"]) == set(TRUE) - set(fixed)


@every_method
def test_match_atm_is_exact(method):
    smile = noisy(method)
    result = fit(smile, method=method, fixed={"beta": 0.5}, match_atm=True)
    assert price(result["model"], [0.03])["black_vols"][0] == pytest.approx(
        smile["quotes"][3], rel=1e-12
    )
    assert result["fit"]["converged"]
    assert result["fit"]["std_errors"]["alpha"] > 0


def test_match_atm_without_an_atm_quote():
    model = document("pde")
    result = fit(
        smile_of(model, [0.02, 0.025, 0.029, 0.032, 0.04]), match_atm=True, fixed={"beta": 0.5}
    )
    assert codes(result) == ["atm_interpolated", "barrier_mass"]
    assert result["model"]["params"] == pytest.approx(TRUE, rel=2e-3)
    assert fit(smile_of(model, STRIKES[4:]), match_atm=True)["error"]["code"] == "no_atm_quote"


def test_defaults_for_beta_and_shift():
    def defaults(quote_type, smile_shift=None, **spec):
        smile = smile_of(document("pde"), STRIKES, quote_type) | {"shift": smile_shift}
        model = fit(smile, method="hagan_2014", **spec)["model"]
        return model["params"]["beta"], model["shift"]

    assert defaults("black_vol") == (1, None)
    assert defaults("normal_vol") == (0, None)
    assert defaults("black_vol", 0.01) == (0.5, 0.01)
    assert defaults("normal_vol", shift=0.02) == (0.5, 0.02)
    assert defaults("normal_vol", shift=0) == (0, 0)


def test_a_model_shift_other_than_the_quotes():
    model = sabr(0.04, 0.5, -0.2, 0.4, 0.01, 2.0, shift=0.03)
    strikes = [-0.005, 0.0, 0.01, 0.02, 0.03]
    prices = {"quote_type": "price", "quotes": price(model, strikes)["prices"], "shift": 0.02}
    smile = smile_of(model, strikes) | prices | {"option_types": ["call"] * 5}
    assert fit(smile, shift=0.03)["model"]["params"] == pytest.approx(model["params"], rel=1e-6)


@pytest.mark.parametrize("method", ["pde", "hagan_lognormal"])
def test_a_frown_is_a_poor_fit(method):
    smile = {"expiry": 0.08, "forward": 1.36, "quote_type": "black_vol"}
    smile |= {"strikes": [1.22, 1.29, 1.36, 1.43, 1.5, 1.57]}
    result = fit(smile | {"quotes": [0.02, 0.09, 0.11, 0.14, 0.13, 0.07]}, method=method)
    assert (result["status"], result["fit"]["at_bounds"]) == ("poor_fit", ["rho"])
    fitted, message = result["smiles"][0], result["warnings"][0]["message"]
    worst = np.abs(np.subtract(fitted["model_vols"], fitted["market_vols"])).argmax()
    assert f"strike {smile['strikes'][worst]}" in message
    assert "rho" in message


def test_negative_rates_need_beta_0_or_a_shift():
    model = sabr(0.004, 0, 0.2, 0.4, -0.004, 2.0)
    smile = smile_of(model, [-0.014, -0.009, -0.004, 0.001, 0.006], "normal_vol")
    assert fit(smile)["model"]["params"] == pytest.approx(model["params"], rel=1e-6)
    for options in ({"fixed": {"beta": 0.5}}, {"method": "hagan_lognormal"}):
        error = fit(smile, **options)["error"]
        assert error["code"] == "needs_shift"
        assert "`shift`" in error["message"]
    assert fit(smile, fixed={"beta": 0.5}, shift=0.03)["status"] == "ok"


def test_quotes_below_the_models_barrier_are_dropped_and_listed():
    smile = smile_of(
        sabr(0.004, 0, 0.2, 0.4, 0.01), [0.02, -0.001, 0.007, 0.01, 0.015], "normal_vol"
    )
    result = fit(smile, fixed={"beta": 0.5})
    assert [quote["index"] for quote in result["smiles"][0]["dropped"]] == [1]
    assert "below_barrier" in codes(result)


def test_as_many_quotes_as_parameters_leaves_no_standard_errors():
    result = fit(smile_of(document("pde"), STRIKES[2:5]), fixed={"beta": 0.5})
    assert set(result["fit"]["std_errors"].values()) == {None}
    assert (result["status"], codes(result)) == ("ok", ["no_std_errors", "barrier_mass"])


def test_a_bad_initial_guess_does_no_harm():
    initial = {"alpha": 3.0, "beta": 0.2, "rho": 0.99, "nu": 5.0}
    plain, guided = fit(noisy("pde")), fit(noisy("pde"), initial=initial)
    assert guided["model"] == plain["model"]
    assert "initial_ignored" in codes(guided)


@pytest.mark.parametrize(
    ("spec", "loc"),
    [
        ({"bounds": {"nu": [2, 1]}}, ["bounds", "nu"]),
        ({"bounds": {"nu": [1, 2]}, "fixed": {"nu": 3}}, ["fixed", "nu"]),
        ({"match_atm": True, "fixed": {"alpha": 1}}, ["fixed", "alpha"]),
        ({"fixed": {"rho": 1}}, ["fixed", "rho"]),
    ],
)
def test_impossible_constraints_are_refused(spec, loc):
    problem = refusal(
        "calibrate", model={"type": "sabr", **spec}, market={"smiles": [noisy("pde")]}
    )
    assert problem["errors"][0]["loc"] == ["model", *loc]


@pytest.mark.parametrize("name", MARKETS)
@pytest.mark.parametrize("by_pde", [False, True])
def test_real_markets_reach_the_best_known_fits(name, by_pde):
    best = outside_data("reference/sabr_best_fits.json")[name]
    method = "pde" if by_pde else next(key for key in best if key.startswith("hagan"))
    smiles = outside_data(f"market/{name}.json")["smiles"]
    options = {"method": method, "fixed": {"beta": best["beta"]}, "weighting": "equal"}
    for result in fit_all(smiles, include=["density", "greeks"], **options):
        assert result["fit"]["converged"]
        assert result["fit"]["rmse"] <= 1.02 * best[method][result["id"]]["rmse"]
        smile = result["smiles"][0]
        assert smile["density"]["arbitrage_free"] or not by_pde
        check_density(smile["density"], result["model"], smile["forward"], smile["discount"])
        assert np.isfinite(np.array(list(smile["greeks"].values()), float)).all()
