"""Each SABR method against the true model, and the two-factor PDE beside QuantLib's."""

import itertools

import numpy as np
import QuantLib as ql

from benchmarks.harness import header, milliseconds, race, ratio_header, ratio_row, row
from benchmarks.surfaces import DAY_COUNT, TODAY, once
from pricing.models.sabr.base import SabrParams
from pricing.models.sabr.methods import METHODS
from pricing.smile.density import density
from pricing.vanilla.vols import BLACK
from tests.support import DATA, outside_data

# Expiry, and the values of nu that markets show there.
TERMS = ((0.25, (0.6, 1.2)), (2.0, (0.4, 0.7)), (10.0, (0.2, 0.4)))
DEVIATIONS = np.linspace(-2, 2, 20)
_FRESH = itertools.count()


def smile_of(method, expiry, **params):
    """Never the same twice, so that no solve comes from a cache."""
    params["alpha"] *= 1 + 1e-14 * next(_FRESH)
    return METHODS[method](params=SabrParams(**params), forward=1.0, expiry=expiry)


def scores(method):
    errors, with_arbitrage, count = [], 0, 0
    for expiry, nus in TERMS:
        strikes, misses = np.exp(0.25 * expiry**0.5 * DEVIATIONS), []
        rhos = (0.0,) if method == "ray" else (-0.6, 0.0, 0.3)
        for beta, rho, nu in itertools.product((0.3, 0.7), rhos, nus):
            params = {"alpha": 0.25, "beta": beta, "rho": rho, "nu": nu}
            smile, true = (smile_of(name, expiry, **params) for name in (method, "two_factor"))
            gaps = np.abs(smile.vols(strikes, BLACK) - true.vols(strikes, BLACK))
            misses.append(np.nanmax(gaps))
            with_arbitrage, count = (
                with_arbitrage + bool(density(smile).negative_regions),
                count + 1,
            )
        errors.append(f"{1e4 * np.median(misses):.0f}")
    return errors, f"{with_arbitrage} of {count}"


def quantlib_vols(case, grid):
    flat = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.0, DAY_COUNT))
    alpha, beta, rho, nu = (case["params"][name] for name in ("alpha", "beta", "rho", "nu"))
    engine, values = ql.FdSabrVanillaEngine(1.0, alpha, beta, nu, rho, flat, *grid), []
    exercise = ql.EuropeanExercise(TODAY + round(365 * case["expiry"]))
    for strike in case["strikes"]:
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), exercise)
        option.setPricingEngine(engine)
        values.append(option.NPV() - max(1 - strike, 0))
    return BLACK.vols(np.log(values), np.array(case["strikes"]), 1.0, case["expiry"])


def beside_quantlib():
    case = outside_data("reference/sabr_exact.json")[4]

    def ours():
        smile = smile_of("two_factor", case["expiry"], **case["params"])
        return smile.vols(np.array(case["strikes"]), BLACK)

    def miss(vols):
        return f"{1e4 * np.abs(vols - case['black_vols']).max():.1f} bp"

    (seconds,) = race(ours, rounds=9)
    ratio_header()
    for grid in ((25, 100, 25), (50, 400, 50)):
        peer = once(lambda grid=grid: quantlib_vols(case, grid))
        work = f"20 strikes, {miss(ours())} from Antonov's simulation; `FdSabrVanillaEngine` {grid}"
        ratio_row(f"{work}, {miss(quantlib_vols(case, grid))}", seconds, peer, 3)


def main():
    errors = (f"Error at {expiry:g}y, bp" for expiry, _ in TERMS)
    header("Method", *errors, "Smiles with arbitrage", "20 vols")
    strikes, params = np.exp(0.35 * DEVIATIONS), {"alpha": 0.25, "beta": 0.5, "rho": 0.0, "nu": 0.5}
    for name in METHODS:
        (seconds,) = race(lambda m=name: smile_of(m, 2.0, **params).vols(strikes, BLACK), rounds=30)
        errors, with_arbitrage = scores(name)
        row(f"`{name}`", *errors, with_arbitrage, milliseconds(seconds))
    if DATA.exists():
        print()
        beside_quantlib()
