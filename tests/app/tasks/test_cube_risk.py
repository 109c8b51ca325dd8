"""A book in a swaption cube: its risks against bumping and refitting, and its hedge."""

import copy

import numpy as np
import pytest

from tests.rates import ATM, FORWARD, OFFSETS, TENORS, fit_cube, node, small_cube
from tests.support import call, codes, price, refusal, sabr


def swaption(expiry, tenor, strike, kind="payer", forward=FORWARD, **more):
    where = {"expiry": expiry, "tenor": tenor, "forward": forward, "discount": 0.85 * tenor}
    return where | {"strike": strike, "option_type": kind} | more


BOOK = [
    swaption(3, 7, 0.045, forward=0.033, quantity=100.0),
    swaption(1.5, 3, 0.018, "receiver", 0.028, quantity=-250.0),
    swaption(5, 10, 0.02, "receiver", quantity=30.0),
]


def worth(model, book=BOOK):
    """From /v1/price alone."""
    total = 0
    for position in book:
        fields = {name: v for name, v in position.items() if name not in ("strike", "quantity")}
        total += position["quantity"] * price(model, [position["strike"]], **fields)["prices"][0]
    return total


def risk(smiles, positions=BOOK, spec=None, **more):
    model = {"type": "sabr_cube", "method": "hagan_normal", **(spec or {})}
    return call("risk", model=model, market={"smiles": smiles}, positions=positions, **more)


def refitted_slope(smiles, spec, number, places, step):
    def moved(move):
        bumped = copy.deepcopy(smiles)
        for place in places:
            bumped[number]["quotes"][place] += move
        return worth(fit_cube(bumped, **spec)["model"])

    per_unit = 1e4 if smiles[number]["quote_unit"] == "bp" else 1
    return (moved(step) - moved(-step)) / (2 * step) * per_unit


def with_faults():
    """A hole in each grid, a node on a bound, and an ATM quote beside a smile."""
    smiles = [smile for smile in small_cube() if smile["id"] != "2x5"]
    smiles[1] = node(1, 5, [66, 83, 90, 96, 101, 106, 114])
    return [*smiles, node(5, 10, [85], id="matrix")]


def in_shifted_black():
    """Shifts differ by tenor."""
    smiles = small_cube()
    for smile in smiles:
        shift, strikes = 0.01 + smile["tenor"] / 500, np.add(smile["strikes"], FORWARD)
        terms = {name: smile[name] for name in ("expiry", "forward", "quote_type", "quote_unit")}
        vols = call("convert", **terms, strikes=strikes, quotes=smile["quotes"], shift=shift)
        smile |= {"quote_type": "black_vol", "quote_unit": "decimal", "shift": shift}
        smile["quotes"] = vols["black_vols"]
    return smiles


@pytest.mark.parametrize(
    ("market", "method", "step"),
    [
        (small_cube, "pde", 0.05),
        (with_faults, "hagan_normal", 0.05),
        (in_shifted_black, "hagan_lognormal", 1e-4),
    ],
)
def test_vegas_match_bumping_and_refitting(market, method, step):
    smiles, spec = market(), {"method": method}
    reply = risk(smiles, spec=spec)
    assert reply["value"] == pytest.approx(worth(reply["results"][0]["model"]), rel=1e-12)
    largest = max(abs(v) for own in reply["quote_sensitivities"] for v in own["values"])
    together = np.zeros((3, 3))
    for number, (smile, found) in enumerate(zip(smiles, reply["quote_sensitivities"], strict=True)):
        places = range(len(smile["quotes"]))
        expected = [refitted_slope(smiles, spec, number, [place], step) for place in places]
        assert found["values"] == pytest.approx(expected, rel=2e-3, abs=2e-5 * largest)
        at = list(ATM).index(smile["expiry"]), TENORS.index(smile["tenor"])
        together[at] += refitted_slope(smiles, spec, number, places, step)
    if market is not in_shifted_black:  # whose nodes' vols are not the cube's
        (vegas,) = reply["atm_vegas"]
        assert np.array(vegas["spreads_held"]) == pytest.approx(together, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("spec", [{}, {"shift": 0.02, "method": "hagan_normal"}])
def test_a_saved_cube_has_the_vegas_of_remarking_it(spec):
    model, step = fit_cube(small_cube(), **spec)["model"], 1e-6
    reply = call("risk", documents=[{"id": "usd", "model": model}], positions=BOOK)
    (vegas,) = reply["atm_vegas"]
    for at, found in np.ndenumerate(vegas["values"]):
        values = []
        for move in (step, -step):
            vols = np.array(model["atm"]["vols"])
            vols[at] += move
            values.append(
                worth(call("remark", model=model, atm=model["atm"] | {"vols": vols})["model"])
            )
        assert found == pytest.approx((values[0] - values[1]) / (2 * step), rel=1e-5, abs=1e-6)
    assert np.sum(vegas["values"]) == pytest.approx(reply["greeks"]["vega"], rel=1e-6)
    up, down = (
        worth(model, [each | {"forward": each["forward"] + move} for each in BOOK])
        for move in (step, -step)
    )
    assert reply["greeks"]["delta_sticky_atm"] == pytest.approx((up - down) / (2 * step), rel=1e-5)
    assert [(own["expiry"], own["tenor"]) for own in reply["smiles"]] == [(1.5, 3), (3, 7), (5, 10)]
    assert (vegas["id"], reply["warnings"]) == ("usd", [])


def test_a_cube_shares_a_book_with_other_documents():
    model, other = fit_cube(small_cube(), method="hagan_normal")["model"], sabr(0.2, 1, 0, 0.3)
    documents = [{"id": "cube", "model": model}, {"id": "other", "model": other}]
    positions = [BOOK[0] | {"smile": "cube"}, {"smile": "other", "strike": 1.1}]
    reply = call("risk", documents=documents, positions=positions)
    expected = [worth(model, BOOK[:1]), *price(other, [1.1])["prices"]]
    assert reply["positions"]["values"] == pytest.approx(expected)
    problem = refusal("risk", documents=documents, positions=[BOOK[0] | {"smile": "other"}])
    assert problem["errors"][0]["loc"] == ["positions", 0, "tenor"]


def test_a_position_may_name_a_quoted_smile():
    named = {"smile": "5x10", "strike": 0.02, "option_type": "put", "quantity": 30.0}
    with_annuity = risk(small_cube(), [named | {"discount": 8.5}])
    assert with_annuity["value"] == risk(small_cube(), BOOK[2:])["value"]
    assert (codes(with_annuity), codes(risk(small_cube(), [named]))) == ([], ["discount_assumed"])
    request = {"model": {"type": "sabr_cube"}, "market": {"smiles": small_cube()}}
    for position, field in (
        (BOOK[0] | {"forward": None}, "forward"),
        (named | {"tenor": 2}, "smile"),
    ):
        problem = refusal("risk", **request, positions=[position])
        assert problem["errors"][0]["loc"] == ["positions", 0, field]


def test_a_position_with_no_value_makes_the_vegas_null_and_says_so():
    lost = swaption(2, 5, 0.01, forward=-0.05, quantity=1.0)
    reply = risk(small_cube(), [*BOOK, lost], {"shift": 0.02}, hedge={"instruments": []})
    assert [value is None for value in reply["positions"]["values"]] == [False] * 3 + [True]
    assert reply["atm_vegas"][0]["values"] == [[None] * 3] * 3
    assert (
        "at 2Yx5Y" in next(w for w in reply["warnings"] if w["code"] == "smile_failed")["message"]
    )


def test_atm_swaptions_on_the_grid_hedge_the_vega_of_one_off_it():
    instruments = [swaption(expiry, tenor, FORWARD) for expiry in (2, 5) for tenor in (5, 10)]
    reply = risk(small_cube(), BOOK[:1], hedge={"instruments": instruments, "neutralise": ["vega"]})
    assert reply["warnings"] == []
    assert np.abs(reply["atm_vegas"][0]["hedged"]).max() < 1e-9
    assert reply["hedge"]["left"]["delta_bartlett"] == pytest.approx(0, abs=1e-9)
    trades = zip(instruments, reply["hedge"]["quantities"], strict=True)
    hedged, model = (
        BOOK[:1] + [i | {"quantity": q} for i, q in trades],
        reply["results"][0]["model"],
    )
    vols = model["atm"]["vols"] + np.random.default_rng(0).normal(0, 1e-4, (3, 3))
    moved = call("remark", model=model, atm=model["atm"] | {"vols": vols})["model"]
    before, after = (worth(moved, book) - worth(model, book) for book in (BOOK[:1], hedged))
    assert abs(after) < 0.01 * abs(before)
    by_default = risk(small_cube(), BOOK[:1], hedge={"instruments": instruments})
    assert by_default["hedge"]["quantities"] == reply["hedge"]["quantities"]
    assert codes(by_default) == ["incomplete_hedge"]


def test_wings_at_the_smile_nodes_hedge_every_quote():
    instruments = [
        swaption(smile["expiry"], smile["tenor"], FORWARD + offset)
        for smile in small_cube()
        for offset in (OFFSETS[::3] if len(smile["quotes"]) > 1 else [0])
    ]
    reply = risk(small_cube(), hedge={"instruments": instruments})
    assert reply["hedge"]["smiles"][0]["neutralised"] == [
        "vega",
        "vanna",
        "volga",
        "delta_bartlett",
    ]
    trades = [
        i | {"quantity": q} for i, q in zip(instruments, reply["hedge"]["quantities"], strict=True)
    ]
    before, after = (
        max(abs(value) for own in each["quote_sensitivities"] for value in own["values"])
        for each in (reply, risk(small_cube(), BOOK + trades))
    )
    assert after < 1e-8 * before


def test_a_scenario_is_the_cube_at_moved_forwards_and_vols():
    moves = {"forward_moves": [0.002], "vol_moves": [0.001], "dynamics": ["sticky_atm"]}
    reply = risk(small_cube(), scenarios=moves)
    model = reply["results"][0]["model"]
    atm = model["atm"] | {"vols": np.add(model["atm"]["vols"], 0.001)}
    book = [each | {"forward": each["forward"] + 0.002} for each in BOOK]
    expected = worth(call("remark", model=model, atm=atm)["model"], book) - reply["value"]
    assert reply["scenarios"][0]["pnl"] == pytest.approx(expected, rel=1e-9)
