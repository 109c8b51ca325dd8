"""Every page's Python, shell and JavaScript runs as written, and prints what the page shows.

A block labelled `output` is what the block before it prints. One labelled `setup` installs or
starts something, and is not run.
"""

import json
import shutil
import warnings
from decimal import Decimal

import pytest

from tests.docs.figures import is_excerpt, same_text
from tests.docs.pages import PAGES, name_of, steps_of
from tests.docs.running import ADDRESS, outputs_of
from tests.support import ROOT


def runnable_pages():
    for page in PAGES:
        steps = [
            (block, shown)
            for block, shown in steps_of(page)
            if block.language in ("python", "sh", "js") and block.label != "setup"
        ]
        served = any(ADDRESS in block.text for block, _ in steps if block.language != "python")
        if steps:  # the tests that run alone share one server
            marks = [pytest.mark.alone] if served else []
            yield pytest.param(steps, served, id=name_of(page), marks=marks)


@pytest.mark.parametrize(("steps", "served"), list(runnable_pages()))
def test_a_page_runs_as_written(steps, served, request, tmp_path, monkeypatch):
    port = request.getfixturevalue("server").port if served else None
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():  # a page may change the filters
        for shown, printed in outputs_of(steps, port):
            if shown and shown.language == "json":
                excerpt = json.loads(shown.text, parse_float=Decimal)
                assert is_excerpt(excerpt, json.loads(printed)), f"{shown.place} is now\n{printed}"
            elif shown:
                assert same_text(shown.text, printed), f"{shown.place} is now\n{printed}"


@pytest.mark.parametrize(
    ("printed", "same"),
    [
        ("3M vol 18.26% of 47", True),
        ("3M vol 18.35% of 47", False),
        ("3M vol -18.25% of 47", False),
        ("3M vol 18.25 of 47", False),
        ("3M vol 18.25% of 46", False),
        ("6M vol 18.25% of 47", False),
        ("3M vol 18.25% of 47 poor", False),
    ],
)
def test_only_rounding_is_forgiven(printed, same):
    assert same_text("3M  vol 18.25% of 47\n", printed) is same


def test_an_excerpt_may_leave_out_fields_but_not_change_them():
    reply = {"fit": {"rmse": 0.12345, "converged": True}, "pdf": [1.0], "warnings": ["poor_fit"]}
    assert is_excerpt({"fit": {"rmse": Decimal("0.123")}, "pdf": "..."}, reply)
    assert not is_excerpt({"fit": {"rmse": Decimal("0.126")}}, reply)
    assert not is_excerpt({"warnings": []}, reply)
    assert not is_excerpt({"cdf": "..."}, reply)
