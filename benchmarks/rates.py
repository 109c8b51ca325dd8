"""The swaption cube beside QuantLib's, and how far fitted caplet smiles miss their caps."""

import json
import math
import time
from functools import partial

import numpy as np
import QuantLib as ql

from app.protocol.parsing import parse
from app.runtime.garbage import settle
from app.tasks.calibrate import calibration_of
from app.tasks.endpoints import CALIBRATE
from app.tasks.shared.plan import attempt
from benchmarks.harness import header, milliseconds, ratio_header, ratio_row, row
from pricing.models.sabr.fitting import SabrOptions
from pricing.models.sabr.methods import METHODS
from pricing.models.sabr_cube.fitting import fit_cube as fit_to
from schemas.calibration import CalibrateRequest
from schemas.times import years_of
from tests.rates import cube_vols, fit_cube, real_caps, real_cube
from tests.support import DATA, call, outside_data

TIMES_FASTER = {"hagan_normal": 20, "pde": 1}


def quantlibs_cube(data):
    """A function that builds and calibrates it, on an annual Ibor index and the file's curve."""
    today = ql.Settings.instance().evaluationDate = ql.DateParser.parseISO(data["valuation_date"])
    given, atm, smiles = data["curves"]["discount"], data["atm"], data["market"]["smiles"]
    dates, calendar = list(map(ql.DateParser.parseISO, given["dates"])), ql.NullCalendar()
    curve = ql.DiscountCurve([today, *dates[1:]], given["discounts"], ql.Actual365Fixed())
    curve.enableExtrapolation()
    terms, year = (0, ql.USDCurrency(), calendar), ql.Period("1Y")
    handle, rule, basis = ql.YieldTermStructureHandle(curve), ql.Unadjusted, ql.Actual360()
    ibor = ql.IborIndex("annual", year, *terms, rule, False, basis, handle)
    index = ql.SwapIndex("swap", year, *terms, year, rule, basis, ibor)
    names = [smile["id"].split("x") for smile in smiles]
    expiries, tenors = (
        list(map(ql.Period, dict.fromkeys(each))) for each in zip(*names, strict=True)
    )
    offsets = smiles[0]["strikes"]

    def quote(value):
        return ql.QuoteHandle(ql.SimpleQuote(value))

    spreads = [
        [quote((vol - smile["quotes"][offsets.index(0)]) / 1e4) for vol in smile["quotes"]]
        for smile in smiles
    ]
    guesses = [[quote(value) for value in (0.009, 0.0, 0.4, 0.1)] for _ in smiles]
    lines = (list(map(ql.Period, atm[name])) for name in ("expiries", "tenors"))
    vols = ql.Matrix((np.array(atm["quotes"]) / 1e4).tolist())
    matrix = ql.SwaptionVolatilityMatrix(
        calendar, rule, *lines, vols, ql.Actual365Fixed(), False, ql.Normal
    )

    def calibrated():
        cube = ql.SabrSwaptionVolatilityCube(
            ql.SwaptionVolatilityStructureHandle(matrix),
            *(expiries, tenors, offsets, spreads, index, index, False, guesses),
            isParameterFixed=[False, True, False, False],
            isAtmCalibrated=True,
            maxErrorTolerance=0.01,
            singlePassCalibration=True,
        )
        cube.volatility(1.0, 1.0, 0.04, True)
        return cube

    return calibrated


def cpu_race(*calls, rounds=7):
    """The median CPU seconds of each call. They take turns, after one that is not counted."""
    times = np.empty((rounds + 1, len(calls)))
    for (turn, number), _ in np.ndenumerate(times):
        start = time.process_time()
        calls[number]()
        times[turn, number] = time.process_time() - start
    return np.median(times[1:], axis=0)


def speeds(data):
    """QuantLib's quotes are made beforehand. Ours are too, or else they are the request's bytes."""
    settle()
    ratio_header()
    market = {"smiles": real_cube(data)}
    for method, at_least in TIMES_FASTER.items():
        request = {"model": {"type": "sabr_cube", "method": method}, "market": market}
        body = json.dumps(request | {"include": []}).encode()
        parsed = parse(CalibrateRequest, body)
        cleaned = calibration_of(parsed.model, parsed.market, parsed, []).market
        for what, ours in (
            ("the whole route", partial(attempt, CALIBRATE.task, body, math.inf)),
            ("the fit alone", partial(fit_to, cleaned, SabrOptions(method=METHODS[method]))),
        ):
            seconds = cpu_race(ours, quantlibs_cube(data), rounds=11)
            ratio_row(f"USD cube by `{method}`, {what}", *seconds, at_least)


def accuracy(data):
    """Each cube's misses at the quotes of its own smiles, and at the ATM matrix."""
    ours, peer = fit_cube(real_cube(data))["model"], quantlibs_cube(data)()

    def peers_vols(expiry, tenor, offsets, forward):
        where = peer.optionDateFromTenor(ql.Period(expiry)), ql.Period(tenor)
        forward = peer.atmStrike(*where)
        return 1e4 * np.array([peer.volatility(*where, forward + k, True) for k in offsets])

    header("Cube", "RMS miss, bp", "Within 200 bp of the forward", "Worst ATM miss, bp")
    for name, vols_at in (("smilecal", partial(cube_vols, ours)), ("QuantLib", peers_vols)):
        smiles, atm = data["market"]["smiles"], data["atm"]
        offsets = np.array(smiles[0]["strikes"])
        misses = np.array(
            [vols_at(*s["id"].split("x"), offsets, s["forward"]) - s["quotes"] for s in smiles]
        )
        worst = max(
            abs(
                vols_at(atm["expiries"][i], atm["tenors"][j], [0.0], atm["forwards"][i][j])[0] - vol
            )
            for (i, j), vol in np.ndenumerate(atm["quotes"])
        )
        near = misses[:, np.abs(offsets) <= 0.02]
        row(name, *(f"{np.sqrt(np.mean(m**2)):.2f}" for m in (misses, near)), f"{worst:.2g}")


def caps():
    header("Grid", "Quotes", "Stripping", "RMS miss, bp", "Worst", "RMS from 2% to 6%, past 2Y")
    for name in ("euribor6m", "sofr"):
        request = real_caps(name)
        (seconds,) = cpu_race(partial(call, "caps", **request), rounds=1)
        fit = call("caps", **request, model={"type": "sabr"})["fit"]
        misses, strikes = (
            1e4 * np.array(fit["misses"], float),
            np.array(request["caps"][0]["strikes"]),
        )
        is_long = [years_of(cap["maturity"], None) > 2 for cap in request["caps"]]
        near = misses[is_long][:, (strikes >= 0.02) & (strikes <= 0.06)]
        figures = (1e4 * fit["rmse"], 1e4 * fit["max_error"], np.sqrt(np.mean(near**2)))
        row(name, misses.size, milliseconds(seconds), *(f"{figure:.1f}" for figure in figures))


def main():
    if not (DATA / "rates").exists():
        print("Skipped: these run on market data that we may not redistribute.")
        return
    data = outside_data("rates/cube_usd_2025-02-10.json")
    for table in (partial(speeds, data), partial(accuracy, data), caps):
        table()
        print()
