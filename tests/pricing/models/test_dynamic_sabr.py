import numpy as np
import pytest

from tests.pricing.book.test_sensitivities import equity_surface, noisy, worst_gap
from tests.support import (
    call,
    codes,
    dynamic_sabr,
    fit_all,
    outside_data,
    price,
    sabr,
    surface_quotes,
    time_values,
)

STRIKES = [40, 70, 100, 130, 220]
ROUGH = (0.1, 0.5, -0.9, 2.0), (0.5, 0.1, 0.8, 0.0), (1.0, 0.3, -0.99, 1.0), (3.0, 0.2, 0.3, 0.3)


def vols(model, strikes=STRIKES, **more):
    return np.array(price(model, strikes, **more)["black_vols"])


@pytest.mark.parametrize(
    ("method", "static", "tolerance"),
    [("pde", "pde", 3e-4), ("effective_medium", "universal", 1e-12)],
)
@pytest.mark.parametrize(("alpha", "beta"), [(0.25, 1.0), (2.5, 0.5), (25.0, 0.0)])
@pytest.mark.parametrize("expiry", [0.7, 2.0, 5.0])
def test_constant_slices_are_sabr(method, static, tolerance, alpha, beta, expiry):
    model = dynamic_sabr(beta, *[(t, alpha, -0.4, 0.5) for t in (0.25, 1.0, 2.0)], method=method)
    wanted = vols(sabr(alpha, beta, -0.4, 0.5, 100, expiry, shift=0.0, method=static))
    assert vols(model, expiry=expiry) == pytest.approx(wanted, rel=tolerance)


@pytest.mark.parametrize(("beta", "method"), [(0.3, "pde"), (1.0, "pde"), (1.0, "two_factor")])
def test_there_is_no_arbitrage_in_strike_or_time_however_rough_the_slices(beta, method):
    model = dynamic_sabr(beta, *ROUGH, forward=1.0, method=method)
    strikes, expiries = np.linspace(0.2, 2.5, 47), np.geomspace(0.02, 6.0, 70)
    values = np.array([time_values(model, strikes, 1.0, expiry=t) for t in expiries])
    assert np.diff(values, axis=0).min() > -1e-13
    assert np.diff(values + np.maximum(1 - strikes, 0), 2, axis=1).min() > -1e-13


def test_the_two_methods_meet_as_the_vols_shrink():
    def gap(size):
        slices = [(0.4, 0.3 * size, -0.6, 0.9 * size), (1.0, 0.2 * size, 0.2, 0.5 * size)]
        strikes = np.exp(0.25 * size * np.array([-1.5, 0.0, 1.5]))
        pde, explicit = (
            vols(dynamic_sabr(0.5, *slices, forward=1.0, method=method), strikes, expiry=1.0)
            for method in ("pde", "effective_medium")
        )
        return np.abs(explicit / pde - 1).max()

    assert gap(0.25) < gap(0.5) / 6 < 1e-3


@pytest.mark.parametrize("method", ["pde", "two_factor"])
def test_local_vols_are_those_that_the_prices_imply(method):
    model = dynamic_sabr(0.5, *ROUGH, forward=1.0, method=method)
    strikes, step = np.array([0.7, 0.95, 1.2]), 2e-3
    local = call("surface", model=model, expiries=[2.0], strikes=strikes)["local_vols"][0]

    def calls(dk=0.0, dt=0.0):
        return np.array(price(model, strikes + dk, expiry=2.0 + dt)["prices"])

    theta = (calls(dt=step) - calls(dt=-step)) / (2 * step)
    density = (calls(step) - 2 * calls() + calls(-step)) / step**2
    assert local == pytest.approx(np.sqrt(2 * theta / density) / strikes, rel=5e-3)


@pytest.mark.parametrize("method", ["pde", "effective_medium"])
def test_slices_are_recovered(method):
    slices = (
        (0.1, 2.2, -0.5, 1.2),
        (0.5, 2.0, -0.6, 0.7),
        (1.0, 1.9, -0.4, 0.5),
        (3.0, 1.8, -0.3, 0.3),
    )
    quotes = surface_quotes(dynamic_sabr(0.5, *slices, method=method))
    (result,) = fit_all(quotes, "dynamic_sabr", method=method, fixed={"beta": 0.5})
    found = [list(piece.values()) for piece in result["model"]["params"]["slices"]]
    assert np.array(found) == pytest.approx(np.array(slices), rel=1e-4)


def test_it_fits_sx5e_better_than_heston():
    (result,) = fit_all(outside_data("market/sx5e_2010.json")["smiles"], "dynamic_sabr")
    assert result["fit"]["rmse"] < 61.6e-4
    last = result["smiles"][-1]
    assert vols(result["model"], last["strikes"], expiry=last["expiry"]) == pytest.approx(
        last["model_vols"]
    )


def test_exact_quotes_outweigh_any_doubts():
    slices = (
        (0.1, 0.2, -0.2, 0.5),
        (0.5, 0.45, -0.97, 0.9),
        (1.0, 0.15, 0.5, 0.3),
        (3.0, 0.2, -0.6, 0.4),
    )
    (result,) = fit_all(surface_quotes(dynamic_sabr(1.0, *slices)), "dynamic_sabr")
    found = [list(piece.values()) for piece in result["model"]["params"]["slices"]]
    assert np.array(found) == pytest.approx(np.array(slices), rel=1e-4)


def check_believable(result):
    expiries, alphas, rhos, nus = np.array(
        [list(piece.values()) for piece in result["model"]["params"]["slices"]]
    ).T
    assert result["fit"]["converged"]
    assert not {"at_bound", "degenerate_tail"} & set(codes(result))
    assert -0.95 < rhos.min() <= rhos.max() < 0
    assert np.abs(np.diff(np.log(alphas))).max() < np.log(2)
    assert np.diff(expiries, prepend=0) @ nus**2 < 1.2


def test_a_skew_that_fades_slowly_gives_believable_slices():
    check_believable(fit_all(equity_surface(0.003), "dynamic_sabr")[0])


@pytest.mark.parametrize(
    ("name", "every"),
    [("btc_deribit_2026-05-21", 1), ("kahale_spx_1995", 1), ("spx_cboe_2022-06-10", 6)],
)
def test_real_surfaces_give_believable_slices_whose_simulation_matches(name, every):
    (result,) = fit_all(outside_data(f"market/{name}.json")["smiles"][::every], "dynamic_sabr")
    check_believable(result)
    for smile in result["smiles"][2::3]:
        terms = {"strike": smile["forward"], "expiry": smile["expiry"]}
        engine = {"type": "monte_carlo", "paths": 10_000}
        model, product = result["model"], {"type": "european", **terms}
        simulated = call("exotics", model=model, product=product, engine=engine)["price"]
        own = price(model, [terms["strike"]], expiry=terms["expiry"])["prices"][0]
        assert simulated == pytest.approx(own, rel=0.02)


@pytest.mark.parametrize(
    "options", [{}, {"weighting": "vega"}, {"bounds": {"rho": [-0.5, 0.5]}}], ids=str
)
def test_quote_sensitivities_allow_for_the_doubts(options):
    smiles = equity_surface(0.01)
    assert worst_gap(smiles, "dynamic_sabr", most=3, method="effective_medium", **options) < 0.01


def test_quote_sensitivities_on_a_listed_chain():
    smiles = noisy(outside_data("market/btc_deribit_2026-05-21.json")["smiles"][4::3], 0)
    assert worst_gap(smiles, "dynamic_sabr", bump=3e-3, most=2) < 0.01


# Like the fit of an equity index: most of the vol of vol comes first.
FRONT_LOADED = (0.17, 0.21, -0.84, 2.1), (0.75, 0.18, -0.79, 0.4), (2.0, 0.2, -0.75, 0.3)


@pytest.mark.parametrize(("strike", "expiry"), [(80, 0.3), (115, 0.3), (100, 2.0), (135, 2.0)])
def test_two_factor_has_the_vols_of_a_simulation(strike, expiry):
    model = dynamic_sabr(1.0, *FRONT_LOADED, method="two_factor")
    product = {"type": "european", "strike": strike, "expiry": expiry}
    simulated = call("exotics", model=model, product=product)["price"]
    terms = {"forward": 100, "expiry": expiry, "strikes": [strike], "quote_type": "price"}
    (wanted,) = call("convert", quotes=[simulated], **terms)["black_vols"]
    assert vols(model, [strike], expiry=expiry) == pytest.approx(wanted, abs=20e-4)


def test_two_factor_with_constant_slices_is_sabrs_two_factor():
    model = dynamic_sabr(1.0, (2.0, 0.2, -0.6, 0.6), method="two_factor")
    wanted = vols(sabr(0.2, 1.0, -0.6, 0.6, 100, 2.0, method="two_factor"), STRIKES[:4])
    assert vols(model, STRIKES[:4], expiry=2.0) == pytest.approx(wanted, abs=8e-4)


def test_a_fit_warns_if_its_method_is_far_from_the_simulated_model():
    quotes = surface_quotes(dynamic_sabr(1.0, *FRONT_LOADED, method="two_factor"))[1:3]
    assert "method_differs" in codes(fit_all(quotes, "dynamic_sabr")[0])
    (result,) = fit_all(quotes, "dynamic_sabr", method="two_factor")
    assert (result["status"], codes(result)) == ("ok", [])
