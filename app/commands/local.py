"""The service's tasks behind the client's interface, in this process and with no socket."""

import json
import multiprocessing
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait

import httpx

from app.endpoints import CALIBRATE, ENDPOINTS, IMPORT
from app.problems import Problem
from app.settings import usable_cores
from app.tasks.importing import with_query
from app.tasks.plan import Task, encode, outcome_of
from schemas.calibration import BatchLine

_TASKS = {endpoint.path: endpoint.task for endpoint in ENDPOINTS}


class LocalTransport(httpx.BaseTransport):
    def handle_request(self, request: httpx.Request) -> httpx.Response:
        if request.url.path == IMPORT.path:
            outcome = _run(IMPORT.task, with_query(request.url.query, request.read()))
        else:
            outcome = _run(_TASKS[request.url.path], request.read())
        if isinstance(outcome, Problem):
            return httpx.Response(outcome.status, content=encode(outcome.details()))
        return httpx.Response(200, content=outcome)


def local_batch(lines: Iterable[bytes]) -> Iterator[BatchLine]:
    """On every core, holding only a few lines at a time."""
    cores, running = usable_cores(), set[Future[BatchLine]]()
    with ProcessPoolExecutor(cores, multiprocessing.get_context("spawn")) as pool:
        for index, line in enumerate(lines):
            running.add(pool.submit(_batch_line, index, line))
            if len(running) > 2 * cores:
                done, running = wait(running, return_when=FIRST_COMPLETED)
                yield from (future.result() for future in done)
        yield from (future.result() for future in running)


def _batch_line(index: int, line: bytes) -> BatchLine:
    outcome = _run(CALIBRATE.task, line)
    if isinstance(outcome, Problem):
        return {"index": index, "problem": outcome.details()}
    return {"index": index, "results": json.loads(outcome)["results"]}


def _run(task: Task, body: bytes) -> bytes | Problem:
    return outcome_of(lambda: b"".join(task.plan_for(body).carry_out()))
