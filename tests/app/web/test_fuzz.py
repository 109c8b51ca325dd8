"""Hostile input on every route. Both tests find the routes by themselves."""

import json
import math
import os
import subprocess
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.protocol.problems import Problem
from app.tasks.endpoints import ENDPOINTS
from tests.ci import IN_CI
from tests.servers import SMILECAL
from tests.support import call

# CI has the time for a deeper search than a developer's `make test`.
EXAMPLES_A_SAMPLE, EXAMPLES_A_ROUTE, MOST_SECONDS = (100, 60, 900) if IN_CI else (30, 20, 280)
EXTREMES = [
    math.nan,
    math.inf,
    -math.inf,
    1e308,
    -1e308,
    1e-300,
    5e-324,
    0,
    -1,
    1,
    1e-15,
    1e-7,
    0.999999999,
    150,
    1e4,
    1e15,
    None,
]
SAMPLES = {
    f"{e.name}-{name}": (e.name, body) for e in ENDPOINTS for name, body in e.examples().items()
}


def places(node):
    """Every (container, key) in a JSON document."""
    for key in range(len(node)) if isinstance(node, list) else node:
        yield node, key
        if isinstance(node[key], list | dict):
            yield from places(node[key])


def mutate(request, choose):
    named = [(node, key) for node, key in places(request) if isinstance(node, dict)]
    if not named:
        return
    node, key = choose([(n, k) for n, k in named if not isinstance(n[k], str | dict)] or named)
    value, extreme = node[key], choose(EXTREMES)
    if not (value and isinstance(value, list)):
        node[key] = extreme
        return
    one = choose(range(len(value)))
    node[key] = choose(
        [
            [],
            value[:1],
            value[::-1],
            [value[one]] * len(value),
            [extreme] * len(value),
            [*value[:one], extreme, *value[one + 1 :]],
            [*value[:one], extreme, *value[one + 1 :]],
            [item * (extreme or 0) if isinstance(item, int | float) else item for item in value],
        ]
    )


def check(route, request):
    """A reply within its schema whose nulls are explained, or a refusal that blames the request."""
    try:
        reply = call(route, **request)
    except Problem as problem:
        if problem.status not in (413, 422):
            raise
        return
    for result in reply.get("results", [reply]):
        # A model with no rho or vol of vol has no greek by them, which needs no warning.
        unsaid = [
            node[key]
            for node, key in places(result)
            if key in ("vanna", "volga") and isinstance(node[key], list) and not any(node[key])
        ]
        has_nulls = any(
            isinstance(node, list) and node[key] is None and not any(node is n for n in unsaid)
            for node, key in places(result)
        )
        assert not has_nulls or result["warnings"] or "error" in result


@pytest.mark.parametrize("sample", SAMPLES)
@settings(max_examples=EXAMPLES_A_SAMPLE)
@given(st.data())
def test_extreme_numbers(sample, data):
    route, body = SAMPLES[sample]
    request = json.loads(body)
    for _ in range(data.draw(st.integers(1, 3))):
        mutate(request, lambda options: options[data.draw(st.integers(0, len(options) - 1))])
    check(route, request)


def test_schemathesis_finds_nothing(server, tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance"
    checks += ",response_schema_conformance"
    command = [
        Path(SMILECAL).with_name("schemathesis"),
        "run",
        f"http://127.0.0.1:{server.port}/openapi.json",
    ]
    command += [
        "--checks",
        checks,
        "--seed",
        "1",
        "--max-examples",
        str(EXAMPLES_A_ROUTE),
        "--phases",
        "examples,fuzzing",
    ]
    command += [
        "--generation-database",
        "none",
        "--request-timeout",
        "60",
        "--suppress-health-check",
        "all",
    ]
    env = os.environ | {"SCHEMATHESIS_HOOKS": str(Path(__file__).with_name("fuzz_hooks.py"))}
    result = subprocess.run(
        command, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=MOST_SECONDS
    )
    assert result.returncode == 0, result.stdout[-6000:]
