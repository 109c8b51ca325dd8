"""For every model, fitted as a user would: greeks explain profit and loss, and routes agree."""

import copy
from functools import cache

import numpy as np
import pytest

from app.adapters.registry import MODEL_TYPES
from tests.support import call, codes, heston, price, with_carry

SPOT, DAY, EXPIRIES = 100.0, 1 / 365, {"3M": 0.25, "9M": 0.75, "2Y": 2.0}
BOOK = [
    {"smile": "9M", "strike": 104.0, "quantity": -120.0},
    {"smile": "9M", "strike": 90.0, "option_type": "put", "quantity": 40.0},
    {"smile": "2Y", "strike": 110.0, "quantity": 100.0},
]
# A cube is of many underlyings and has no spot. tests/app/tasks/test_cube_risk.py holds it to this.
every_model = pytest.mark.parametrize(
    "kind", [name for name, kind in MODEL_TYPES.items() if kind.info["fits"] != "cube"]
)


@cache
def market(vol_type):
    """Synthetic, with a carry large enough to tell the spot from the forwards."""
    source, smiles = with_carry(heston(0.05, 1.0, 0.04, 0.35, -0.5), SPOT, 0.08, 0.01), []
    for label, expiry in EXPIRIES.items():
        forward = SPOT * np.exp(0.07 * expiry)
        strikes = forward * np.exp(np.linspace(-0.35, 0.25, 7) * expiry**0.5)
        quotes = price(source, strikes, expiry=expiry)[f"{vol_type}_vols"]
        terms = {"expiry": expiry, "forward": forward, "discount": np.exp(-0.08 * expiry)}
        quoted = {"quote_type": f"{vol_type}_vol", "strikes": strikes, "quotes": quotes}
        smiles.append({"id": label, **terms, **quoted})
    return {"spot": SPOT, "smiles": smiles}


def spec(kind):
    return {"type": kind, "fixed": {"beta": 0.7}} if kind == "sabr" else {"type": kind}


@cache
def from_quotes(kind, vol_type):
    moves = {"forward_moves": [-1e-3, 0, 1e-3], "move_type": "relative", "smiles": False}
    moves["vol_moves"] = [0, vol_step(vol_type)]
    request = {"positions": BOOK, "scenarios": moves, "quote_sensitivities": False}
    return request, call(
        "risk", model=spec(kind), market=market(vol_type), include=["greeks"], **request
    )


def vol_step(vol_type):
    return 1e-5 * (SPOT if vol_type == "normal" else 1)


def documents_of(reply):
    models = [result["model"] for result in reply["results"]]
    return dict(zip(EXPIRIES, models * (3 // len(models)), strict=True))


def worth(documents, days=0):
    """From /v1/price alone, with today moved on and each option's forward and discount held."""
    total = 0
    for position in BOOK:
        model, label = copy.deepcopy(documents[position["smile"]]), position["smile"]
        expiry = EXPIRIES[label] - days * DAY
        if "curve" in model:
            model["curve"]["expiries"] = [time - days * DAY for time in model["curve"]["expiries"]]
            roll_slices(model, days * DAY)
        else:
            model["expiry"] = expiry
        kind = position.get("option_type", "call")
        one = price(model, [position["strike"]], option_type=kind, expiry=expiry)
        total += position["quantity"] * one["prices"][0]
    return total


def roll_slices(model, years):
    slices = model["params"].get("slices", ())
    if model["type"] == "svi":  # its slices are total variances, from which the day's must go
        atm = [p["a"] + p["b"] * (np.hypot(p["m"], p["sigma"]) - p["rho"] * p["m"]) for p in slices]
        spent = atm[0] * years / slices[0]["expiry"]
        for piece, variance in zip(slices, atm, strict=True):
            piece.update({name: piece[name] * (1 - spent / variance) for name in "ab"})
    for piece in slices:
        piece["expiry"] -= years


def check_same(first, second):
    assert list(first) == list(second)
    for name in first:
        own, other = np.array(first[name], float), np.array(second[name], float)
        assert own == pytest.approx(other, rel=1e-5, abs=1e-7, nan_ok=True), name


def with_spot(model, factor):
    """Every forward follows the spot, and a local vol stays at its absolute levels."""
    model = copy.deepcopy(model) | {"spot": SPOT * factor}
    if "curve" not in model:
        return model | {"forward": model["forward"] * factor}
    model["curve"]["forwards"] = [forward * factor for forward in model["curve"]["forwards"]]
    for piece in model["params"]["slices"] if model["type"] == "local_vol" else ():
        piece["log_moneyness"] = np.array(piece["log_moneyness"]) - np.log(factor)
    return model


@every_model
def test_greeks_explain_a_small_move_in_spot_vol_and_time(kind):
    reply = from_quotes(kind, "black")[1]
    greeks, documents = reply["greeks"], documents_of(reply)
    down, now, up = (
        worth({label: with_spot(model, factor) for label, model in documents.items()})
        for factor in (0.998, 1, 1.002)
    )
    assert now == pytest.approx(reply["value"], rel=1e-9)
    assert greeks["delta_spot"] == pytest.approx((up - down) / 0.4, rel=1e-3)
    assert greeks["gamma_spot"] == pytest.approx((up - 2 * now + down) / 0.2**2, rel=5e-3)
    assert abs(greeks["delta"] - greeks["delta_spot"]) > 1
    assert "mixed_forwards" in codes(reply)

    # A day's change also holds half a day's change in theta, which is under 1% here.
    assert greeks["theta"] * DAY == pytest.approx(worth(documents, days=1) - now, rel=1e-2)

    pnl = {(s["dynamics"], s["forward_move"], s["vol_move"]): s["pnl"] for s in reply["scenarios"]}
    for dynamics in ("model", "bartlett", "sticky_atm", "sticky_strike"):
        slope = (pnl[dynamics, 1e-3, 0] - pnl[dynamics, -1e-3, 0]) / 0.2
        name = f"delta_{dynamics}_spot".replace("_model", "")
        assert greeks[name] == pytest.approx(slope, rel=1e-3, abs=1e-3), name
    bend = (pnl["sticky_strike", 1e-3, 0] + pnl["sticky_strike", -1e-3, 0]) / 0.1**2
    assert greeks["gamma_sticky_strike_spot"] == pytest.approx(bend, rel=1e-3)
    assert greeks["vega"] == pytest.approx(pnl["model", 0, 1e-5] / 1e-5, rel=1e-3)


@every_model
@pytest.mark.parametrize("vol_type", ["black", "normal"])
def test_every_route_gives_the_same_number_for_the_same_thing(kind, vol_type):
    request, quoted = from_quotes(kind, vol_type)
    documents = documents_of(quoted)
    is_surface = len(quoted["results"]) == 1
    timed = [p | {"expiry": EXPIRIES[p["smile"]]} if is_surface else p for p in BOOK]
    saved = [{"id": label, "model": model} for label, model in documents.items()]
    from_documents = call("risk", documents=saved, **request | {"positions": timed})
    check_same(from_documents["greeks"], quoted["greeks"])
    pnls = [{"pnl": [s["pnl"] for s in reply["scenarios"]]} for reply in (from_documents, quoted)]
    check_same(*pnls)
    assert {smile["vol_type"] for smile in from_documents["smiles"]} == {vol_type}

    held, model = BOOK[0], documents["9M"]
    one = call("price", model=model, strikes=[held["strike"]], expiry=0.75)
    columns = quoted["positions"]["greeks"].items()
    check_same(one["greeks"], {k: np.array(v[:1], float) / held["quantity"] for k, v in columns})

    fitted = [smile for result in quoted["results"] for smile in result["smiles"]][1]
    again = call("price", model=model, strikes=fitted["strikes"], expiry=0.75)
    assert again[f"{vol_type}_vols"] == pytest.approx(fitted["model_vols"], rel=1e-9)
    check_same(again["greeks"], fitted["greeks"])


@every_model
def test_ordinary_scenarios_have_a_value(kind):
    saved = documents_of(from_quotes(kind, "black")[1])["2Y"]
    position = {"strike": 115.0} | ({"expiry": 2.0} if "curve" in saved else {})
    moves = {"forward_moves": [-0.3, 0, 0.3], "vol_moves": [-0.05, 0, 0.1], "move_type": "relative"}
    reply = call("risk", documents=[{"model": saved}], positions=[position], scenarios=moves)
    pnl = np.array([scenario["pnl"] for scenario in reply["scenarios"]], float).reshape(4, 3, 3)
    assert (np.diff(pnl, axis=2) > 0).all()
    assert "no_scenario" not in codes(reply)
