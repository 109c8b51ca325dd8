"""Every JSON block in the manual is taken by the route that it is written for.

A block's label says what it is: a route such as `/v1/price` for a request; a `document` or a
`market`; or the `output` of the request before it, rounded and with fields left out.
"""

import json
from decimal import Decimal

import pytest

from tests.docs.figures import is_excerpt
from tests.docs.pages import PAGES, steps_of
from tests.support import call

STEPS = [step for page in PAGES for step in steps_of(page) if step[0].language == "json"]


def request_for(block):
    body = json.loads(block.text)
    if block.label == "document":
        point = {} if "expiry" in body else {"expiry": 0.5}
        if body["type"] == "sabr_cube":
            point |= {"tenor": 5, "forward": 0.04}
        return "density", {"model": body, **point}
    if block.label == "market":
        return "calibrate", {"model": {"type": "sabr"}, "market": body}
    assert block.label.startswith("/v1/"), f"{block.place}: label the block, as this file describes"
    return block.label.removeprefix("/v1/"), body


@pytest.mark.parametrize(("block", "shown"), STEPS, ids=[block.place for block, _ in STEPS])
def test_a_snippet_is_answered(block, shown):
    route, body = request_for(block)
    reply = call(route, **body)
    for result in reply.get("results", []):
        assert "error" not in result
        assert result.get("status", "ok") == "ok", result["warnings"]
    if shown:
        excerpt = json.loads(shown.text, parse_float=Decimal)
        assert is_excerpt(excerpt, reply), f"{shown.place} is now\n{json.dumps(reply)}"
