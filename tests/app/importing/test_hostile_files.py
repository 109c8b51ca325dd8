"""Damaged files, and small ones that describe huge ones."""

import io
import zipfile

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.protocol.problems import Problem
from tests.app.importing.test_layouts import DATED, IN_COIN, SAME_CHAIN, SAME_CUBE, SAME_GRID
from tests.support import call, import_file

TEXTS = [
    *(content for content in SAME_CHAIN.values() if isinstance(content, str)),
    *(3 * [*SAME_GRID.values(), *(content for content, _ in SAME_CUBE.values()), IN_COIN]),
]
PIECES = [
    *',;\t\n"-.%0/:\0',
    *(
        "",
        "ATM",
        "1e308",
        "9" * 400,
        "1e-320",
        "nan",
        "0Y",
        "99999Y",
        "31/02/2030",
        "Strike",
        "Puts",
    ),
    *("\n\n", ",,", "\u0663", "\u00b2", "Forward", "Expiry", "bp", "9999-12-31", "-1", "Bid"),
]
PARAMETERS = [
    {},
    *({name: value} for name in ("forward", "spot", "strike_scale") for value in ("1e-15", "1e15")),
    *({"premium": "coin"}, {"over_atm": "true"}, {"rows": "strikes"}, {"expiry": "0"}),
    *({"quote_type": kind} for kind in ("price", "normal_vol")),
    *({"strike_type": kind} for kind in ("offset", "moneyness")),
    {"spot": "1", "rate": "-1", "dividend_yield": "1"},
]


def check(content, **parameters):
    """A refusal that blames the file, or a market in the form that a calibration takes."""
    try:
        market = import_file(content, **parameters)["market"]
        model = {"type": "sabr", "method": "hagan_normal"}
        call("calibrate", model=model, market=market, include=[])
    except Problem as problem:
        if problem.status not in (413, 422):
            raise
        assert problem.code != "unknown_field"  # noqa: PT017


@settings(max_examples=1500)
@given(st.data())
def test_damaged_text(data):
    content = data.draw(st.sampled_from(TEXTS))
    for _ in range(data.draw(st.integers(0, 4))):
        start, length = data.draw(st.integers(0, len(content))), data.draw(st.integers(0, 12))
        content = content[:start] + data.draw(st.sampled_from(PIECES)) + content[start + length :]
    check(content, **DATED, **data.draw(st.sampled_from(PARAMETERS)))


@given(st.binary(max_size=300))
def test_any_bytes(content):
    check(content)


def repacked(workbook, member, change):
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook)) as old, zipfile.ZipFile(out, "w", 8) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name.endswith(member) else old.read(name))
    return out.getvalue()


@settings(max_examples=25)
@given(
    st.sampled_from([("xlsx", "sheet3.xml"), ("ods", "content.xml")]),
    st.integers(0, 4000),
    st.binary(max_size=4),
)
def test_damaged_workbooks(kind, place, patch):
    content = repacked(
        SAME_CHAIN[kind[0]], kind[1], lambda xml: xml[:place] + patch + xml[place + 2 :]
    )
    check(content, **DATED)


def far_corner():
    book, out = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(out)
    return out.getvalue()


def repeated(xml):
    xml = xml.replace(b"<table:table-row", b'<table:table-row table:number-rows-repeated="60000"')
    return xml.replace(
        b"<table:table-cell", b'<table:table-cell table:number-columns-repeated="3000"'
    )


@pytest.mark.parametrize(
    "make",
    [
        far_corner,
        lambda: repacked(SAME_CHAIN["ods"], "content.xml", repeated),
        lambda: repacked(SAME_CHAIN["xlsx"], "sheet3.xml", lambda xml: xml + b" " * 2**28),
        lambda: b"1," * 5_000_000,
        lambda: b"1\n" * 300_000,
    ],
)
def test_a_file_cannot_expand_without_bound(make):
    with pytest.raises(Problem) as caught:
        import_file(make())
    assert caught.value.code in ("too_large", "unreadable_file")
    assert "No quotes" not in caught.value.detail
