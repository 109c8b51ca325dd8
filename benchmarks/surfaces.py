"""Heston and local vol beside QuantLib."""

import time
import tracemalloc

import numpy as np
import QuantLib as ql

from benchmarks.harness import (
    body_of,
    header,
    poster,
    race,
    ratio_header,
    ratio_row,
    real_market,
    row,
)
from pricing.calibration.parameters import Constraints
from pricing.calibration.surface_market import one_surface
from pricing.market.cleaning import clean
from pricing.market.quotes import RawSmile, Weighting
from pricing.models.heston.fitting import fit_heston
from pricing.models.local_vol.fitting import fit_local_vol
from tests.servers import running_server

TODAY, DAY_COUNT = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
COLUMNS = ("strikes", "quotes", "bids", "asks")


def quoted(smiles, weighting):
    raw = [
        RawSmile(s["expiry"], s["forward"], s["quote_type"], *map(s.get, COLUMNS)) for s in smiles
    ]
    return one_surface(clean(raw, weighting), None)


def our_heston(smiles):
    return fit_heston(quoted(smiles, Weighting.EQUAL), Constraints())


def our_local_vol(smiles):
    return fit_local_vol(quoted(smiles, Weighting.AUTO))


def quantlib_market(smiles):
    """Quotes as (days, strike over forward, vol), and a spot and curve that make the forward 1."""
    quotes = [
        (max(round(365 * smile["expiry"]), 1), strike / smile["forward"], vol)
        for smile in smiles
        for strike, vol in zip(smile["strikes"], smile["quotes"], strict=True)
    ]
    return (
        quotes,
        ql.makeQuoteHandle(1.0),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.0, DAY_COUNT)),
    )


def quantlib_heston(smiles):
    quotes, spot, flat = quantlib_market(smiles)
    model = ql.HestonModel(ql.HestonProcess(flat, flat, spot, 0.1, 1.0, 0.1, 0.5, -0.5))
    engine, helpers = ql.AnalyticHestonEngine(model, 64), []
    for days, strike, vol in quotes:
        terms = (ql.Period(days, ql.Days), ql.NullCalendar(), 1.0, strike, ql.makeQuoteHandle(vol))
        helpers.append(
            ql.HestonModelHelper(*terms, flat, flat, ql.BlackCalibrationHelper.ImpliedVolError)
        )
        helpers[-1].setPricingEngine(engine)
    model.calibrate(
        helpers, ql.LevenbergMarquardt(1e-8, 1e-8, 1e-8), ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8)
    )


def quantlib_andreasen_huge(smiles):
    quotes, spot, flat = quantlib_market(smiles)
    options = ql.CalibrationSet()
    for days, strike, vol in quotes:
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if strike >= 1 else ql.Option.Put, strike)
        options.push_back(
            (ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + days)), ql.SimpleQuote(vol))
        )
    kind = ql.AndreasenHugeVolatilityInterpl
    kind(options, spot, flat, flat, kind.Linear, kind.CallPut).calibrationError()


def once(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def denser(smiles, factor):
    """The same smiles with `factor` times the quotes, by interpolation."""

    def stretched(values):
        return np.interp(
            np.linspace(0, len(values) - 1, factor * len(values)), range(len(values)), values
        )

    return [
        smile | {column: stretched(smile[column]).tolist() for column in COLUMNS}
        for smile in smiles
    ]


def peak_bytes(fit, smiles):
    tracemalloc.start()
    fit(smiles)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main():
    markets = [real_market(name) for name in ("dax_2002", "sx5e_2010", "spx_cboe_2022-06-10")]
    if not all(markets):
        print("Skipped: these run on market data that we may not redistribute.")
        return
    dax, sx5e, spx = (market["smiles"] for market in markets)
    ratio_header()
    with running_server() as server:
        over_http = poster(server, "/v1/calibrate", body_of(dax, type="heston"))
        ours, remote, peer = race(
            lambda: our_heston(dax), over_http, lambda: quantlib_heston(dax), rounds=15
        )
    ratio_row("Heston on the DAX surface in process; `AnalyticHestonEngine`", ours, peer, 25)
    ratio_row("The same over HTTP; QuantLib in process", remote, peer, 18)
    (ours,) = race(lambda: our_heston(spx), rounds=3)
    ratio_row("Heston on the whole SPX chain", ours, once(lambda: quantlib_heston(spx)), 40)
    ours, chain, peer = race(
        lambda: our_local_vol(sx5e),
        lambda: our_local_vol(spx),
        lambda: quantlib_andreasen_huge(sx5e),
        rounds=11,
    )
    ratio_row("Local vol on the SX5E table; Andreasen-Huge", ours, peer, 5)
    ratio_row("Local vol on the whole SPX chain; Andreasen-Huge on SX5E", chain, peer, 0.2)

    print()
    header("Four times the SPX quotes", "Time", "Peak memory")
    dense = denser(spx, 4)
    for name, fit in (("Heston", our_heston), ("Local vol", our_local_vol)):
        large, small = race(lambda fit=fit: fit(dense), lambda fit=fit: fit(spx), rounds=3)
        row(
            name,
            f"{large / small:.1f} times",
            f"{peak_bytes(fit, dense) / peak_bytes(fit, spx):.1f} times",
        )
