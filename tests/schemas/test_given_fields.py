"""A position is parsed to a dictionary, and is still held to its model."""

import json

import pytest
from pydantic import TypeAdapter, ValidationError

from schemas.risk import GivenPosition, Position
from tests.support import refusal, sabr

POSITIONS = [
    {},
    {"smile": 3, "strike": 1, "quantity": -2.5, "option_type": "put", "expiry": "3M"},
    {"smile": "a", "tenor": "10Y", "forward": 0.04, "discount": 8, "strike": None},
    {"payoff": {"points": [1, 2], "values": [0, 1]}},
    {"payoff": {"points": [2, 1], "values": [0, 1]}},
    {"strike": "0.2"},
    {"strike": True},
    {"strike": 1e16},
    {"quantity": None},
    {"smile": 1.5},
    {"expiry": "soon"},
    {"option_type": "straddle"},
    {"notional": 1},
]


def outcome(kind, position):
    try:
        return TypeAdapter(kind).validate_json(json.dumps(position))
    except ValidationError as error:
        return [(fault["type"], fault["loc"], fault["msg"]) for fault in error.errors()]


@pytest.mark.parametrize("position", POSITIONS, ids=str)
def test_it_takes_and_refuses_what_the_model_does(position):
    wanted = outcome(Position, position)
    if isinstance(wanted, Position):
        wanted = {name: getattr(wanted, name) for name in wanted.model_fields_set}
    assert outcome(GivenPosition, position) == wanted


def test_a_misspelt_field_is_named_with_its_cure():
    positions = [{"strike": 1}, {"strike": 1, "quantiy": 2}]
    problem = refusal("risk", documents=[{"model": sabr(0.2, 1, 0, 0.3)}], positions=positions)
    assert problem["errors"][0]["loc"] == ["positions", 1, "quantiy"]
    assert "Did you mean `quantity`?" in problem["detail"]
