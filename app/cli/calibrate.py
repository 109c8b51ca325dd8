"""`smilecal calibrate`: from a file to a table, and to JSON, CSV and a plot."""

import json
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import typer

from app.cli import tables
from app.cli.connection import as_flags, connected, fail, stderr
from app.client import Client
from app.display.labels import printable
from app.protocol.documents import request_in
from schemas.common import Message

STANDARD_STREAM = Path("-")


@dataclass(frozen=True, slots=True, kw_only=True)
class Outputs:
    """The files that a calibration is to write, and whether a poor fit is a failure."""

    json: Path | None
    csv: Path | None
    plot: Path | None
    strict: bool


def calibrate_file(
    file: Path,
    reading: dict[str, str],
    changes: dict[str, Any],
    outputs: Outputs,
    url: str | None,
    api_key: str | None,
) -> None:
    """Fit a file of quotes, write what was asked for, and exit.

    `changes` are the request's fields that flags set; they beat any in the file.
    """
    with connected(url, api_key) as client:
        content = sys.stdin.buffer.read() if file == STANDARD_STREAM else file.read_bytes()
        request = _request_of(client, content, reading, changes.pop("market", {}))
        request = _merged(request, changes)
        wanted = (
            ["density", "greeks"]
            if outputs.json or outputs.plot
            else ["greeks"] * bool(outputs.csv)
        )
        request.setdefault("include", wanted)
        reply = client.calibrate(request.pop("model"), request.pop("market"), **request)
        results: list[Any] = reply["results"]
        if STANDARD_STREAM not in (outputs.json, outputs.csv):
            tables.print_results(results)
        tables.print_messages(results)
        if outputs.json:
            _write(outputs.json, json.dumps(reply) + "\n")
        if outputs.csv:
            _write(outputs.csv, tables.as_csv(results))
        if outputs.plot and any("model" in result for result in results):
            _plot(client, results, outputs.plot)
    faults = ("failed", "poor_fit") if outputs.strict else ("failed",)
    raise typer.Exit(int(any(result["status"] in faults for result in results)))


def _request_of(
    client: Client, content: bytes, reading: dict[str, str], terms: dict[str, Any]
) -> dict[str, Any]:
    """The file may be a request, a market, FX quotes, an import's reply, or anything importable.

    `terms` are the market's fields that flags set, with any dividends as amounts by time.
    """
    given, paid = _json_of(content), terms.get("dividends", {}).items()
    if given is None:
        listed = ",".join(f"{time}:{amount!r}" for time, amount in paid) or None
        imported = client.import_file(content, **(terms | {"dividends": listed} | reading))
        terms = {}
        about = imported["reading"]
        stderr.print(
            f"Read {about['quotes']:,} quotes, laid out {about['layout'].replace('_', ' ')}."
        )
        _warn(imported["warnings"])
        given = dict(imported)
        if "caps" in given:
            fail("Flat cap vols are not smiles. Strip them with /v1/caps, and fit its `market`.")
    elif reading.keys() - {"valuation_date"}:
        fail("--read is for tables and workbooks, and this file is JSON. Edit its fields instead.")
    if "delta_type" in given:
        converted = client.fx(**given)
        _warn(converted["warnings"])
        given = dict(converted)
    if "market" not in given:
        given = {"market": given}
    elif "warnings" in given:
        given = {"market": given["market"]}
    if "valuation_date" in reading and isinstance(given["market"], dict):
        given["market"].setdefault("valuation_date", reading["valuation_date"])
    if terms and isinstance(given["market"], dict):
        given["market"] |= terms
        if paid:
            given["market"]["dividends"] = [
                {"time": _time_of(t), "amount": cash} for t, cash in paid
            ]
    return given


def _time_of(text: str) -> float | str:
    """Years are sent as a number, and a tenor or a date as it was written."""
    try:
        return float(text)
    except ValueError:
        return text


def _json_of(content: bytes) -> dict[str, Any] | None:
    try:
        return request_in(content)
    except (ValueError, RecursionError) as error:
        fail(f"The file is not valid JSON: {error}.")


def _merged(request: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    own, asked = request.get("model"), changes["model"]
    if not isinstance(own, dict) or own.get("type") != asked.get("type", own.get("type")):
        own = {"type": "sabr"}
    model = own | asked
    for name in ("fixed", "bounds"):
        if isinstance(own.get(name), dict) and name in asked:
            model[name] = own[name] | asked[name]
    return request | changes | {"model": model}


def _plot(client: Client, results: list[Any], path: Path) -> None:
    from matplotlib.figure import Figure

    from app.display.figures import draw_fits

    figure = Figure()
    draw_fits(figure, client, results)
    figure.savefig(path, dpi=110)


def _warn(warnings: list[Message]) -> None:
    for warning in warnings:
        stderr.print(f"warning: {printable(as_flags(warning['message']))}", style="yellow")


def _write(path: Path, text: str) -> None:
    if path == STANDARD_STREAM:
        sys.stdout.buffer.write(text.encode())  # as a file has it, whatever the console's code page
    else:
        path.write_text(text, encoding="utf-8", newline="")
