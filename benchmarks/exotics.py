"""The Heston Asian of Ballestra, Pacelli and Zirilli (2007), beside QuantLib's simulation."""

import math
from functools import partial

import numpy as np
import QuantLib as ql

from benchmarks.harness import peak_bytes, race, ratio_header, ratio_row
from benchmarks.surfaces import TODAY
from tests.support import call, heston, with_carry

PARAMS, SPOT, RATE = (0.09, 11.35, 0.022, 0.618, -0.5), 120.0, 0.05
PEER_PATHS = 50_000


def ours(strike, paths=100_000, seed=1):
    product = {"type": "asian", "strike": strike, "expiry": 1, "fixings": np.arange(1, 13) / 12}
    engine = {"type": "monte_carlo", "paths": paths, "seed": seed}
    return call(
        "exotics", model=with_carry(heston(*PARAMS), SPOT, RATE, 0), product=product, engine=engine
    )


def quantlib(strike, control):
    """With antithetic paths and one step a fixing, which flatters it: that leaves a bias."""
    days = ql.Actual360()
    rate, none = (ql.YieldTermStructureHandle(ql.FlatForward(TODAY, r, days)) for r in (RATE, 0.0))
    process = ql.HestonProcess(rate, none, ql.makeQuoteHandle(SPOT), *PARAMS)
    dates, payoff = (
        [TODAY + 30 * k for k in range(1, 13)],
        ql.PlainVanillaPayoff(ql.Option.Call, strike),
    )
    option = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic, 0.0, 0, dates, payoff, ql.EuropeanExercise(dates[-1])
    )
    settings = {"antitheticVariate": True, "requiredSamples": PEER_PATHS, "seed": 1}
    option.setPricingEngine(
        ql.MCDiscreteArithmeticAPHestonEngine(process, "pr", controlVariate=control, **settings)
    )
    return option.NPV(), option.errorEstimate()


def main():
    ratio_header()
    for strike, control, paths in (
        (100, False, 100_000),
        (100, True, 100_000),
        (123, True, 100_000),
    ):
        replies = [ours(strike, paths, seed) for seed in range(3)]
        error = math.sqrt(np.mean([reply["std_error"] ** 2 for reply in replies]))
        price, peer_error = quantlib(strike, control)
        seconds, peer = race(
            partial(ours, strike, paths), partial(quantlib, strike, control), rounds=1
        )
        how = "with its geometric control" if control else "as it comes"
        work = f"Strike {strike}, {paths:,} paths: {replies[0]['price']:.4f} ± {error:.5f}"
        # The peer's error falls as the root of its paths, so its time is scaled to our error.
        peer *= (peer_error / error) ** 2
        ratio_row(f"{work}; QuantLib {how}: {price:.4f}", seconds, peer, 20)
    many, few = (peak_bytes(partial(ours, 100, paths)) for paths in (2_000_000, 200_000))
    print(f"\nTen times the paths take {many / few:.2f} times the memory.")
