"""Every dead end has a way out: these follow what a refusal says to the right market."""

import math

import pytest
from pydantic import TypeAdapter
from scipy.stats import norm

from app.importing.reader import import_file as read_file
from app.protocol.problems import Problem
from schemas.importing import ImportOptions, ImportOutcome
from tests.app.importing import shapes
from tests.app.importing.test_layouts import CHAIN, DATED, HEADER, OPTIONS, PLAIN, as_text, twice
from tests.support import call, codes, import_file


def followed(content, given, words, answer):
    with pytest.raises(Problem) as caught:
        import_file(content, **given)
    assert words in caught.value.detail
    assert all(name in caught.value.detail for name in answer)
    return import_file(content, **given | answer)


def coded(call_code, put_code):
    return [(e, k, call_code if s == "call" else put_code, b, a) for e, k, s, b, a in OPTIONS]


SWAPPED = as_text([HEADER, *coded("put", "call")])
MONTHLY = PLAIN.replace("2030-03-15", "Mar").replace("2030-06-21", "Jun")
UNKNOWN = as_text([["a", "b", "c", "d", "e", "g"], *([*o, 7.5] for o in OPTIONS)])
TO_THE_CHAIN = {
    "no header": (
        as_text(OPTIONS),
        "0 if it has",
        {"header_row": 0, "columns": "expiry:@1,strike:@2,bid:@4,ask:@5"},
    ),
    "unknown headers": (UNKNOWN, "a, b, c", {"columns": "strike:b,bid:d,ask:e"}),
    "a table twice": (PLAIN + "\n" + PLAIN, "2 (rows 20 to 35", {"table": 2}),
    "rows twice": (as_text([HEADER, *OPTIONS, *OPTIONS]), "repeat", {"range": "1:17"}),
    "a book column": (
        twice("Book", "a", "b"),
        "columns Book",
        {"columns": "underlying:Book", "underlying": "a"},
    ),
    "two names": (
        as_text([["Name", *HEADER], *([o[2].upper() + "S ACME", *o] for o in OPTIONS)]),
        "several underlyings",
        {"columns": "ignore:Name"},
    ),
    "sides swapped": (SWAPPED, "rises with the strike", {"option_codes": "put,call"}),
    "three codes": (
        as_text(
            [[*HEADER[:2], "Option type", *HEADER[3:]], *coded(5, 6), (OPTIONS[0][0], 1, 9, 1, 2)]
        ),
        "marked 5, 6, 9",
        {"option_codes": "5,6"},
    ),
    "months": (MONTHLY, "Mar, Jun", {"expiries": "mar:2030-03-15,Jun:2030-06-21"}),
    "expired": (PLAIN, "earlier", {"valuation_date": "2030-01-02"}),
}


@pytest.mark.parametrize("name", TO_THE_CHAIN)
def test_advice_leads_to_the_chain(name):
    content, words, answer = TO_THE_CHAIN[name]
    given = {"valuation_date": "2031-01-01"} if name == "expired" else DATED
    assert followed(content, given, words, answer)["market"]["smiles"] == CHAIN


def test_rows_that_disagree_on_the_forward_are_not_averaged():
    rows = [
        [name, "1Y", f, f * m, 0.2] for name, f in (("A", 70), ("B", 100)) for m in (0.9, 1, 1.1)
    ]
    content = as_text([["Co", "Expiry", "Forward", "Strike", "IV"], *rows])
    reply = followed(content, {}, "from 70 to 100", {"columns": "underlying:Co", "underlying": "B"})
    assert reply["market"]["smiles"][0]["forward"] == 100


def test_one_side_can_stand_for_the_quote():
    content = "Expiry,Forward,Strike,Bid vol\n1Y,100,90,0.21\n1Y,100,100,0.2"
    reply = followed(content, {}, "`columns=vol:Bid vol`", {"columns": "vol:Bid vol"})
    assert reply["market"]["smiles"][0]["quotes"] == [0.21, 0.2]


def test_a_market_that_makes_no_sense_is_asked_about_and_can_be_overruled():
    content = "Expiry,Forward,Strike,IV\n1Y,100,9000,0.21\n1Y,100,10000,0.2\n1Y,100,11000,0.2"
    reply = followed(content, {}, "makes no sense", {"strike_scale": 0.01})
    assert (reply["market"]["smiles"][0]["strikes"], codes(reply)) == ([90, 100, 110], [])
    kept = import_file(content, strike_scale=1)
    assert codes(kept) == ["suspicious_units"]
    assert kept["market"]["smiles"][0]["strike_unit"] == "decimal"


def test_of_two_tables_the_one_that_passes_is_taken():
    content = "Expiry,Strike,IV\n" + "".join(f"1Y,{strike},0.2\n" for strike in (9, 10, 11))
    content += "\nExpiry,Strike,IV\n" + "".join(f"2Y,{k},0.3\n" for k in (900, 1000, 1100))
    for forward, expiry in ((10, 1), (1000, 2)):
        reply = import_file(content, forward=forward)
        assert ([s["expiry"] for s in reply["market"]["smiles"]], codes(reply)) == (
            [expiry],
            ["assumed"],
        )
    assert followed(content, {"forward": 1e6, "strike_scale": 1}, "several tables", {"table": 1})[
        "warnings"
    ]


def test_strikes_that_could_be_deltas_are_asked_about():
    by_delta = "Expiry,Forward,10,25,50,75,90\n1Y,50,30,25,20,21,22"
    reply = followed(by_delta, {}, "`delta`", {"strike_type": "absolute"})
    assert reply["market"]["smiles"][0]["strikes"] == [10, 25, 50, 75, 90]


def test_an_expiry_on_the_day_is_kept_when_the_quotes_have_a_time():
    morning = import_file(PLAIN, valuation_date="2030-03-15T10:00")
    hours = [8760 * smile["expiry"] for smile in morning["market"]["smiles"]]
    assert (hours, codes(morning)[0]) == (pytest.approx([6, 98 * 24 + 6]), "assumed")
    late = import_file(PLAIN, valuation_date="2030-03-15T17:00Z", expiry_time="20:00Z")
    assert 8760 * late["market"]["smiles"][0]["expiry"] == pytest.approx(3)


def test_each_vol_by_delta_has_that_delta_at_its_strike():
    content = "Spot,1.25\nDelta,6M,1Y\n10,9,9.5\n25,8.4,8.6\n75,8.6,8.9\n90,9.3,9.6"
    conventions = {"delta_type": "spot", "premium_adjusted": "false", "option_type": "call"}
    reply = followed(content, {"rate": 0.03, "dividend_yield": 0.01}, "by delta", conventions)
    smile = reply["market"]["smiles"][1]
    deltas = [
        math.exp(-0.01) * norm.cdf((math.log(1.25 / strike) + 0.02) / vol + vol / 2)
        for strike, vol in zip(smile["strikes"], smile["quotes"], strict=True)
    ]
    assert deltas == pytest.approx([0.9, 0.75, 0.25, 0.1])
    assert smile["quotes"] == [0.096, 0.089, 0.086, 0.095]


def test_risk_reversals_give_the_market_of_the_fx_route():
    conventions = {"delta_type": "spot", "atm_type": "delta_neutral", "strangle_type": "market"}
    content, given, _ = shapes.FILES["risk reversals with bids and asks"]
    reply = followed(
        content,
        given | {"dividend_yield": 0.01},
        "conventions",
        conventions | {"premium_adjusted": "true"},
    )
    quoted = {"expiry": "1Y", "domestic_rate": 0.03, "foreign_rate": 0.01, "atm": 0.08}
    quoted |= {"deltas": [0.25], "risk_reversals": [-0.006], "butterflies": [0.003]}
    twin = call("fx", spot=1.1, premium_adjusted=True, smiles=[quoted], **conventions)["market"]
    for field in ("forward", "discount", "strikes", "quotes"):
        assert reply["market"]["smiles"][1][field] == pytest.approx(twin["smiles"][0][field])


def test_flat_cap_vols_are_caps_and_never_smiles():
    content = shapes.FILES["flat caps"][0].encode()
    reply = read_file(content, ImportOptions(cap_vols="flat")).reply
    TypeAdapter(ImportOutcome).validate_python(reply, strict=True)
    assert ("market" in reply, reply["caps"]["quote_type"]) == (False, "normal_vol")
    assert reply["caps"]["caps"][0] == {
        "maturity": 1.0,
        "strikes": [0.01, 0.02, 0.03, 0.04],
        "quotes": [0.0095, 0.0088, 0.0081, 0.0084],
        "atm_quote": 0.008,
    }


def test_dividends_come_off_a_forward_that_is_grown_from_the_spot():
    content = "Expiry,90,100,110\n1Y,22,20,19"
    market = followed(content, {"spot": 100, "dividends": "6M:2"}, "no forward", {"rate": 0.05})[
        "market"
    ]
    assert market["smiles"][0]["forward"] == pytest.approx(
        100 * math.exp(0.05) - 2 * math.exp(0.025)
    )
    assert market["dividends"] == [{"time": 0.5, "amount": 2}]
