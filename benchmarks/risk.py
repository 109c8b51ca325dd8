"""The cost of a book's risk, and how well each delta hedges over one day."""

import json
from collections import defaultdict
from itertools import pairwise

import numpy as np

from benchmarks.harness import (
    body_of,
    header,
    poster,
    race,
    ratio_header,
    ratio_row,
    real_market,
    row,
    swaption_cube,
)
from tests.servers import running_server
from tests.support import call, fit, price, sabr, smile_of

DELTAS = ("delta_sticky_strike", "delta", "delta_bartlett")
BETAS, METHOD, DAY = (0.0, 0.5, 1.0), "hagan_lognormal", 1 / 252


def cost_of_a_book():
    random = np.random.default_rng(0)
    cube = [smile | {"id": number} for number, smile in enumerate(swaption_cube())]
    positions = [
        {"smile": k, "strike": cube[k]["forward"] + random.uniform(-0.02, 0.02), "quantity": 1e6}
        for k in random.integers(len(cube), size=10_000).tolist()
    ]
    ratio_header()
    with running_server() as server:
        for method in ("pde", "hagan_normal"):
            bare, usual = (
                body_of(cube, extras, method=method) for extras in ((), ("density", "greeks"))
            )
            book = json.dumps(json.loads(bare) | {"positions": positions}).encode()
            calls = ("/v1/risk", book), ("/v1/calibrate", bare), ("/v1/calibrate", usual)
            ours, *peers = race(*(poster(server, *pair) for pair in calls), rounds=3)
            for peer, what in zip(peers, ("parameters only", "default reply"), strict=True):
                ratio_row(
                    f"10,000 positions, `{method}`; its calibration, {what}", ours, peer, 1 / 3
                )


def simulated_days(count=300):
    """Today's smile, strikes, moves of the forward and changes in value. The true beta is 0.5."""
    random, strikes = np.random.default_rng(0), np.linspace(0.8, 1.2, 9)
    today = sabr(0.2, 0.5, -0.5, 0.8, expiry=0.5, method=METHOD)
    moves, changes, before = [], [], np.array(price(today, strikes)["prices"])
    for first, second in DAY**0.5 * random.normal(size=(count, 2)):
        alpha = 0.2 * np.exp(0.8 * (-0.5 * first + 0.75**0.5 * second) - 0.32 * DAY)
        later = sabr(alpha, 0.5, -0.5, 0.8, 1 + 0.2 * first, 0.5 - DAY, method=METHOD)
        moves.append(0.2 * first)
        changes.append(price(later, strikes)["prices"] - before)
    return [(smile_of(today, strikes), strikes, np.array(moves)[:, None], np.array(changes))]


def real_days(series):
    """The same for each expiry and pair of days, from quoted vols within 1.5 deviations."""
    by_expiry, days = defaultdict(list), []
    for smile in series["smiles"]:
        by_expiry[smile["id"].split("/")[1]].append(smile)
    for today, later in (pair for smiles in by_expiry.values() for pair in pairwise(smiles)):
        if today["expiry"] - later["expiry"] > 4.5 / 365 or later["expiry"] < 7 / 365:
            continue
        reach = (
            1.5
            * np.interp(today["forward"], today["strikes"], today["quotes"])
            * today["expiry"] ** 0.5
        )
        strikes = np.intersect1d(today["strikes"], later["strikes"])
        strikes = strikes[np.abs(np.log(strikes / today["forward"])) < reach]
        if strikes.size:
            changes = (quoted_calls(later, strikes) - quoted_calls(today, strikes)) / today[
                "forward"
            ]
            days.append((today, strikes, later["forward"] / today["forward"] - 1, changes))
    return days


def quoted_calls(smile, strikes):
    terms = {key: smile[key] for key in ("expiry", "forward", "quote_type")}
    quotes = np.interp(strikes, smile["strikes"], smile["quotes"])
    return np.array(call("convert", strikes=strikes, quotes=quotes, **terms)["prices"])


def hedging_errors(name, days):
    for beta in BETAS:
        errors = defaultdict(list)
        for today, strikes, moves, changes in days:
            model = fit(today | {"discount": 1}, method=METHOD, fixed={"beta": beta})["model"]
            greeks = call("price", model=model, strikes=strikes, vol_type="black")["greeks"]
            for delta in DELTAS:
                errors[delta].append(np.ravel(changes - np.array(greeks[delta]) * moves))
        sizes = (1e4 * np.sqrt(np.mean(np.hstack(errors[delta]) ** 2)) for delta in DELTAS)
        row(name, beta, *(f"{size:.2f}" for size in sizes))


def main():
    cost_of_a_book()
    print("\nRoot mean square one-day error of a delta-hedged call, in bp of the forward:\n")
    header("Days", "Beta", "Sticky strike", "Conventional", "Bartlett")
    hedging_errors("Simulated SABR", simulated_days())
    if series := real_market("series_spx_2018-01_02"):
        days = real_days(series)
        hedging_errors(f"SPX, {len(days)} smile-days", days)
