"""The running service under load, on loopback. Every run is bounded in count."""

import asyncio
import json
import random
import statistics
import time

import numpy as np

from app.tasks.endpoints import ENDPOINTS
from benchmarks.harness import body_of, header, milliseconds, poster, race, row, swaption_cube
from tests.requests import ndjson
from tests.servers import running_server

CLIENTS, REQUESTS = 64, 10_000


class Connection:
    """A bare HTTP client: on two cores, httpx would take more of them than the server."""

    def __init__(self, port):
        self.port, self.streams = port, None

    async def post(self, path, body):
        self.streams = self.streams or await asyncio.open_connection("127.0.0.1", self.port)
        reader, writer = self.streams
        writer.write(
            b"POST %s HTTP/1.1\r\nhost: x\r\ncontent-length: %d\r\n\r\n%s"
            % (path.encode(), len(body), body)
        )
        head = await reader.readuntil(b"\r\n\r\n")
        return await reader.readexactly(int(head.split(b"content-length: ")[1].split(b"\r\n")[0]))

    def close(self):
        if self.streams:
            self.streams[1].close()


def mix(cube):
    """Mostly single smiles, with each route's examples and the odd small cube."""
    small = [("/v1/calibrate", body_of([smile], method="hagan_normal")) for smile in cube[::8]]
    solves = [("/v1/calibrate", body_of([smile], ["density", "greeks"])) for smile in cube[::24]]
    examples = [(e.path, body) for e in ENDPOINTS for body in e.examples().values()]
    cubes = [
        ("/v1/calibrate", body_of(cube, method="hagan_normal")),
        ("/v1/calibrate", body_of(cube[:20])),
    ]
    return small + solves + examples + cubes


async def drive(port, requests, wanted):
    """The seconds that each request took, and how many replies differed from an idle server's."""
    waiting, times, wrong = iter(requests), [], 0

    async def client():
        nonlocal wrong
        connection = Connection(port)
        for request in waiting:
            start = time.perf_counter()
            reply = await connection.post(*request)
            times.append(time.perf_counter() - start)
            wrong += reply != wanted[request]
        connection.close()

    await asyncio.gather(*(client() for _ in range(CLIENTS)))
    return times, wrong


def mixed_load(server, cube):
    kinds = mix(cube)
    wanted = {request: poster(server, *request)().content for request in kinds}
    requests = random.Random(0).choices(kinds, k=REQUESTS)
    asyncio.run(drive(server.port, requests[:1000], wanted))
    before, start = server.megabytes(), time.perf_counter()
    times, wrong = asyncio.run(drive(server.port, requests, wanted))
    row(
        f"Throughput, {CLIENTS} clients",
        f"{REQUESTS / (time.perf_counter() - start):.0f} requests a second",
        "",
    )
    row(
        "Median and 99th percentile",
        " and ".join(map(milliseconds, np.percentile(times, [50, 99]))),
        "",
    )
    row(f"Lost or wrong, of {REQUESTS:,}", wrong + REQUESTS - len(times), 0)
    row(
        "Memory of all processes, before and after",
        f"{before:.0f} and {server.megabytes():.0f} MB",
        "flat",
    )


def small_call_under_saturation(server, cube):
    small = poster(server, "/v1/calibrate", body_of(cube[:1], method="hagan_normal"))

    def median():
        return statistics.median(small().elapsed.total_seconds() for _ in range(500))

    idle = median()
    with server.send("/v1/calibrate", body_of(20 * cube)):
        time.sleep(1)
        busy = median()
        assert server.metric("smilecal_pool_requests") == 1
    times = f"{milliseconds(busy)} against {milliseconds(idle)} idle: {busy / idle:.1f} times"
    row("A small formula call while the pool is saturated", times, "at most 5 times")


def main():
    cube = swaption_cube()
    header("Measure", "smilecal", "Target")
    with running_server("--workers", "2") as two:
        mixed_load(two, cube)
        small_call_under_saturation(two, cube)
        with running_server("--workers", "1") as one:
            body = body_of(2 * cube)
            single, double = race(
                *(poster(server, "/v1/calibrate", body) for server in (one, two)), rounds=5
            )
        row(
            "PDE cubes, two workers against one",
            f"{single / double:.2f} times as fast",
            "at least 1.6 times",
        )
        lines = ndjson([json.loads(body_of([smile])) for smile in 5 * cube])
        (seconds,) = race(poster(two, "/v1/batch", lines), rounds=1)
        row("A batch of single-smile PDE fits", f"{5 * len(cube) / seconds:.0f} lines a second", "")
