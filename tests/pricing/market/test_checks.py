"""Inputs that contradict each other: each is caught, and following the advice cures it.

The synthetic quotes are QuantLib's.
"""

import re

import numpy as np
import pytest
import QuantLib as ql

from pricing.market.checks.findings import CODES
from tests.support import call, codes, fit, fit_all, import_file, refusal, sabr

FORMULA = {"method": "hagan_normal"}
OFFSETS = np.array([-0.02, -0.01, -0.005, -0.0025, 0, 0.0025, 0.005, 0.01, 0.02])
KINDS = {"call": ql.Option.Call, "put": ql.Option.Put}


def swaption(quote_type, expiry, forward=0.04, annuity=None):
    strikes = forward + OFFSETS
    vols = np.array([ql.sabrVolatility(k, forward, expiry, 0.05, 0.5, 0.3, -0.2) for k in strikes])
    smile = {"expiry": expiry, "forward": forward, "quote_type": quote_type, "strikes": strikes}
    if quote_type == "black_vol":
        return smile | {"quotes": vols}
    if quote_type == "normal_vol":
        return smile | {"quotes": 0.0085 + 3 * OFFSETS**2}
    kinds = ["call" if offset >= 0 else "put" for offset in OFFSETS]
    prices = [
        ql.blackFormula(KINDS[kind], strike, forward, vol * expiry**0.5, annuity or 1)
        for kind, strike, vol in zip(kinds, strikes, vols, strict=True)
    ]
    return smile | {"quotes": np.array(prices), "option_types": kinds, "discount": annuity}


def chain(forward=103.0, expiry=0.5, discount=1.0, alpha=0.25, sides="both", count=9):
    ladder = forward * (1 + 0.013 + alpha * expiry**0.5 * np.linspace(-1.2, 1.2, count))
    options = [
        (kind, strike)
        for kind in KINDS
        for strike in ladder.tolist()
        if sides in ("both", kind) or (sides == "out" and (kind == "call") == (strike >= forward))
    ]
    prices = [
        ql.blackFormula(
            KINDS[kind],
            strike,
            forward,
            ql.sabrVolatility(strike, forward, expiry, alpha, 1.0, 0.8, -0.4) * expiry**0.5,
            discount,
        )
        for kind, strike in options
    ]
    kinds, strikes = zip(*options, strict=True)
    smile = {"expiry": expiry, "forward": forward, "quote_type": "price"}
    return smile | {"strikes": np.array(strikes), "option_types": kinds, "quotes": np.array(prices)}


def refused(smile, **model):
    problem = refusal("calibrate", model={"type": "sabr", **model}, market={"smiles": [smile]})
    return problem["code"], problem["errors"][0]["loc"][-1], problem["detail"]


def doubts(reply):
    return {w["code"]: w["message"] for w in reply["warnings"] if w["code"] in CODES}


def assert_same_fit(smile, right):
    result, wanted = fit(smile, **FORMULA), fit(right, **FORMULA)
    assert not doubts(result)
    for name in ("forward", "strikes", "market_vols"):
        assert result["smiles"][0][name] == pytest.approx(wanted["smiles"][0][name], rel=1e-7)


def assert_true_params(smile, alpha=0.25):
    result = fit(smile, method="hagan_lognormal")
    wanted = {"alpha": alpha, "beta": 1, "rho": -0.4, "nu": 0.8}
    assert result["model"]["params"] == pytest.approx(wanted, rel=1e-5)
    assert not doubts(result)
    return result["model"]


@pytest.mark.parametrize("quote_type", ["black_vol", "normal_vol", "price"])
@pytest.mark.parametrize("strike_type", ["absolute", "offset"])
@pytest.mark.parametrize(("unit", "scale"), [("percent", 100), ("bp", 1e4)])
@pytest.mark.parametrize("expiry", [1 / 12, 1, 30])
def test_strikes_in_another_unit_than_the_forward(quote_type, strike_type, unit, scale, expiry):
    right = swaption(quote_type, expiry)
    strikes = scale * (OFFSETS if strike_type == "offset" else right["strikes"])
    slip = right | {"strikes": strikes, "strike_type": strike_type}
    code, field, detail = refused(slip)
    assert (code, field) == ("suspicious_units", "strike_unit")
    advice = re.search(r"set `strike_unit` to `(\w+)`.* as ([\d.]+)\. ", detail)
    assert advice[1] == unit
    assert_same_fit(slip | {"strike_unit": unit, "forward": float(advice[2])}, right)


@pytest.mark.parametrize(("unit", "scale"), [("percent", 100), ("bp", 1e4)])
@pytest.mark.parametrize("expiry", [1 / 12, 1, 30])
def test_strikes_and_forward_in_one_unstated_unit(unit, scale, expiry):
    def scaled(smile):
        return smile | {"strikes": scale * smile["strikes"], "forward": scale * smile["forward"]}

    right = swaption("normal_vol", expiry)
    assert f"set `strike_unit` to `{unit}`." in refused(scaled(right))[2]
    assert_same_fit(scaled(right) | {"strike_unit": unit}, right)
    # Black vols do not depend on the unit, so there is nothing to object to.
    assert not doubts(fit(scaled(swaption("black_vol", expiry)), **FORMULA))


@pytest.mark.parametrize("scale", [100, 1e4])
@pytest.mark.parametrize("expiry", [1, 10])
def test_decimal_premiums_on_scaled_strikes(scale, expiry):
    right = swaption("price", expiry)
    slip = right | {"strikes": scale * right["strikes"], "forward": scale * right["forward"]}
    request = {"model": {"type": "sabr"}, "market": {"smiles": [slip, right]}, "include": []}
    result = call("calibrate", **request)["results"][0]
    said = result.get("error", {}).get("message") or doubts(result)["suspicious_units"]
    assert "`strike_unit`" in said


@pytest.mark.parametrize("quote_type", ["black_vol", "normal_vol", "price"])
def test_a_forward_in_percent_beside_decimal_strikes(quote_type):
    code, field, detail = refused(swaption(quote_type, 5) | {"forward": 4.0})
    assert (code, field) == ("suspicious_units", "forward")
    assert "give `forward` as 0.04:" in detail


@pytest.mark.parametrize("quote_type", ["black_vol", "normal_vol", "price"])
def test_offsets_in_bp_beside_a_forward_in_percent(quote_type):
    right = swaption(quote_type, 10)
    slip = right | {"forward": 4.0, "strikes": 1e4 * OFFSETS, "strike_type": "offset"}
    assert "`bp`, and if the forward is in percent give `forward` as 400." in refused(slip)[2]


@pytest.mark.parametrize("forward", [0.001, 0.04, 1.1, 5000])
def test_moneyness_in_percent(forward):
    smile = {"expiry": 5, "forward": forward, "quote_type": "black_vol", "quotes": [0.6, 0.5, 0.5]}
    smile |= {"strikes": [80, 100, 120], "strike_type": "moneyness"}
    assert "divide `strikes` by 100" in refused(smile)[2]


@pytest.mark.parametrize("strikes", [[0.8, 1, 1.2], [80, 100, 120], [4e6, 5e6, 6e6], [-50, 0, 50]])
def test_equity_strikes_of_another_type_or_scale(strikes):
    smile = {"expiry": 1, "forward": 5000, "quote_type": "black_vol", "quotes": [0.25, 0.2, 0.2]}
    assert "`strike_type`" in refused(smile | {"strikes": strikes})[2]


def test_the_unit_covers_the_forward_but_not_the_shift():
    offsets = {"strikes": 1e4 * OFFSETS, "strike_type": "offset", "strike_unit": "bp"}
    result = fit(swaption("normal_vol", 5) | offsets, **FORMULA)
    assert "give `forward` as 400." in doubts(result)["suspicious_units"]
    assert refused(swaption("black_vol", 5) | offsets)[1] == "forward"
    assert (
        refused(swaption("black_vol", 5) | offsets | {"forward": 400, "shift": 300})[1] == "shift"
    )
    assert "`shift`" in doubts(fit(swaption("black_vol", 5) | {"shift": 3}))["suspicious_units"]


def test_strikes_and_vols_both_in_bp_beside_a_decimal_forward():
    smile = swaption("normal_vol", 5)
    slip = smile | {"quotes": 1e4 * smile["quotes"], "strikes": 1e4 * OFFSETS}
    message = doubts(fit(slip | {"strike_type": "offset"}, **FORMULA))["suspicious_units"]
    assert "`quote_unit`" in message
    assert "`strike_unit` to `bp`" in message


@pytest.mark.parametrize(
    "smile",
    [
        swaption("normal_vol", 1 / 52),  # the wings are 15 deviations out
        {"forward": 0.0005, "strikes": [0.01, 0.02, 0.04, 0.08], "quotes": [1.2, 1, 0.9, 0.85]},
        {"forward": 0.1, "strikes": [0.05, 0.1, 0.2, 0.3, 0.45], "quotes": [1.4] * 5},
        {"forward": 5000, "expiry": 1e-5, "strikes": [4950, 5000, 5050], "quotes": [0.15] * 3},
        {"forward": 0.1, "quote_type": "normal_vol", "quote_unit": "decimal"}
        | {"strikes": [-4, -2, 0, 2, 4], "quotes": [3.0] * 5},
        {"forward": 96.5, "quote_type": "normal_vol", "strikes": [95, 96, 98], "quotes": [0.9] * 3},
        swaption("normal_vol", 1) | {"strikes": 1 + OFFSETS, "strike_unit": "decimal"},
        swaption("price", 10, annuity=17.0),
        swaption("price", 1, annuity=1 / 360),
        swaption("price", 1, annuity=25.0),  # which is one over the forward
        chain(forward=0.1, alpha=0.6, sides="out"),
        chain(forward=1.1, expiry=20, discount=0.4, alpha=0.1),
    ],
)
def test_unusual_markets_that_are_real(smile):
    result = fit({"expiry": 1, "quote_type": "black_vol"} | smile, **FORMULA)
    assert result["status"] != "failed"
    assert not doubts(result)


@pytest.mark.parametrize("forward", [2.5, 150.0, 33500.0])
@pytest.mark.parametrize(
    ("sides", "has_forward"), [("both", True), ("both", False), ("call", True), ("put", True)]
)
def test_premiums_in_coin(forward, sides, has_forward):
    smile = chain(forward, 0.25, alpha=0.85, sides=sides)
    smile |= {"quotes": smile["quotes"] / forward, "forward": forward if has_forward else None}
    if forward > 10 or sides == "both":
        assert refused(smile)[:2] == ("suspicious_units", "premium")
    else:  # so small a factor could as well be a wrong forward
        assert "`premium`" in str(call("arbitrage", market={"smiles": [smile, chain(2.5)]}))
    model = assert_true_params(smile | {"premium": "coin"}, alpha=0.85)
    assert (model["forward"], model["discount"]) == pytest.approx((forward, 1))


@pytest.mark.parametrize("forward", [150.0, 33500.0])
def test_out_of_the_money_premiums_in_coin(forward):
    smile = chain(forward, 0.25, alpha=0.85, sides="out")
    smile["quotes"] /= forward
    assert refused(smile)[:2] == ("suspicious_units", "premium")
    assert_true_params(smile | {"premium": "coin", "discount": 0.97}, alpha=0.85)
    assert fit(smile | {"premium": "cash"}, **FORMULA)["status"] != "failed"


def test_out_of_the_money_premiums_in_a_cheap_coin_are_doubted():
    smile = chain(40.0, 0.25, alpha=0.5, sides="out")
    smile["quotes"] /= 40
    assert "`premium` to `coin`" in doubts(fit(smile, **FORMULA))["suspicious_units"]


def test_prices_at_the_last_ticks_are_not_refused():
    smile = {"expiry": 1e-4, "forward": 102.5, "quote_type": "price"}
    smile |= {"strikes": [90, 95, 100, 105, 110, 115], "option_types": ["put"] * 3 + ["call"] * 3}
    smile |= {"quotes": [0.01, 0.01, 0.03, 0.03, 0.01, 0.01]}
    assert fit(smile, **FORMULA)["status"] != "failed"


def test_cash_premiums_that_are_said_to_be_in_coin():
    assert refused(chain() | {"premium": "coin"})[:2] == ("suspicious_units", "premium")


@pytest.mark.parametrize("discount", [None, 0.98])
def test_a_forward_that_parity_contradicts(discount):
    smile = chain(discount=0.98) | {"forward": 102.5, "discount": discount}
    result = fit(smile | {"quotes": smile["quotes"].round(2)}, **FORMULA)
    found = re.search(r"a forward of ([\d.]+), not 102.5", doubts(result)["parity_mismatch"])
    assert float(found[1]) == pytest.approx(103, abs=0.01)
    assert result["model"]["forward"] == 102.5
    assert_true_params(smile | {"forward": None})
    assert not doubts(fit(smile | {"forward": 103.01}, **FORMULA))


def test_a_discount_that_parity_contradicts():
    smile = chain(discount=0.95) | {"discount": 1.0}
    assert "a discount of 0.95, not 1" in doubts(fit(smile, **FORMULA))["parity_mismatch"]


@pytest.mark.parametrize(("forward", "discount"), [(103, 0.97), (103, 1.01), (0.04, 8.3)])
def test_parity_gives_the_discount_where_only_the_forward_is_given(forward, discount):
    model = assert_true_params(chain(forward, discount=discount))
    assert (model["forward"], model["discount"]) == (forward, pytest.approx(discount, rel=1e-10))


def test_calls_and_puts_the_wrong_way_round():
    smile = chain()
    smile["option_types"] = smile["option_types"][::-1]
    for forward in (103, None):
        assert refused(smile | {"forward": forward})[:2] == ("parity_mismatch", "option_types")


def test_calls_below_intrinsic_value():
    result = fit(chain(sides="call") | {"forward": 115}, **FORMULA)
    assert "`forward`" in doubts(result)["below_intrinsic"]


def test_premiums_that_hold_an_unstated_annuity():
    result = fit(swaption("price", 1, annuity=4.5) | {"discount": None}, **FORMULA)
    assert "give it as `discount`" in doubts(result)["suspicious_units"]


def test_strikes_times_1000_in_a_raw_chain():
    smile = chain() | {"forward": None}
    assert refused(smile | {"strikes": 1000 * smile["strikes"]})[1] == "strike_unit"


@pytest.mark.parametrize(
    ("forward", "discount", "words"),
    [(33500, 3e-5, "`premium`"), (100, 0.05, "as 0.951229"), (0.04, 4.5e-4, "basis point")],
)
def test_a_discount_too_small_to_be_real(forward, discount, words):
    smile = {"expiry": 1, "forward": forward, "discount": discount, "quote_type": "black_vol"}
    smile |= {"strikes": [0.8, 1, 1.2], "strike_type": "moneyness", "quotes": [0.22, 0.2, 0.21]}
    assert words in doubts(fit(smile, **FORMULA))["suspicious_discount"]


def surface(spot=100.0, carry=0.03, rate=0.04, expiries=(0.25, 1.0, 2.0)):
    smile = {"quote_type": "black_vol", "strikes": [0.8, 1, 1.2], "strike_type": "moneyness"}
    smiles = [
        smile
        | {"expiry": t, "forward": 100 * np.exp(carry * t), "discount": np.exp(-rate * t)}
        | {"quotes": [0.22, 0.2, 0.195]}
        for t in expiries
    ]
    return {"spot": spot, "smiles": smiles}


@pytest.mark.parametrize(
    ("market", "found"),
    [
        (surface(), []),
        (surface(carry=0.4, rate=0.45), []),
        (surface(carry=0.1, rate=0), []),
        (surface(carry=-0.06, rate=0.02), []),
        (surface(spot=90), ["spot_mismatch"]),
        (surface(spot=1), ["spot_mismatch"]),
        (surface(spot=82, expiries=(1, 2)), ["spot_mismatch"]),
        (surface(rate=-0.04), ["carry_mismatch"]),
        (surface(rate=0.4), ["carry_mismatch"]),
    ],
)
def test_the_spot_and_the_discounts_against_the_forwards(market, found):
    assert list(doubts(call("arbitrage", market=market))) == found


def test_a_trees_rate_against_its_inputs_forwards():
    document = sabr(0.2, 1.0, 0.0, 0.0, 100 * np.exp(0.06), 2, spot=100, discount=np.exp(-0.08))
    for source in ({"market": surface()}, {"model": document}):
        message = doubts(call("trees", steps=8, rate=0.04, **source))["carry_mismatch"]
        payout = float(re.search(r"add ([\d.]+) to `dividend_yield`", message)[1])
        assert payout == pytest.approx(0.01)
        assert not doubts(call("trees", steps=8, rate=0.04, dividend_yield=payout, **source))
        assert "discount" in doubts(call("trees", steps=8, rate=0.03, **source))["carry_mismatch"]
        assert list(doubts(call("trees", steps=8, spot=40, **source))) == ["spot_mismatch"]


def test_every_route_that_takes_a_market_checks_it():
    slip, doubted = {"smiles": [chain() | {"premium": "coin"}]}, chain() | {"forward": 102}
    book = {"model": {"type": "sabr"}, "positions": [{"strike": 100}]}
    for route, more in (("risk", book), ("arbitrage", {}), ("trees", {"steps": 4})):
        assert refusal(route, market=slip, **more)["code"] == "suspicious_units"
        assert "parity_mismatch" in codes(call(route, market={"smiles": [doubted]}, **more))
    first, second = fit_all([*slip["smiles"], chain()], **FORMULA)
    assert (first["error"]["code"], second["status"]) == ("suspicious_units", "ok")


def test_import_warns_of_what_a_calibration_would():
    smile = chain()
    rows = zip(smile["strikes"], smile["option_types"], smile["quotes"], strict=True)
    text = "strike,type,price\n" + "".join(f"{k:.4f},{kind},{p:.4f}\n" for k, kind, p in rows)
    assert "parity_mismatch" in codes(import_file(text, expiry="6M", forward=102))
    assert not doubts(import_file(text, expiry="6M", forward=103))


def premiums_of_normal_sabr(forward):
    strikes = forward + OFFSETS
    vols = 0.008 + 3 * OFFSETS**2
    prices = [
        ql.bachelierBlackFormula(ql.Option.Call, strike, forward, vol * 5**0.5)
        for strike, vol in zip(strikes, vols, strict=True)
    ]
    smile = {"expiry": 5, "forward": forward, "quote_type": "price", "strikes": strikes}
    return smile | {"quotes": prices, "option_types": ["call"] * strikes.size}, vols


@pytest.mark.parametrize(
    ("forward", "model"),
    [(-0.002, {}), *((forward, {"fixed": {"beta": 0}}) for forward in (-0.002, 0.0, 0.01, 0.0201))],
)
def test_premiums_with_no_black_vol_are_read_as_normal_vols(forward, model):
    smile, vols = premiums_of_normal_sabr(forward)
    result = fit(smile, **model)
    fitted = result["smiles"][0]
    assert (fitted["vol_type"], fitted["dropped"], result["model"]["shift"]) == ("normal", [], None)
    assert fitted["market_vols"] == pytest.approx(vols, rel=1e-10)
    assert codes(result) == ["normal_vols_used"]


def test_premiums_stay_black_where_they_can_or_must():
    smile, _ = premiums_of_normal_sabr(0.06)
    assert fit(smile, fixed={"beta": 0})["smiles"][0]["vol_type"] == "black"
    smile, _ = premiums_of_normal_sabr(-0.002)
    assert fit(smile | {"shift": 0.05}, fixed={"beta": 0})["smiles"][0]["vol_type"] == "black"
    for model in ({"fixed": {"beta": 0.5}}, {"method": "hagan_lognormal"}):
        assert fit(smile, **model)["error"]["code"] == "needs_shift"
