"""Save what a release takes and gives, for `test_replay.py` to hold every later one to.

    python -m tests.promises.record NAME

Run it once, in a checkout of the release, and commit the folder `releases/NAME`. Never record a
release again from later code: the recording is the promise.
"""

import json
import sys
import tempfile
from importlib.resources import files
from pathlib import Path

from tests.promises import cases, observing
from tests.promises.kept import is_promised, tolerance_of
from tests.servers import running_server

_PROSE = ("description", "summary", "title", "examples", "operationId", "discriminator")


def record(server, folder):
    folder.mkdir(parents=True)
    replies, lines = {}, []
    for batch in (_requests, _saved_data):
        for name, request in list(batch(replies)):
            status, replies[name] = observing.send(server.http, request)
            lines.append({"name": name, **request, **_promised(request, status, replies[name])})
    _write_lines(folder / "requests.ndjson", lines)
    _write_lines(folder / "commands.ndjson", _commands(f"127.0.0.1:{server.port}"))
    interface = {
        "flags": {command: observing.flags_of(command) for command in observing.COMMANDS},
        "client": observing.client_signatures(),
        "openapi": _without_prose(server.http.get("/openapi.json").json()),
    }
    _write_lines(folder / "interface.json", [interface])


def _requests(_):
    samples = {
        file.name.removesuffix(".json"): json.loads(file.read_text())
        for file in files("app").joinpath("samples").iterdir()
        if file.name.endswith(".json")
    }
    for name, body in sorted((samples | cases.REQUESTS).items()):
        yield name, {"path": f"/v1/{name.partition('-')[0]}", "body": body}
    for name, (query, text) in cases.IMPORTS.items():
        yield name, {"path": "/v1/import", "query": query, "body": text}
    yield "batch", {"path": "/v1/batch", "body": cases.REQUESTS["calibrate-constraints"]}
    for path in ("/v1/models", "/healthz", "/readyz"):
        yield path.rpartition("/")[2], {"path": path}


def _saved_data(replies):
    """Requests that open the documents and markets which the release wrote, and hand-made ones."""
    documents = dict(cases.DOCUMENTS)
    for name, reply in replies.items():
        first = (reply.get("results") or reply.get("smiles") or [reply])[0]
        if "model" in first:
            documents[f"from-{name}"] = first["model"]
        if market := reply.get("market") or reply.get("repaired"):
            body = {"model": {"type": "sabr"}, "market": market, "include": []}
            yield f"market-from-{name}", {"path": "/v1/calibrate", "body": body}
    for name, model in documents.items():
        # Surfaces are read before their first slice, between slices and beyond the last.
        for expiry in (0.2, 0.8, 2.5) if "curve" in model else (None,):
            body = {"model": model, "strikes": _strikes(model)}
            body |= {"expiry": expiry} if expiry else {}
            if name.startswith("from-") or expiry in (0.2, 2.5):
                body["include"] = []
            label = f"document-{name}" + (f"-at-{expiry}" if expiry else "")
            yield label, {"path": "/v1/price", "body": body}


def _strikes(model):
    forward = model["curve"]["forwards"][0] if "curve" in model else model["forward"]
    width = 0.15 * forward if forward > 0.5 else 0.008
    return [round(forward + width * side, 5) for side in (-1.0, 0.1, 1.0)]


def _commands(url):
    for line, given in cases.COMMANDS:
        with tempfile.TemporaryDirectory() as folder:
            code, output = observing.run_command(line, given, Path(folder), url)
        request = {"path": "/v1/calibrate", "name": line, "files": given}
        yield request | _promised(request, code, output)


def _promised(request, status, reply):
    """The values that must stay, and for each set of JSON types the other fields that had it."""
    values, types = {}, {}
    for path, found in observing.fields_of(reply).items():
        if tolerance_of(request, path) is not None:
            values[path] = [float(f"{v:.12g}") if isinstance(v, float) else v for v in found]
        elif is_promised(request, path):
            types.setdefault(" ".join(sorted(observing.types_of(found))), []).append(path)
    return {"status": status, "values": values, "types": types}


def _without_prose(node, are_names=False):
    if isinstance(node, list):
        return [_without_prose(item) for item in node]
    if not isinstance(node, dict):
        return node
    return {
        key: _without_prose(value, key == "properties")
        for key, value in node.items()
        if are_names or key not in _PROSE
    }


def _write_lines(path, lines):
    path.write_text("".join(json.dumps(line, separators=(",", ":")) + "\n" for line in lines))


if __name__ == "__main__":
    with running_server("--workers", "1") as running:
        record(running, observing.RELEASES / sys.argv[1])
