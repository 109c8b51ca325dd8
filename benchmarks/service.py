"""The service's memory at rest, and a small fit's wait behind the heaviest legal work."""

import json
import time
from contextlib import ExitStack

import numpy as np

from benchmarks.harness import body_of, header, milliseconds, poster, row, swaption_cube
from tests.requests import SWAPTION, cube, ndjson, slow_grid
from tests.servers import eventually, is_unanswered, running_server

FITS = 25


def main():
    with running_server("--workers", "2") as server:
        header("Memory of all processes", "smilecal")
        row("When ready", f"{server.megabytes():.0f} MB")
        cubes = 10 * swaption_cube()
        poster(server, "/v1/calibrate", body_of(cubes, ["density", "greeks"]))()
        row(f"After {len(cubes):,} PDE fits with densities", f"{server.megabytes():.0f} MB")
        print()
        header("A five-quote PDE fit, behind", "Median", "Worst", "Target", "Met")
        fit = poster(server, "/v1/calibrate", json.dumps(SWAPTION).encode())
        grid, large = ("/v1/surface", slow_grid()), json.dumps(cube(20_000)).encode()
        batch = ("/v1/batch", ndjson([cube(100)] * 300))
        for name, load in (
            ("nothing", []),
            ("2 Hull-White grids of 500 expiries", [grid] * 2),
            ("200 of them", [grid] * 200),
            (
                "8 of them, 2 cubes of 20,000 and a batch",
                [grid] * 8 + [("/v1/calibrate", large)] * 2 + [batch],
            ),
        ):
            with ExitStack() as stack:
                sent = [stack.enter_context(server.send(*request)) for request in load]
                eventually(lambda sent=sent: server.metric("smilecal_pool_requests") == len(sent))
                waits = [timed(fit) for _ in range(FITS)]
                assert not sent or is_unanswered(sent[0]), "the load ended before the fits did"
            met = "yes" if max(waits) <= 1.0 else "NO"
            row(name, milliseconds(np.median(waits)), milliseconds(max(waits)), "1 s", met)


def timed(call):
    time.sleep(0.1)
    start = time.perf_counter()
    call()
    return time.perf_counter() - start
