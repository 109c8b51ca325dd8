"""Caplet stripping, against QuantLib's premiums and a repricing that shares no code with it."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ndtr

from tests.rates import real_caps
from tests.support import call, codes, fit_all, price, refusal

FORWARD = 2 * math.expm1(0.015)
PERIODS = [
    {"fixing": t, "end": t + 0.5, "accrual": 0.5, "forward": FORWARD}
    | {"discount": math.exp(-0.03 * (t + 0.5))}
    for t in np.arange(0.5, 5, 0.5).tolist()
]
MATURITIES, STRIKES = [1, 2, 3, 5], [0.02, 0.03, 0.04]
FLAT = np.array([[80, 92, 96, 95], [70, 85, 91, 92], [78, 90, 95, 96]], float).T
# In bp, from QuantLib 1.44's BachelierCapFloorEngine, and a root search on those.
PREMIUMS = [
    [50.003778, 155.641424, 269.591223, 507.236677],
    [10.140129, 49.040040, 103.478913, 231.228790],
    [0.409714, 9.209356, 29.921334, 92.492749],
]
STEPWISE = [
    [80, 93.55170, 98.81439, 94.36618],
    [70, 89.87675, 97.08245, 92.81741],
    [78, 91.61048, 98.56796, 96.64327],
]


def grid(flat=FLAT, strikes=STRIKES, atm=(None,) * 4, periods=PERIODS, **more):
    caps = [
        {"maturity": maturity, "strikes": strikes, "quotes": list(quotes), "atm_quote": quote}
        for maturity, quotes, quote in zip(MATURITIES, flat, atm, strict=True)
    ]
    return {"periods": periods, "caps": caps, "quote_type": "normal_vol", "quote_unit": "bp"} | more


def time_value(smile, strike, vol):
    forward, deviation = smile["forward"], vol * math.sqrt(smile["expiry"])
    if smile["quote_type"] == "normal_vol":
        z = abs(strike - forward) / deviation
        return (
            smile["discount"]
            * deviation
            * (math.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * ndtr(-z))
        )
    low, high = sorted(level + smile.get("shift", 0) for level in (forward, strike))
    d = math.log(low / high) / deviation
    return smile["discount"] * (low * ndtr(d + deviation / 2) - high * ndtr(d - deviation / 2))


def check_reprices(request, reply, per_unit=1e4):
    """Every cap that was kept has its quoted time value, from the returned market alone."""
    dropped, count = {(each["cap"], each["index"]) for each in reply["dropped"]}, 0
    for number, cap in enumerate(request["caps"]):
        years = float(str(cap["maturity"]).rstrip("Y")) if "M" not in str(cap["maturity"]) else 1.5
        smiles = [
            smile
            for smile in reply["market"]["smiles"]
            if request["periods"][smile["id"]]["end"] < years + 0.1
        ]
        quoted = dict(enumerate(zip(cap["strikes"], cap["quotes"], strict=True)))
        if reply["atm"][number]:
            quoted[None] = reply["atm"][number]["strike"], cap["atm_quote"]
        for index, (strike, quote) in quoted.items():
            if (number, index) in dropped:
                continue
            vols = [np.interp(strike, smile["strikes"], smile["quotes"]) for smile in smiles]
            found = sum(time_value(s, strike, vol) for s, vol in zip(smiles, vols, strict=True))
            expected = sum(time_value(smile, strike, quote / per_unit) for smile in smiles)
            assert found == pytest.approx(expected, rel=1e-10, abs=0)
            count += 1
    return count


def vols_at(reply, strike):
    smiles = reply["market"]["smiles"]
    return 1e4 * np.array([s["quotes"][s["strikes"].index(strike)] for s in smiles])


def test_premiums_and_vols_are_quantlibs():
    reply = call("caps", **grid())
    assert (reply["dropped"], reply["warnings"]) == ([], [])
    assert pytest.approx(np.array(PREMIUMS), abs=6e-7) == 1e4 * np.array(reply["premiums"]).T
    for strike, vols in zip(STRIKES, STEPWISE, strict=True):
        assert vols_at(reply, strike) == pytest.approx(np.repeat(vols, [1, 2, 2, 4]), abs=6e-6)


@pytest.mark.parametrize("interpolation", ["stepwise", "linear"])
@pytest.mark.parametrize("kind", ["normal", "black"])
def test_every_cap_is_repriced_with_its_atm_column(kind, interpolation):
    periods = [p | {"forward": 0.02 + 0.004 * p["fixing"]} for p in PERIODS]
    request = grid(atm=[77, 89, 93, 93], periods=periods, interpolation=interpolation)
    if kind == "black":  # about 20%
        request |= {"quote_type": "black_vol", "shift": 0.01}
        for cap in request["caps"]:
            cap |= {"quotes": [25 * q for q in cap["quotes"]], "atm_quote": 25 * cap["atm_quote"]}
    reply = call("caps", **request)
    assert check_reprices(request, reply) == 16
    weights = np.array([p["accrual"] * p["discount"] for p in periods])
    par = weights @ [p["forward"] for p in periods] / weights.sum()
    assert reply["atm"][3]["strike"] == pytest.approx(par, rel=1e-14)
    if interpolation == "linear":
        assert np.diff(vols_at(reply, 0.02)[4:], 2) == pytest.approx([0, 0, 0], abs=1e-9)


@pytest.mark.parametrize("slope", [0, 0.003])
@pytest.mark.parametrize("strikes", [[], STRIKES])
def test_atm_caps_may_stand_alone_or_share_a_strike(slope, strikes):
    periods = [p | {"forward": FORWARD + slope * p["fixing"]} for p in PERIODS]
    request = grid(FLAT[:, : len(strikes)], strikes, [71, 85, 91, 92], periods)
    assert check_reprices(request, call("caps", **request)) == 4 + 4 * len(strikes)


def test_an_atm_quote_that_contradicts_the_grid_is_named():
    assert codes(call("caps", **grid(atm=[70, 85, 91, 120]))) == ["atm_differs"]
    request = grid(atm=[70, 88, None, None])
    for cap in request["caps"]:
        cap["atm_strike"] = 0.03
    (dropped,) = call("caps", **request)["dropped"]
    assert (dropped["cap"], dropped["index"]) == (1, None)
    assert "0.0085" in dropped["reason"]


def test_strikes_deep_in_the_money_keep_their_vols():
    request = grid(strikes=[-0.1, 0.03, 0.9])
    reply = call("caps", **request)
    assert reply["dropped"] == []
    assert vols_at(reply, -0.1)[:2] == pytest.approx([80, 92], abs=0.01)
    assert vols_at(reply, 0.9)[-1] == pytest.approx(96, abs=0.01)


@pytest.mark.parametrize(("cap", "quote"), [(2, 30), (1, 850), (0, 7000), (3, 9.2)])
def test_an_impossible_quote_is_dropped_and_not_its_neighbours(cap, quote):
    flat = FLAT.copy()
    flat[cap, 1] = quote
    reply = call("caps", **grid(flat))
    (dropped,) = reply["dropped"]
    assert (dropped["cap"], dropped["index"], dropped["strike"]) == (cap, 1, 0.03)
    assert "intrinsic value" in dropped["reason"]
    assert codes(reply) == ["quotes_dropped"]
    assert check_reprices(grid(flat), reply) == 11


def test_bad_quotes_and_maturities_cost_no_others():
    request = grid()
    request["caps"][1]["quotes"][:2] = [None, 0]
    request["caps"].append({"maturity": "7Y", "strikes": [0.03], "quotes": [90]})
    reply = call("caps", **request)
    assert [(d["cap"], d["index"]) for d in reply["dropped"]] == [(1, 0), (1, 1), (4, 0)]
    assert "no period ends" in reply["dropped"][2]["reason"]
    assert check_reprices(request, reply) == 10


def test_units_and_shifts_are_checked():
    assert refusal("caps", **grid(quote_unit=None))["code"] == "suspicious_units"
    assert refusal("caps", **grid(strikes=[2, 3, 4]))["code"] == "suspicious_units"
    in_percent = call("caps", **grid(strikes=[2, 3, 4], strike_unit="percent"))
    assert in_percent == call("caps", **grid())
    negative = [period | {"forward": -0.002} for period in PERIODS]
    assert (
        refusal("caps", **grid(periods=negative, quote_type="black_vol"))["code"] == "needs_shift"
    )


def test_an_ibor_cap_leaves_out_its_first_caplet_and_an_overnight_one_keeps_it():
    periods = [PERIODS[0] | {"fixing": 0.0, "end": 0.5}, *PERIODS]
    ibor = call("caps", **grid(periods=periods))
    assert (codes(ibor), ibor["premiums"]) == (["period_fixed"], call("caps", **grid())["premiums"])
    request = grid(periods=periods, backward_looking=True)
    overnight = call("caps", **request)
    expiries = [smile["expiry"] for smile in overnight["market"]["smiles"]]
    assert expiries == pytest.approx(np.arange(0, 5, 0.5) + 0.5 / 3)
    assert check_reprices(request, overnight) == 12


def test_an_overnight_caplet_is_quantlibs():
    """BlackCompoundingOvernightIndexedCouponPricer ends the decay at the last fixing, day 455."""
    for last_day, expected in ((455, 42.066132), (456, 42.083638)):
        period = {"fixing": 1, "end": last_day / 365, "accrual": 1, "discount": 1}
        request = {"periods": [period | {"forward": 0.0301124720}], "backward_looking": True}
        caps = [{"maturity": 1.25, "strikes": [0.03], "quotes": [0.01]}]
        reply = call("caps", **request, caps=caps, quote_type="normal_vol")
        assert 1e4 * reply["premiums"][0][0] == pytest.approx(expected, abs=2e-6)


def test_the_misses_are_those_of_the_fitted_smiles():
    strikes = [0.01, 0.02, 0.03, 0.04, 0.06]
    flat = np.column_stack([FLAT[:, 0] + 9, FLAT, FLAT[:, 2] + 25])
    reply = call("caps", **grid(flat, strikes, model={"type": "sabr"}))
    smiles = reply["market"]["smiles"]
    models = [result["model"] for result in fit_all(smiles)]
    assert models == [result["model"] for result in reply["results"]]
    worth = sum(price(model, [0.04])["prices"][0] for model in models[:5])
    vol = brentq(lambda v: sum(time_value(s, 0.04, v) for s in smiles[:5]) - worth, 1e-3, 0.1)
    assert reply["fit"]["misses"][2][3] == pytest.approx(vol - 0.0095, abs=1e-11)
    assert reply["fit"]["max_error"] == np.abs(reply["fit"]["misses"]).max()
    assert (
        call("arbitrage", market=reply["market"])["warnings"][0]["code"] == "calendar_not_checked"
    )


@pytest.mark.parametrize(
    ("name", "last_caplets"),
    [
        ("euribor6m", [67.846, 80.288, 86.853, 77.325, 69.312]),
        ("sofr", [107.824, 105.050, 102.563, 93.797, 79.813]),
    ],
)
def test_real_grids_strip_and_fit(name, last_caplets):
    request = real_caps(name)
    reply = call("caps", **request, model={"type": "sabr", "method": "hagan_normal"})
    assert reply["dropped"] == []
    assert check_reprices(request, reply) > 190
    ends = np.array([period["end"] for period in request["periods"]])
    places = [np.abs(ends - years).argmin() for years in (1, 2, 5, 10, 20)]
    # The reference has a calendar and a spot lag, and these periods have neither.
    assert vols_at(reply, 0.03)[places] == pytest.approx(last_caplets, abs=0.25)
    assert "failed" not in {result["status"] for result in reply["results"]}
    assert np.isfinite(np.array(reply["fit"]["misses"], float)).all()
