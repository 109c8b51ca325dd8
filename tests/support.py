"""Calling the routes without a server, and building requests."""

import json
import math
from functools import partial
from pathlib import Path
from urllib.parse import urlencode

import numpy as np
import pytest
from pydantic import TypeAdapter

from app.protocol.problems import Problem
from app.tasks.endpoints import ENDPOINTS, IMPORT
from app.tasks.importing import with_query
from app.tasks.shared.plan import attempt, outcome_of

ROOT = Path(__file__).parents[1]
DATA = ROOT.parent / "shared" / "data"
SABR_METHODS = ["pde", "hagan_lognormal", "hagan_normal", "hagan_2014", "universal"]
_ROUTES = {
    endpoint.name: (endpoint.task, TypeAdapter(endpoint.reply)) for endpoint in (*ENDPOINTS, IMPORT)
}


def outside_file(name):
    """Market data and reference tables that may not be redistributed."""
    if not (DATA / name).exists():
        pytest.skip("the outside data set is not beside this checkout")
    return DATA / name


def outside_data(name):
    return json.loads(outside_file(name).read_text())


def call(route, **request):
    """The route's reply, checked against its schema."""
    return _reply(route, json.dumps(request, default=lambda array: array.tolist()).encode())


def import_file(content, **parameters):
    content = content.encode() if isinstance(content, str) else content
    return _reply("import", with_query(urlencode(parameters).encode(), content))


def _reply(route, body):
    task, reply_schema = _ROUTES[route]
    outcome = outcome_of(partial(attempt, task, body, math.inf))
    if isinstance(outcome, Problem):
        outcome.add_note("\n".join(outcome.origin))
        raise outcome
    reply = b"".join(outcome)
    reply_schema.validate_json(reply, strict=True)
    return json.loads(reply)


def refusal(route, **request):
    with pytest.raises(Problem) as caught:
        call(route, **request)
    return caught.value.details()


def codes(reply):
    return [warning["code"] for warning in reply["warnings"]]


def sabr(alpha, beta, rho, nu, forward=1.0, expiry=1.0, **more):
    params = {"alpha": alpha, "beta": beta, "rho": rho, "nu": nu}
    return {"type": "sabr", "forward": forward, "expiry": expiry, "params": params, **more}


def heston(v0, kappa, theta, sigma, rho, forward=100):
    params = {"v0": v0, "kappa": kappa, "theta": theta, "sigma": sigma, "rho": rho}
    return {"type": "heston", "params": params, "curve": flat_curve(forward)}


def cev(alpha, beta, forward=1.0, expiry=1.0, **more):
    params = {"alpha": alpha, "beta": beta}
    return {"type": "cev", "forward": forward, "expiry": expiry, "params": params, **more}


def hull_white(v0, mu, xi, rho, forward=100, **more):
    params, curve = {"v0": v0, "mu": mu, "xi": xi, "rho": rho}, flat_curve(forward)
    return {"type": "hull_white", "params": params, "curve": curve, **more}


def dynamic_sabr(beta, *slices, forward=100, **more):
    slices = [dict(zip(("expiry", "alpha", "rho", "nu"), piece, strict=True)) for piece in slices]
    params = {"beta": beta, "slices": slices}
    return {"type": "dynamic_sabr", "params": params, "curve": flat_curve(forward), **more}


def with_carry(model, spot, rate, dividend_yield):
    curve = {"forwards": [spot * math.exp(10 * (rate - dividend_yield))], "expiries": [10]}
    return model | {"spot": spot, "curve": curve | {"discounts": [math.exp(-10 * rate)]}}


def flat_curve(forward):
    return {"expiries": [50], "forwards": [forward]}


def local_vol(*slices):
    slices = [
        dict(zip(("expiry", "log_moneyness", "vols"), piece, strict=True)) for piece in slices
    ]
    return {
        "type": "local_vol",
        "params": {"slices": slices},
        "curve": {"expiries": [50], "forwards": [100]},
    }


def surface_quotes(model, count=7, quote_type="black_vol"):
    """Synthetic quotes from a surface model with a forward of 100."""
    smiles = []
    for expiry in (0.1, 0.5, 1.0, 3.0):
        strikes = (100 * np.exp(np.linspace(-0.5, 0.3, count) * expiry**0.5)).tolist()
        quotes = price(model, strikes, expiry=expiry)[f"{quote_type}s"]
        smile = {"expiry": expiry, "forward": 100, "quote_type": quote_type}
        smiles.append(smile | {"strikes": strikes, "quotes": quotes})
    return smiles


def price(model, strikes, **more):
    return call("price", model=model, strikes=strikes, **{"include": [], **more})


def time_values(model, strikes, forward, **more):
    kinds = ["call" if strike >= forward else "put" for strike in strikes]
    return np.array(price(model, strikes, option_type=kinds, **more)["prices"], float)


def fit_all(smiles, model_type="sabr", weighting="auto", include=(), market=None, **spec):
    market = {"smiles": smiles, **(market or {})}
    spec = {"type": model_type, **spec}
    return call("calibrate", model=spec, market=market, weighting=weighting, include=include)[
        "results"
    ]


def fit(smile, **options):
    return fit_all([smile], **options)[0]


def smile_of(model, strikes, quote_type="black_vol"):
    """Synthetic quotes from a SABR document."""
    smile = {key: model[key] for key in ("forward", "expiry", "shift") if key in model}
    quotes = price(model, strikes)[f"{quote_type}s"]
    return smile | {"quote_type": quote_type, "strikes": list(strikes), "quotes": quotes}


def check_density(density, model, forward, discount=1.0, **more):
    """Every promise that the API makes of a density."""
    atoms = density["atoms"]
    points = np.array(density["points"] + [atom["at"] for atom in atoms])
    weights = np.array(density["probabilities"] + [atom["probability"] for atom in atoms])
    atm = time_values(model, [forward], forward, **more)[0] / discount
    assert abs(weights.sum() - 1) < 1e-11
    assert abs(weights @ points - forward) < 1e-11 * max(abs(forward), atm)
    inner = np.array(density["points"])
    assert np.all(np.diff(inner) > 0)
    strikes = np.concatenate([(inner[1:] + inner[:-1]) / 2, forward + atm * np.arange(-30, 31)])
    strikes = strikes[np.abs(strikes) < 1e15]
    if not density["arbitrage_free"]:
        strikes = strikes[(strikes > inner[0]) & (strikes < inner[-1])]
    sides = np.where(strikes >= forward, 1, -1)[:, None]
    payoffs = np.maximum(sides * (points - strikes[:, None]), 0) @ weights
    prices = time_values(model, strikes, forward, **more) / discount
    assert np.nanmax(np.abs(payoffs - prices)) < 1e-3 * atm
    assert density["arbitrage_free"] == (not density["negative_regions"])
    if density["arbitrage_free"]:
        assert weights.min() >= 0
        assert min(density["pdf"]) >= 0
        assert np.diff([0, *density["cdf"], 1]).min() > -1e-9
