"""The catalogue and the manual must have every code that the source can give."""

import ast
import re
from functools import cache

import pytest

from schemas.codes import ERRORS, WARNINGS
from tests.support import ROOT

ERROR_CODES = {code for meanings in ERRORS.values() for code in meanings}
WARNING_CODES = {code for meanings in WARNINGS.values() for code in meanings}
# The calls that take a code, with its place among their arguments.
ERROR_CALLS = {"PricingError": 0, "InputError": 0, "bad_field": 0, "bad_fields": 0}
ERROR_CALLS |= {"Problem": 1, "TimeError": 1}
WARNING_CALLS = {"Notice": 0, "warn": 0, "skip": 2}
# Codes that reach their call through a variable, and the file in which each is written.
INDIRECT = {
    "app/protocol/parsing.py": {"unknown_field", "invalid_expiry"},
    "app/workers/dispatch.py": {"compiling", "starting"},
    "pricing/market/one_underlying.py": {"forwards_differ", "irregular_forwards"},
}
FROM_STARLETTE = {"not_found", "method_not_allowed"}


@cache
def nodes():
    files = [f for top in ("app", "pricing", "schemas") for f in (ROOT / top).rglob("*.py")]
    files.remove(ROOT / "app/client.py")  # its one code of its own is not the service's
    kinds = (ast.Call, ast.Dict, ast.Assign)
    trees = (ast.parse(file.read_bytes()) for file in files)
    return [node for tree in trees for node in ast.walk(tree) if isinstance(node, kinds)]


@cache
def constants():
    found = {}
    for node in nodes():
        if isinstance(node, ast.Assign):
            target, value = node.targets[0], node.value
            pairs = zip(
                getattr(target, "elts", [target]), getattr(value, "elts", [value]), strict=False
            )
            for name, each in pairs:
                if getattr(name, "id", "").isupper() and isinstance(each, ast.Constant):
                    found[name.id] = each.value
    return found


def codes_in(node):
    if isinstance(node, ast.IfExp):
        return codes_in(node.body) | codes_in(node.orelse)
    value = (
        node.value if isinstance(node, ast.Constant) else constants().get(getattr(node, "id", ""))
    )
    return {value} if isinstance(value, str) and re.fullmatch("[a-z_]+", value) else set()


def raised_by(calls):
    found = set()
    for node in nodes():
        if isinstance(node, ast.Call):
            place = calls.get(getattr(node.func, "id", None) or getattr(node.func, "attr", None))
            if place is not None:
                named = [keyword.value for keyword in node.keywords if keyword.arg == "code"]
                found = found.union(*map(codes_in, node.args[place : place + 1] + named))
    return found


def written_as_dictionaries():
    return {
        code
        for node in nodes()
        if isinstance(node, ast.Dict)
        for key, value in zip(node.keys, node.values, strict=True)
        if getattr(key, "value", None) == "code"
        for code in codes_in(value)
    }


def test_every_error_is_in_the_catalogue():
    # The tasks that meet these go on, and give them as warnings.
    assert (
        raised_by(ERROR_CALLS) - ERROR_CODES
        <= {"no_greek", "no_repair", "repeated_quotes"} & WARNING_CODES
    )


def test_every_warning_is_in_the_catalogue():
    assert (raised_by(WARNING_CALLS) | written_as_dictionaries()) - WARNING_CODES == set()


def test_every_refusal_is_listed_under_its_status():
    for node in nodes():
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Problem":
            status, code = node.args[:2]
            if isinstance(status, ast.Constant):
                assert codes_in(code) <= ERRORS[status.value].keys()


def test_the_catalogue_has_no_code_that_is_never_given():
    for file, codes in INDIRECT.items():
        assert all(f'"{code}"' in (ROOT / file).read_text() for code in codes)
    given = raised_by(ERROR_CALLS | WARNING_CALLS) | written_as_dictionaries()
    assert given.union(FROM_STARLETTE, *INDIRECT.values()) == ERROR_CODES | WARNING_CODES


@pytest.mark.parametrize(
    ("codes", "pages"),
    [(ERROR_CODES, "api.md"), (WARNING_CODES, "*.md")],
    ids=["errors", "warnings"],
)
def test_the_manual_has_every_code(codes, pages):
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob(pages))
    assert [code for code in sorted(codes) if f"`{code}`" not in manual] == []
