"""Real processes: workers that die, clients that leave, work that overruns, and shutdown."""

import asyncio
import json
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from app.protocol.problems import Problem
from app.workers.local import LocalPool
from tests.requests import SWAPTION, cube, long_solve, problem_of
from tests.servers import busy_among, eventually, is_gone, running_server
from tests.support import call

pytestmark = pytest.mark.alone

RESTARTS, WAITING = "smilecal_worker_restarts_total", "smilecal_pool_requests"


@pytest.fixture
def threads():
    with ThreadPoolExecutor(4) as executor:
        yield executor


@pytest.fixture(scope="module")
def small_server():
    with running_server("--workers", "1", env={"SMILECAL_MAX_QUEUE": "2"}) as server:
        yield server


def test_callers_do_not_see_busy_or_idle_workers_die(threads):
    with running_server("--workers", "2") as server:
        fitting = threads.submit(server.http.post, "/v1/calibrate", json=cube(300))
        workers = server.children()
        eventually(lambda: busy_among(workers))
        for pid in workers:
            os.kill(pid, signal.SIGKILL)
        assert fitting.result().json() == call("calibrate", **cube(300))
        os.kill(server.children()[0], signal.SIGKILL)
        eventually(lambda: server.metric(RESTARTS) == 3 and len(server.children()) == 2)
        assert server.http.post("/v1/calibrate", json=SWAPTION).json() == call(
            "calibrate", **SWAPTION
        )


def test_work_that_kills_its_workers_fails_alone():
    async def scenario():
        pool = LocalPool(2)
        await pool.start()
        try:
            calls = [
                partial(os._exit, 1),
                partial(int, "market data"),
                *(partial(pow, 2, n) for n in range(20)),
            ]
            outcomes = await asyncio.gather(
                *(pool.run(c, 0) for c in calls), return_exceptions=True
            )
            return [*outcomes, await pool.run(partial(pow, 2, 20), 0)]
        finally:
            await pool.stop()

    poison, bug, *others = asyncio.run(scenario())
    assert isinstance(poison, Problem)
    assert (poison.code, bug.code) == ("worker_crashed", "internal_error")
    assert "ValueError" in bug.origin
    assert "market data" not in str((bug.origin, bug.details()))
    assert others == [2**n for n in range(21)]


def test_short_work_overtakes_long_work():
    async def scenario():
        pool = LocalPool(1)
        await pool.start()
        try:
            return await asyncio.gather(
                *(pool.run(time.monotonic, seconds) for seconds in (5, 5, 5, 0))
            )
        finally:
            await pool.stop()

    first, second, third, short = asyncio.run(scenario())
    assert short < first < second < third


def test_the_time_limit_frees_the_worker():
    with running_server("--workers", "1", env={"SMILECAL_TIME_LIMIT": "0.4"}) as server:
        (worker,) = server.children()
        assert (
            problem_of(server.http.post("/v1/surface", json=long_solve(500)), 504)["code"]
            == "time_limit"
        )
        eventually(lambda: is_gone(worker))
        eventually(lambda: server.http.post("/v1/calibrate", json=SWAPTION).status_code == 200)
        with server.send("/v1/price", b"{", "content-length: 100") as stalled:
            assert stalled.recv(100).startswith(b"HTTP/1.1 504")


def test_a_full_queue_refuses_and_clients_that_leave_free_it(small_server):
    server, body = small_server, json.dumps(long_solve(500)).encode()
    (worker,) = server.children()
    with server.send("/v1/surface", body), server.send("/v1/surface", body):
        eventually(lambda: server.metric(WAITING) == 2 and busy_among([worker]))
        reply = server.http.post("/v1/calibrate", json=SWAPTION)
        assert (problem_of(reply, 503)["code"], reply.headers["retry-after"]) == ("busy", "1")
        assert (
            server.http.post("/v1/calibrate", json=cube(1, method="hagan_normal")).status_code
            == 200
        )
    eventually(lambda: is_gone(worker) and server.metric(WAITING) == 0)
    assert server.http.post("/v1/calibrate", json=SWAPTION).status_code == 200
    assert server.metric(RESTARTS) == 1
    assert server.metric('smilecal_requests_total{route="/v1/surface",status="499"}') == 2


def test_leaving_a_cube_or_a_batch_stops_its_parts_and_costs_no_worker(small_server):
    server = small_server
    workers, body = server.children(), json.dumps(cube(20_000)).encode()
    for path, content in (
        ("/v1/calibrate", body),
        ("/v1/batch", f"{json.dumps(cube(5))}\n".encode() * 9000),
    ):
        with server.send(path, content):
            eventually(lambda: busy_among(workers))
            time.sleep(1.5)
        eventually(lambda: server.metric(WAITING) == 0 and not busy_among(workers), 20)
    assert server.children() == workers


def test_sigterm_finishes_what_is_in_flight_and_leaves_nothing(threads):
    with running_server("--workers", "2") as server:
        workers = server.children()
        fitting = threads.submit(server.http.post, "/v1/calibrate", json=cube(400))
        eventually(lambda: busy_among(workers))
        for pid in (server.process.pid, *workers):  # as systemd sends it
            os.kill(pid, signal.SIGTERM)
        assert len(fitting.result().json()["results"]) == 400
        assert server.process.wait(30) in (0, -signal.SIGTERM)
        assert all(map(is_gone, workers))


def test_busy_workers_do_not_outlive_a_killed_server():
    with running_server("--workers", "1") as server:
        workers = server.children()
        with server.send("/v1/surface", json.dumps(long_solve(500)).encode()):
            eventually(lambda: busy_among(workers))
            server.process.kill()
            eventually(lambda: is_gone(workers[0]))
