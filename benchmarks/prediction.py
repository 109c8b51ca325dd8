"""How well each surface model predicts quotes that its fit has not seen, by the default request.

Errors on the fitted quotes reward overfitting, so these tables hold quotes out, count the humps of
the densities, and shake the quotes. Each cell of errors is the RMSE in basis points of vol, with
the share inside the spread where there is one.
"""

import numpy as np
from scipy.signal import find_peaks
from scipy.special import ndtr

from app.adapters.registry import MODEL_TYPES
from benchmarks.harness import header, real_market, row
from tests.support import call, fit_all, price

TABLES = ("dax_2002", "sx5e_2010", "kahale_spx_1995", "spx_grid_2025-10-17")
CHAINS = ("spx_cboe_2022-06-10", "spx_yahoo_2026-07-31", "btc_deribit_2026-05-21")
COLUMNS = ("strikes", "quotes", "bids", "asks")
# Quotes with no spread are shaken by up to this, as rounding to 0.1 of a vol point would.
ROUNDING = 5e-4


def only(smile, chosen):
    return smile | {name: np.asarray(smile[name])[chosen] for name in COLUMNS if name in smile}


def wing_deltas(smile):
    """The lesser of each strike's call and put delta, at its own vol."""
    deviations = np.multiply(smile["quotes"], smile["expiry"] ** 0.5)
    d1 = np.log(np.divide(smile["forward"], smile["strikes"])) / deviations + deviations / 2
    return ndtr(-np.abs(d1))


def held_out_strikes(smiles):
    """Every other strike, and then the rest. The outermost two are always fitted."""
    for parity in (1, 0):
        places = [np.arange(len(smile["strikes"])) for smile in smiles]
        hidden = [(i % 2 == parity) & (i > 0) & (i < i[-1]) for i in places]
        yield (
            [only(smile, ~out) for smile, out in zip(smiles, hidden, strict=True)],
            [only(smile, out) for smile, out in zip(smiles, hidden, strict=True)],
        )


def held_out_wings(smiles):
    """Fitted from 10 to 90 delta, and judged from there out to 1 delta."""
    pairs = [(smile, wing_deltas(smile)) for smile in smiles]
    pairs = [(smile, deltas) for smile, deltas in pairs if np.count_nonzero(deltas >= 0.1) >= 3]
    yield (
        [only(smile, deltas >= 0.1) for smile, deltas in pairs],
        [only(smile, (deltas < 0.1) & (deltas >= 0.01)) for smile, deltas in pairs],
    )


def held_out_expiries(smiles):
    """Every other expiry, and then the rest. The first and the last are always fitted."""
    for first in (1, 2):
        hidden = range(first, len(smiles) - 1, 2)
        yield [s for i, s in enumerate(smiles) if i not in hidden], [smiles[i] for i in hidden]


def misses(spec, splits):
    """For each unseen quote, its vol error, and whether it is inside the spread that it has."""
    errors, inside = [], []
    for seen, unseen in splits:
        (result,) = fit_all(seen, **spec)
        if result["status"] == "failed":
            return np.array([np.nan]), []
        for smile in unseen:
            if len(smile["strikes"]):
                vols = price(result["model"], smile["strikes"], expiry=smile["expiry"])
                vols = np.array(vols["black_vols"], float)
                errors.extend(vols - smile["quotes"])
                if "bids" in smile:
                    bids, asks = (np.array(smile[side], float) for side in ("bids", "asks"))
                    inside.extend(((bids <= vols) & (vols <= asks))[bids <= asks])
    return np.array(errors), inside


def error_cell(errors, inside):
    share = f" ({np.mean(inside):.0%})" if inside else ""
    return f"{1e4 * np.sqrt(np.mean(errors**2)):.1f}{share}"


def humps(density):
    """Peaks whose prominence is 2% of the highest, within the central 98% of probability."""
    cdf, pdf = np.array(density["cdf"]), np.array(density["pdf"])
    central = pdf[(cdf >= 0.01) & (cdf <= 0.99)]
    return max(find_peaks(central, prominence=0.02 * central.max())[0].size, 1)


def humps_cell(spec, smiles):
    (result,) = fit_all(smiles, include=["density"], **spec)
    if result["status"] == "failed":
        return "failed"
    fitted = [smile for smile in result["smiles"] if smile.get("density")]
    errors = np.concatenate([np.subtract(s["model_vols"], s["market_vols"]) for s in fitted])
    several = sum(humps(smile["density"]) > 1 for smile in fitted)
    return f"{several} of {len(fitted)}; {1e4 * np.abs(errors).mean():.1f}"


def shaken(smile, random):
    """With each quote moved at random, by up to half the way to its bid or ask."""
    columns = {name: np.array(smile[name], float) for name in COLUMNS[1:] if name in smile}
    reach = ROUNDING
    if "bids" in smile:
        reach = np.nan_to_num(0.25 * (columns["asks"] - columns["bids"]))
    moves = reach * random.uniform(-1, 1, len(smile["strikes"]))
    return smile | {name: values + moves for name, values in columns.items()}


def movement_cell(spec, smiles, trials=2):
    random = np.random.default_rng(0)
    markets = [smiles] + [[shaken(smile, random) for smile in smiles] for _ in range(trials)]
    results = [fit_all(market, include=["density"], **spec)[0] for market in markets]
    if any(result["status"] == "failed" for result in results):
        return "failed"
    moved, ratios = [], []
    for before, *others in zip(*(result["smiles"] for result in results), strict=True):
        if not all(smile.get("density") for smile in (before, *others)):
            continue
        points, pdf, cdf = (before["density"][name] for name in ("points", "pdf", "cdf"))
        for other in others:
            change = np.interp(points, other["density"]["points"], other["density"]["pdf"]) - pdf
            moved.append(0.5 * np.trapezoid(np.abs(change), points))
        strikes = np.interp(np.linspace(0.05, 0.95, 19), cdf, points)
        grid = {"expiries": [0.999 * before["expiry"]], "strikes": strikes}
        local = [call("surface", model=r["model"], **grid)["local_vols"][0] for r in results]
        ratios.extend(np.array(local[1:], float) / np.array(local[0], float))
    return f"{np.mean(moved):.2%}; {np.nanmean(np.abs(np.log(ratios))):.1%}"


def errors_by(split):
    return lambda spec, smiles: error_cell(*misses(spec, split(smiles)))


MEASURES = {
    "Held-out strikes": errors_by(held_out_strikes),
    "Wings from 10 to 1 delta": errors_by(held_out_wings),
    "Held-out expiries": errors_by(held_out_expiries),
    "Densities with several humps; mean error on the fitted quotes": humps_cell,
    "Under quote noise: probability that moves; mean change of local vol": movement_cell,
}


def main():
    markets = {name: real_market(name) for name in TABLES + CHAINS}
    if not all(markets.values()):
        print("Skipped: these run on market data that we may not redistribute.")
        return
    models = [name for name, kind in MODEL_TYPES.items() if kind.info["fits"] == "surface"]
    for title, cell in MEASURES.items():
        print(f"\n### {title}\n")
        header("Market", *models)
        for name, market in markets.items():
            row(name, *(cell({"model_type": model}, market["smiles"]) for model in models))
