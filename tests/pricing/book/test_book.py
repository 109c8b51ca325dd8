"""Payoffs, totals, hedges and scenarios."""

import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import norm

from tests.requests import cube
from tests.support import call, codes, heston, local_vol, price, refusal, sabr, smile_of, with_carry

RATES = sabr(0.04, 0.5, -0.3, 0.5, 0.03, 5.0, discount=0.8)
MODELS = {
    "pde": {"model": RATES},
    "formula": {"model": sabr(0.008, 0, 0.2, 0.4, 0.03, 1.0, method="hagan_normal", discount=0.8)},
    "heston": {"model": heston(0.04, 1.5, 0.06, 0.7, -0.6), "expiry": 1.0},
    "local_vol": {"model": local_vol((1.0, [-0.5, 0, 0.5], [0.4, 0.2, 0.15])), "expiry": 1.0},
}
BOOK = [
    {"strike": 0.02, "option_type": "put", "quantity": 3e6},
    {"strike": 0.045, "quantity": -1e6},
    {"strike": 0.035, "option_type": "digital_call", "quantity": 1e4},
]


def risk(model, positions, expiry=None, **more):
    positions = [position | ({"expiry": expiry} if expiry else {}) for position in positions]
    return call("risk", documents=[{"model": model}], positions=positions, **more)


def test_digitals_and_their_greeks_match_blacks():
    strikes, deviation = np.array([60, 95, 100, 130, 250]), 0.25 * 2**0.5
    model = sabr(0.25, 1, 0, 0, 100, 2.0, method="hagan_lognormal", discount=0.9)
    d2 = np.log(100 / strikes) / deviation - deviation / 2
    for kind, sign in (("digital_call", 1), ("digital_put", -1)):
        reply = call("price", model=model, strikes=strikes, option_type=kind)
        assert reply["prices"] == pytest.approx(0.9 * norm.cdf(sign * d2), abs=2e-7)
        delta = sign * 0.9 * norm.pdf(d2) / (100 * deviation)
        assert reply["greeks"]["delta"] == pytest.approx(delta, rel=1e-4)
        gamma = -delta * (d2 + deviation) / (100 * deviation)
        assert reply["greeks"]["gamma"] == pytest.approx(gamma, rel=1e-3)
        assert reply["greeks"]["vega"] == pytest.approx(gamma * 100**2 * 0.25 * 2, rel=1e-3)


@pytest.mark.parametrize("request_", MODELS.values(), ids=MODELS)
def test_digitals_and_payoffs_agree_with_the_density(request_):
    density, discount = call("density", **request_), request_["model"].get("discount", 1)
    points = np.array(density["points"])
    puts = price(strikes=points, option_type="digital_put", **request_)["prices"]
    assert np.array(puts) / discount == pytest.approx(density["cdf"], abs=2e-6)

    knots = np.interp([0.3, 0.5, 0.8], density["cdf"], points)
    unit = knots[2] - knots[0]
    payoff = {"points": knots, "values": [unit, -unit, 0], "slope_below": 2, "slope_above": 0.5}
    points = np.append(points, [atom["at"] for atom in density["atoms"]])
    weights = density["probabilities"] + [atom["probability"] for atom in density["atoms"]]
    paid = np.interp(points, knots, payoff["values"])
    paid += 2 * np.minimum(points - knots[0], 0) + 0.5 * np.maximum(points - knots[2], 0)
    priced = call("price", payoffs=[payoff], **request_)["payoffs"]["prices"]
    assert priced[0] == pytest.approx(discount * paid @ weights, abs=1e-3 * unit)


def test_the_mass_at_the_barrier_is_a_digital_put_struck_there():
    model = sabr(0.35, 0.25, -0.1, 1.0)
    puts = price(model, [-0.5, 0.0], option_type="digital_put")["prices"]
    assert puts == pytest.approx([0, 0.03677286], abs=1e-5)


def test_a_jump_is_a_digital():
    step = {"points": [0.04, 0.04], "values": [2, 7]}
    reply = call("price", model=RATES, strikes=[0.04], option_type="digital_call", payoffs=[step])
    assert reply["payoffs"]["prices"][0] == pytest.approx(2 * 0.8 + 5 * reply["prices"][0])


def test_a_digital_that_is_no_probability_is_flagged():
    model = sabr(0.05, 0.5, -0.5, 0.9, 0.03, 20, method="hagan_lognormal")
    reply = price(model, np.linspace(0.001, 0.2, 60), option_type="digital_call")
    assert (min(reply["prices"]) < 0) == ("negative_density" in codes(reply)) is True


def test_positions_add_up_and_documents_give_what_the_market_does(server):
    request = cube(40)
    positions = [BOOK[i % 3] | {"smile": str(7 * i % 40)} for i in range(100)]
    reply = server.http.post("/v1/risk", json=request | {"positions": positions}).json()
    assert reply == call("risk", positions=positions, **request)
    assert reply["results"] == call("calibrate", **request)["results"]
    for place in (0, 31, 98):
        held = positions[place]
        model = reply["results"][int(held["smile"])]["model"]
        kind = held.get("option_type", "call")
        one = call("price", model=model, strikes=[held["strike"]], option_type=kind)
        assert reply["positions"]["values"][place] == pytest.approx(
            held["quantity"] * one["prices"][0]
        )
        for name, column in reply["positions"]["greeks"].items():
            assert column[place] == pytest.approx(
                held["quantity"] * one["greeks"][name][0], rel=1e-6
            )
    for name, total in reply["greeks"].items():
        assert total == pytest.approx(sum(reply["positions"]["greeks"][name]))
        assert total == pytest.approx(sum(smile["greeks"][name] for smile in reply["smiles"]))
    documents = [{"id": result["id"], "model": result["model"]} for result in reply["results"]]
    saved = call("risk", documents=documents, positions=positions)
    assert saved["positions"] == reply["positions"]
    assert "quote_sensitivities" not in saved


def test_a_position_must_name_its_smile():
    problem = refusal("risk", positions=[{"smile": "1O", "strike": 0.03}], **cube(12))
    assert problem["errors"][0]["loc"] == ["positions", 0, "smile"]
    assert "Did you mean '1'" in problem["detail"]


def hedged(request_, strikes, delta="delta_bartlett"):
    scale = 1 if "expiry" not in request_ else 100 / 0.03
    book = [position | {"strike": position["strike"] * scale} for position in BOOK]
    expiry = {"expiry": request_["expiry"]} if "expiry" in request_ else {}
    instruments = [{"strike": strike * scale, **expiry} for strike in strikes]
    reply = risk(positions=book, hedge={"instruments": instruments, "delta": delta}, **request_)
    hedge, forward = reply["hedge"], reply["smiles"][0]["forward"]
    book += [i | {"quantity": q} for i, q in zip(instruments, hedge["quantities"], strict=True)]
    book += [
        {"strike": forward, "option_type": "forward", "quantity": hedge["smiles"][0]["forwards"]}
    ]
    return reply, risk(positions=book, **request_)


@pytest.mark.parametrize("request_", MODELS.values(), ids=MODELS)
def test_a_hedged_book_has_nothing_left_and_needs_no_choice_of_delta(request_):
    before, after = hedged(request_, [0.024, 0.03, 0.038])
    (smile,) = before["hedge"]["smiles"]
    assert len(smile["neutralised"]) == 4
    for name in (*smile["neutralised"], "delta"):
        assert abs(after["greeks"][name]) < 1e-6 * abs(before["greeks"][name])
    assert after["greeks"]["theta"] == pytest.approx(before["hedge"]["left"]["theta"], rel=1e-6)
    assert after["value"] == pytest.approx(before["value"] + before["hedge"]["cost"])
    conventional = hedged(request_, [0.024, 0.03, 0.038], "delta")[0]["hedge"]["smiles"][0]
    assert conventional["forwards"] == pytest.approx(smile["forwards"], rel=1e-9)


def test_too_few_instruments_hedge_vega_first_and_say_so():
    before, after = hedged(MODELS["pde"], [0.03, 0.03])
    assert before["hedge"]["smiles"][0]["neutralised"] == ["vega", "delta_bartlett"]
    assert "incomplete_hedge" in codes(before)
    assert after["greeks"]["volga"] == pytest.approx(before["hedge"]["left"]["volga"])
    assert abs(after["greeks"]["vega"]) < 1e-9 * abs(before["greeks"]["vega"])


def test_small_scenarios_follow_the_greeks_and_large_ones_the_price():
    moves = {"forward_moves": [-1e-5, 1e-5, 0.01], "vol_moves": [0, 1e-5]}
    reply = risk(RATES, BOOK[:2], scenarios=moves)
    pnl = {(s["dynamics"], s["forward_move"], s["vol_move"]): s["pnl"] for s in reply["scenarios"]}
    for dynamics in ("model", "bartlett", "sticky_atm", "sticky_strike"):
        slope = (pnl[dynamics, 1e-5, 0] - pnl[dynamics, -1e-5, 0]) / 2e-5
        name = f"delta_{dynamics}".removesuffix("_model")
        assert slope == pytest.approx(reply["greeks"][name], rel=1e-4)
    vega = (pnl["model", 1e-5, 1e-5] - pnl["model", 1e-5, 0]) / 1e-5
    assert vega == pytest.approx(reply["greeks"]["vega"], rel=5e-3)
    moved = risk(RATES | {"forward": 0.04}, BOOK[:2])
    assert pnl["model", 0.01, 0] == pytest.approx(moved["value"] - reply["value"])


def test_a_scenario_past_the_barrier_is_null_and_costs_no_other():
    reply = risk(RATES, BOOK, scenarios={"forward_moves": [-0.05, 0], "dynamics": ["model"]})
    assert [scenario["pnl"] for scenario in reply["scenarios"]] == [None, pytest.approx(0)]
    assert "no_scenario" in codes(reply)


def test_local_vol_moves_the_smile_against_the_forward_and_sabr_with_it():
    """Hagan et al. (2002), eq. 2.10: under local vol the new smile is the old one at K + move."""
    strikes, points = np.linspace(85, 115, 301), np.linspace(-1, 1, 201)

    def before_and_after(**request):
        moves = {"forward_moves": [0, 4], "dynamics": ["model"]}
        reply = risk(positions=[{"strike": k} for k in strikes], scenarios=moves, **request)
        return (np.array(s["smiles"][0]["vols"]) for s in reply["scenarios"])

    skew = local_vol((0.25, points, 0.2 * np.exp(-0.7 * points)))
    before, after = before_and_after(model=skew, expiry=0.25)
    assert np.abs(after[:-40] - before[40:]).max() < 0.2 * np.abs(after - before).min()
    before, after = before_and_after(model=local_vol((0.25, points, 0.2 + points**2)), expiry=0.25)
    assert strikes[after.argmin()] < strikes[before.argmin()] - 1
    before, after = before_and_after(model=sabr(0.2, 1, 0, 1.0, 100, 0.25))
    assert strikes[after.argmin()] - strikes[before.argmin()] == pytest.approx(4, abs=0.1)


CARRIED = with_carry(local_vol((3.0, [0.0], [0.2])), 100.0, 0.045, 0.0)
CURVE, SPOT_HEDGE = {"expiries": [0.05, 3], "forwards": [100, 114]}, {"delta": "delta_spot"}
CALENDAR = [
    {"expiry": "1M", "strike": 100, "quantity": -125},
    {"expiry": 3.0, "strike": 100, "quantity": 100},
]


def test_a_book_across_expiries_has_black_and_scholes_spot_greeks_and_hedge():
    expiries, quantities = np.array([1 / 12, 3]), np.array([-125, 100])
    d1 = (0.045 + 0.02) * expiries / (0.2 * expiries**0.5)
    delta, gamma = quantities @ norm.cdf(d1), quantities @ (norm.pdf(d1) / (20 * expiries**0.5))
    reply = risk(CARRIED, CALENDAR, hedge={"delta": "delta_spot", "neutralise": []})
    assert reply["greeks"]["delta"] < 0 < delta
    assert "mixed_forwards" in codes(reply)
    for name in ("delta_spot", "delta_bartlett_spot", "delta_sticky_strike_spot"):
        assert reply["greeks"][name] == pytest.approx(delta, abs=2e-3)
        assert reply["hedge"]["left"][name] == pytest.approx(0, abs=2e-3)
    for name in ("gamma_spot", "gamma_sticky_strike_spot"):
        assert reply["greeks"][name] == pytest.approx(gamma, rel=1e-3)
    assert reply["hedge"]["spot"] == pytest.approx(-delta, abs=2e-3)


def test_unlike_deltas_are_not_added_in_silence():
    assert "mixed_forwards" not in codes(risk(CARRIED, CALENDAR[1:]))
    no_spot = risk(CARRIED | {"spot": None, "curve": CURVE}, CALENDAR)
    assert "delta_spot" not in no_spot["greeks"]
    assert "Give a `spot`" in no_spot["warnings"][-1]["message"]
    positions = [{"smile": label, "strike": 0.03} for label in "ab"]
    for other, total in ((RATES, "null"), (RATES | {"spot": 0.025}, "different spots")):
        documents = [{"id": "a", "model": RATES | {"spot": 0.02}}, {"id": "b", "model": other}]
        reply = call("risk", documents=documents, positions=positions)
        assert (reply["greeks"]["delta_spot"] is None) == (total == "null")
        assert total in reply["warnings"][codes(reply).index("mixed_spots")]["message"]
    problem = refusal("risk", documents=[{"model": RATES}], positions=BOOK, hedge=SPOT_HEDGE)
    assert problem["errors"][0]["loc"] == ["hedge", "delta"]


@pytest.mark.parametrize("first", [1e-3, 1 / 365, 0.25])
def test_theta_is_the_variance_of_the_coming_day_whatever_follows_the_expiry(first):
    slices = [(first, [0.0], [0.3]), (0.5, [0.0], [0.2]), (1.0, [0.0], [0.8])]
    day = min(first * 365, 1) * 0.3**2 + max(1 - first * 365, 0) * 0.2**2
    deviation = (first * 0.3**2 + (0.5 - first) * 0.2**2) ** 0.5
    reply = call("price", model=local_vol(*slices), strikes=[100], expiry=0.5)
    black = -100 * norm.pdf(deviation / 2) / (2 * deviation) * day
    assert reply["greeks"]["theta"] == [pytest.approx(black, rel=1e-3)]


def test_a_document_remembers_the_shift_of_its_quotes_too():
    smile = smile_of(sabr(0.04, 0.5, -0.3, 0.3, 0.03, 2.0), [0.02, 0.025, 0.03, 0.04, 0.05])
    request = {"model": {"type": "sabr", "shift": 0.03}, "market": {"smiles": [smile]}}
    quoted = call("risk", positions=[{"strike": 0.03}], **request)
    model = quoted["results"][0]["model"]
    d1 = smile["quotes"][2] * 2**0.5 / 2
    for reply in (quoted, risk(model, [{"strike": 0.03}])):
        assert reply["greeks"]["vega"] == pytest.approx(0.03 * norm.pdf(d1) * 2**0.5, rel=1e-3)


def test_remarking_holds_the_kind_of_vol_that_was_quoted():
    model = sabr(0.032, 0.5, 0.1, 0.33, 0.03, 5.0, shift=0.03)
    for kind, saved in (("normal", model | {"vol_type": "normal"}), ("black", model)):
        moved = call("remark", model=saved, forward=0.04)["model"]
        before, after = price(model, [0.03]), price(moved, [0.04])
        assert after[f"{kind}_vols"] == pytest.approx(before[f"{kind}_vols"], rel=1e-9)
        assert after["vol_type"] == kind


def test_bartletts_vol_stays_positive_however_far_the_forward_moves():
    model, moves = sabr(0.008, 0, -0.42, 1.55, 0.037, 1 / 12), np.linspace(-0.03, 0.03, 25)
    scenarios = {"forward_moves": moves, "dynamics": ["bartlett"]}
    reply = risk(model, [{"strike": 0.037}], scenarios=scenarios)
    pnl = np.array([scenario["pnl"] for scenario in reply["scenarios"]], float)
    assert pnl[-1] == pytest.approx(0.03 - reply["value"], rel=1e-4)
    assert (np.diff(pnl[12:]) > 0).all()
    assert [scenario["smiles"][0]["pnl"] for scenario in reply["scenarios"]] == pnl.tolist()


@pytest.mark.parametrize("v0", [0.084, 0.0])
def test_hestons_vol_can_fall_further_than_v0_alone_takes_it(v0):
    model, moves = heston(v0, 5.7, 0.103, 1.9, -0.7), {"vol_moves": [-0.2, -0.02]}
    reply = risk(model, [{"strike": 100}], 2.0, scenarios=moves | {"dynamics": ["model"]})
    vol = price(model, [100], expiry=2.0)["black_vols"][0]
    for scenario in reply["scenarios"]:
        black = 100 * (2 * norm.cdf((vol + scenario["vol_move"]) * 2**0.5 / 2) - 1)
        assert scenario["pnl"] == pytest.approx(black - reply["value"], rel=1e-8)


def test_a_smile_is_read_by_delta_in_each_convention():
    flat = sabr(0.1, 1, 0, 0, 1.11105518379, 0.5, spot=1.1, discount=0.97)
    for kind, adjusted, theirs in (
        ("forward", False, ql.DeltaVolQuote.Fwd),
        ("spot", True, ql.DeltaVolQuote.PaSpot),
    ):
        conventions = {"delta_type": kind, "premium_adjusted": adjusted}
        reply = call("price", model=flat, deltas=[0.15, -0.25], **conventions)
        terms = (theirs, 1.1, 0.97, 0.97 * flat["forward"] / 1.1, 0.1 * 0.5**0.5)
        wanted = [
            ql.BlackDeltaCalculator(side, *terms).strikeFromDelta(delta)
            for side, delta in ((ql.Option.Call, 0.15), (ql.Option.Put, -0.25))
        ]
        assert reply["strikes"] == pytest.approx(wanted, rel=1e-5)
    puts = call("price", model=RATES, deltas=[0.1, 0.25], option_type="put")
    assert puts["greeks"]["delta_sticky_strike"] == pytest.approx([-0.08, -0.2])
    assert refusal("price", model=RATES, deltas=[25])["errors"][0]["loc"] == ["deltas"]
    assert "`spot`" in refusal("price", model=RATES, deltas=[0.25], delta_type="spot")["detail"]
