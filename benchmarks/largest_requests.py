"""Synthetic requests at the limits of each route, for `largest` and `fairness`."""

import json
from datetime import date, timedelta

import numpy as np

from schemas import limits
from tests.requests import cube, ndjson, noisy_surface, slow_grid
from tests.support import ROOT, call, sabr


def sample(name, **changes):
    return json.loads((ROOT / f"app/samples/{name}.json").read_text()) | changes


def spaced(low, high, count):
    return np.linspace(low, high, count).tolist()


def surface(**fields):
    return {"market": noisy_surface(limits.EXPIRIES, limits.QUOTES // limits.EXPIRIES), **fields}


def strikes(model):
    return {"model": model, "expiry": 2.0, "strikes": spaced(50, 200, limits.STRIKES)}


def book(model, market):
    ids = [smile.setdefault("id", str(n)) for n, smile in enumerate(market["smiles"])]
    positions = [
        {"smile": ids[n % len(ids)], "strike": strike, "option_type": "call", "quantity": 1.0}
        for n, strike in enumerate(spaced(90, 110, limits.POSITIONS))
    ]
    return {"model": {"type": model}, "market": market, "positions": positions}


def long_document():
    knots = spaced(-1, 1, 900)  # with 500 slices, the most that JSON's limit allows
    slices = [
        {"expiry": expiry, "log_moneyness": knots, "vols": [0.2] * len(knots)}
        for expiry in spaced(0.01, 5, limits.EXPIRIES)
    ]
    return sample("price-local-vol")["model"] | {"params": {"slices": slices}}


def basket():
    request, count = sample("reduce-spread"), limits.BASKET_LEGS
    alike = (0.5 + 0.5 * np.eye(count)).tolist()
    legs = {"legs": request["model"]["legs"][:1] * count, "weights": [1 / count] * count}
    correlations = {"forwards": alike, "vols": alike}
    return request | {"model": request["model"] | legs | {"correlations": correlations}}


def history():
    points = [
        {"date": str(date(1900, 1, 1) + timedelta(n)), "forward": level, "atm_vol": level**-0.5}
        for n, level in enumerate(spaced(20, 40, limits.JSON_FIELDS // 3 - 10))
    ]
    return {"quote_type": "black_vol", "points": points}


def fx_quotes():
    request = sample("fx-market-strangles")
    last = request["smiles"][-1]
    smiles = [last | {"id": str(t), "expiry": t} for t in spaced(0.1, 5, limits.EXPIRIES)]
    return request | {"smiles": smiles}


def flat_cap_vols():
    ends = (0.1 * np.arange(2, limits.EXPIRIES + 2)).tolist()
    terms = {"accrual": 0.1, "forward": 0.035}
    periods = [terms | {"fixing": end - 0.1, "end": end, "discount": 0.97**end} for end in ends]
    quoted = {
        "strikes": spaced(0.02, 0.05, limits.CAP_STRIKES),
        "quotes": [80] * limits.CAP_STRIKES,
    }
    every = limits.EXPIRIES // limits.CAPS
    caps = [quoted | {"maturity": end} for end in ends[every - 1 :: every]]
    return sample("caps-flat-normal-vols", periods=periods, caps=caps)


def table():
    spare = limits.FILE_CELLS // limits.QUOTES - 5
    lines = ["Expiry,Strike,Forward,Implied vol" + "".join(f",note {n}" for n in range(spare))]
    for smile in surface()["market"]["smiles"]:
        for strike, vol in zip(smile["strikes"], smile["quotes"], strict=True):
            lines.append(f"{smile['expiry']:.4f},{strike:.4f},100,{vol:.4f}" + ",12.5" * spare)
    return "\n".join(lines).encode()


def simulation(name, models=1):
    paths = limits.SIMULATED_STEPS // 100 // models
    request = sample(name, engine={"type": "monte_carlo", "paths": paths, "steps": 50})
    return request | ({"models": request["models"][:1] * models} if models > 1 else {})


def with_densities():
    return cube(limits.SMILES_WITH_DENSITIES) | {"include": ["density", "greeks"]}


def converted():
    quoted = {"strikes": spaced(50, 200, limits.STRIKES), "quotes": [0.2] * limits.STRIKES}
    return {"expiry": 1, "forward": 100.0, "quote_type": "black_vol", **quoted}


def full_grid():
    grid = {"expiries": spaced(0.1, 5, limits.EXPIRIES), "strikes": spaced(50, 200, 500)}
    return {"model": sample("price-heston")["model"], **grid}


def american_chain():
    """Calls and puts at European prices, but no put below its exercise value."""
    smiles, count = [], limits.QUOTES // limits.EXPIRIES // 2
    for expiry in spaced(0.1, 2.0, limits.EXPIRIES):
        at = (100 * np.exp(np.linspace(-0.4, 0.4, count) * expiry**0.5)).tolist() * 2
        terms = {"forward": 100 * np.exp(0.01 * expiry), "discount": np.exp(-0.01 * expiry)}
        quoted = {
            "expiry": expiry,
            "strikes": at,
            "option_types": ["call"] * count + ["put"] * count,
        }
        vols = {"quote_type": "black_vol", "quotes": [0.25] * len(at)}
        prices = call("convert", **quoted, **terms, **vols)["prices"]
        prices[count:] = np.maximum(prices[count:], np.subtract(at[count:], 99.99)).tolist()
        smiles.append(quoted | {"quote_type": "price", "quotes": np.round(prices, 4).tolist()})
    market = {"exercise": "american", "spot": 100.0, "rate": 0.01, "smiles": smiles}
    return {"model": {"type": "heston"}, "market": market}


def full_cube():
    smile, side = sample("calibrate-swaption-cube")["market"]["smiles"][0], spaced(0.3, 30, 100)
    nodes = [{"id": f"{e}x{t}", "expiry": e, "tenor": t} for e in side for t in side]
    assert len(nodes) == limits.CUBE_NODES
    return {"model": {"type": "sabr_cube"}, "market": {"smiles": [smile | n for n in nodes]}}


def hedged_in_a_cube():
    request, count = full_cube(), limits.SMILES
    between = [
        {"expiry": expiry, "tenor": 0.5 + n % 29, "forward": 0.037, "strike": 0.04}
        for n, expiry in enumerate(spaced(0.5, 29, count - limits.CUBE_HEDGE_INSTRUMENTS))
    ]
    quoted = request["market"]["smiles"][:: limits.CUBE_NODES // limits.CUBE_HEDGE_INSTRUMENTS]
    instruments = [{"smile": smile["id"], "strike": smile["forward"]} for smile in quoted]
    return request | {"positions": between, "hedge": {"instruments": instruments}}


def ladder():
    moves = {"forward_moves": spaced(-5, 5, 10), "vol_moves": spaced(-0.02, 0.02, 5)}
    return book("sabr", noisy_surface(500, 9)) | {"scenarios": moves}


def remarked_cube():
    side = spaced(0.3, 30, 100)
    atm = {"expiries": side, "tenors": side, "vols": [[0.009] * len(side)] * len(side)}
    request = sample("remark-cube", atm=atm)
    return request | {"model": request["model"] | {"atm": atm}}


def many_documents():
    models = [sabr(0.009, 0, 0.2, 0.3, 0.04, expiry) for expiry in spaced(1, 9, limits.SMILES)]
    return {"models": models, "expiry": 3.0}


def cms_options():
    return sample(
        "price-cms-in-a-cube", strikes=spaced(0.01, 0.08, limits.CMS_STRIKES), option_type="call"
    )


def on_many_dates(name, **engine):
    request, dates = sample(name), spaced(1e-3, 1.0, limits.PRODUCT_DATES)
    return request | {"product": request["product"] | {"monitoring": dates}, "engine": engine}


REQUESTS = [
    ("calibrate", "20,000 SABR smiles", lambda: cube(limits.SMILES)),
    ("calibrate", "10,000 with densities and greeks", with_densities),
    *(
        ("calibrate", f"{kind}, 500 x 400 noisy quotes", lambda k=kind: surface(model={"type": k}))
        for kind in ("heston", "local_vol", "svi", "dynamic_sabr", "hull_white")
    ),
    (
        "calibrate",
        "local_vol with error bars",
        lambda: surface(model={"type": "local_vol"}, include=["error_bars"]),
    ),
    ("calibrate", "200,000 American prices", american_chain),
    ("calibrate", "a cube of 10,000 nodes", full_cube),
    ("batch", "3 lines of 10,000 smiles with densities", lambda: ndjson([with_densities()] * 3)),
    ("price", "CEV, 100,000 strikes", lambda: strikes(sample("density-cev")["model"])),
    ("price", "Heston, 100,000 strikes", lambda: strikes(sample("price-heston")["model"])),
    ("price", "2,000 options on a CMS rate", cms_options),
    ("density", "local vol, 500 x 900 knots", lambda: {"model": long_document(), "expiry": 5}),
    ("surface", "Heston, 500 x 500", full_grid),
    ("surface", "Hull-White, 500 expiries", slow_grid),
    ("arbitrage", "check 500 x 400 noisy quotes", surface),
    ("arbitrage", "repair them", lambda: surface(repair=True)),
    ("convert", "100,000 strikes", converted),
    ("risk", "50,000 positions on 500 SABR smiles", lambda: book("sabr", noisy_surface(500, 9))),
    ("risk", "those in 200 scenarios", ladder),
    ("risk", "on local vol, 500 x 400 quotes", lambda: book("local_vol", surface()["market"])),
    ("risk", "19,500 swaps in a cube of 10,000, with 500 hedges", hedged_in_a_cube),
    ("remark", "a cube of 10,000 nodes", remarked_cube),
    ("interpolate", "20,000 documents", many_documents),
    ("beta", "106,000 dates", history),
    ("reduce", "a basket of 100", basket),
    ("exotics", "4e7 paths", lambda: simulation("exotics-heston-barrier")),
    (
        "exotics",
        "Heston's PDE on 10,000 dates",
        lambda: on_many_dates("exotics-heston-barrier-on-dates-by-pde", type="pde"),
    ),
    (
        "exotics",
        "a tree of 1,000 steps",
        lambda: sample(
            "exotics-barrier-on-a-tree", engine={"type": "tree", "steps": limits.PRICING_TREE_STEPS}
        ),
    ),
    ("compare", "20 models", lambda: simulation("compare-barrier", limits.COMPARED_MODELS)),
    ("trees", "500 steps", lambda: sample("trees-trinomial", steps=limits.TREE_STEPS)),
    ("fx", "500 expiries", fx_quotes),
    ("caps", "100 caps of 200 strikes on 500 periods", flat_cap_vols),
    ("import", "a CSV of 3,800,000 cells", table),
]


def encoded(request):
    return request if isinstance(request, bytes) else json.dumps(request).encode()
