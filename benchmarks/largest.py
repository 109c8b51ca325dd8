"""Every route's largest legal request, under the memory ceiling: its time and its peak memory.

All are synthetic. `python -m benchmarks.largest SECONDS [WORD...]` sets the time limit, and runs
only the requests whose names have one of the words.
"""

import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import psutil

from app.tasks.endpoints import ENDPOINTS, IMPORT
from benchmarks.harness import header, row
from schemas import limits
from tests.requests import cube, ndjson, noisy_surface, slow_grid
from tests.servers import peak_megabytes, running_server
from tests.support import ROOT

CEILING = 2**30
PEAKS = ("A worker's peak", "The server's", "The server after")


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


REQUESTS = [
    ("calibrate", "20,000 SABR smiles", lambda: cube(limits.SMILES)),
    ("calibrate", "10,000 with densities and greeks", with_densities),
    *(
        ("calibrate", f"{kind}, 500 x 400 noisy quotes", lambda k=kind: surface(model={"type": k}))
        for kind in ("heston", "local_vol", "svi")
    ),
    ("batch", "3 lines of 10,000 smiles with densities", lambda: ndjson([with_densities()] * 3)),
    ("price", "CEV, 100,000 strikes", lambda: strikes(sample("density-cev")["model"])),
    ("price", "Heston, 100,000 strikes", lambda: strikes(sample("price-heston")["model"])),
    ("density", "local vol, 500 x 900 knots", lambda: {"model": long_document(), "expiry": 5}),
    ("surface", "Heston, 500 x 500", full_grid),
    ("surface", "Hull-White, 500 expiries", slow_grid),
    ("arbitrage", "check 500 x 400 noisy quotes", surface),
    ("arbitrage", "repair them", lambda: surface(repair=True)),
    ("convert", "100,000 strikes", converted),
    ("risk", "50,000 positions on 500 SABR smiles", lambda: book("sabr", noisy_surface(500, 9))),
    ("risk", "on local vol, 20,000 quotes", lambda: book("local_vol", noisy_surface(50, 400))),
    ("remark", "its example", lambda: sample("remark-sabr")),
    ("interpolate", "its example", lambda: sample("interpolate-sabr")),
    ("beta", "106,000 dates", history),
    ("reduce", "a basket of 100", basket),
    ("exotics", "4e7 paths", lambda: simulation("exotics-heston-barrier")),
    ("compare", "20 models", lambda: simulation("compare-barrier", limits.COMPARED_MODELS)),
    ("trees", "500 steps", lambda: sample("trees-trinomial", steps=limits.TREE_STEPS)),
    ("fx", "500 expiries", fx_quotes),
    ("caps", "100 caps of 200 strikes on 500 periods", flat_cap_vols),
    ("import", "a CSV of 3,800,000 cells", table),
]


def encoded(request):
    return request if isinstance(request, bytes) else json.dumps(request).encode()


def send(server, route, body):
    """The outcome, and the reply's size."""
    headers = {"accept-encoding": "identity"}
    with server.http.stream("POST", f"/v1/{route}", content=body, headers=headers) as reply:
        if reply.status_code != 200:
            return f"{reply.status_code} {json.loads(reply.read())['code']}", 0
        if route == "batch":
            content = reply.read()
            return f"200, {content.count(b'problem')} lines refused", len(content)
        return "200", sum(map(len, reply.iter_raw()))


def measure(server, route, body):
    """The outcome, the reply's bytes, the seconds, and the megabytes of `PEAKS`."""
    for pid in (server.process.pid, *server.workers()):
        with suppress(OSError):
            Path(f"/proc/{pid}/clear_refs").write_text("5")  # forget the peak so far
    start, worker_peak = time.perf_counter(), 0.0
    with ThreadPoolExecutor(1) as thread:
        sending = thread.submit(send, server, route, body)
        while not sending.done():
            for pid in server.workers():
                with suppress(OSError, TypeError, psutil.Error):  # it has just ended
                    worker_peak = max(worker_peak, peak_megabytes(pid))
            time.sleep(0.05)
    seconds = time.perf_counter() - start
    time.sleep(0.2)
    after = psutil.Process(server.process.pid).memory_info().rss / 2**20
    return *sending.result(), seconds, worker_peak, peak_megabytes(server.process.pid), after


def main(time_limit=300, *words):
    env = {"SMILECAL_TIME_LIMIT": str(time_limit), "SMILECAL_MAX_WORKER_BYTES": str(CEILING)}
    with running_server("--workers", "2", env=env) as server:
        server.http.timeout = 4 * float(time_limit)
        header("Route", "Request", "Body", "Outcome", "Reply", "Time", *PEAKS)
        for route, name, make in REQUESTS:
            if words and not any(word in f"{route} {name}" for word in words):
                continue
            body = encoded(make())
            outcome, size, seconds, *peaks = measure(server, route, body)
            body_size, reply_size = (f"{each / 2**20:.1f} MB" for each in (len(body), size))
            memory = (f"{peak:.0f} MB" for peak in peaks)
            row(route, name, body_size, outcome, reply_size, f"{seconds:.1f} s", *memory)
    if left_out := {e.name for e in (*ENDPOINTS, IMPORT)} - {route for route, *_ in REQUESTS}:
        raise SystemExit(f"These routes have no request here: {', '.join(sorted(left_out))}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
