"""A field that routes name differently is taken under either name, but not under both."""

import json

import pytest

from app.protocol.parsing import parse
from app.protocol.problems import Problem
from schemas.arbitrage import ArbitrageRequest
from schemas.market import Smile
from schemas.marking import BetaRequest, InterpolateRequest, RemarkRequest
from schemas.pricing import ConvertRequest, PriceRequest

MODEL = {"type": "sabr", "expiry": 1, "forward": 1}
MODEL["params"] = {"alpha": 0.2, "beta": 1, "rho": 0, "nu": 0.3}
QUOTES = {"expiry": 1, "forward": 1, "strikes": [1, 2], "quote_type": "price", "quotes": [0.1, 1]}
HISTORY = {"points": [{"forward": 1, "atm_vol": 0.2}] * 3}
SIDES = ["call", "put"]
CASES = [
    (PriceRequest, {"model": MODEL}, {"option_type": SIDES}, {"option_types": SIDES}),
    (ConvertRequest, QUOTES, {"option_type": "put"}, {"option_types": "put"}),
    (Smile, QUOTES, {"option_types": SIDES}, {"option_type": SIDES}),
    (Smile, QUOTES, {"option_types": ["put", "put"]}, {"option_type": "put"}),
    (BetaRequest, HISTORY, {"quote_type": "normal_vol"}, {"vol_type": "normal"}),
    (RemarkRequest, {"model": MODEL}, {"vol_type": "black"}, {"quote_type": "black_vol"}),
    (
        InterpolateRequest,
        {"models": [MODEL] * 2, "expiry": 1},
        {"vol_type": "normal"},
        {"quote_type": "normal_vol"},
    ),
]
each_case = pytest.mark.parametrize(("schema", "rest", "own", "other"), CASES)


def parsed(schema, request):
    return parse(schema, json.dumps(request).encode())


def refused(schema, request):
    with pytest.raises(Problem) as caught:
        parsed(schema, request)
    return caught.value


@each_case
def test_either_name_gives_the_same_request(schema, rest, own, other):
    for fields in (rest | other, other | rest, rest | own):
        request = parsed(schema, fields)
        assert request.model_dump(include=set(own)) == own
        assert request.model_fields_set == {*rest, *own}


@each_case
def test_both_names_are_refused(schema, rest, own, other):
    for fields in (rest | own | other, rest | other | own):
        problem = refused(schema, fields)
        assert (problem.status, problem.code) == (422, "repeated_field")
        assert all(f"`{name}`" in problem.detail for name in own | other)


def test_a_fault_is_placed_under_the_name_that_was_sent():
    smile = QUOTES | {"option_type": ["call", "cal"]}
    (error,) = refused(ArbitrageRequest, {"market": {"smiles": [smile]}}).errors
    assert error["loc"] == ["market", "smiles", 0, "option_type", 1]


def test_prices_are_no_kind_of_vol():
    assert refused(RemarkRequest, {"model": MODEL, "quote_type": "price"}).code == "invalid_request"
