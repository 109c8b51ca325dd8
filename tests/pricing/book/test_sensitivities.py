"""Quote sensitivities against bumping each quote and fitting again."""

import copy

import numpy as np
import pytest

from pricing.calibration.parameters import Constraints
from pricing.calibration.sensitivity import quote_sensitivities
from pricing.calibration.stages import Options
from pricing.market.cleaning import clean
from pricing.market.quotes import RawSmile
from pricing.models.sabr.fitting import SabrOptions, fit_sabr
from pricing.models.sabr.methods import METHODS
from pricing.models.sabr.sensitivity import cube_sensitivities
from tests.support import (
    call,
    codes,
    fit_all,
    heston,
    outside_data,
    price,
    sabr,
    smile_of,
    surface_quotes,
)


def noisy(smiles, size, seed=1):
    random = np.random.default_rng(seed)
    for number, smile in enumerate(smiles):
        factors = 1 + size * random.normal(size=len(smile["quotes"]))
        smile |= {"id": f"s{number}", "quotes": (smile["quotes"] * factors).tolist()}
    return smiles


def book_on(smiles):
    """Options between the quotes and beyond them, and a digital, on every other smile."""
    positions = []
    for smile in smiles[::-2]:
        strikes, forward = sorted(smile["strikes"]), smile["forward"]
        for share, kind, quantity in ((0.3, "put", -2), (0.55, "call", 3), (1.03, "call", 1)):
            strike = strikes[0] + share * (strikes[-1] - strikes[0])
            positions.append({"strike": strike, "option_type": kind, "quantity": quantity})
        size = 0.05 * (strikes[-1] - strikes[0])
        positions.append({"strike": forward * 1.01, "option_type": "digital_put", "quantity": size})
        for position in positions[-4:]:
            position["smile"] = smile["id"]
    return positions


def refitted_value(smiles, positions, **options):
    """Through the calibration and price routes alone."""
    results, total = fit_all(smiles, **options), 0.0
    for number, smile in enumerate(smiles):
        if held := [position for position in positions if position["smile"] == smile["id"]]:
            result = results[number if len(results) > 1 else 0]
            expiry = result["smiles"][number if len(results) == 1 else 0]["expiry"]
            strikes, kinds = ([p[name] for p in held] for name in ("strike", "option_type"))
            prices = price(result["model"], strikes, option_type=kinds, expiry=expiry)["prices"]
            total += np.dot(prices, [position["quantity"] for position in held])
    return total


def worst_gap(
    smiles, model_type="sabr", weighting="auto", bump=1e-3, most=None, market=None, **spec
):
    """As a share of the largest sensitivity. `most` limits the quotes that are bumped."""
    positions = book_on(smiles)
    request = {"model": {"type": model_type, **spec}, "market": {"smiles": smiles}}
    request["market"] |= market or {}
    reply = call("risk", positions=positions, weighting=weighting, **request)
    options = {"model_type": model_type, "weighting": weighting, "market": market, **spec}
    assert reply["value"] == pytest.approx(refitted_value(smiles, positions, **options), rel=1e-10)
    found = [
        (number, smiles[number]["strikes"].index(strike), value)
        for number, entry in enumerate(reply["quote_sensitivities"])
        for strike, value in zip(entry["strikes"], entry["values"], strict=True)
    ]
    largest, gaps = max(abs(value) for *_, value in found), []
    if most:
        found = sorted(found, key=lambda entry: -abs(entry[2]))[: 3 * most : 3]
    for number, index, value in found:
        step, values = bump * smiles[number]["quotes"][index], []
        for move in (step, -step):
            moved = copy.deepcopy(smiles)
            for name in {"quotes", "bids", "asks"} & moved[number].keys():
                moved[number][name][index] += move
            values.append(refitted_value(moved, positions, **options))
        gaps.append(abs((values[0] - values[1]) / (2 * step) - value) / largest)
    return max(gaps)


def rates_smile():
    model = sabr(0.04, 0.5, -0.3, 0.5, 0.02, 3.0, shift=0.01)
    smile = smile_of(model, [0.002, 0.008, 0.013, 0.018, 0.023, 0.03, 0.04, 0.055])
    return noisy([smile | {"discount": 4.2}], 0.02)


SABR_FITS = {
    "pde": {},
    "formula": {"method": "hagan_lognormal"},
    "foreign formula": {"method": "hagan_2014"},
    "match_atm": {"match_atm": True},
    "match_atm, bound": {
        "match_atm": True,
        "method": "hagan_lognormal",
        "bounds": {"nu": [0, 0.3]},
    },
    "bound": {"bounds": {"rho": [-0.1, 0.5]}},
    "nu at 0": {"fixed": {"nu": 0}},
    "free beta": {"bounds": {"beta": [0, 1]}, "method": "hagan_lognormal"},
    "vega weights": {"weighting": "vega"},
}


@pytest.mark.parametrize("options", SABR_FITS.values(), ids=SABR_FITS)
def test_sabr(options):
    assert worst_gap(rates_smile(), **options) < 0.01


def test_sabr_with_weights_spreads_and_a_dropped_quote():
    (smile,) = rates_smile()
    halves = np.linspace(0.002, 0.01, 8)
    smile |= {"bids": list(smile["quotes"] - halves), "asks": list(smile["quotes"] + halves)}
    smile["weights"], smile["quotes"][1] = [1, 1, 3, 0, 0.5, 2, 1, 1], None
    assert worst_gap([smile]) < 0.01


def equity_surface(noise):
    return noisy(surface_quotes(heston(0.04, 1.2, 0.06, 0.8, -0.6)), noise)


@pytest.mark.parametrize(
    "options",
    [{}, {"bounds": {"kappa": [2, 9]}}, {"enforce_feller": True}, {"weighting": "vega"}],
    ids=str,
)
def test_heston(options):
    assert worst_gap(equity_surface(0.02), "heston", most=8, **options) < 0.01


@pytest.mark.parametrize(
    "options",
    [{"method": "universal"}, {"objective": "price"}, {"model_type": "cev"}, {"method": "ray"}],
    ids=str,
)
def test_other_smile_models(options):
    assert worst_gap(rates_smile(), **options) < 0.01


@pytest.mark.parametrize(
    ("model_type", "method"), [("dynamic_sabr", "pde"), ("hull_white", "mixing")]
)
def test_other_surface_models(model_type, method):
    smiles = equity_surface(0.01)[1:3]
    assert worst_gap(smiles, model_type, bump=3e-3, most=3, method=method) < 0.01


@pytest.mark.parametrize("noise", [0, 0.004])
def test_local_vol(noise):
    assert worst_gap(equity_surface(noise), "local_vol") < 0.01


def dense_surface(expiries=(0.25, 0.5, 1.0), reaches=(0.3, 0.3, 0.3)):
    """With enough strikes for the noise to be measured, and so to move with each quote."""
    model, smiles = heston(0.04, 1.2, 0.06, 0.8, -0.6), []
    for expiry, reach in zip(expiries, reaches, strict=True):
        strikes = (100 * np.exp(np.linspace(-1, 0.7, 13) * reach * expiry**0.5)).tolist()
        smile = {"expiry": expiry, "forward": 100, "quote_type": "black_vol", "strikes": strikes}
        smiles.append(smile | {"quotes": price(model, strikes, expiry=expiry)["black_vols"]})
    return noisy(smiles, 0.005)


DIVIDENDS = {"spot": 101, "dividends": [{"time": 0.4, "amount": 1}, {"time": 0.8, "amount": 1}]}


@pytest.mark.parametrize(
    "options", [{}, {"weighting": "vega"}, {"smoothing": 5}, {"market": DIVIDENDS}], ids=str
)
def test_local_vol_follows_its_measured_noise(options):
    assert worst_gap(dense_surface(), "local_vol", most=8, **options) < 0.01


def test_local_vol_whose_noise_is_set_by_a_calendar_arbitrage():
    smiles = dense_surface((0.25, 0.26, 0.5))
    smiles[1]["quotes"] = (smiles[1]["quotes"] * np.linspace(0.85, 1.02, 13)).tolist()
    first, second, _ = fit_all(smiles, "local_vol")[0]["fit"]["noise"]
    assert second > 2 * first
    assert worst_gap(smiles, "local_vol", most=8) < 0.01


def test_local_vol_whose_wing_is_held_down_by_a_later_quote():
    smiles = dense_surface((0.2, 0.25, 0.26), (0.3, 0.2, 0.7))
    smiles[2]["quotes"] = (smiles[2]["quotes"] * np.interp(range(13), (0, 5), (0.85, 1))).tolist()
    assert worst_gap(smiles, "local_vol", most=10) < 0.01


def test_local_vol_with_options_before_between_and_after_the_expiries():
    smiles = dense_surface()
    held = [(0.1, 95), (0.4, 108), (0.7, 60), (1.6, 90)]
    positions = [{"expiry": t, "strike": k, "option_type": "put"} for t, k in held]
    reply = call(
        "risk", positions=positions, model={"type": "local_vol"}, market={"smiles": smiles}
    )
    found = np.array([entry["values"] for entry in reply["quote_sensitivities"]])

    def refitted(moves):
        moved = [s | {"quotes": s["quotes"] + move} for s, move in zip(smiles, moves, strict=True)]
        model = fit_all(moved, "local_vol")[0]["model"]
        return sum(price(model, [k], expiry=t, option_type="put")["prices"][0] for t, k in held)

    for place in [(0, 0), (0, 5), (1, 0), (1, 10), (2, 0), (2, 1), (2, 5)]:
        moves = np.zeros(found.shape)
        moves[place] = 2e-4
        bumped = (refitted(moves) - refitted(-moves)) / 4e-4
        assert found[place] == pytest.approx(bumped, abs=0.01 * np.abs(found).max())


@pytest.mark.parametrize(
    ("name", "model_type", "count"),
    [
        ("dax_2002", "heston", 8),
        ("kahale_spx_1995", "local_vol", 5),
        ("sx5e_2010", "local_vol", 12),
        ("dax_2002", "local_vol", 8),
        ("btc_deribit_2026-05-21", "local_vol", 5),
    ],
)
def test_real_surfaces(name, model_type, count):
    smiles = noisy(outside_data(f"market/{name}.json")["smiles"][:count], 0)
    assert worst_gap(smiles, model_type, most=6) < 0.01


def test_a_failed_smile_costs_only_its_own_figures_and_the_totals():
    good, bad = rates_smile()[0], {"id": "bad", "quotes": [0.3] + [None] * 7}
    request = {"model": {"type": "sabr"}, "market": {"smiles": [good, good | bad]}}
    alone = call("risk", positions=book_on([good]), **request)
    both = call("risk", positions=[*book_on([good]), {"smile": "bad", "strike": 0.02}], **request)
    assert (both["value"], both["positions"]["values"][-1]) == (None, None)
    assert "smile_failed" in codes(both)
    assert both["smiles"][0]["value"] == alone["value"]
    assert both["quote_sensitivities"][0] == alone["quote_sensitivities"][0]
    assert both["quote_sensitivities"][1]["values"] == [None]


@pytest.mark.parametrize("method", ["pde", "hagan_lognormal"])
@pytest.mark.parametrize("bounds", [{}, {"beta": (0.0, 1.0)}, {"nu": (None, 0.45)}])
def test_a_cube_at_once_matches_its_smiles_one_by_one(method, bounds):
    random, raw, books = np.random.default_rng(1), [], {}
    for number, (expiry, count) in enumerate([(0.5, 7), (2.0, 9), (1.0, 6), (5.0, 8)]):
        strikes = np.linspace(0.7, 1.4, count)
        vols = price(sabr(0.25, 0.6, -0.3, 0.5 - 0.04 * number, expiry=expiry), strikes)[
            "black_vols"
        ]
        raw.append(
            RawSmile(expiry, 1.0, "black_vol", strikes, vols + random.normal(0, 2e-4, count))
        )
        books[number] = Options(expiry, random.uniform(0.7, 1.4, 3), random.normal(size=3))
    del books[2]
    options = SabrOptions(method=METHODS[method], constraints=Constraints(bounds=bounds))
    fits = fit_sabr(clean(raw), options)
    wanted = sum(quote_sensitivities(fits.market, fits.stages(n), [books[n]], False) for n in books)
    assert cube_sensitivities(fits)(books) == pytest.approx(wanted, abs=1e-4 * abs(wanted).max())
