"""What a program can see of smilecal, read in the same way for a release and for today's code.

It uses only the supported interfaces: HTTP, the command and `app.client`.
"""

import csv
import inspect
import json
import re
import subprocess
from collections import defaultdict
from pathlib import Path

from app import client
from tests.servers import SMILECAL

RELEASES = Path(__file__).with_name("releases")
COMMANDS = ("", "serve", "calibrate", "batch", "worker", "compile")
# These come and go as the checks improve. Their own form is promised by the OpenAPI document.
_ADVICE = ("warnings", "at_bounds", "notes", "overrides")


def fields_of(reply):
    """Every value in a JSON reply, listed under its path, such as `results[].model.type`."""
    fields = defaultdict(list)

    def visit(node, path):
        if path.endswith(_ADVICE) or not (isinstance(node, dict | list) and node):
            fields[path].append(node)
        elif isinstance(node, dict):
            for name, value in node.items():
                visit(value, f"{path}.{name}" if path else name)
        else:
            for value in node:
                visit(value, f"{path}[]")

    visit(reply, "")
    return dict(fields)


def types_of(values):
    """The JSON types among some values."""
    names = {bool: "boolean", int: "number", float: "number", str: "string", list: "array"}
    return {"null" if value is None else names.get(type(value), "object") for value in values}


def send(http, request):
    """The status and the JSON reply of a recorded request."""
    body = request.get("body")
    reply = http.request(
        "GET" if body is None else "POST",
        request["path"],
        params=request.get("query"),
        content=body if isinstance(body, str | None) else json.dumps(body),
    )
    return reply.status_code, reply.json()


def run_command(line, files, folder, url):
    """A command's exit code, and what it wrote: its JSON reply, its CSV columns and its files."""
    for name, content in files.items():
        (folder / name).write_text(content if isinstance(content, str) else json.dumps(content))
    done = subprocess.run([SMILECAL, *line.split(), "--url", url], cwd=folder, capture_output=True)
    output = {"wrote": {path.name: True for path in folder.glob("out.*")}}
    if (folder / "out.json").exists():
        output |= json.loads((folder / "out.json").read_text())
    if (folder / "out.csv").exists():
        columns = next(csv.reader((folder / "out.csv").read_text().splitlines()))
        output["columns"] = dict.fromkeys(columns, True)
    return done.returncode, output


def flags_of(command):
    """The flags that a command's help lists."""
    text = subprocess.check_output([SMILECAL, *command.split(), "--help"], text=True)
    listed = re.findall(r"^  (-[\w-]+(?:, -[\w-]+)*)", text, re.M)
    return sorted(flag for flags in listed for flag in flags.split(", "))


def client_signatures():
    """The name, kind and default of each argument of each public call in `app.client`."""
    calls = {"Client": client.Client, "SmilecalError": client.SmilecalError} | {
        f"Client.{name}": method
        for name, method in inspect.getmembers(client.Client, inspect.isfunction)
        if not name.startswith("_")
    }
    return {
        name: [
            [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
            for each in inspect.signature(call).parameters.values()
        ]
        for name, call in calls.items()
    }
