"""One small synthetic market, written in many ways."""

import csv
import io
import math
from datetime import date

import openpyxl
import pytest
from odf import opendocument, table, text

from app.protocol.problems import Problem
from tests.support import codes, import_file

EXPIRIES, STRIKES = ("2030-03-15", "2030-06-21"), (950.0, 1000.0, 1050.0, 1100.0)
CALLS = ((71.5, 38.25, 17.0, 6.5), (95.0, 64.5, 41.25, 24.75))
FORWARD, DAYS = 1010.0, (72, 170)
OPTIONS = [
    (expiry, strike, side, mid - 0.25, mid + 0.25)
    for expiry, calls in zip(EXPIRIES, CALLS, strict=True)
    for strike, call in zip(STRIKES, calls, strict=True)
    for side, mid in (("call", call), ("put", call + strike - FORWARD))
]
CHAIN = [
    {
        "id": expiry,
        "expiry": days / 365,
        "quote_type": "price",
        **{
            name: [option[place] for option in OPTIONS if option[0] == expiry]
            for place, name in enumerate(("strikes", "option_types", "bids", "asks"), 1)
        },
    }
    for expiry, days in zip(EXPIRIES, DAYS, strict=True)
]
HEADER = ["Expiry", "Strike", "Type", "Bid", "Ask"]
PAIRS = [(c[0], c[1], *c[3:], *p[3:]) for c, p in zip(OPTIONS[::2], OPTIONS[1::2], strict=True)]


def as_text(rows, separator=",", **style):
    out = io.StringIO()
    csv.writer(out, delimiter=separator, **style).writerows(rows)
    return out.getvalue()


def as_xlsx(**sheets):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(out)
    return out.getvalue()


def as_ods(rows):
    book, sheet, out = opendocument.OpenDocumentSpreadsheet(), table.Table(name="A"), io.BytesIO()
    for values in rows:
        sheet.addElement(row := table.TableRow())
        for value in values:
            is_text = isinstance(value, str)
            kind = {"valuetype": "string"} if is_text else {"valuetype": "float", "value": value}
            row.addElement(cell := table.TableCell(**kind))
            cell.addElement(text.P(text=str(value)))
    book.spreadsheet.addElement(sheet)
    book.write(out)
    return out.getvalue()


def rewritten(expiry=str, number=str, strike=None, header=HEADER, side=str):
    return [header] + [
        [expiry(e), (strike or number)(k), side(s), number(bid), number(ask)]
        for e, k, s, bid, ask in OPTIONS
    ]


def dated(pattern):
    return rewritten(lambda expiry: date.fromisoformat(expiry).strftime(pattern))


def european(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def occ(expiry, strike, side):
    return f"XYZ   {expiry[2:].replace('-', '')}{side[0].upper()}{1000 * strike:08.0f}"


PLAIN = as_text(rewritten())
SAME_CHAIN = {
    "plain": PLAIN,
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "code page": (
        "Soci\xe9t\xe9\n" + as_text(rewritten(number=lambda v: f"{v:,}".replace(",", "\xa0")))
    ).encode("cp1252"),
    "shift jis": ("\u65e5\u7d4c\u30aa\u30d7\u30b7\u30e7\u30f3\n" + PLAIN).encode("cp932"),
    "upper case": PLAIN.upper(),
    "old mac": PLAIN.replace("\r\n", "\r"),
    "empty rows": PLAIN.replace("\r\n", "\n\n,,,,\n  \n"),
    "titles": "Option chain, delayed\n\nSource:,somewhere\n" + PLAIN + "End of report\n",
    "tabs": as_text(rewritten(), "\t"),
    "pipes": as_text(rewritten(), "|"),
    "spaces": PLAIN.replace(",", "   "),
    "declared": "sep=;\r\n" + as_text(rewritten(), ";"),
    "european": as_text(rewritten(number=european), ";"),
    "european, quoted": as_text(rewritten(number=european)),
    "currency": as_text(rewritten(number=lambda value: f"${value:,.2f}")),
    "swiss": as_text(rewritten(number=lambda value: f"{value:,}".replace(",", "'"))),
    "reversed": as_text([row[::-1] for row in rewritten()[:1] + rewritten()[:0:-1]]),
    "german": as_text(rewritten(header=["Verfall", "Basispreis", "Typ", "Geld", "Brief"]), ";"),
    "flags": as_text(
        rewritten(side=lambda s: int(s == "call"), header=[*HEADER[:2], "isCall", *HEADER[3:]])
    ),
    **{
        pattern: as_text(dated(pattern))
        for pattern in (
            "%d/%m/%Y",
            "%m/%d/%y",
            "%d.%m.%Y",
            "%Y%m%d",
            "%d-%b-%y",
            "%d%b%y",
            "%a %B %d, %Y",
            "%Y/%m/%d 00:00:00",
        )
    },
    "serial dates": as_text(rewritten(lambda e: (date.fromisoformat(e) - date(1899, 12, 30)).days)),
    "times 1000": as_text(rewritten(strike=lambda strike: 1000 * strike)),
    "symbols": as_text([["Contract", "Bid", "Offer"], *([occ(*o[:3]), *o[3:]] for o in OPTIONS)]),
    "sided strikes": as_text(
        [HEADER[:2] + HEADER[3:], *([e, f"{k}{s[0]}", b, a] for e, k, s, b, a in OPTIONS)]
    ),
    "named sides": as_text([["Expiry", "K", "C_BID", "C_ASK", "P_BID", "P_ASK"], *PAIRS]),
    "puts on the left": as_text(
        [["", "Puts", "", "", "Calls"], ["Expiry", "Bid", "Ask", "Strike", "Bid", "Ask"]]
        + [[e, pb, pa, k, cb, ca] for e, k, cb, ca, pb, pa in PAIRS]
    ),
    "unnamed sides": as_text([["Expiry", "Strike", "Bid", "Ask", "Bid.1", "Ask.1"], *PAIRS]),
    "merged cells": as_text(
        [HEADER, *([o[0] if i % 8 == 0 else "", *o[1:]] for i, o in enumerate(OPTIONS))]
    ),
    "sections": as_text(
        [
            row
            for expiry in EXPIRIES
            for side in ("call", "put")
            for row in [[f"Expiry: {expiry}"], [f"{side}s"], ["Strike", "Bid", "Ask"]]
            + [[k, b, a] for e, k, s, b, a in OPTIONS if (e, s) == (expiry, side)]
        ]
    ),
    "split header": as_text(
        [
            ["Expiry", "Strike", "Option", "Best", "Best"],
            ["date", "price", "type", "bid", "ask"],
            *OPTIONS,
        ]
    ),
    "xlsx": as_xlsx(
        Notes=[["nothing"]],
        Chain=[[], HEADER, *((date.fromisoformat(o[0]), *o[1:]) for o in OPTIONS)],
    ),
    "a sheet a side": as_xlsx(
        **{
            f"{side}s": [HEADER[:2] + HEADER[3:], *(o[:2] + o[3:] for o in OPTIONS if o[2] == side)]
            for side in ("call", "put")
        }
    ),
    "ods": as_ods([HEADER, *OPTIONS]),
}


@pytest.mark.parametrize("name", SAME_CHAIN)
def test_the_same_chain_however_it_is_saved(name):
    reply = import_file(SAME_CHAIN[name], valuation_date="2030-01-02")
    assert reply["market"] == {"smiles": CHAIN, "valuation_date": "2030-01-02"}
    assert bool(reply["warnings"]) == (name in ("times 1000", "unnamed sides"))


def test_the_reply_says_how_it_read_the_file():
    content = "As of;02.01.2030\n" + SAME_CHAIN["european"] + "01.01.2030;1000;call;1;2\n"
    reply = import_file(content.replace("16,75", "soon").encode("utf-16"))
    reading = reply["reading"]
    assert [reading[key] for key in ("encoding", "separator", "decimal")] == [
        "utf-16",
        ";",
        "comma",
    ]
    assert (reading["layout"], reading["header_row"], reading["quotes"]) == ("row_per_quote", 2, 16)
    assert reading["columns"]["bid"] == ["Bid"]
    assert [entry["rows"] for entry in reading["skipped"]] == [[19], [7]]
    assert codes(reply) == ["expired", "unreadable_cell"]
    assert reply["market"]["smiles"][0]["bids"][4] is None


def test_a_row_with_a_stray_separator_is_not_misread():
    reply = import_file(
        PLAIN.replace("1050.0,call", "1,050.0,call", 1), valuation_date="2030-01-02"
    )
    assert reply["reading"]["skipped"][0]["rows"] == [6]
    assert min(reply["market"]["smiles"][0]["strikes"]) == 950


VOLS = ((0.25, 0.22, 0.21), (0.24, 0.215, 0.205))
SAME_GRID = {
    "levels": "Expiry,Forward,180,200,220\n6M,200,0.25,0.22,0.21\n1Y,200,0.24,0.215,0.205",
    "moneyness": "Vols (%)\n,Fwd,90%,100%,110%\n6 Mo,200,25,22,21\n1 year,200,24,21.5,20.5",
    "bare moneyness": "Spot,200\nT,F,0.9,1,1.1\n0.5,200,25%,22%,21%\n1,200,24%,21.5%,20.5%",
    "from atm": "Tenor,Forward,ATM-20,ATM,ATM+20\n6M,200,25,22,21\n1Y,200,24,21.5,20.5",
    "transposed": "Strike,6M,1Y\nForward,200,200\n180,25,24\n200,22,21.5\n220,21,20.5",
    "days": "Forward: 200\nDays,220,200,180\n182.5,21,22,25\n365,20.5,21.5,24",
    "rows": "Months,Strike,Forward,Implied vol\n"
    + "\n".join(
        f"{m},{k},200,{v}"
        for m, row in zip((6, 12), VOLS, strict=True)
        for k, v in zip((180, 200, 220), row, strict=True)
    ),
}


@pytest.mark.parametrize("name", SAME_GRID)
def test_the_same_vols_in_any_grid(name):
    smiles = import_file(SAME_GRID[name])["market"]["smiles"]
    for smile, expiry, vols in zip(smiles, (0.5, 1), VOLS, strict=True):
        assert (smile["expiry"], smile["forward"], smile["quote_type"]) == (
            expiry,
            200,
            "black_vol",
        )
        assert (smile["strikes"], smile["quotes"]) == ([180, 200, 220], list(vols))


CUBE = "Expiry,Tenor,Forward,-50bp,ATM,+50bp\n1Y,2Y,3.1%,82,80,85\n1Y,10Y,3.5%,77,75,79"
SAME_CUBE = {
    "titled": (f"Normal vols\n{CUBE}", {}),
    "asked": (CUBE, {"quote_type": "normal_vol"}),
    "merged": ("bp vol\n,,Fwd (%),-50,0,50\n1Y,2Y,3.1,82,80,85\n,10Y,3.5,77,75,79", {}),
    "joined": (
        "Bachelier\n,-0.5%,0%,0.5%\n1y x 2y,0.82,0.8,0.85\n1Y10Y,0.77,0.75,0.79",
        {"forward": "0.031,3.5%"},
    ),
    "over atm": (
        CUBE.replace("82,80,85", "2,80,5").replace("77,75,79", "2,75,4"),
        {"quote_type": "normal_vol", "over_atm": "true"},
    ),
    "rows": (
        "Expiry;Swap tenor;Swap rate;Strike;Normal "
        "vol\n1Y;2;3,1;2,6;82\n1Y;2;3,1;3,1;80\n1Y;2;3,1;3,6;85\n1Y;10;3,5;3;77\n1Y;10;3,5;3,5;75\n1Y;10;3,5;4;79",
        {},
    ),
}


@pytest.mark.parametrize("name", SAME_CUBE)
def test_the_same_cube(name):
    short, long = import_file(SAME_CUBE[name][0], **SAME_CUBE[name][1])["market"]["smiles"]
    assert (short["id"], long["id"], long["quote_type"]) == ("1Yx2Y", "1Yx10Y", "normal_vol")
    assert short["strikes"] + long["strikes"] == pytest.approx(
        [0.026, 0.031, 0.036, 0.03, 0.035, 0.04]
    )
    assert short["quotes"] + long["quotes"] == pytest.approx(
        [82e-4, 80e-4, 85e-4, 77e-4, 75e-4, 79e-4]
    )


def test_forwards_from_spot_and_rates_and_spreads_in_one_cell():
    content = "Spot: 200\nExpiry,Rate,Div yield,180,200,220\n2Y,4.5,1.5,24/25,21/22,20/21"
    (smile,) = import_file(content)["market"]["smiles"]
    assert (smile["forward"], smile["discount"]) == pytest.approx(
        (200 * math.exp(0.06), math.exp(-0.09))
    )
    assert (smile["bids"], smile["asks"]) == ([0.24, 0.21, 0.2], [0.25, 0.22, 0.21])


IN_COIN = as_text(
    [["Instrument", "Bid", "Ask"]]
    + [[f"ETH-15MAR30-{k:.0f}-{s[0]}", b / FORWARD, a / FORWARD] for _, k, s, b, a in OPTIONS[:8]]
)


def test_premiums_in_coin_and_the_hour_of_settlement():
    market = import_file(IN_COIN, valuation_date="2030-03-14T20:00Z", premium="coin")["market"]
    (smile,) = market["smiles"]
    assert (smile["forward"], smile["expiry"]) == pytest.approx((FORWARD, 0.5 / 365))
    assert smile["bids"] == pytest.approx(CHAIN[0]["bids"])


def test_am_and_pm_series_of_one_day_stay_apart():
    rows = [
        [occ(*o[:3]).replace("XYZ ", root), *o[3:]] for root in ("SPX", "SPXW") for o in OPTIONS[:8]
    ]
    market = import_file(as_text([["Symbol", "Bid", "Ask"], *rows]), valuation_date="2030-03-14")[
        "market"
    ]
    assert [365 * 24 * smile["expiry"] for smile in market["smiles"]] == pytest.approx([17.5, 24])


def twice(header, first, second):
    return as_text(
        [[header, *HEADER], *([value, *o] for value in (first, second) for o in OPTIONS)]
    )


DATED = {"valuation_date": "2030-01-02"}
QUESTIONS = [
    (PLAIN, {}, DATED),
    (twice("Date", "2030-01-02", "2030-01-03"), {}, DATED),
    (twice("Ticker", "ABC", "XYZ"), DATED, {"underlying": "abc"}),
    (
        PLAIN.replace("2030-03-15", "03/04/2030").replace("2030-06-21", "05/06/2030"),
        DATED,
        {"day_first": "true"},
    ),
    (as_text([row[1:] for row in rewritten()[:9]]), DATED, {"expiry": "3M"}),
    (as_text(rewritten(lambda expiry: expiry[-2:])), {}, {"expiry_unit": "days"}),
    ("Expiry;Forward;Strike;IV\n1Y;1,100;1,000;20\n1Y;1,100;1,200;21", {}, {"decimal": "comma"}),
    (as_text([HEADER, *OPTIONS[::2]]), DATED, {"forward": "1010,1010"}),
    (as_text(rewritten(strike=lambda strike: 100 * strike)), DATED, {"strike_scale": 0.01}),
    (IN_COIN, DATED, {"premium": "coin"}),
    (CUBE, {}, {"quote_type": "normal_vol"}),
    (SAME_CUBE["over atm"][0], {"quote_type": "normal_vol"}, {"over_atm": "true"}),
    (",0.5,1.5,2.5\n1,21,22,23\n2,20,21,22\n3,21,22,23", {"forward": 2}, {"rows": "strikes"}),
    (as_xlsx(Monday=rewritten(), Tuesday=rewritten()), DATED, {"sheet": "tuesday"}),
]


@pytest.mark.parametrize(
    ("content", "given", "answer"), QUESTIONS, ids=[str(q[2]) for q in QUESTIONS]
)
def test_what_is_missing_or_ambiguous_is_asked_for_by_name(content, given, answer):
    with pytest.raises(Problem) as caught:
        import_file(content, **given)
    assert caught.value.code == "missing_parameter"
    assert [error["loc"] for error in caught.value.errors] == [["query", *answer]]
    assert import_file(content, **given, **answer)["market"]["smiles"]


def test_unknown_headers_are_told_by_their_cells_or_can_be_named():
    content = as_text(rewritten(header=["Dag", "Niveau", "Type", "Koop", "Ask"]))
    guessed = import_file(content, **DATED)
    named = import_file(content, columns="expiry:dag, strike:Niveau,bid:KOOP", **DATED)
    assert guessed["market"]["smiles"] == named["market"]["smiles"] == CHAIN
    assert (codes(guessed), codes(named)) == (3 * ["assumed"], [])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        (",".join(HEADER), "No quotes"),
        ('{"smiles": []}', "JSON"),
        (b"PK\x03\x04 and no more", "damaged"),
        (twice("Book", "a", "b"), "repeat"),
    ],
    ids=range(5),
)
def test_what_is_no_market_is_refused(content, words):
    with pytest.raises(Problem, match=words) as caught:
        import_file(content, **DATED)
    assert caught.value.code == "unreadable_file"


def test_a_file_that_mixes_decimal_marks_is_never_read_in_thousands_quietly():
    cube = "Normal vols (bp)\nExpiry;Tenor;Forward;-50bp;ATM;+50bp\n1Y;5Y;3.472%;99,5;98,8;101,7\n"
    assert import_file(cube)["market"]["smiles"][0]["forward"] == 0.03472
    grid = "Expiry;Forward;1.1;1.2;1.3\n1Y;1.234;12,5%;11,5%;12,1%\n2Y;1.241;12,6%;11,7%;12,2%\n"
    with pytest.raises(Problem, match="decimal"):
        import_file(grid)
