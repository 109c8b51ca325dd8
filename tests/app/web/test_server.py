"""The real service, over HTTP."""

import re
import shutil
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from app.tasks.endpoints import ENDPOINTS
from pricing.compiled.processors import chosen_processor
from pricing.compiled.store import cache_root, manifest_name, read_entry
from tests.requests import SWAPTION, cube, problem_of
from tests.servers import eventually, is_gone, running_server
from tests.support import call, sabr

pytestmark = pytest.mark.alone

MODEL = sabr(0.2, 1, 0, 0.3)


def test_health_and_catalogue(server):
    assert server.http.get("/healthz").json() == {"status": "ok"}
    assert server.http.get("/readyz").json() == {"status": "ready"}
    info = server.http.get("/v1/models").json()["models"][0]
    assert (info["type"], info["default_method"]) == ("sabr", "pde")
    bounds = {parameter["name"]: parameter["bounds"] for parameter in info["parameters"]}
    assert (bounds["beta"], bounds["nu"]) == ([0, 1], [0, None])


@pytest.mark.parametrize("path", ["/healthz", "/readyz", "/", "/docs"])
def test_the_probes_and_pages_answer_head(server, path):
    plain = {"accept-encoding": "identity"}
    head, get = server.http.head(path, headers=plain), server.http.get(path, headers=plain)
    assert (head.status_code, head.content) == (200, b"")
    assert int(head.headers["content-length"]) == len(get.content)


def test_every_example_in_the_openapi_document_runs(server):
    paths = server.http.get("/openapi.json").json()["paths"]
    for endpoint in ENDPOINTS:
        content = paths[endpoint.path]["post"]["requestBody"]["content"]
        examples = next(iter(content.values()))["examples"]
        assert examples
        for example in examples.values():
            reply = server.http.post(endpoint.path, json=example["value"])
            assert reply.json() == call(endpoint.name, **example["value"])
            for result in reply.json().get("results", []):
                assert result.get("status", "ok") == "ok"
                assert "error" not in result


def test_the_docs_page_needs_no_network(server):
    page = server.http.get("/docs").text
    addresses = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert len(addresses) == 3
    assert "://" not in page
    assert all(server.http.get(f"/{address}").status_code == 200 for address in addresses)


@pytest.mark.parametrize("request_", [cube(40), cube(400, method="hagan_normal")])
def test_shared_out_work_gives_the_same_reply_as_one_process(server, request_):
    assert server.http.post("/v1/calibrate", json=request_).json() == call("calibrate", **request_)


def test_the_event_loop_answers_while_a_cube_is_fitted(server):
    with ThreadPoolExecutor(1) as thread, httpx.Client(trust_env=False, timeout=60) as other:
        url = server.http.base_url.join("/v1/calibrate")
        fitting, answered = thread.submit(other.post, url, json=cube(3000)), 0
        while not fitting.done():
            answered += server.http.get("/healthz").status_code == 200
        assert fitting.result().status_code == 200
    assert answered > 30


@pytest.mark.parametrize(
    ("route", "request_", "loc", "words"),
    [
        ("price", {"model": MODEL, "strike": [1]}, ["strike"], "`strikes`"),
        ("price", {"model": MODEL | {"fwd": 1}, "strikes": [1]}, ["model", "fwd"], "`forward`"),
        ("price", {"model": MODEL, "strikes": [1, "2"]}, ["strikes", 1], "number"),
        (
            "price",
            {"model": MODEL, "strikes": [1], "option_type": "Call"},
            ["option_type"],
            "'call'",
        ),
        ("price", {"model": MODEL, "strikes": [1], "expiry": 2}, ["expiry"], "own expiry"),
        ("price", {"model": MODEL | {"type": "sabre"}, "strikes": [1]}, ["model", "type"], "sabr"),
        ("density", {"model": sabr(0.2, 1, 1.5, 0.3)}, ["model", "params", "rho"], "1.5"),
        ("density", {"model": sabr(0.2, 1, 0, 0.3, -1)}, ["model", "shift"], "barrier"),
        ("calibrate", cube(1, fixed={"Beta": 1}), ["model", "fixed", "Beta"], "`beta`"),
        ("calibrate", cube(300, bounds={"nu": [2, 1]}), ["model", "bounds", "nu"], "empty"),
        ("calibrate", cube(0), ["market", "smiles"], "at least 1"),
        (
            "calibrate",
            SWAPTION | {"market": {"smiles": [{"expiry": 1, "qoutes": []}]}},
            ["market", "smiles", 0, "qoutes"],
            "`quotes`",
        ),
    ],
)
def test_a_refusal_names_the_field_and_the_cure(server, route, request_, loc, words):
    error = problem_of(server.http.post(f"/v1/{route}", json=request_), 422)["errors"][0]
    assert error["loc"] == loc
    assert words in error["msg"]


def test_other_refusals_are_problems_too(server):
    for body in (b"", b"{", b"\xff\xfe"):
        assert (
            problem_of(server.http.post("/v1/price", content=body), 422)["code"] == "invalid_json"
        )
    assert problem_of(server.http.get("/v2/price"), 404)["code"] == "not_found"
    assert problem_of(server.http.get("/v1/price"), 405)["code"] == "method_not_allowed"


def test_a_first_start_says_that_it_is_compiling_and_can_be_stopped(tmp_path):
    env = {"SMILECAL_CACHE_DIR": str(tmp_path), "SMILECAL_WORKERS": "1"}
    with running_server(env=env, until="/healthz") as server:
        reply = server.http.get("/readyz")
        assert problem_of(reply, 503)["code"] == "compiling"
        assert int(reply.headers["retry-after"]) > 0
        assert "compiling" in server.log
        helpers = eventually(server.children)
    eventually(lambda: all(map(is_gone, helpers)))


def test_a_start_mends_a_damaged_cache(tmp_path):
    manifest, cache = manifest_name(chosen_processor()), tmp_path
    entries = read_entry(manifest).decode().split()
    for name in (manifest, *entries):
        shutil.copy(cache_root() / name, cache)
    smallest = min((cache / name for name in entries), key=lambda file: file.stat().st_size)
    smallest.write_bytes(smallest.read_bytes()[:-100])
    with running_server("--workers", "1", env={"SMILECAL_CACHE_DIR": str(cache)}) as server:
        assert "compiling" in server.log
        reply = server.http.post("/v1/calibrate", json=SWAPTION)
        assert reply.json() == call("calibrate", **SWAPTION)
