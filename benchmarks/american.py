"""The backward PDE beside QuantLib's finite differences, at equal accuracy.

QuantLib is given the smallest square grid whose error is no larger than ours. Where even a large
one does not get there, its time is that of the large one, which flatters it.
"""

import math
from functools import partial

import numpy as np
import QuantLib as ql

from benchmarks.harness import race, ratio_header, ratio_row, real_market
from pricing.market.american import without_early_exercise
from pricing.market.dividends import Dividend
from pricing.market.financing import Financing
from pricing.market.quotes import RawSmile
from tests.references.quantlib import black_scholes, finite_differences, today
from tests.support import call, local_vol, with_carry

SPOT, RATE = 256.7, 0.04
DIVIDENDS = [(35 + 91 * k, 0.26) for k in range(10)]  # days and amounts
SAMPLED_QUOTES = 40
GRIDS = (25, 50, 100, 200, 400, 800, 1600, 3200)


def raw_smile(smile):
    is_call = [kind == "call" for kind in smile["option_types"]]
    sides = {"bids": smile["bids"], "asks": smile["asks"], "is_call": is_call}
    sides["discount"] = math.exp(-RATE * smile["expiry"])
    return RawSmile(smile["expiry"], None, "price", smile["strikes"], **sides)


def financing():
    dividends = tuple(Dividend(days / 365, amount) for days, amount in DIVIDENDS)
    return Financing(spot=SPOT, zero_rates=((1.0, RATE),), dividends=dividends)


def sampled_options(smiles):
    """Some of the chain's out-of-the-money options, each with a pricer at its own implied vol."""
    terms = {"exercise": "american", "spot": SPOT, "rate": RATE, "smiles": smiles}
    terms["dividends"] = [{"time": days / 365, "amount": amount} for days, amount in DIVIDENDS]
    results = call("calibrate", model={"type": "heston"}, market=terms, include=[])["results"]
    quotes = [
        (fitted, strike, vol)
        for fitted in results[0]["smiles"]
        for strike, vol in zip(fitted["strikes"], fitted["market_vols"], strict=True)
    ]
    for fitted, strike, vol in quotes[:: len(quotes) // SAMPLED_QUOTES]:
        is_call, days = strike >= fitted["forward"], round(365 * fitted["expiry"])
        process = black_scholes(SPOT, RATE, fitted["early_exercise"]["borrow"], vol)
        pricer = partial(finite_differences, process, is_call, strike, days, DIVIDENDS)
        raw = RawSmile(days / 365, fitted["forward"], "price", [strike], is_call=[is_call])
        yield raw._replace(discount=fitted["discount"]), pricer


def chain():
    if not (market := real_market("aapl_yfinance_2025-10-06.prices")):
        print("The AAPL chain is not here, as we may not redistribute it.")
        return
    smiles, options = market["smiles"], list(sampled_options(market["smiles"]))

    def converged(pricer, **exercise):
        return 2.0 * pricer(800, 1600, **exercise) - pricer(800, 800, **exercise)

    exact = np.array([converged(pricer) for _, pricer in options])
    misses = []
    for (raw, pricer), price in zip(options, exact, strict=True):
        european = without_early_exercise({0: raw._replace(quotes=[price])}, financing())[0]
        misses.append(european.raw.quotes[0] - converged(pricer, american=False))
    error = math.sqrt(np.mean(np.square(misses)))
    for size in GRIDS:
        prices = np.array([pricer(size, size) for _, pricer in options])
        if (peer_error := math.sqrt(np.mean((prices - exact) ** 2))) <= error:
            break
    raws = dict(enumerate(map(raw_smile, smiles)))
    count = sum(len(smile["strikes"]) for smile in smiles)
    ours, peer = race(
        partial(without_early_exercise, raws, financing()),
        lambda: [pricer(size, size) for _, pricer in options],
        rounds=3,
    )
    work = (
        f"AAPL's borrows and premiums, to {error:.1e}; QuantLib prices its {count:,} quotes once, "
        f"on {size} by {size}, to {peer_error:.1e}"
    )
    ratio_row(work, ours, peer * count / len(options), 5)


def barriers():
    """Six of Haug's (2007) knock-outs, for which QuantLib also has the exact price."""
    process, model = black_scholes(100, 0.08, 0.04, 0.25), local_vol((0.4, [0.0], [0.25]))
    model, options, requests = with_carry(model, 100, 0.08, 0.04), [], []
    for kind, name, level in (
        (ql.Barrier.DownOut, "down_out", 95),
        (ql.Barrier.UpOut, "up_out", 105),
    ):
        for strike in (90, 100, 110):
            payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
            options.append(
                ql.BarrierOption(kind, level, 3, payoff, ql.EuropeanExercise(today() + 182))
            )
            product = {"type": "barrier", "barrier_type": name, "barrier": level, "rebate": 3}
            requests.append(product | {"strike": strike, "expiry": "182D"})

    def quantlib(engine_type, *grid):
        for option in options:
            option.setPricingEngine(engine_type(process, *grid))
        return np.array([option.NPV() for option in options])

    def ours():
        replies = (
            call("exotics", model=model, product=p, engine={"type": "pde"}) for p in requests
        )
        return np.array([reply["price"] for reply in replies])

    exact = quantlib(ql.AnalyticBarrierEngine)
    error = np.abs(ours() - exact).max()
    size = GRIDS[-1]  # its error falls only as the spacing, so no grid in reach gets to ours
    on_grid = partial(quantlib, ql.FdBlackScholesBarrierEngine, size, size, 2)
    peer_error, (seconds, peer) = np.abs(on_grid() - exact).max(), race(ours, on_grid, rounds=2)
    work = (
        f"A barrier from JSON to JSON, to {error:.1e}; `FdBlackScholesBarrierEngine` on "
        f"{size:,} by {size:,}, to {peer_error:.1e}"
    )
    ratio_row(work, seconds / len(options), peer / len(options), 20)


def main():
    ratio_header()
    barriers()
    chain()
