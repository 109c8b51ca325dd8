"""Keys, CORS, compression, request ids, logs and metrics."""

import json
import re
import subprocess

import pytest

from app.runtime.settings import Settings
from app.web.server import exposure_warning
from tests.requests import SWAPTION, cube, problem_of
from tests.servers import SMILECAL, eventually, running_server

KEY, ORIGIN = {"x-api-key": "second-secret"}, "https://desk.example"


@pytest.fixture(scope="module")
def guarded():
    env = {"SMILECAL_API_KEYS": "first-secret, second-secret", "SMILECAL_CORS_ORIGINS": ORIGIN}
    with running_server("--workers", "1", env=env) as server:
        yield server


def test_every_route_but_the_probes_and_docs_needs_a_key(guarded):
    paths = guarded.http.get("/openapi.json").json()["paths"]
    assert {"/metrics", "/v1/batch"} < set(paths)
    for path, operations in paths.items():
        ((method, operation),) = operations.items()
        is_open = path in ("/healthz", "/readyz")
        assert ("security" in operation) != is_open
        for headers in (
            {},
            {"x-api-key": "first"},
            {"authorization": "Basic first-secret"},
            {"x-api-key": b"\xff"},
        ):
            reply = guarded.http.request(method, path, headers=headers)
            assert (
                reply.status_code == 200 if is_open else problem_of(reply, 401)["code"] == "bad_key"
            )
        for headers in (KEY, {"authorization": "Bearer first-secret"}):
            assert guarded.http.request(method, path, headers=headers).status_code in (200, 422)
    assert guarded.http.get("/docs").status_code == 200


def test_cors_allows_only_the_listed_origins(guarded, server):
    asks = {
        "access-control-request-method": "POST",
        "access-control-request-headers": "authorization,content-type",
    }
    for origin, allowed in ((ORIGIN, ORIGIN), ("https://other.example", None)):
        preflight = guarded.http.options("/v1/price", headers=asks | {"origin": origin})
        refusal = guarded.http.post("/v1/price", headers={"origin": origin})
        for reply in (preflight, refusal):
            assert reply.headers.get("access-control-allow-origin") == allowed
    assert (
        "access-control-allow-origin"
        not in server.http.get("/healthz", headers={"origin": ORIGIN}).headers
    )


@pytest.mark.parametrize("request_", [SWAPTION, cube(100) | {"include": ["density"]}])
def test_large_replies_are_gzipped_on_request(server, request_):
    packed, plain, declined = (
        server.http.post("/v1/calibrate", json=request_, headers={"accept-encoding": accepted})
        for accepted in ("br, gzip", "identity", "gzip;q=0")
    )
    assert [reply.headers.get("content-encoding") for reply in (packed, plain, declined)] == [
        "gzip",
        None,
        None,
    ]
    assert packed.content == plain.content
    assert packed.num_bytes_downloaded < 0.6 * plain.num_bytes_downloaded


def test_request_ids_and_timing(server):
    def header(given):
        return server.http.get("/nowhere", headers={"x-request-id": given}).headers

    assert header("desk-42")["x-request-id"] == "desk-42"
    assert re.fullmatch(r"[0-9a-f]{16}", header('"} <b>')["x-request-id"])
    assert re.fullmatch(r"total;dur=[\d.]+", header("a")["server-timing"])


def test_logs_are_json_and_hold_neither_keys_nor_market_data(guarded):
    smile = SWAPTION["market"]["smiles"][0] | {"id": "private-label", "forward": 0.0412345}
    guarded.http.post("/v1/calibrate", json=SWAPTION | {"market": {"smiles": [smile]}}, headers=KEY)
    guarded.http.post("/v1/price", json={"private-label": 0.0412345}, headers=KEY)
    guarded.http.get(
        "/private-label?key=first-secret",
        headers={"x-api-key": "wrong-secret", "x-request-id": "last"},
    )
    eventually(lambda: '"last"' in guarded.log)
    entries = [json.loads(line) for line in guarded.log.splitlines()]
    assert [(e["route"], e["status"]) for e in entries[-3:]] == [
        ("/v1/calibrate", 200),
        ("/v1/price", 422),
        ("other", 401),
    ]
    assert not re.search("secret|private|412345", guarded.log)


def test_metrics_count_requests(server):
    name = 'smilecal_requests_total{route="/v1/calibrate",status="200"}'
    before = server.metric(name)
    server.http.post("/v1/calibrate", json=SWAPTION)
    assert server.metric(name) == before + 1
    assert server.metric('smilecal_request_seconds_sum{route="/v1/calibrate"}') > 0
    assert server.metric("smilecal_pool_size") == 2


@pytest.mark.parametrize(
    ("host", "keys", "warns"),
    [
        ("127.0.0.1", [], False),
        ("::1", [], False),
        ("localhost", [], False),
        ("0.0.0.0", [], True),
        ("desk", [], True),
        ("0.0.0.0", ["k"], False),
    ],
)
def test_the_warning_on_an_open_port(host, keys, warns):
    assert bool(exposure_warning(Settings(host=host, api_keys=keys))) == warns


def test_bad_settings_are_usage_errors(monkeypatch):
    monkeypatch.setenv("SMILECAL_API_KEYS", " , ")
    result = subprocess.run([SMILECAL, "serve"], capture_output=True, text=True, timeout=60)
    assert (result.returncode, "api_keys" in result.stderr) == (2, True)
