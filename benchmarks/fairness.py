"""How long a small PDE fit waits behind each route's largest legal requests, by the clock.

The small fits come from the same caller as the large requests, which never read their replies.
`python -m benchmarks.fairness [WORD...]` runs only the loads whose names have one of the words.
"""

import statistics
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

from benchmarks.harness import header, milliseconds, row
from benchmarks.largest_requests import REQUESTS, encoded
from tests.requests import SWAPTION, slow_grid, slow_prices
from tests.servers import busy_among, eventually, running_server

COPIES, SECONDS, TARGET_SECONDS = 4, 6.0, 1.0


def loads():
    """Each load's name, and the route and the body of each of its requests."""
    bodies = [(route, name, encoded(make())) for route, name, make in REQUESTS]
    yield "Nothing", []
    for route, name, body in bodies:
        yield f"{COPIES} x {route}: {name}", [(route, body)] * COPIES
    yield "All of those at once", [(route, body) for route, _, body in bodies]
    yield "40 long requests, each in one piece", [("price", slow_prices())] * 40
    yield "200 long requests in parts", [("surface", slow_grid())] * 200


def probe(server, requests):
    """The seconds of each small fit while these arrive and run, and the statuses of the probes."""
    waits, fits, ready = [], Counter(), Counter()

    def send(route, body):
        with suppress(OSError):  # one that is refused as `busy` may be cut off
            connections.enter_context(server.send(f"/v1/{route}", body))

    with ExitStack() as connections, ThreadPoolExecutor(32) as senders:
        for request in requests:
            senders.submit(send, *request)
        end = time.monotonic() + SECONDS
        while time.monotonic() < end:
            start = time.perf_counter()
            fits[server.http.post("/v1/calibrate", json=SWAPTION).status_code] += 1
            waits.append(time.perf_counter() - start)
            ready[server.http.get("/readyz").status_code] += 1
            time.sleep(0.05)
    eventually(
        lambda: not (server.metric("smilecal_pool_requests") or busy_among(server.workers()))
    )
    return waits, fits, ready


def main(*words):
    with running_server("--workers", "2") as server:
        header("Load", "Small fits", "Median", "Slowest", "/readyz", f"Within {TARGET_SECONDS:g} s")
        for name, requests in loads():
            if words and not any(word in name for word in words):
                continue
            waits, fits, ready = probe(server, requests)
            met = "yes" if max(waits) <= TARGET_SECONDS and fits.keys() == {200} else "NO"
            times = map(milliseconds, (statistics.median(waits), max(waits)))
            row(name, len(waits), *times, " and ".join(map(str, sorted(ready))), met)


if __name__ == "__main__":
    main(*sys.argv[1:])
