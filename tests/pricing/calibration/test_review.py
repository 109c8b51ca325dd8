"""A fit's status can be believed, and its advice works when it is followed."""

import re

import numpy as np
import pytest
import QuantLib as ql

from tests.support import (
    call,
    cev,
    codes,
    dynamic_sabr,
    fit,
    fit_all,
    heston,
    outside_data,
    price,
    sabr,
    smile_of,
    surface_quotes,
)


def rates(expiry, forward, offsets, quotes, **more):
    terms = {"expiry": expiry, "forward": forward, "strike_type": "offset", "strikes": offsets}
    return {"id": "it", "quote_type": "normal_vol", "quotes": quotes, **terms, **more}


def message(reply, code):
    return next(warning["message"] for warning in reply["warnings"] if warning["code"] == code)


def advised(result):
    """The model's fields that a poor fit says it has tried."""
    found = re.search(r"`fixed.beta` (\S+)(?: with `shift` (\S+))?", message(result, "poor_fit"))
    return {"fixed": {"beta": float(found[1])}, "shift": found[2] and float(found[2])}


OFFSETS = [-0.02, -0.01, -0.005, 0, 0.005, 0.01, 0.02]
# Normal SABR, quoted as Black vols: beta 1 cannot bend that steeply.
STEEP = smile_of(sabr(0.008, 0, 0.3, 0.3, 0.03, 10), np.linspace(0.01, 0.05, 9))
LINEAR = rates(10, 0.04, OFFSETS, [70, 79, 82, 85, 88, 91, 99], quote_unit="bp")
DIPPED = rates(0.5, 0.04, OFFSETS, [124, 114, 111, 105, 110, 113, 125], quote_unit="bp")
ARBITRAGE = sabr(0.06, 0.5, -0.3, 0.6, 0.03, 10, method="hagan_lognormal")


def test_nu_on_its_default_cap_is_never_ok_and_the_beta_that_was_tried_cures_it():
    result = fit(STEEP)
    assert (result["status"], result["fit"]["at_bounds"]) == ("poor_fit", ["nu"])
    assert "% of the ATM one" in message(result, "degenerate_tail")
    cured = fit(STEEP, **advised(result))
    assert (cured["status"], codes(cured)) == ("ok", [])
    assert cured["model"]["params"]["nu"] == pytest.approx(0.3, rel=1e-4)
    assert f"{cured['fit']['rmse']:.3g}" in message(result, "poor_fit")


def test_a_bound_that_the_caller_chose_is_the_callers_affair():
    result = fit(
        smile_of(sabr(0.2, 1, -0.3, 0.5), [0.8, 0.9, 1, 1.1, 1.2]), bounds={"nu": [0, 0.49]}
    )
    assert (result["status"], codes(result)) == ("ok", ["at_bound"])
    assert "Widen `bounds.nu`" in message(result, "at_bound")


def test_rho_at_one_floors_the_rate_where_the_warning_says():
    result = fit(LINEAR)
    floor = float(re.search(r"vanishes at (\S+),", message(result, "degenerate_tail"))[1])
    params = result["model"]["params"]
    assert floor == pytest.approx(0.04 - params["alpha"] / params["nu"], rel=1e-3)
    assert price(result["model"], [floor], option_type="put")["prices"][0] < 1e-9
    assert result["status"] == "poor_fit"
    assert "iden `bounds" not in message(result, "at_bound")
    assert "`bounds.rho` [-0.9, 0.9] gives status `ok`" in message(result, "poor_fit")
    cured = fit(LINEAR, bounds={"rho": [-0.9, 0.9]})
    assert cured["status"] == "ok"
    assert price(cured["model"], [floor], option_type="put")["prices"][0] > 1e-7


def test_a_surface_whose_correlation_runs_to_its_bound_is_not_ok():
    smiles = surface_quotes(heston(0.04, 1, 0.04, 0.3, -0.99999))
    smiles = [s | {"strikes": s["strikes"][:5], "quotes": s["quotes"][:5]} for s in smiles]
    (result,) = fit_all(smiles, "heston")
    assert result["fit"]["rmse"] < 1e-3
    assert result["status"] == "poor_fit"
    assert "calls are all but worthless" in message(result, "degenerate_tail")


@pytest.mark.parametrize("method", ["pde", "hagan_normal"])
def test_a_missed_atm_quote_is_named_in_a_fit_and_in_its_book(method):
    request = {"model": {"type": "sabr", "method": method}, "market": {"smiles": [DIPPED]}}
    book = call("risk", positions=[{"strike": 0.04}], **request)
    assert book["results"][0]["status"] == "ok"
    assert re.match(r"Smile 'it': .*`match_atm`", message(book, "atm_missed"))
    assert "atm_missed" not in codes(fit(DIPPED, method=method, match_atm=True))


def test_a_miss_within_the_spread_is_no_miss():
    quotes = np.array(DIPPED["quotes"])
    assert codes(fit(DIPPED | {"bids": quotes - 6, "asks": quotes + 6})) == []


def test_one_bad_quote_is_found_by_trying_without_it():
    smile = rates(1, 0.04, OFFSETS, [95, 89, 87, 86, 104, 88, 94], quote_unit="bp")
    assert "leaving out quote 4 gives status `ok`" in message(fit(smile), "poor_fit")


def test_a_listed_chain_is_sent_to_local_vol_which_fits_it():
    strikes = np.linspace(70, 125, 45)
    vols = 0.2 + 0.12 * np.tanh((96 - strikes) / 25) + 0.012 * np.cos((strikes - 100) / 7)
    smile = {"expiry": 0.5, "forward": 100, "quote_type": "black_vol", "strikes": strikes}
    smile["quotes"] = vols
    for kind in ("sabr", "cev", "dynamic_sabr"):
        assert "`local_vol`" in message(fit(smile, model_type=kind), "poor_fit")
    assert fit(smile, model_type="local_vol")["status"] == "ok"


@pytest.mark.parametrize("method", ["pde", "hagan_lognormal"])
def test_mass_at_the_barrier_is_named_and_a_larger_shift_removes_it(method):
    vols = [0.3345, 0.3016, 0.2758, 0.2551, 0.2386, 0.2256, 0.2159]
    smile = rates(20, 0.01, np.arange(-2, 5) * 0.005, vols, quote_type="black_vol", shift=0.015)
    result = fit(smile, method=method)
    assert "`shift`" in message(result, "barrier_mass")
    assert "barrier_mass" in codes(price(result["model"], [0.01]))
    assert "barrier_mass" not in codes(fit(smile, method=method, shift=0.1))


def test_the_mass_that_is_named_is_the_true_one():
    """Brownian motion one deviation above its barrier is absorbed with chance 2 N(-1)."""
    for model, expiry in ((cev(1.0, 0.0, shift=0), 1), (dynamic_sabr(0, (1, 100, 0, 0)), 1)):
        warning = message(call("density", model=model, expiry=expiry), "barrier_mass")
        assert int(re.search(r"(\d+)%", warning)[1]) == pytest.approx(31.7, abs=1)


def test_an_overnight_smile_that_takes_over_heston_is_named():
    smiles = surface_quotes(heston(0.006, 2, 0.006, 0.2, -0.2))
    overnight = {"id": "ON", "expiry": "1D", "forward": 100, "quote_type": "black_vol"}
    overnight |= {"strikes": [99.2, 99.6, 100, 100.4, 100.8]}
    event = overnight | {"quotes": [0.144, 0.133, 0.125, 0.123, 0.128]}
    warning = message(fit_all([event, *smiles], "heston")[0], "short_expiry_dominates")
    assert re.match(r"Smile 'ON': .* to 2, `theta` \S+ to 0.006, `sigma` \S+ to 0.2\.", warning)
    calm = price(heston(0.006, 20, 0.006, 0.6, -0.2), overnight["strikes"], expiry="1D")
    smiles = surface_quotes(heston(0.006, 20, 0.006, 0.6, -0.2))
    assert codes(fit_all([overnight | {"quotes": calm["black_vols"]}, *smiles], "heston")[0]) == []


def test_a_negative_density_is_flagged_just_where_quantlib_has_one():
    def put(strike):
        vol = ql.sabrVolatility(strike, 0.03, 10, 0.06, 0.5, 0.6, -0.3)
        return ql.blackFormula(ql.Option.Put, strike, 0.03, vol * 10**0.5)

    verdicts = []
    for strike in np.linspace(0.002, 0.06, 30):
        verdicts.append(put(0.999 * strike) - 2 * put(strike) + put(1.001 * strike) < 0)
        assert ("negative_density" in codes(price(ARBITRAGE, [strike]))) == verdicts[-1], strike
    assert 3 < sum(verdicts) < 20


def test_every_route_that_prices_in_a_negative_density_says_so():
    straddling = {"points": [-0.01, 0.03], "values": [1, 0]}
    assert "negative_density" in codes(call("price", model=ARBITRAGE, payoffs=[straddling]))
    book = call("risk", documents=[{"model": ARBITRAGE}], positions=[{"strike": 0.005}])
    assert "negative_density" in codes(book)
    smile = smile_of(ARBITRAGE, [0.005, 0.01, 0.02, 0.03, 0.04, 0.05])
    for include in ([], ["density", "greeks"]):
        result = fit(smile, method="hagan_lognormal", fixed={"beta": 0.5}, include=include)
        assert codes(result).count("negative_density") == 1
    surface = dynamic_sabr(0.5, (10, 3.5, -0.3, 0.6), method="effective_medium")
    grid = call("surface", model=surface, expiries=[10], strikes=[2, 5, 20])
    assert "negative_density" in codes(grid)


@pytest.mark.parametrize("kind", ["sabr", "cev", "heston", "local_vol"])
def test_a_clean_default_request_has_no_warning(kind):
    source = heston(0.04, 1, 0.04, 0.02 if kind == "cev" else 0.3, -0.5)
    market = {"smiles": surface_quotes(source)}
    results = call("calibrate", model={"type": kind}, market=market)["results"]
    assert [warning for result in results for warning in result["warnings"]] == []


def test_beta_0_is_advised_for_steep_black_swaption_vols():
    smiles = outside_data("market/swpt_black_smu_undated.json")["smiles"]
    poor = [result for result in fit_all(smiles) if result["status"] == "poor_fit"]
    assert len(poor) > 5
    assert all(advised(result)["fixed"] == {"beta": 0} for result in poor)


def test_a_real_cube_is_ok_and_its_warnings_are_rare():
    results = fit_all(outside_data("market/swpt_usd_sofr_2026-03-18.json")["smiles"])
    assert {result["status"] for result in results} == {"ok"}
    assert sum(bool(result["warnings"]) for result in results) < 0.05 * len(results)
