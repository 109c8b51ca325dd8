"""A real scheduler and workers, on loopback."""

import json
import os
import signal
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from app.tasks.endpoints import ENDPOINTS
from tests.requests import SWAPTION, cube, ndjson, problem_of, slow_prices
from tests.servers import (
    SMILECAL,
    background,
    busy_among,
    eventually,
    free_port,
    is_gone,
    is_unanswered,
    running_server,
    workers_of,
)
from tests.support import call

pytestmark = pytest.mark.alone

SIZE = "smilecal_pool_size"


@pytest.fixture(scope="module")
def cluster():
    port = str(free_port())
    address, dask = f"tcp://127.0.0.1:{port}", Path(SMILECAL).with_name("dask")
    with ExitStack() as stack:

        def scheduler():
            flags = (
                "--host",
                "127.0.0.1",
                "--port",
                port,
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
            )
            return stack.enter_context(background(dask, "scheduler", *flags))

        def worker():
            flags = ("--scheduler", address, "--host", "127.0.0.1", "--workers", "1")
            return stack.enter_context(background(SMILECAL, "worker", *flags))

        first, workers = scheduler(), [worker(), worker()]
        server = stack.enter_context(running_server(env={"SMILECAL_SCHEDULER": address}))
        eventually(lambda: server.metric(SIZE) == 4)
        yield SimpleNamespace(
            server=server, scheduler=first, workers=workers, new_scheduler=scheduler
        )


def solvers_of(workers):
    return [pid for worker in workers for pid in workers_of(worker.pid)]


def test_replies_are_identical_to_the_local_pools(cluster, server):
    assert cluster.server.children() == []
    requests = [(e.path, body) for e in ENDPOINTS for body in e.examples().values()]
    requests += [
        ("/v1/calibrate", json.dumps(r)) for r in (cube(200), cube(300, bounds={"nu": [2, 1]}))
    ]
    for path, body in requests:
        assert (
            cluster.server.http.post(path, content=body).content
            == server.http.post(path, content=body).content
        )


def test_abandoned_work_is_really_stopped(cluster):
    with cluster.server.send("/v1/price", slow_prices()):
        solvers = eventually(lambda: busy_among(solvers_of(cluster.workers)))
    eventually(lambda: any(map(is_gone, solvers)), 20)


def test_a_small_task_waits_behind_no_long_one(cluster):
    server = cluster.server
    with ExitStack() as stack:
        long = [stack.enter_context(server.send("/v1/price", slow_prices())) for _ in range(5)]
        eventually(lambda: all(busy_among(solvers_of([worker])) for worker in cluster.workers))
        for _ in range(4):
            assert server.http.post("/v1/calibrate", json=SWAPTION).status_code == 200
        assert all(map(is_unanswered, long))
    eventually(lambda: server.metric("smilecal_pool_requests") == 0)


def test_the_scheduler_loads_none_of_the_mathematics(cluster):
    assert cluster.server.http.post("/v1/calibrate", json=SWAPTION).status_code == 200
    libraries = [each.path for each in psutil.Process(cluster.scheduler.pid).memory_maps()]
    assert libraries
    assert [path for path in libraries if "numba" in path or "pydantic" in path] == []


def test_a_worker_killed_mid_batch_loses_nothing(cluster):
    wanted, lines = call("calibrate", **cube(10)), []
    with cluster.server.http.stream("POST", "/v1/batch", content=ndjson([cube(10)] * 80)) as reply:
        for line in reply.iter_lines():
            lines.append(json.loads(line))
            if len(lines) == 10:
                os.kill(cluster.workers[0].pid, signal.SIGKILL)
    assert sorted(line.pop("index") for line in lines) == list(range(80))
    assert [line for line in lines if line != wanted] == []


def test_a_lost_scheduler_gives_503_and_then_recovers(cluster):
    server = cluster.server
    with server.send("/v1/price", slow_prices()) as in_flight:
        eventually(lambda: server.metric("smilecal_pool_requests") == 1)
        cluster.scheduler.kill()
        assert in_flight.recv(100).startswith(b"HTTP/1.1 503")
    server.wait_for("/readyz", 503)
    reply = server.http.post("/v1/calibrate", json=SWAPTION)
    assert problem_of(reply, 503)["code"] == "no_scheduler"
    assert "retry-after" in reply.headers
    assert server.http.get("/healthz").status_code == 200
    cluster.new_scheduler()
    server.wait_for("/readyz")
    assert server.http.post("/v1/calibrate", json=SWAPTION).json() == call("calibrate", **SWAPTION)


def test_a_worker_stops_cleanly(cluster):
    worker = cluster.workers[1]
    solvers = eventually(lambda: solvers_of([worker]))
    worker.terminate()
    assert worker.wait(30) == 0
    eventually(lambda: all(map(is_gone, solvers)))
