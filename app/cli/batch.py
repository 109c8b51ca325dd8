"""`smilecal batch`: a file of requests in, a file of replies out, and a progress bar."""

import shutil
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import orjson
import typer
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from app.cli.calibrate import STANDARD_STREAM
from app.cli.connection import connected, fail, stderr
from app.display.labels import printable
from app.protocol.transcoding import Utf8Stream

MOST_PROBLEMS_SHOWN = 5
_BLOCK = 2**16


def run_batch(file: Path, output: Path, url: str | None, api_key: str | None) -> None:
    """Answer each line of a file, and exit with 1 if any was refused or failed."""
    with connected(url, api_key) as client, ExitStack() as stack:
        source: IO[bytes] = stack.enter_context(tempfile.TemporaryFile())
        if file.is_file():
            source = stack.enter_context(file.open("rb"))
        else:  # a pipe is read twice, like any file: once to count its lines
            shutil.copyfileobj(
                sys.stdin.buffer
                if file == STANDARD_STREAM
                else stack.enter_context(file.open("rb")),
                source,
            )
        if output.is_file() and file.is_file() and output.samefile(file):
            fail("--output is the input file. Choose another.")
        total, tally = sum(1 for _ in _lines(source)), Counter[str]()
        sink = (
            sys.stdout.buffer
            if output == STANDARD_STREAM
            else stack.enter_context(output.open("wb"))
        )
        if url is None:
            from app.workers.in_process import local_batch
        columns = (
            BarColumn(),
            MofNCompleteColumn(),
            TimeRemainingColumn(elapsed_when_finished=True),
        )
        with Progress(*columns, console=stderr, redirect_stdout=False) as progress:
            bar = progress.add_task("", total=total)
            for line in (local_batch if url is None else client.batch)(_lines(source)):
                sink.write(orjson.dumps(line) + b"\n")
                tally.update(["lines", *(result["status"] for result in line.get("results", ()))])
                if problem := line.get("problem"):
                    tally["refused"] += 1
                    if tally["refused"] <= MOST_PROBLEMS_SHOWN:
                        stderr.print(
                            printable(f"error: request {line['index']}: {problem['detail']}")
                        )
                progress.advance(bar)
        sink.flush()
    stderr.print(
        f"{tally['lines']:,} requests, {tally['refused']:,} refused. Fits: {tally['ok']:,} ok, "
        f"{tally['poor_fit']:,} poor, {tally['failed']:,} failed."
    )
    if tally["lines"] < total:
        fail(f"{total - tally['lines']:,} requests got no reply. Send the rest again.")
    raise typer.Exit(int(bool(tally["refused"] or tally["failed"])))


def _lines(source: IO[bytes]) -> Iterator[bytes]:
    """The lines that are not blank, in UTF-8."""
    source.seek(0)
    stream, pending = Utf8Stream(), bytearray()
    while piece := source.read(_BLOCK):
        first, *others = stream.feed(piece).split(b"\n")
        pending += first
        for part in others:
            if pending.strip():
                yield bytes(pending) + b"\n"
            pending = bytearray(part)
    pending += stream.feed(b"", is_last=True)
    if pending.strip():
        yield bytes(pending)
