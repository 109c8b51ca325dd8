"""Oversized input is refused by name, by a server whose memory is capped."""

import gzip
import json
import re
import resource
import sys
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest

from tests.requests import SWAPTION, cube, long_solve, noisy_surface, problem_of
from tests.servers import eventually, peak_megabytes, running_server
from tests.support import call, heston, sabr, surface_quotes

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="caps memory through /proc")
MEGABYTE, GZIP = 2**20, {"content-encoding": "gzip"}
MODEL = sabr(0.2, 1, 0, 0.3)
SMILE = SWAPTION["market"]["smiles"][0]


@pytest.fixture(scope="module")
def capped():
    env = {"SMILECAL_MAX_WORKER_BYTES": str(250 * MEGABYTE)}
    with running_server("--workers", "1", env=env) as server:
        pid = server.process.pid
        used = int(re.search(r"VmData:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1])
        resource.prlimit(pid, resource.RLIMIT_DATA, (1024 * used + 250 * MEGABYTE,) * 2)
        yield server
        assert "died" not in server.log


def refused(reply):
    problem = problem_of(reply, 413)
    assert problem["code"] == "too_large"
    return problem["detail"]


def test_a_declared_size_is_refused_before_the_body_is_sent(capped):
    with capped.send("/v1/calibrate", b"", "content-length: 10000000000") as connection:
        assert connection.recv(100).startswith(b"HTTP/1.1 413")


def test_chunked_and_compressed_bodies(capped):
    chunks = (b" " * MEGABYTE for _ in range(400))
    assert "bytes in a body" in refused(capped.http.post("/v1/calibrate", content=chunks))
    bomb = gzip.compress(b" " * (10 * MEGABYTE)) * 200
    assert "bytes in a body" in refused(
        capped.http.post("/v1/calibrate", content=bomb, headers=GZIP)
    )


def test_compressed_bodies_within_the_limit(capped):
    body = json.dumps(SWAPTION).encode()
    for encoding, content in (("gzip", gzip.compress(body)), ("deflate", zlib.compress(body))):
        reply = capped.http.post(
            "/v1/calibrate", content=content, headers={"content-encoding": encoding}
        )
        assert reply.json() == call("calibrate", **SWAPTION)
    for content in (body, gzip.compress(body)[:-9]):
        assert (
            problem_of(capped.http.post("/v1/price", content=content, headers=GZIP), 422)["code"]
            == "invalid_encoding"
        )
    problem_of(capped.http.post("/v1/price", content=body, headers={"content-encoding": "br"}), 415)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (lambda: b'{"model":' + b"[" * 100_000, "nesting"),
        (lambda: b'{"strikes":[' + b"0," * 15_000_000 + b"0]}", "JSON values"),
        (lambda: b'{"strikes":[' + b"{}," * 900_000 + b"0]}", "lists and objects"),
        (lambda: b"{" + b",".join(b'"%d":0' % i for i in range(400_000)) + b"}", "JSON fields"),
    ],
)
def test_json_that_would_explode(capped, body, words):
    assert words in refused(capped.http.post("/v1/price", content=body()))


def test_refused_bodies_are_not_kept(capped):
    body = b"[" + b"0," * 15_000_000 + b"0]"
    for _ in range(15):
        refused(capped.http.post("/v1/price", content=body))


def test_a_great_many_faults_are_not_all_described(capped):
    fields = {str(i): 0 for i in range(300_000)}
    for request in ({"model": MODEL, "strikes": ["x"] * 900_000}, fields):
        assert len(capped.http.post("/v1/price", json=request).content) < 1000


@pytest.mark.parametrize(
    ("route", "request_", "words"),
    [
        ("calibrate", lambda: cube(20_001), "20,000 entries in `smiles`"),
        ("calibrate", lambda: cube(10_001) | {"include": ["density"]}, "densities"),
        ("calibrate", lambda: cube(501, type="heston"), "500 smiles"),
        (
            "arbitrage",
            lambda: {"market": {"smiles": [SMILE | {"strikes": [1] * 70_000}] * 3}},
            "200,000 quotes",
        ),
        (
            "price",
            lambda: {"model": MODEL, "strikes": [1] * 100_001},
            "100,000 entries in `strikes`",
        ),
        ("surface", lambda: long_solve(501), "500 entries in `expiries`"),
        ("surface", lambda: long_solve(500) | {"strikes": [1] * 501}, "grid"),
    ],
)
def test_counts(capped, route, request_, words):
    assert words in refused(capped.http.post(f"/v1/{route}", json=request_()))


def test_a_large_cube_and_chain_are_ordinary(capped):
    reply = capped.http.post(
        "/v1/calibrate", json=cube(5000, method="hagan_normal") | {"include": ["density"]}
    )
    assert [result["status"] for result in reply.json()["results"]] == ["ok"] * 5000
    smiles = surface_quotes(heston(0.04, 1.5, 0.06, 0.7, -0.6), count=5000)
    for kind in ("heston", "local_vol"):
        reply = capped.http.post(
            "/v1/calibrate", json={"model": {"type": kind}, "market": {"smiles": smiles}}
        )
        assert reply.json()["results"][0]["fit"]["rmse"] < 1e-4
    strikes = np.linspace(0.5, 2, 100_000).tolist()
    assert (
        capped.http.post("/v1/price", json={"model": MODEL, "strikes": strikes}).status_code == 200
    )


def test_a_large_reply_is_held_once_and_its_memory_is_given_back(capped):
    def resident():
        return psutil.Process(capped.process.pid).memory_info().rss / MEGABYTE

    request, before = {"market": noisy_surface(250, 400)}, resident()
    Path(f"/proc/{capped.process.pid}/clear_refs").write_text("5")  # forget the peak so far
    reply = capped.http.post("/v1/arbitrage", json=request)
    size = len(reply.content) / MEGABYTE
    assert size > 50
    assert len(reply.json()["violations"]) > 100_000
    assert peak_megabytes(capped.process.pid) < before + 1.5 * size
    eventually(lambda: resident() < before + 0.3 * size, 10)


def test_the_lines_of_many_batches_wait_on_disk(capped):
    """Each is 90 KB as sent and 90 MB unpacked, and all together are three times the cap."""
    line = json.dumps(cube(1, method="hagan_normal")).encode() + b" " * (30 * MEGABYTE) + b"\n"
    body = gzip.compress(line) * 3
    with ThreadPoolExecutor(8) as threads:
        replies = threads.map(
            lambda _: capped.http.post("/v1/batch", content=body, headers=GZIP), range(8)
        )
        assert [reply.text.count('"status":"ok"') for reply in replies] == [3] * 8


def test_bodies_that_wait_are_bounded_in_all(capped):
    waiting = [
        capped.send("/v1/price", b" " * 30 * MEGABYTE, f"content-length: {31 * MEGABYTE}")
        for _ in range(4)
    ]
    try:
        assert (
            problem_of(capped.http.post("/v1/price", content=b" " * 30 * MEGABYTE), 503)["code"]
            == "busy"
        )
        assert capped.http.post("/v1/calibrate", json=SWAPTION).status_code == 200
        body, other = json.dumps(SWAPTION) + " " * 20 * MEGABYTE, {"x-forwarded-for": "127.0.0.2"}
        assert capped.http.post("/v1/calibrate", content=body, headers=other).status_code == 200
    finally:
        for connection in waiting:
            connection.close()
