"""Every route's largest legal request, under the memory ceiling: its time and its peak memory.

All are synthetic. `python -m benchmarks.largest SECONDS [WORD...]` sets the time limit, and runs
only the requests whose names have one of the words.
"""

import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import psutil

from app.tasks.endpoints import ENDPOINTS, IMPORT
from benchmarks.harness import header, row
from benchmarks.largest_requests import REQUESTS, encoded
from tests.servers import peak_megabytes, running_server

CEILING = 2**30
PEAKS = ("A worker's peak", "The server's", "The server after")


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
