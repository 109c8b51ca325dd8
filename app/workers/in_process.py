"""The service's tasks behind the client's interface, in this process and with no socket."""

import json
import multiprocessing
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait

import httpx

from app.protocol.problems import Problem
from app.runtime.cores import usable_cores
from app.runtime.garbage import not_collecting
from app.tasks.endpoints import CALIBRATE, ENDPOINTS, IMPORT, Endpoint
from app.tasks.shared.plan import encode, outcome_of
from app.workers.compiling import compiling_on_demand
from schemas.calibration import BatchLine

_ROUTES = {endpoint.path: endpoint for endpoint in ENDPOINTS}


class LocalTransport(httpx.BaseTransport):
    """Lets a `Client` call the tasks directly, with the same bytes in and out as over HTTP."""

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        if request.url.path == "/v1/models":
            from app.adapters.registry import catalogue

            return httpx.Response(200, content=encode(catalogue()))
        if request.url.path == "/v1/batch":
            lines = (line for line in request.read().split(b"\n") if line.strip())
            replies = (encode(_batch_line(*numbered)) + b"\n" for numbered in enumerate(lines))
            return httpx.Response(200, content=replies)
        if request.url.path == IMPORT.path:
            from app.tasks.importing import with_query

            outcome = _run(IMPORT, with_query(request.url.query, request.read()))
        else:
            outcome = _run(_ROUTES[request.url.path], request.read())
        if isinstance(outcome, Problem):
            return httpx.Response(outcome.status, content=encode(outcome.details()))
        return httpx.Response(200, content=outcome)


def local_batch(lines: Iterable[bytes]) -> Iterator[BatchLine]:
    """Run a batch on every core, holding only a few lines at a time."""
    cores, running = usable_cores(), set[Future[BatchLine]]()
    with ProcessPoolExecutor(cores, multiprocessing.get_context("spawn")) as pool:
        for index, line in enumerate(lines):
            running.add(pool.submit(_batch_line, index, line))
            if len(running) > 2 * cores:
                done, running = wait(running, return_when=FIRST_COMPLETED)
                yield from (future.result() for future in done)
        yield from (future.result() for future in running)


def _batch_line(index: int, line: bytes) -> BatchLine:
    outcome = _run(CALIBRATE, line)
    if isinstance(outcome, Problem):
        return {"index": index, "problem": outcome.details()}
    return {"index": index, "results": json.loads(outcome)["results"]}


def _run(endpoint: Endpoint, body: bytes) -> bytes | Problem:
    with not_collecting():  # the first call imports the route
        task = endpoint.task
    with compiling_on_demand(body):
        return outcome_of(lambda: b"".join(task.plan_for(body).carry_out()))
