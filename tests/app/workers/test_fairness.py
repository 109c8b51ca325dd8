"""Legal but heavy requests, and a small fit behind them. Order is asserted, and never time."""

import json
from contextlib import ExitStack

import pytest

from tests.requests import SWAPTION, cube, ndjson, slow_grid, slow_prices
from tests.servers import busy_among, eventually, is_unanswered
from tests.support import call

pytestmark = pytest.mark.alone

WAITING = "smilecal_pool_requests"


@pytest.mark.parametrize(
    ("path", "body", "count"),
    [("/v1/price", slow_prices, 2), ("/v1/price", slow_prices, 9), ("/v1/surface", slow_grid, 2)],
)
def test_fits_small_and_large_are_answered_before_any_long_request(server, path, body, count):
    with ExitStack() as stack:
        long = [stack.enter_context(server.send(path, body())) for _ in range(count)]
        eventually(lambda: server.metric(WAITING) == count and busy_among(server.workers()))
        for request in (SWAPTION, cube(60), SWAPTION):
            reply = server.http.post("/v1/calibrate", json=request)
            assert reply.json() == call("calibrate", **request)
        batch = server.http.post("/v1/batch", content=ndjson([SWAPTION] * 5))
        assert batch.text.count('"status":"ok"') == 5
        assert all(map(is_unanswered, long))
        assert len(server.workers()) <= 8
    eventually(lambda: server.metric(WAITING) == 0 and not busy_among(server.workers()))
    assert server.http.get("/readyz").status_code == 200


def test_a_small_fit_is_answered_before_a_cube(server):
    with server.send("/v1/calibrate", json.dumps(cube(20_000)).encode()) as large:
        eventually(lambda: server.metric(WAITING) and busy_among(server.workers()))
        assert server.http.post("/v1/calibrate", json=SWAPTION).status_code == 200
        assert is_unanswered(large)
    eventually(lambda: server.metric(WAITING) == 0)
