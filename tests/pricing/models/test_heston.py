import numpy as np
import pytest
from scipy.optimize import curve_fit, minimize

from pricing.compiled import floats
from pricing.models.heston.contours import PRICE_ONLY, WITH_GRADIENT, heston_log_prices
from pricing.models.heston.transform import HestonParams
from tests.references import exact
from tests.references.heston import quantlib_prices, time_value
from tests.support import (
    call,
    codes,
    fit_all,
    heston,
    outside_data,
    price,
    refusal,
    surface_quotes,
    time_values,
)

TRUE = {"v0": 0.04, "kappa": 1.5, "theta": 0.06, "sigma": 0.7, "rho": -0.6}


def fit(smiles, **options):
    return fit_all(smiles, "heston", **options)[0]


def noisy_quotes(model):
    smiles, random = surface_quotes(model), np.random.default_rng(3)
    return [smile | {"quotes": smile["quotes"] + random.normal(0, 1e-3, 7)} for smile in smiles]


def all_vols(smiles, values):
    model = heston(*values)
    return np.concatenate(
        [price(model, s["strikes"], expiry=s["expiry"])["black_vols"] for s in smiles]
    )


def test_published_prices():
    for case in outside_data("reference/heston_prices.json"):
        curve = {
            "expiries": [case["expiry"]],
            "forwards": [case["forward"]],
            "discounts": [case["discount"]],
        }
        model = {"type": "heston", "params": case["params"], "curve": curve}
        reply = price(
            model, case["strikes"], expiry=case["expiry"], option_type=case["option_type"]
        )
        assert reply["prices"] == pytest.approx(
            case["prices"], abs=max(case["digits"], 1e-9 * case["forward"])
        )


@pytest.mark.parametrize(
    ("params", "expiry", "strike"),
    [
        ((0.04, 2.5, 0.06, 0.75, -0.6), 1 / 365, 0.88),
        ((0.04, 2.5, 0.06, 0.75, -0.6), 1 / 365, 1.08),
        ((0.04, 2.5, 0.06, 0.75, -0.6), 1 / 12, 0.24),
        ((0.04, 1.0, 0.04, 0.3, -0.7), 0.25, 2.3),
    ],
)
def test_wing_vols_match_mpmath(params, expiry, strike):
    wanted = time_value(*params, expiry, strike)
    assert 1e-30 < wanted < 1e-18
    reply = price(heston(*params, forward=1), [strike], expiry=expiry)
    assert float(
        exact.black(1, strike, reply["black_vols"][0] * expiry**0.5) / wanted
    ) == pytest.approx(1, rel=1e-9)


def test_random_parameters_match_quantlib():
    random = np.random.default_rng(7)
    for _ in range(150):
        params = (
            *10 ** random.uniform([-2.3, -1.5, -2.3, -1.5], [-0.3, 1.2, -0.3, 0.5]),
            random.uniform(-0.95, 0.95),
        )
        days = int(10 ** random.uniform(0.3, 3.8))
        strikes = 100 * np.exp(
            np.linspace(-3, 3, 7) * np.sqrt((params[0] + params[2]) * days / 730)
        )
        ours = time_values(heston(*params), strikes, 100, expiry=days / 365)
        assert np.abs(ours - quantlib_prices(params, days, strikes)).max(axis=1).min() < 1e-7


@pytest.mark.parametrize(
    "params",
    [(0.04, 1.5, 0.06, 0.7, -0.6), (0.2, 0.01, 0.02, 3.0, 0.8), (0.04, 30, 0.1, 1e-3, 0.1)],
)
@pytest.mark.parametrize("expiry", [0.003, 0.5, 10.0])
def test_the_analytic_gradient_matches_bumps(params, expiry):
    log_strikes = np.array([-4, -1, 0, 0.5, 3]) * 0.2 * expiry**0.5

    def priced(values, with_gradient):
        return heston_log_prices(
            HestonParams(*values.tolist()),
            expiry,
            log_strikes,
            1e-15,
            WITH_GRADIENT if with_gradient else PRICE_ONLY,
        )

    values = floats(params)
    for i, bump in enumerate(np.diag(1e-5 * values)):
        wanted = (priced(values + bump, False) - priced(values - bump, False))[:, 0] / 2e-5
        assert values[i] * priced(values, True)[:, 1 + i] == pytest.approx(
            wanted, rel=1e-6, abs=1e-7
        )


@pytest.mark.parametrize("kappa", [0, 1e-9, 2.0])
@pytest.mark.parametrize("sigma", [0, 1e-10])
def test_with_no_vol_of_vol_it_is_black_at_the_integrated_variance(kappa, sigma):
    memory = -np.expm1(-2 * kappa) / (2 * kappa) if kappa else 1
    reply = call(
        "price", model=heston(0.04, kappa, 0.09, sigma, -0.5), expiry=2, strikes=[10, 100, 900]
    )
    assert reply["black_vols"] == pytest.approx([np.sqrt(0.09 - 0.05 * memory)] * 3, rel=1e-8)
    assert reply["warnings"] == []


def test_no_mean_reversion_is_a_continuous_limit():
    at, near = (
        price(heston(0.04, kappa, 0.09, 0.5, -0.5), [70, 100, 140], expiry=2) for kappa in (0, 1e-9)
    )
    assert at["prices"] == pytest.approx(near["prices"], rel=1e-7)


def test_a_far_one_day_call_is_tiny_and_not_negative():
    reply = price(heston(0.007, 0.8, 0.007, 0.1, -0.2), [200], expiry=1 / 365)
    assert 0 <= reply["prices"][0] < 1e-100
    assert 0.08 < reply["black_vols"][0] < 0.3


@pytest.mark.parametrize("seed", range(12))
def test_recovers_random_parameters_with_no_guess(seed):
    random = np.random.default_rng(seed)
    values = (
        *10 ** random.uniform([-2, -0.7, -2, -1], [-0.3, 1, -0.3, 0.3]),
        random.uniform(-0.9, 0.7),
    )
    result = fit(
        surface_quotes(heston(*values), quote_type="normal_vol" if seed % 3 == 0 else "black_vol")
    )
    assert result["status"] == "ok"
    assert list(result["model"]["params"].values()) == pytest.approx(values, rel=1e-4)


def test_optimum_and_standard_errors_match_scipy():
    smiles = noisy_quotes(heston(**TRUE))
    quotes, result = np.concatenate([smile["quotes"] for smile in smiles]), fit(smiles)
    wanted, covariance = curve_fit(
        lambda _, *x: all_vols(smiles, x), quotes, quotes, list(TRUE.values())
    )
    assert list(result["model"]["params"].values()) == pytest.approx(wanted, rel=1e-4)
    assert list(result["fit"]["std_errors"].values()) == pytest.approx(
        np.sqrt(np.diag(covariance)), rel=1e-3
    )
    assert result["fit"]["feller"] == {
        "ratio": pytest.approx(2 * wanted[1] * wanted[2] / wanted[3] ** 2, rel=1e-3),
        "satisfied": False,
    }
    assert result["warnings"] == []


@pytest.mark.parametrize("fixed", [{}, {"sigma": 0.7}])
def test_feller_enforced_is_the_constrained_optimum(fixed):
    smiles = noisy_quotes(heston(**TRUE))
    quotes = np.concatenate([smile["quotes"] for smile in smiles])
    result = fit(smiles, enforce_feller=True, fixed=fixed)
    assert 1 <= result["fit"]["feller"]["ratio"] < 1.00001
    assert "feller_binds" in codes(result)
    best = minimize(
        lambda x: 1e4 * np.mean((all_vols(smiles, x) - quotes) ** 2),
        [0.04, 4, 0.06, 0.7, -0.6],
        bounds=[(0.01, 1), (0.1, 20), (0.01, 1), (0.7, 0.7) if fixed else (0.1, 2), (-0.99, 0)],
        constraints={"type": "ineq", "fun": lambda x: 2 * x[1] * x[2] - x[3] ** 2},
        tol=1e-10,
    )
    assert 1e4 * result["fit"]["rmse"] ** 2 == pytest.approx(best.fun, rel=1e-4)


def test_feller_that_cannot_hold_is_refused():
    spec = {
        "type": "heston",
        "enforce_feller": True,
        "fixed": {"kappa": 1, "theta": 0.04, "sigma": 1},
    }
    problem = refusal("calibrate", model=spec, market={"smiles": surface_quotes(heston(**TRUE))})
    assert problem["errors"][0]["loc"] == ["model", "enforce_feller"]


def test_fixed_and_bounded_parameters():
    result = fit(noisy_quotes(heston(**TRUE)), fixed={"kappa": 0}, bounds={"sigma": [0.1, 0.3]})
    params = result["model"]["params"]
    assert (params["kappa"], params["sigma"], result["fit"]["at_bounds"]) == (0, 0.3, ["sigma"])
    assert "undetermined_parameters" in codes(result)  # theta has no effect
    assert fit(noisy_quotes(heston(**TRUE)), fixed=TRUE)["model"]["params"] == TRUE


def test_one_expiry_does_not_determine_the_term_structure():
    smiles = surface_quotes(heston(**TRUE))[1:2]
    result = fit(smiles)
    assert result["status"] == "ok"
    message = next(
        w["message"] for w in result["warnings"] if w["code"] == "undetermined_parameters"
    )
    assert "`kappa`" in message
    assert fit(smiles, fixed={"kappa": 1.5, "theta": 0.06})["warnings"] == []


@pytest.mark.parametrize(
    ("name", "rmse"),  # QuantLib 1.44's, to their last digit
    [
        ("dax_2002", (177.2335e-4 / 104) ** 0.5),
        ("kahale_spx_1995", 58.35e-4),
        ("sx5e_2010", 61.70e-4),
    ],
)
def test_published_surfaces(name, rmse):
    assert (
        fit(outside_data(f"market/{name}.json")["smiles"], weighting="equal")["fit"]["rmse"] <= rmse
    )


@pytest.mark.parametrize(
    "name",
    [
        "spx_cboe_2022-06-10",
        "spx_cboe_2022-06-10.prices",
        "spx_yahoo_2026-07-31",
        "spx_yahoo_2026-07-31.prices",
        "aapl_yfinance_2025-10-06.prices",
        "btc_deribit_2026-05-21",
        "vix_2023-02-15",
        "spx_grid_2025-10-17",
    ],
)
@pytest.mark.parametrize("weighting", ["auto", "equal"])
def test_converges_on_listed_chains(name, weighting):
    assert fit(outside_data(f"market/{name}.json")["smiles"], weighting=weighting)["fit"][
        "converged"
    ]
