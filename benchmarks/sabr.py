"""SABR beside QuantLib."""

import sys

import numpy as np
import QuantLib as ql

from benchmarks import empty_service
from benchmarks.harness import body_of, poster, race, ratio_header, ratio_row, swaption_cube
from pricing.market.cleaning import clean
from pricing.market.quotes import RawSmile
from pricing.models.sabr.fitting import SabrOptions, fit_sabr
from pricing.models.sabr.methods import METHODS
from tests.servers import running_server


def our_fits(smiles, method):
    """From Python lists to parameters, standard errors and fitted vols."""
    raw = [
        RawSmile(s["expiry"], s["forward"], s["quote_type"], s["strikes"], s["quotes"])
        for s in smiles
    ]
    return fit_sabr(clean(raw), SabrOptions(method=METHODS[method]))


def quantlib_fits(smiles):
    """Beta held at 0, equal weights, one start near the answer."""
    fits = []
    for smile in smiles:
        quotes, held, one_start = smile["quotes"], (False, True, False, False), (0.002, False, 1)
        market = (smile["strikes"], quotes, smile["expiry"], smile["forward"])
        start = (quotes[len(quotes) // 2], 0.0, 0.4, 0.0)
        fit = ql.SABRInterpolation(
            *market, *start, *held, False, None, None, *one_start, 0.0, ql.Normal
        )
        fits.append((fit.alpha(), fit.rho(), fit.nu()))
    return fits


def quantlib_no_arbitrage_smile():
    section = ql.NoArbSabrSmileSection(5.0, 0.04, [0.04, 0.5, 0.4, -0.2])
    for strike in np.linspace(0.02, 0.06, 11):
        section.optionPrice(strike)


def main():
    cube = swaption_cube()
    ratio_header()
    for burst, how in ((5, "five cubes a turn"), (1, "one cube a turn, so with cold caches")):
        calls = (lambda: our_fits(cube, "hagan_normal"), lambda: quantlib_fits(cube))
        work = f"{len(cube)} formula fits in process; `SABRInterpolation` ({how})"
        ratio_row(work, *race(*calls, rounds=150 // burst, burst=burst), 5)

    def peer_per_smile():
        for _ in cube:
            quantlib_no_arbitrage_smile()

    ours, peer = race(lambda: our_fits(cube, "pde"), peer_per_smile, rounds=3)
    work = "One PDE calibration, on average; one `NoArbSabrSmileSection` built and priced"
    ratio_row(work, ours / len(cube), peer / len(cube), 4)

    empty_command = (sys.executable, empty_service.__file__)
    with running_server() as server, running_server(command=empty_command, until="/empty") as empty:

        def calibrate(smiles, method="hagan_normal"):
            return poster(server, "/v1/calibrate", body_of(smiles, method=method))

        ours, peer = race(calibrate(cube), lambda: quantlib_fits(cube), rounds=60)
        ratio_row("The formula cube over HTTP; QuantLib in process", ours, peer, 1)
        nothing = poster(empty, "/empty", body_of(cube[:1], method="hagan_normal"))
        ours, peer = race(calibrate(cube[:1]), nothing, rounds=2000)
        ratio_row("One formula fit over HTTP; an empty FastAPI route", ours, peer, 0.5)
        for method, rounds in (("hagan_normal", 20), ("pde", 1)):
            large, small = race(
                calibrate(10 * cube, method), calibrate(cube, method), rounds=rounds
            )
            ratio_row(f"Ten `{method}` cubes in one request; one cube", large, small, 1 / 12)
