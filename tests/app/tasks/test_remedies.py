"""Each remedy that a warning offers cures that warning, when applied as the API describes."""

import copy
import math

import numpy as np
import pytest

from tests.support import call, heston, price, sabr, smile_of, surface_quotes

OFFSETS = [-0.02, -0.01, -0.005, 0, 0.005, 0.01, 0.02]


def merged(target, patch):
    """RFC 7396."""
    if not isinstance(patch, dict):
        return patch
    result = dict(target) if isinstance(target, dict) else {}
    for key, value in patch.items():
        result[key] = merged(result.get(key), value)
    return {key: value for key, value in result.items() if patch.get(key, 0) is not None}


def applied(request, remedy, own_index):
    request, patch = copy.deepcopy(request), remedy.get("model", {})
    request["model"] = patch if "type" in patch else merged(request["model"], patch)
    request["market"] = merged(request["market"], remedy.get("market", {}))
    smiles, index = request["market"]["smiles"], remedy.get("smile_index", own_index)
    smiles[index] = merged(smiles[index], remedy.get("smile", {}))
    if "leave_out" in remedy:
        places = range(len(smiles[index]["strikes"]))
        smiles[index]["weights"] = [float(i not in remedy["leave_out"]) for i in places]
    return request


def messages_of(request):
    """Each message, with the place of its result."""
    found = []
    for index, result in enumerate(call("calibrate", **request, include=[])["results"]):
        errors = [part["error"] for part in (result, *result["smiles"]) if "error" in part]
        found += [(index, message) for message in errors + result["warnings"]]
    return found


def asking(*smiles, market=None, **model):
    return {"model": {"type": "sabr", **model}, "market": {"smiles": [*smiles], **(market or {})}}


def rates(expiry, quotes, forward=0.04):
    terms = {"expiry": expiry, "forward": forward, "strike_type": "offset", "strikes": OFFSETS}
    return {"quote_type": "normal_vol", "quote_unit": "bp", "quotes": quotes, **terms}


def plain(**more):
    return smile_of(sabr(0.2, 1, -0.3, 0.5, forward=100), [80, 90, 100, 110, 120]) | more


def chain():
    strikes = np.linspace(70, 125, 45)
    vols = 0.2 + 0.12 * np.tanh((96 - strikes) / 25) + 0.012 * np.cos((strikes - 100) / 7)
    return plain(expiry=0.5, strikes=strikes.tolist(), quotes=vols.tolist())


def prices(per=1.0, **more):
    strikes, kinds = [80, 90, 100, 110, 120] * 2, ["call"] * 5 + ["put"] * 5
    cash = price(sabr(0.2, 1, -0.3, 0.5, forward=100), strikes, option_type=kinds)["prices"]
    quotes = {"quote_type": "price", "quotes": [each / per for each in cash], "option_types": kinds}
    return {"expiry": 1, "forward": 100, "strikes": strikes, **quotes, **more}


def overnight():
    event = plain(expiry="1D", strikes=[99.2, 99.6, 100, 100.4, 100.8])
    event["quotes"] = [0.144, 0.133, 0.125, 0.123, 0.128]
    return asking(*surface_quotes(heston(0.006, 2, 0.006, 0.2, -0.2)), event, type="heston")


def steep():
    return smile_of(sabr(0.008, 0, 0.3, 0.3, 0.03, 10), np.linspace(0.01, 0.05, 9))


def with_arbitrage():
    model = sabr(0.06, 0.5, -0.3, 0.6, 0.03, 10, method="hagan_lognormal")
    smile = smile_of(model, [0.002, 0.005, 0.01, 0.02, 0.03, 0.05])
    return asking(smile, method="hagan_lognormal", fixed={"beta": 0.5})


def feller():
    smiles = surface_quotes(heston(0.04, 1, 0.04, 0.5, -0.6))
    return asking(*smiles, type="heston", enforce_feller=True)


LINEAR, SPIKED = [70, 79, 82, 85, 88, 91, 99], [95, 89, 87, 86, 104, 88, 94]
DIPPED, CALM = [124, 114, 111, 105, 110, 113, 125], [95, 89, 87, 86, 86.5, 88, 94]
CASES = [
    ("poor_fit", "Hold beta at 0", lambda: asking(steep())),
    ("poor_fit", "Keep rho within", lambda: asking(rates(10, LINEAR))),
    ("degenerate_tail", "Keep rho within", lambda: asking(rates(10, LINEAR))),
    ("poor_fit", "Leave out the worst", lambda: asking(rates(2, CALM), rates(1, SPIKED))),
    ("poor_fit", "Use local vol", lambda: asking(chain(), fixed={"beta": 1})),
    ("poor_fit", "Use local vol", lambda: asking(chain(), type="dynamic_sabr")),
    ("atm_missed", "Match the ATM", lambda: asking(rates(0.5, DIPPED))),
    ("at_bound", "Widen", lambda: asking(plain(), bounds={"nu": [0, 0.49]})),
    ("negative_density", "Use the arbitrage-free", with_arbitrage),
    ("needs_shift", "Hold beta at 0", lambda: asking(rates(1, CALM, -0.002), fixed={"beta": 0.5})),
    ("feller_binds", "Drop Feller", feller),
    ("short_expiry_dominates", "Leave out the overnight", overnight),
    ("short_expiry_dominates", "Use local vol", overnight),
    ("spot_mismatch", "Leave out the spot", lambda: asking(plain(), market={"spot": 50})),
    ("suspicious_discount", "Read the discount", lambda: asking(plain(discount=0.04))),
    ("parity_mismatch", "Take the forward", lambda: asking(prices(forward=102))),
    ("suspicious_units", "Read the prices in coin", lambda: asking(plain(), prices(per=100))),
    (
        "parity_mismatch",
        "Take the forward",
        lambda: asking(plain(expiry=0.5), prices(forward=102), type="local_vol"),
    ),
]


@pytest.mark.parametrize(("code", "label", "make"), CASES)
def test_a_remedy_cures_its_message(code, label, make):
    request = make()
    offered = [
        (index, remedy)
        for index, message in messages_of(request)
        for remedy in message.get("remedies", [])
        if message["code"] == code and remedy["label"].startswith(label)
    ]
    assert offered
    for index, remedy in offered:
        request = applied(request, remedy, index)
    assert code not in [message["code"] for _, message in messages_of(request)]
    assert all("model" in r for r in call("calibrate", **request, include=[])["results"])


def test_a_rate_given_as_the_discount_becomes_its_factor():
    ((_, message),) = messages_of(asking(plain(discount=0.04)))
    assert message["remedies"][0]["smile"] == {"discount": pytest.approx(math.exp(-0.04))}


def test_a_book_passes_on_a_warning_that_has_remedies():
    book = call("risk", **asking(rates(0.5, DIPPED)), positions=[{"strike": 0.04}])
    assert "atm_missed" in [warning["code"] for warning in book["warnings"]]
    assert book["results"][0]["warnings"][0]["remedies"][0]["model"]["match_atm"]
