"""Real processes: workers that die, clients that leave, and shutdown."""

import json
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from tests.requests import SWAPTION, cube, problem_of, slow_prices
from tests.servers import busy_among, eventually, is_gone, running_server
from tests.support import call, sabr

pytestmark = pytest.mark.alone

RESTARTS, WAITING = "smilecal_worker_restarts_total", "smilecal_pool_requests"


@pytest.fixture
def threads():
    with ThreadPoolExecutor(4) as executor:
        yield executor


@pytest.fixture(scope="module")
def small_server():
    env = {"SMILECAL_MAX_QUEUE": "2", "SMILECAL_MAX_WORKER_BYTES": str(40 * 2**20)}
    with running_server("--workers", "1", env=env) as server:
        yield server


def test_callers_do_not_see_busy_or_idle_workers_die(small_server, threads):
    server, before = small_server, small_server.metric(RESTARTS)
    fitting = threads.submit(server.http.post, "/v1/calibrate", json=cube(300))
    workers = server.workers()
    eventually(lambda: server.metric(WAITING) or fitting.done())
    for pid in workers:
        os.kill(pid, signal.SIGKILL)
    assert fitting.result().json() == call("calibrate", **cube(300))
    eventually(lambda: server.metric(RESTARTS) >= before + 4 and len(server.workers()) == 4)
    assert not set(workers) & set(server.workers())


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the ceiling")
def test_a_request_past_the_memory_ceiling_is_told_so(small_server):
    request = {"model": sabr(0.2, 1, 0, 0.3), "strikes": [0.5 + n / 1e5 for n in range(100_000)]}
    reply = small_server.http.post("/v1/price", json=request)
    assert problem_of(reply, 413)["code"] == "memory_limit"
    assert small_server.http.post("/v1/calibrate", json=cube(50)).status_code == 200


def test_with_no_worker_left_it_is_not_ready_and_then_heals(small_server):
    server, workers = small_server, small_server.workers()
    (nursery,) = psutil.Process(server.process.pid).children()
    nursery.kill()
    assert server.http.post("/v1/calibrate", json=SWAPTION).status_code == 200
    (successor,) = eventually(
        lambda: [p for p in psutil.Process(server.process.pid).children() if p != nursery]
    )
    successor.suspend()  # or it might be warm before we have looked
    try:
        for pid in workers:
            os.kill(pid, signal.SIGKILL)
        server.wait_for("/readyz", 503)
        assert problem_of(server.http.get("/readyz"), 503)["code"] == "no_workers"
    finally:
        successor.resume()
    server.wait_for("/readyz")
    assert server.http.post("/v1/calibrate", json=SWAPTION).json() == call("calibrate", **SWAPTION)


def test_a_full_queue_refuses_its_caller_alone_and_clients_that_leave_free_it(small_server):
    server = small_server
    with server.send("/v1/price", slow_prices()), server.send("/v1/price", slow_prices()):
        eventually(lambda: server.metric(WAITING) == 2)
        busy = eventually(lambda: busy_among(server.workers()))
        reply = server.http.post("/v1/calibrate", json=SWAPTION)
        assert (problem_of(reply, 503)["code"], reply.headers["retry-after"]) == ("busy", "1")
        assert problem_of(server.http.get("/readyz"), 503)["code"] == "busy"
        formula, other = cube(1, method="hagan_normal"), {"x-forwarded-for": "127.0.0.2"}
        eventually(lambda: server.http.post("/v1/calibrate", json=formula).status_code == 200)
        assert server.http.post("/v1/calibrate", json=SWAPTION, headers=other).status_code == 200
    eventually(lambda: all(map(is_gone, busy)) and server.metric(WAITING) == 0)
    assert server.http.get("/readyz").status_code == 200
    assert server.metric('smilecal_requests_total{route="/v1/price",status="499"}') == 2


def test_leaving_a_cube_or_a_batch_stops_its_parts(small_server):
    server, line = small_server, f"{json.dumps(cube(50))}\n".encode()
    for path, content in (
        ("/v1/calibrate", json.dumps(cube(3000) | {"include": ["density", "greeks"]}).encode()),
        ("/v1/batch", line * 2000),
    ):
        with server.send(path, content):
            eventually(lambda: server.metric(WAITING) and busy_among(server.workers()))
        eventually(lambda: server.metric(WAITING) == 0 and not busy_among(server.workers()), 20)
    assert server.metric('smilecal_batch_lines_total{status="200"}') < 2000


def test_sigterm_finishes_what_is_in_flight_and_leaves_nothing(threads):
    with running_server("--workers", "2") as server:
        children = server.children()
        fitting = threads.submit(server.http.post, "/v1/calibrate", json=cube(400))
        eventually(lambda: server.metric(WAITING) or fitting.done())
        for pid in (server.process.pid, *children):  # as systemd sends it
            os.kill(pid, signal.SIGTERM)
        assert len(fitting.result().json()["results"]) == 400
        assert server.process.wait(30) in (0, -signal.SIGTERM)
        eventually(lambda: all(map(is_gone, children)))


def test_busy_workers_do_not_outlive_a_killed_server(small_server):
    """It comes last, since it ends the server that the others share."""
    children = small_server.children()
    with small_server.send("/v1/price", slow_prices()):
        eventually(lambda: busy_among(small_server.workers()))
        small_server.process.kill()
        eventually(lambda: all(map(is_gone, children)), 20)
