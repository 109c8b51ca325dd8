"""Synthetic requests of various sizes, for tests of the running service."""

import json

import numpy as np

from tests.support import ROOT, cev, heston

SWAPTION = json.loads((ROOT / "examples/swaption.json").read_text())


def cube(count, **model):
    smile = SWAPTION["market"]["smiles"][0]
    smiles = [smile | {"id": str(i), "expiry": 1 + i / count} for i in range(count)]
    return {"model": {"type": "sabr", **model}, "market": {"smiles": smiles}, "include": []}


def problem_of(reply, status):
    assert reply.status_code == status
    assert reply.headers["content-type"] == "application/problem+json"
    assert reply.json().keys() >= {"status", "title", "detail", "code"}
    return reply.json()


def long_solve(expiries):
    """A Heston grid that is slow to integrate."""
    grid = {
        "expiries": np.linspace(5, 10, expiries).tolist(),
        "strikes": np.linspace(20, 400, 500).tolist(),
    }
    return {"model": heston(1e-4, 0.01, 1.0, 3.0, -0.95), **grid}


def ndjson(requests):
    return "".join(f"{json.dumps(request)}\n" for request in requests).encode()


def slow_prices():
    """A legal request for /v1/price that takes most of a minute, in one piece."""
    strikes = [n / 1000 for n in range(50_000, 150_000)]
    return json.dumps({"model": cev(0.2 * 100**0.3, 0.7, 100, 2), "strikes": strikes}).encode()


def slow_grid():
    """One of 3 KB for /v1/surface that takes as long, in parts."""
    model = {
        "type": "hull_white",
        "params": {"v0": 0.04, "mu": 0.1, "xi": 0.9, "rho": -0.5},
        "curve": {"expiries": [1.0, 3.0], "forwards": [102.0, 106.0], "discounts": [0.97, 0.91]},
    }
    grid = {"expiries": [n / 50 for n in range(1, 501)], "strikes": [0.8, 1, 1.2]}
    return json.dumps({"model": model, **grid, "strike_type": "moneyness"}).encode()


def noisy_surface(smiles, quotes, noise=0.002):
    """A synthetic market of one underlying, whose noise makes most quotes an arbitrage."""
    random, rows = np.random.default_rng(0), []
    for expiry in np.linspace(0.1, 5.0, smiles).tolist():
        moneyness = np.linspace(-0.4, 0.4, quotes) * expiry**0.5
        vols = 0.2 - 0.03 * np.tanh(moneyness / expiry**0.5 / 0.3) + random.normal(0, noise, quotes)
        terms = {"expiry": expiry, "forward": 100.0, "quote_type": "black_vol"}
        rows.append(
            terms | {"strikes": (100 * np.exp(moneyness)).tolist(), "quotes": vols.tolist()}
        )
    return {"smiles": rows}
