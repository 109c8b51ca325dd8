"""One synthetic market, in the many shapes in which people keep one."""
# ruff: noqa: RUF005

import gzip
import io
import json
import math
import zipfile
from datetime import date, datetime
from typing import NamedTuple

import polars
from scipy.stats import norm

from tests.app.importing.test_layouts import as_text, as_xlsx

DAY, ENDS = date(2030, 3, 4), (date(2030, 5, 17), date(2030, 9, 20))
YEARS = [(end - DAY).days / 365 for end in ENDS]
SPOT, FORWARDS, STRIKES = 250.0, (251.5, 254.0), (220, 230, 240, 250, 260, 270, 280)


def vol(place, strike):
    return round(0.24 - 0.01 * place - 0.0009 * (strike - 250) + 1e-5 * (strike - 250) ** 2, 4)


def price(place, strike, side, scale=1.0):
    forward, deviation = FORWARDS[place], vol(place, strike) * YEARS[place] ** 0.5
    sign = 1 if side == "call" else -1
    d1 = math.log(forward / strike) / deviation + deviation / 2
    value = sign * (forward * norm.cdf(sign * d1) - strike * norm.cdf(sign * (d1 - deviation)))
    return round(float(scale * value), 2)


def spread(place, strike, side):
    return [round(price(place, strike, side) + half, 2) for half in (-0.05, 0.05)]


class Wanted(NamedTuple):
    """The first smile, and how many there are."""

    smiles: int
    expiry: float
    forward: float
    quote_type: str
    strikes: list
    quotes: list


SIDES = ("call", "put")
POINTS = [(i, end, k) for i, end in enumerate(ENDS) for k in STRIKES]
OPTIONS = [(*point, side) for point in POINTS for side in SIDES]
PRICES = Wanted(
    2,
    YEARS[0],
    FORWARDS[0],
    "price",
    [k for k in STRIKES for _ in SIDES],
    [price(0, k, s) for k in STRIKES for s in SIDES],
)
VOLS = Wanted(2, YEARS[0], FORWARDS[0], "black_vol", list(STRIKES), [vol(0, k) for k in STRIKES])
BY_TENOR = VOLS._replace(expiry=0.25)
OFFSETS, BP_VOLS = (-100, -50, 0, 50, 100), (96.0, 92.5, 90.0, 91.5, 95.0)
CUBE = Wanted(
    4, 1.0, 0.032, "normal_vol", [0.032 + o / 1e4 for o in OFFSETS], [v / 1e4 for v in BP_VOLS]
)
DATED = {"valuation_date": str(DAY)}


def zipped(**files):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name.replace("_", "."), content)
    return out.getvalue()


def as_parquet(rows):
    out = io.BytesIO()
    polars.DataFrame(rows[1:], schema=rows[0], orient="row").write_parquet(out)
    return out.getvalue()


def pair(i, k):
    return [*spread(i, k, "call"), k, *spread(i, k, "put")]


def vols(i):
    return [vol(i, k) for k in STRIKES]


def chain(header, row, **style):
    return as_text([header, *(row(*option) for option in OPTIONS)], **style)


def beside(left, right):
    width, height = max(map(len, left)), max(len(left), len(right))
    left, right = ([*rows, *[[]] * (height - len(rows))] for rows in (left, right))
    return [[*a, *[None] * (width + 1 - len(a)), *b] for a, b in zip(left, right, strict=True)]


LONG = [["quote_date", "expiry", "strike", "cp", "bid", "ask"]] + [
    [DAY, e, k, s, *spread(i, k, s)] for i, e, k, s in OPTIONS
]

FILES = {
    "two stocks on two days": (
        as_text(
            [["Ticker", "Trade Date", "Stock Price", "Expiration", "Strike", "Fwd", "IV (%)"]]
            + [
                [name, day, SPOT * f, e, k * f, FORWARDS[i] * f, round(100 * vol(i, k) + up, 2)]
                for name, f in (("LOW", 0.2), ("MID", 1))
                for day, up in ((date(2030, 3, 1), 2), (DAY, 0))
                for i, e, k in POINTS
            ]
        ),
        {"underlying": "MID", **DATED},
        VOLS,
    ),
    "hourly snapshots": (
        as_text(
            [["quote_datetime", "expiration", "strike", "option_type", "bid", "ask"]]
            + [
                [f"{DAY} {hour}:00:00", e, k, s[0], *(round(v + up, 2) for v in spread(i, k, s))]
                for hour, up in ((10, 1), (15, 0))
                for i, e, k, s in OPTIONS
            ]
        ),
        {"valuation_date": f"{DAY}T15:00"},
        PRICES,
    ),
    "calls above puts, by expiry": (
        as_text(
            [[f"ACME options as of {DAY:%B %d, %Y}"], []]
            + [
                row
                for i, e in enumerate(ENDS)
                for s in SIDES
                for row in [
                    [f"{s.title()} Options Expiring {e:%A, %B %d, %Y}"],
                    ["Strike", "Last", "Bid", "Ask", "Vol", "Open Int"],
                ]
                + [[k, 1.0, *spread(i, k, s), 10 * k, 7] for k in STRIKES]
                + [[]]
            ]
        ),
        {},
        PRICES,
    ),
    "expiries abreast": (
        as_xlsx(
            Chain=[["Valuation date", DAY], []]
            + beside(
                *(
                    [[f"Expiry {e}"], ["Strike", "Call", "Put"]]
                    + [[k, price(i, k, "call"), price(i, k, "put")] for k in STRIKES]
                    for i, e in enumerate(ENDS)
                )
            )
        ),
        {},
        PRICES,
    ),
    "expiries over pairs of columns": (
        as_text(
            [["", ENDS[0], "", ENDS[1], ""], ["Strike", "Call", "Put", "Call", "Put"]]
            + [[k, *(price(i, k, s) for i in (0, 1) for s in SIDES)] for k in STRIKES]
        ),
        DATED,
        PRICES,
    ),
    "a sheet an expiry": (
        as_xlsx(
            **{
                f"{e:%d%b%y}": [
                    ["Call Bid", "Call Ask", "Strike", "Put Bid", "Put Ask"],
                    *(pair(i, k) for k in STRIKES),
                ]
                for i, e in enumerate(ENDS)
            }
        ),
        DATED,
        PRICES,
    ),
    "inputs to the left of a grid": (
        as_xlsx(
            Surface=beside(
                [["Spot", SPOT], ["Date", DAY]],
                [
                    ["Maturity", "Forward", *STRIKES],
                    *([e, FORWARDS[i], *vols(i)] for i, e in enumerate(ENDS)),
                ],
            )
        ),
        {},
        VOLS,
    ),
    "forwards beside a grid": (
        as_text(
            beside(
                [["Implied vol"], ["", *STRIKES], ["3M", *vols(0)], ["6M", *vols(1)]],
                [
                    [],
                    ["Tenor", "Fwd"],
                    ["1M", 250.4],
                    ["3M", FORWARDS[0]],
                    ["6M", FORWARDS[1]],
                    ["1Y", 258],
                ],
            )
        ),
        {},
        BY_TENOR,
    ),
    "forwards below a chain of vols": (
        as_text(
            [
                ["Expiry", "Strike", "Implied volatility"],
                *([e, k, vol(i, k)] for i, e, k in POINTS),
                [],
                ["Expiry", "Future", "Open interest"],
                *([e, f, 1200] for e, f in zip(ENDS, FORWARDS, strict=True)),
            ]
        ),
        DATED,
        VOLS,
    ),
    "forwards above expiries across": (
        as_text(
            [
                ["Forward", *FORWARDS],
                ["Strike", "Vol 3M", "Vol 6M"],
                *([k, vol(0, k), vol(1, k)] for k in STRIKES),
            ]
        ),
        {},
        BY_TENOR,
    ),
    "strikes and vols on two sheets": (
        as_xlsx(
            Strikes=[["3M", "6M"], *([k, k + 2] for k in STRIKES)],
            Vols=[["3M", "6M"], *([vol(0, k), vol(1, k)] for k in STRIKES)],
        ),
        {"forward": "251.5,254"},
        BY_TENOR,
    ),
    "strikes below vols, expiries down": (
        as_text(
            [
                ["Volatilities"],
                ["Expiry", *"ABCDEFG"],
                ["3M", *vols(0)],
                ["6M", *vols(1)],
                [],
                ["Strikes"],
                ["Expiry", *"ABCDEFG"],
                ["3M", *STRIKES],
                ["6M", *(k + 2 for k in STRIKES)],
            ]
        ),
        {"forward": "251.5,254"},
        BY_TENOR,
    ),
    "subtotals": (
        as_text(
            [["Expiry", "Type", "Strike", "Price", "Volume"]]
            + [
                row
                for i, e in enumerate(ENDS)
                for row in [[e, s, k, price(i, k, s), 5] for k in STRIKES for s in SIDES]
                + [[f"{e} Total", "", 3500, 212.5, 70]]
            ]
            + [["Grand Total", "", 7000, 480.1, 140]]
        ),
        DATED,
        PRICES,
    ),
    "an average under a grid": (
        as_text(
            [
                ["Expiry", "Forward", *STRIKES],
                ["3M", FORWARDS[0], *vols(0)],
                ["6M", FORWARDS[1], *vols(1)],
                ["Average", 252.75, *vols(1)],
            ]
        ),
        {},
        BY_TENOR,
    ),
    "zero for a call": (
        chain(
            ["T", "K", "flag", "mid"],
            lambda i, e, k, s: [YEARS[i], k, int(s == "put"), price(i, k, s)],
        ),
        {},
        PRICES,
    ),
    "russian in cp1251": (
        chain(
            ["Дата", "Дата экспирации", "Тип", "Страйк", "Спрос", "Предложение"],
            lambda i, e, k, s: [
                f"{DAY:%d.%m.%Y}",
                f"{e:%d.%m.%Y}",
                {"call": "Колл", "put": "Пут"}[s],
                k,
                *(str(v).replace(".", ",") for v in spread(i, k, s)),
            ],
            separator=";",
        ).encode("cp1251"),
        {},
        PRICES,
    ),
    "taiwanese in big5": (
        chain(
            [
                "交易日期",
                "契約",
                "到期月份(週別)",
                "履約價",
                "買賣權",
                "收盤價",
                "結算價",
                "未沖銷契約數",
            ],
            lambda i, e, k, s: [
                f"{DAY:%Y/%m/%d}",
                "TXO",
                f"{e:%Y%m}",
                k,
                {"call": "買權", "put": "賣權"}[s],
                "-",
                price(i, k, s),
                12,
            ],
        ).encode("big5"),
        {"expiries": f"203005:{ENDS[0]},203009:{ENDS[1]}"},
        PRICES,
    ),
    "chinese sides in gbk": (
        as_text(
            [
                ["到期日", "认购买价", "认购卖价", "行权价", "认沽买价", "认沽卖价"],
                *([f"{e.year}年{e.month}月{e.day}日", *pair(i, k)] for i, e, k in POINTS),
            ]
        ).encode("gbk"),
        DATED,
        PRICES,
    ),
    "greek headers": (
        chain(
            ["Λήξη", "Είδος", "Τιμή άσκησης", "Αγορά", "Πώληση"],
            lambda i, e, k, s: [e, s, k, *spread(i, k, s)],
        ),
        DATED,
        PRICES,
    ),
    "a broker's descriptions": (
        chain(
            ["Description", "Bid", "Ask", "Delta"],
            lambda i, e, k, s: [f"ACME {e:%b %d %Y} {k}.0 {s.title()}", *spread(i, k, s), 0.4132],
        ),
        DATED,
        PRICES,
    ),
    "symbols run together": (
        chain(
            ["tradingsymbol", "last_price"],
            lambda i, e, k, s: [f"ACME{e:%d%b%y}{k}{s[0]}E".upper(), price(i, k, s)],
        ),
        DATED,
        PRICES,
    ),
    "no header": (
        as_text(LONG[1:]),
        {"header_row": 0, "columns": "valuation_date:@1,expiry:@2,strike:@3,bid:@5,ask:@6"},
        PRICES,
    ),
    "a long preamble": (as_text([[f"Disclaimer, line {n}"] for n in range(90)] + LONG), {}, PRICES),
    "nested json": (
        json.dumps(
            {
                "optionChain": {
                    "result": [
                        {
                            "underlyingSymbol": "ACME",
                            "quote": {"bid": 249.9, "ask": 250.1},
                            "options": [
                                {
                                    "expirationDate": int(
                                        datetime.fromisoformat(f"{e}T00:00Z").timestamp()
                                    ),
                                    **{
                                        f"{s}s": [
                                            {
                                                "strike": k,
                                                **dict(
                                                    zip(
                                                        ("bid", "ask"), spread(i, k, s), strict=True
                                                    )
                                                ),
                                            }
                                            for k in STRIKES
                                        ]
                                        for s in SIDES
                                    },
                                }
                                for i, e in enumerate(ENDS)
                            ],
                        }
                    ],
                    "error": None,
                }
            }
        ),
        DATED,
        PRICES,
    ),
    "json with a side in each record": (
        json.dumps(
            {
                "records": {
                    "timestamp": f"{DAY:%d-%b-%Y} 15:30:00",
                    "data": [
                        {
                            "strikePrice": k,
                            "expiryDate": f"{e:%d-%b-%Y}",
                            **{
                                key: {
                                    "strikePrice": k,
                                    "bidprice": spread(i, k, s)[0],
                                    "askPrice": spread(i, k, s)[1],
                                    "underlyingValue": SPOT,
                                }
                                for key, s in zip(("CE", "PE"), SIDES, strict=True)
                            },
                        }
                        for i, e, k in POINTS
                    ],
                }
            }
        ),
        {},
        PRICES,
    ),
    "gzipped json lines": (
        gzip.compress(
            "\n".join(
                json.dumps(dict(zip(LONG[0], row, strict=True)), default=str) for row in LONG[1:]
            ).encode()
        ),
        {},
        PRICES,
    ),
    "json by column": (
        json.dumps(
            {
                name: {str(n): row[c] for n, row in enumerate(LONG[1:])}
                for c, name in enumerate(LONG[0])
            },
            default=str,
        ),
        {},
        PRICES,
    ),
    "parquet": (as_parquet(LONG), {}, PRICES),
    "a zip with a readme": (
        zipped(readme_txt="Option data, 2030.\nNo warranty.", chain_xlsx=as_xlsx(Data=LONG)),
        {},
        PRICES,
    ),
    "a zip of calls and puts": (
        zipped(
            **{
                f"acme-{s}s_csv": as_text(
                    [
                        ["expiry", "strike", "bid", "ask"],
                        *([e, k, *spread(i, k, s)] for i, e, k in POINTS),
                    ]
                )
                for s in SIDES
            }
        ),
        DATED,
        PRICES,
    ),
    "a cube by sections": (
        as_text(
            [["EUR swaptions, normal vol in bp"]]
            + [
                row
                for swap in ("2Y", "10Y")
                for row in (
                    [],
                    [f"{swap} swap"],
                    ["Expiry", "ATM rate", *OFFSETS],
                    ["1Y", 3.2, *BP_VOLS],
                    ["5Y", 3.3, *BP_VOLS],
                )
            ]
        ),
        {},
        CUBE,
    ),
    "a cube with a matrix of forwards": (
        as_xlsx(
            Cube=[
                ["Normal vols (bp)"],
                ["Expiry", "Tenor", *(f"{o}bp" for o in OFFSETS)],
                *([e, t, *BP_VOLS] for e in ("1Y", "5Y") for t in ("2Y", "10Y")),
            ],
            Forwards=[["", "2Y", "10Y"], ["1Y", 0.032, 0.034], ["5Y", 0.033, 0.035]],
        ),
        {},
        CUBE,
    ),
    "keyed swaptions": (
        "# vols\n"
        + "".join(
            f"2030-03-04,SWAPTION/RATE_NVOL/EUR/{e}/{t}/ATM,0.009\n"
            + "".join(
                f"2030-03-04,SWAPTION/RATE_NVOL/EUR/{e}/{t}/Smile/{o / 1e4},{(v - 90) / 1e4}\n"
                for o, v in zip(OFFSETS, BP_VOLS, strict=True)
            )
            for e in ("1Y", "5Y")
            for t in ("2Y", "10Y")
        ),
        {"forward": 0.032, "over_atm": "true"},
        CUBE,
    ),
    "keyed equity": (
        f"20300304 EQUITY/PRICE/ACME/USD {SPOT}\n"
        + "".join(
            f"20300304 EQUITY_FWD/PRICE/ACME/USD/{e} {FORWARDS[i]}\n" for i, e in enumerate(ENDS)
        )
        + "".join(
            f"20300304 EQUITY_OPTION/RATE_LNVOL/ACME/USD/{e}/{k} {vol(i, k)}\n"
            for i, e, k in POINTS
        ),
        {},
        VOLS,
    ),
    "caplets in bare percent": (
        as_text(
            [
                ["Caplet Black volatilities"],
                ["Expiry", "Forward", 2, 2.5, 3, 4],
                ["1Y", 3.2, 31, 28, 26, 25],
                ["2Y", 3.1, 30, 27, 26, 25],
            ]
        ),
        {},
        Wanted(2, 1.0, 0.032, "black_vol", [0.02, 0.025, 0.03, 0.04], [0.31, 0.28, 0.26, 0.25]),
    ),
    "futures among the options": (
        as_text(
            [
                [
                    "TradDt",
                    "TckrSymb",
                    "XpryDt",
                    "StrkPric",
                    "OptnTp",
                    "OpnPric",
                    "HghPric",
                    "SttlmPric",
                ]
            ]
            + [
                [DAY, "F", e, "", "", 250, 255, f]
                for e, f in 40 * [*zip(ENDS, FORWARDS, strict=True)]
            ]
            + [[DAY, "F", e, k, f"{s[0]}E".upper(), 1, 2, price(i, k, s)] for i, e, k, s in OPTIONS]
        ),
        {},
        PRICES,
    ),
    "a curve with no gap before it": (
        chain(
            ["Maturity", "Type", "Strike", "Price", "Maturity", "Price"],
            lambda i, e, k, s: [YEARS[i], s, k, price(i, k, s), k / 100, 1 - k / 1e4],
        ),
        {},
        PRICES,
    ),
    "ticks": (
        as_text(
            [["timestamp", "expiry", "strike", "type", "mark_price"]]
            + [
                [f"{DAY}T{hour}:{n:02}", e, k, s, price(i, k, s) + up]
                for hour, up in ((10, 1), (11, 0), (12, 2))
                for n, (i, e, k, s) in enumerate(OPTIONS)
            ]
        ),
        {"valuation_date": f"{DAY}T11:59"},
        PRICES,
    ),
    "strikes beside vols": (
        as_text(
            beside(
                [["Vols"], ["3M", "6M", "1Y"], *([vol(0, k), vol(1, k), 0.2] for k in STRIKES)],
                [["Strikes"], ["3M", "6M", "1Y"], *([k, k + 2, k + 4] for k in STRIKES)],
            )
        ),
        {"forward": "251.5,254,258"},
        BY_TENOR._replace(smiles=3),
    ),
    "a sheet of futures prices": (
        as_xlsx(
            Vols=[["Expiry", *STRIKES], ["3M", *vols(0)], ["6M", *vols(1)]],
            Futures=[["Maturity", "Settle"], ["3M", FORWARDS[0]], ["6M", FORWARDS[1]]],
        ),
        {},
        BY_TENOR,
    ),
    # These have no market until a question is answered.
    "flat caps": (
        as_text(
            [
                ["USD cap vols (bp)"],
                ["Maturity", "ATM", "1%", "2%", "3%", "4%"],
                ["1Y", 80, 95, 88, 81, 84],
                ["2Y", 90, 99, 94, 91, 93],
            ]
        ),
        {"forward": 0.03},
        "cap_vols",
    ),
    "an atm matrix with bare years": (
        as_text(
            [
                ["ATM swaption normal vols"],
                ["Expiry", 1, 2, 5, 10],
                ["1M", 70, 74, 79, 77],
                ["1Y", 90, 92, 89, 84],
                ["5Y", 91, 89, 85, 80],
            ]
        ),
        {},
        "forward",
    ),
    "puts and calls by delta": (
        as_text(
            [
                ["Spot", 1.1],
                ["", "10DP", "25DP", "ATM", "25DC", "10DC"],
                ["1M", 8.4, 7.9, 7.5, 7.4, 7.6],
                ["1Y", 9.4, 8.5, 8, 7.9, 8.2],
            ]
        ),
        {"rate": 0.03},
        "delta_type",
    ),
    "a long table by delta": (
        as_text(
            [
                ["date", "days", "delta", "impl_volatility", "cp_flag"],
                *(
                    [DAY, d, x, 0.2 + abs(x) / 1e3, "P" if x < 0 else "C"]
                    for d in (30, 60)
                    for x in (-25, -50, 50, 25)
                ),
            ]
        ),
        {"spot": 250, "rate": 0.03},
        "delta_type",
    ),
    "risk reversals with bids and asks": (
        as_text(
            [
                ["EURUSD"],
                ["", "ATM", "", "25D RR", "", "25D BF", ""],
                ["Exp", *3 * ["Bid", "Ask"]],
                ["1M", 7.4, 7.6, -0.5, -0.3, 0.1, 0.3],
                ["1Y", 7.9, 8.1, -0.7, -0.5, 0.2, 0.4],
            ]
        ),
        {"spot": 1.1, "rate": 0.03},
        "strangle_type",
    ),
    "market and model vols": (
        as_text(
            [
                ["Market vols"],
                ["", *STRIKES],
                ["3M", *vols(0)],
                ["6M", *vols(1)],
                [],
                ["Model vols"],
                ["", *STRIKES],
                ["3M", *vols(1)],
                ["6M", *vols(0)],
            ]
        ),
        {"forward": "251.5,254"},
        "table",
    ),
}
