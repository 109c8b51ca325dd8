"""The two promises: programs written for a release keep working, and its data keeps opening.

Each folder in `releases` was recorded from that release by `record.py`. A failure here is a broken
promise. Mend the code and not the recording; if the release's own result was wrong, say so in
`kept.py`.
"""

import copy
import datetime
import json
import math
import re

import httpx
import numpy as np
import pytest

from app.client import Client, SmilecalError
from tests.promises import observing
from tests.promises.kept import tolerance_of
from tests.promises.schema_changes import breaks

RELEASES = sorted(observing.RELEASES.iterdir())
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def recorded(release, file):
    return [json.loads(line) for line in (release / file).read_text().splitlines()]


def interface(release):
    return recorded(release, "interface.json")[0]


def each_recorded(file):
    cases = {f"{r.name}-{case['name']}": case for r in RELEASES for case in recorded(r, file)}
    return pytest.mark.parametrize("case", cases.values(), ids=list(cases))


def check(case, status, reply):
    assert status == case["status"], reply
    fields = observing.fields_of(reply)
    for types, paths in case["types"].items():
        for path in paths:
            check_type(path, set(types.split()), fields)
    for path, values in case["values"].items():
        check_type(path, observing.types_of(values), fields)
        tolerance = tolerance_of(case, path)
        if tolerance is None or path.endswith("std_error") or values in ([None], [[]], [{}]):
            continue
        # A simulation may draw other paths, and so move by its own error.
        noise = case["values"].get(path.removesuffix("price") + "std_error", [0.0])
        margin = 5 * math.sqrt(2) * max(noise) + 1e-14
        if ".params." in path or re.search(r"greeks.*\[\]$", path):  # these pass through zero
            margin = 0.1 * tolerance * max(abs(value or 0.0) for value in values) + 1e-8
        assert len(fields[path]) == len(values), path
        for now, was in zip(fields[path], values, strict=True):
            if isinstance(was, float):
                assert now == pytest.approx(was, rel=tolerance, abs=margin), path
            elif was is not None:
                assert now == was, path


def check_type(path, types, fields):
    """What was null or empty may have been filled since. Nothing else may change its type."""
    if types <= {"null", "array", "object"}:
        assert any(name == path or name.startswith((f"{path}.", f"{path}[")) for name in fields), (
            path
        )
    else:
        assert path in fields
        assert observing.types_of(fields[path]) | (types & {"null"}) == types, path


@each_recorded("requests.ndjson")
def test_a_released_request_gets_its_reply(server, case):
    check(case, *observing.send(server.http, case))


@each_recorded("commands.ndjson")
def test_a_released_command_line_does_the_same(server, tmp_path, case):
    url = f"127.0.0.1:{server.port}"
    check(case, *observing.run_command(case["name"], case["files"], tmp_path, url))


@each_release
def test_every_flag_is_still_there(release):
    for command, flags in interface(release)["flags"].items():
        assert set(flags) <= set(observing.flags_of(command)), command


@each_release
def test_every_field_value_range_and_default_is_still_taken(server, release):
    current = server.http.get("/openapi.json").json()
    assert list(breaks(interface(release)["openapi"], current)) == []


@each_release
def test_the_clients_calls_keep_their_arguments(release):
    current = observing.client_signatures()
    for name, released in interface(release)["client"].items():
        by_name = {argument[0]: argument for argument in current[name]}
        for place, (argument, kind, default) in enumerate(released):
            if kind == "VAR_KEYWORD":
                assert current[name][-1][1] == kind, name
                continue
            now = by_name.pop(argument)
            assert default in (None, now[2]), (name, argument)
            if kind == "POSITIONAL_OR_KEYWORD":
                assert current[name][place][:2] == [argument, kind], name
        assert all(default or "VAR" in kind for _, kind, default in by_name.values()), name


@each_release
def test_the_client_gives_the_released_replies_and_errors(server, release):
    """The first request of each route, and every refusal, with its arguments by position."""
    signatures, seen = interface(release)["client"], set()
    with Client(f"http://127.0.0.1:{server.port}") as client:
        for case in recorded(release, "requests.ndjson"):
            route = case["path"].removeprefix("/v1/")
            if route.startswith("/") or (case["status"] == 200 and route in seen):
                continue
            seen |= {route} if case["status"] == 200 else set()
            if case["status"] == 200:
                check(case, 200, call_by_client(client, route, case, signatures))
                continue
            with pytest.raises(SmilecalError) as caught:
                call_by_client(client, route, case, signatures)
            names = ("status", "title", "detail", "code", "errors", "retry_after")
            check(case, caught.value.status, {name: getattr(caught.value, name) for name in names})
    called = {name.removeprefix("Client.") for name in signatures if "." in name}
    assert called - seen == {"close", "import_file"}


def call_by_client(client, route, case, signatures):
    if route == "import":
        return client.import_file(case["body"].encode(), **case["query"])
    if route == "batch":
        return next(client.batch([case["body"]]))
    fields = dict(case.get("body", {}))
    names = [name for name, kind, _ in signatures[f"Client.{route}"] if "POSITIONAL" in kind]
    return getattr(client, route)(*[fields.pop(name) for name in names[1:]], **fields)


def test_the_client_sends_what_it_always_did():
    sent = []

    def serve(request):
        sent.append(request)
        return httpx.Response(200, json={})

    with Client("http://127.0.0.1:1/base", api_key="k", transport=httpx.MockTransport(serve)) as c:
        c.calibrate("sabr", {"valuation_date": datetime.date(2030, 1, 2), "k": np.arange(2.0)})
        c.import_file(b"", forward={"1Y": 1.5}, day_first=True, sheet=None)
    assert (sent[0].url.path, sent[0].headers["authorization"]) == (
        "/base/v1/calibrate",
        "Bearer k",
    )
    assert json.loads(sent[0].content) == {
        "model": {"type": "sabr"},
        "market": {"valuation_date": "2030-01-02", "k": [0.0, 1.0]},
    }
    assert dict(sent[1].url.params) == {"forward": "1Y:1.5", "day_first": "true"}


@pytest.mark.parametrize(
    ("schema", "change"),
    [
        ("SabrDocument", lambda s: s["properties"].pop("cap")),
        ("SabrDocument", lambda s: s["properties"]["method"]["enum"].remove("ray")),
        ("SabrDocument", lambda s: s["properties"]["method"].update(default="ray")),
        ("SabrDocument", lambda s: s["properties"]["expiry"].update(maximum=100)),
        ("SabrDocument", lambda s: s["required"].append("discount")),
        ("Fit", lambda s: s["properties"]["rmse"].update(type="string")),
        ("Fit", lambda s: s["required"].remove("rmse")),
    ],
)
def test_a_break_in_the_schema_would_be_seen(schema, change):
    released = interface(RELEASES[0])["openapi"]
    changed = copy.deepcopy(released)
    change(changed["components"]["schemas"][schema])
    assert list(breaks(released, changed))


@pytest.mark.parametrize(
    "change",
    [
        lambda reply: reply["prices"].append(reply["prices"].pop() * (1 + 1e-7)),
        lambda reply: reply["greeks"].pop("theta"),
        lambda reply: reply["greeks"].update(theta=[None] * 3),
        lambda reply: reply.update(vol_type="normal"),
    ],
)
def test_a_break_in_a_reply_would_be_seen(server, change):
    cases = recorded(RELEASES[0], "requests.ndjson")
    case = next(case for case in cases if case["name"] == "document-cev")
    status, reply = observing.send(server.http, case)
    change(reply)
    with pytest.raises(AssertionError):
        check(case, status, reply)
