"""Black implied vols beside the fastest libraries that we know of, where those are installed.

They are `lbriv`, a port of Jaeckel's "Let's be rational", and `pyfeng`.
"""

import time
from contextlib import suppress

import numpy as np

from benchmarks.harness import header, milliseconds, row
from pricing.vanilla.conversion import log_time_values, option_prices
from pricing.vanilla.vols import BLACK

COUNT, FORWARD = 100_000, 100.0


def solvers(prices, strikes):
    """Each goes from the prices of calls to their vols, over a year with no discounting."""
    is_call = np.ones(COUNT, np.bool_)

    def ours():
        log_prices = log_time_values(prices, strikes, FORWARD, 1.0, is_call)
        return BLACK.vols(log_prices, strikes, FORWARD, 1.0)

    yield "smilecal", ours
    with suppress(ImportError):
        import lbriv

        yield "lbriv", lambda: lbriv.vectorized_implied_vol_strikes(prices, FORWARD, strikes, q=1)
    with suppress(ImportError):
        import pyfeng

        yield "pyfeng", lambda: pyfeng.Bsm(None).impvol(prices, strikes, FORWARD, 1.0)


def main():
    random = np.random.default_rng(0)
    vols = random.uniform(0.05, 1.0, COUNT)
    strikes = FORWARD * np.exp(vols * random.uniform(-2.0, 5.0, COUNT))
    log_prices = BLACK.log_prices(vols, strikes, FORWARD, 1.0)
    prices = option_prices(log_prices, strikes, FORWARD, 1.0, np.ones(COUNT, np.bool_))
    calls = dict(solvers(prices, strikes))
    errors = {name: np.abs(call() / vols - 1).max() for name, call in calls.items()}
    times = {name: [] for name in calls}
    for _ in range(9):
        for name, call in calls.items():
            start = time.process_time()
            call()
            times[name].append(time.process_time() - start)
    header("Library", f"{COUNT:,} vols, CPU time", "Over ours", "Worst relative error")
    for name, own in times.items():
        ratio = np.median(own) / np.median(times["smilecal"])
        row(name, milliseconds(np.median(own)), f"{ratio:.2f}", f"{errors[name]:.1e}")
    if len(calls) == 1:
        print("\nTo see the peers, `pip install lbriv pyfeng`.")
