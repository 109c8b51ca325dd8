"""A strict server behind a path prefix: clients that stall, and work that takes too much."""

import json
import re
import socket
from contextlib import suppress

import numpy as np
import psutil
import pytest

from tests.requests import SWAPTION, problem_of, slow_prices
from tests.servers import busy_among, eventually, is_gone, read_to_end, running_server
from tests.support import sabr

pytestmark = pytest.mark.alone

KEY = {"x-api-key": "secret"}
# About 14 MB come back, which is more than the sockets between can hold.
WORDY = json.dumps(
    {
        "model": sabr(0.2, 1, 0, 0.3, method="hagan_lognormal"),
        "strikes": np.linspace(0.5, 2, 50_000).tolist(),
    }
).encode()


@pytest.fixture(scope="module")
def strict():
    env = {
        "SMILECAL_API_KEYS": KEY["x-api-key"],
        "SMILECAL_TIME_LIMIT": "5",
        "SMILECAL_HEADER_TIME_LIMIT": "1",
        "SMILECAL_MAX_REPLY_BYTES": "5000000",
    }
    with running_server("--workers", "1", "--root-path", "/desk/vols/", env=env) as server:
        server.http.headers.update(KEY)
        yield server


def post(server, path, body, length=None):
    return server.send(path, body, f"content-length: {length or len(body)}", "x-api-key: secret")


def dropped(server, reason):
    return server.metric(f'smilecal_connections_dropped_total{{reason="{reason}"}}')


def test_headers_have_a_limit_of_size(strict):
    assert strict.http.get("/healthz", headers={"x-note": "a" * 60_000}).status_code == 200
    reply = strict.http.get("/healthz", headers={"x-note": "a" * 66_000})
    assert problem_of(reply, 431)["code"] == "headers_too_large"


@pytest.mark.parametrize(
    ("start", "more"),
    [
        (b"GET /", b"a"),
        (b"GET / HTTP/1.1\r\nx-note: ", b"a"),
        (b"GET / HTTP/1.1\r\n", b"x-note: a\r\n"),
        (b"POST /v1/price HTTP/1.1\r\ntransfer-encoding: chunked\r\n\r\n0\r\n", b"x-note: a\r\n"),
        (b"", b"GET /workbench/plotly.min.js HTTP/1.1\r\n\r\n"),
    ],
    ids=["address", "one header", "many headers", "trailers", "pipelined requests"],
)
def test_a_flood_with_no_key_is_cut_short(strict, start, more):
    process, sent = psutil.Process(strict.process.pid), 0
    before = process.memory_info().rss
    with strict.connect() as connection, suppress(ConnectionError):
        connection.sendall(start)
        while sent < 200e6:
            sent += connection.send(more * (2**20 // len(more)))
    assert sent < 50e6
    assert process.memory_info().rss - before < 20e6


def test_half_open_connections_are_closed(strict):
    silent, partial, again = connections = [strict.connect() for _ in range(3)]
    partial.sendall(b"GET /healthz HTTP/1.1\r\nhost")
    again.sendall(b"GET /healthz HTTP/1.1\r\n\r\n")
    assert again.recv(1000).startswith(b"HTTP/1.1 200")
    again.sendall(b"GET /he")
    assert read_to_end(silent) == b""
    assert read_to_end(partial).startswith(b"HTTP/1.1 408")
    assert b'"slow_headers"' in read_to_end(again)
    for connection in connections:
        connection.close()


def test_the_time_limit_ends_work_and_uploads_and_leaves_the_pool_warm(strict):
    (nursery,) = psutil.Process(strict.process.pid).children()
    with (
        post(strict, "/v1/price", slow_prices()) as long,
        post(strict, "/v1/price", b"{", 100) as stalled,
    ):
        busy = eventually(lambda: busy_among(strict.workers()))
        assert long.recv(100).startswith(b"HTTP/1.1 504")
        assert stalled.recv(100).startswith(b"HTTP/1.1 504")
    eventually(lambda: any(map(is_gone, busy)))
    assert strict.http.post("/v1/calibrate", json=SWAPTION).status_code == 200
    assert psutil.Process(strict.process.pid).children() == [nursery]


def test_an_unread_reply_counts_against_its_caller_and_is_given_up(strict):
    def begun_reply():
        """A busy machine may not make it within the time limit, so it is asked until it does."""
        connection = post(strict, "/v1/price", WORDY)
        if connection.recv(12, socket.MSG_WAITALL) == b"HTTP/1.1 200":
            return connection
        return connection.close()

    before = dropped(strict, "unread_reply")
    with eventually(begun_reply, 120) as unread:
        second = strict.http.post("/v1/price", content=WORDY)
        assert second.status_code in (503, 504) or dropped(strict, "unread_reply") > before
        eventually(lambda: dropped(strict, "unread_reply") > before)
        head, _, body = read_to_end(unread).partition(b"\r\n\r\n")
    assert len(body) < int(re.search(rb"content-length: (\d+)", head)[1])
    eventually(lambda: strict.metric('smilecal_requests_total{route="/v1/price",status="499"}'))
    eventually(lambda: strict.http.post("/v1/price", content=WORDY).status_code == 200, 120)


@pytest.mark.parametrize("prefix", ["/desk/vols", ""], ids=["passed on", "stripped"])
def test_behind_a_path_prefix(strict, prefix):
    no_key = {"x-api-key": ""}
    for path in ("/", "/readyz", "/docs", "/workbench/main.js", "/docs/assets/swagger-ui.css"):
        assert strict.http.get(prefix + path, headers=no_key).status_code == 200
    assert strict.http.get(f"{prefix}/metrics", headers=no_key).status_code == 401
    assert strict.http.get(f"{prefix}/openapi.json").json()["servers"] == [{"url": "/desk/vols"}]
    counted = 'smilecal_requests_total{route="/v1/calibrate",status="200"}'
    before = strict.metric(counted)
    assert strict.http.post(f"{prefix}/v1/calibrate", json=SWAPTION).status_code == 200
    assert strict.metric(counted) == before + 1
    moved = strict.http.get(f"{prefix}/v1/models/")
    assert moved.headers["location"].endswith("/desk/vols/v1/models")
    assert strict.http.get("/desk/vols").headers["location"] == "/desk/vols/"
