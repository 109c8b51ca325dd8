"""However work is cut up for the workers, the reply is the same."""

import json

import pytest

from app.tasks.endpoints import ENDPOINTS
from app.tasks.shared.plan import outcome_of
from app.tasks.shared.portions import PART_SECONDS, portions
from tests.requests import cube
from tests.support import heston, sabr

TASKS = {endpoint.name: endpoint.task for endpoint in ENDPOINTS}


@pytest.mark.parametrize("workers", [1, 2, 7])
@pytest.mark.parametrize("seconds", [0.07, 0.5, 30])
def test_every_worker_gets_as_many_short_parts(workers, seconds):
    ends = portions(10_000, seconds, workers)
    assert [n for first, end in ends for n in range(first, end)] == list(range(10_000))
    assert len(ends) % workers == 0
    assert seconds / len(ends) <= PART_SECONDS


def test_little_work_is_not_cut():
    assert portions(100, 0.005, 8) == portions(100, 0.3, None) == [(0, 100)]
    assert portions(2, 60, 8) == [(0, 1), (1, 2)]
    assert portions(0, 0, 8) == [(0, 0)]


def requests():
    request = cube(120) | {"include": ["density", "greeks"]}
    for number, smile in enumerate(request["market"]["smiles"]):
        smile["id"] = number
    held = [{"smile": 7 * n % 100, "strike": 0.03 + 1e-4 * n, "quantity": n} for n in range(300)]
    documents = [{"id": n, "model": sabr(0.01, 0, 0.2, 0.3, 0.04, 1 + n / 50)} for n in range(400)]
    on_each = [{"smile": 3 * n % 400, "strike": 0.05} for n in range(400)]
    yield pytest.param("calibrate", request, id="calibration")
    yield pytest.param("risk", request | {"positions": held}, id="market")
    yield pytest.param("risk", {"documents": documents, "positions": on_each}, id="documents")
    grid = {"expiries": [n / 5 for n in range(1, 21)], "strikes": [1e-9, *range(60, 160)]}
    yield pytest.param("surface", {"model": heston(0.04, 1, 0.05, 0.8, -0.7), **grid}, id="grid")


@pytest.mark.parametrize(("route", "body"), list(requests()))
def test_a_reply_does_not_depend_on_the_number_of_workers(route, body):
    plan = TASKS[route].plan_for(json.dumps(body).encode())
    shared = plan.shared_among(5)
    assert len(shared.parts) > len(plan.parts)
    whole = b"".join(outcome_of(plan.carry_out))
    assert b"".join(outcome_of(shared.sealed().carry_out)) == whole
