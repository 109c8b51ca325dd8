import json
import subprocess
import sys

import httpx
import numpy as np
import pytest

from app.client import Client, SmilecalError
from app.tasks.endpoints import ENDPOINTS, IMPORT
from tests.requests import SWAPTION
from tests.support import ROOT, call

BUSY = {"status": 503, "title": "Service Unavailable", "detail": "Full.", "code": "busy"}


@pytest.fixture
def client(server):
    with Client(f"http://127.0.0.1:{server.port}") as connected:
        yield connected


@pytest.fixture
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr("app.client.time.sleep", taken.append)
    return taken


def scripted(*replies, **options):
    queue = list(replies)
    return Client(transport=httpx.MockTransport(lambda _: queue.pop(0)), **options)


@pytest.mark.parametrize("endpoint", ENDPOINTS, ids=lambda endpoint: endpoint.name)
def test_every_route_has_a_call(client, endpoint):
    request = json.loads(next(iter(endpoint.examples().values())))
    assert getattr(client, endpoint.name)(**request) == call(endpoint.name, **request)


def test_from_a_file_to_prices(client):
    market = client.import_file(ROOT / "app/samples/import-option-chain.csv")["market"]
    result = client.calibrate("local_vol", market, include=[])["results"][0]
    smile = result["smiles"][0]
    priced = client.price(result["model"], np.array(smile["strikes"]), expiry=smile["expiry"])
    assert priced["black_vols"] == pytest.approx(smile["model_vols"], rel=1e-12)


def test_a_refusal_carries_the_problems_fields(client):
    with pytest.raises(SmilecalError) as caught:
        client.calibrate("sabr", SWAPTION["market"], wieghting="vega")
    error = caught.value
    assert (error.status, error.code, error.errors[0]["loc"]) == (
        422,
        "unknown_field",
        ["wieghting"],
    )


def test_a_batch_yields_every_line(client):
    lines = sorted(client.batch(iter([SWAPTION, {}])), key=lambda line: line["index"])
    assert lines[0]["results"] == call("calibrate", **SWAPTION)["results"]
    assert lines[1]["problem"]["status"] == 422


def test_it_waits_as_told_until_its_patience_ends(pauses):
    def busy(seconds):
        return httpx.Response(503, json=BUSY, headers={"retry-after": seconds})

    assert scripted(busy("2"), busy("3"), httpx.Response(200, json={"a": 1})).models() == {"a": 1}
    assert pauses == [2, 3]
    with pytest.raises(SmilecalError) as caught:
        scripted(busy("2"), busy("9"), patience=10).models()
    assert (caught.value.code, caught.value.retry_after, pauses) == ("busy", 9, [2, 3, 2])


def test_a_proxys_page_is_an_error_too():
    with pytest.raises(SmilecalError, match="Bad Gateway"):
        scripted(httpx.Response(502, text="<html>")).models()


def test_it_imports_nothing_heavy():
    probe = "import app.client, sys; print({'numba', 'numpy', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", probe], text=True) == "set()\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("kind", [None, "application/x-www-form-urlencoded"])
def test_bodies_as_curl_and_windows_send_them(server, encoding, kind):
    headers = {"content-type": kind} if kind else {}
    body = json.dumps(SWAPTION).encode(encoding)
    reply = server.http.post("/v1/calibrate", content=body, headers=headers)
    assert reply.json() == call("calibrate", **SWAPTION)
    table = IMPORT.examples()["swaption-cube"].decode().encode(encoding)
    reply = server.http.post("/v1/import", content=table, headers=headers)
    assert reply.json()["market"]["smiles"][0]["id"] == "3Mx1Y"
