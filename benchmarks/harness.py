"""Timing, markets and tables."""

import json
import statistics
import time
import tracemalloc

import numpy as np

from tests.support import DATA, price, sabr


def race(*calls, rounds, burst=1):
    """The median seconds of each call. They take turns, so that noise falls on all alike.

    A turn is `burst` calls in a row. With one, each side finds the caches as the other left them.
    """
    times = [[] for _ in calls]
    for _ in range(rounds + 1):
        for call, record in zip(calls, times, strict=True):
            for _ in range(burst):
                start = time.perf_counter()
                call()
                record.append(time.perf_counter() - start)
    return [statistics.median(record[burst:]) for record in times]


def real_market(name):
    path = DATA / "market" / f"{name}.json"
    return json.loads(path.read_text()) if path.exists() else None


def swaption_cube():
    if market := real_market("swpt_usd_sofr_2026-03-18"):
        return market["smiles"]
    print("The SOFR cube is not here, so this is a synthetic one of the same shape.\n")
    random, smiles = np.random.default_rng(0), []
    strikes = (0.04 + np.array([-200, -100, -50, -25, 0, 25, 50, 100, 200]) / 1e4).tolist()
    for expiry in np.repeat(np.geomspace(1 / 12, 25, 18), 12).tolist():
        model = sabr(0.009, 0, 0.2, 0.65 / expiry**0.35, 0.04, expiry)
        quotes = price(model, strikes)["normal_vols"] + random.normal(0, 3e-5, 9)
        smile = {"expiry": expiry, "forward": 0.04, "quote_type": "normal_vol"}
        smiles.append(smile | {"strikes": strikes, "quotes": quotes.tolist()})
    return smiles


def body_of(smiles, include=(), **model):
    request = {"model": {"type": "sabr"} | model, "market": {"smiles": smiles}, "include": include}
    return json.dumps(request).encode()


def poster(server, path, body):
    """Sends an encoded body and reads the whole reply; the client's JSON work is not timed."""
    headers = {"content-type": "application/json"}
    return lambda: server.http.post(path, content=body, headers=headers).raise_for_status()


def header(*names):
    print(f"| {' | '.join(names)} |\n|{'---|' * len(names)}")


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def ratio_header():
    header("Work", "smilecal", "Peer", "Peer / smilecal", "Target", "Met")


def ratio_row(work, ours, peer, at_least):
    met = "yes" if peer / ours >= at_least else "NO"
    row(work, milliseconds(ours), milliseconds(peer), f"{peer / ours:.2f}", f"{at_least:.3g}", met)


def milliseconds(seconds):
    return f"{1e3 * seconds:,.0f} ms" if seconds > 0.1 else f"{1e3 * seconds:.3g} ms"


def peak_bytes(call):
    """The most memory that Python and numpy hold during a call."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak
