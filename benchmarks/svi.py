"""SVI beside QuantLib, which fits each slice alone and takes most of a minute on SPX."""

import time

import numpy as np
import QuantLib as ql

from benchmarks.harness import header, milliseconds, real_market, row
from tests.references.svi import crosses, has_butterfly, raws_of, variance
from tests.support import fit_all

# The lowest RMSE in bp that a long search found with no butterfly or calendar arbitrage.
BEST_KNOWN = {"btc_deribit_2026-05-21": 43.8, "spx_cboe_2022-06-10": 86.4}
TIMES_FASTER = 30


def ours(smiles):
    return raws_of(fit_all(smiles, "svi", weighting="equal")[0]["model"])


def quantlibs(smiles):
    today, raws = ql.Settings.instance().evaluationDate, []
    for smile in smiles:
        days, forward = max(round(365 * smile["expiry"]), 1), smile["forward"]
        # Its expiries are whole days, so it is given the vols that keep each total variance.
        vols = np.multiply(smile["quotes"], (365 * smile["expiry"] / days) ** 0.5).tolist()
        atm, guess = float(np.interp(forward, smile["strikes"], vols)), [ql.nullDouble()] * 5
        quotes = (today + days, forward, smile["strikes"], False, atm, vols)
        section = ql.SviInterpolatedSmileSection(*quotes, *guess, *[False] * 5, False)
        raws.append((section.a(), section.b(), section.rho(), section.m(), section.sigma()))
    return raws


def measured(fit, smiles):
    """CPU seconds, RMSE in bp, slices with butterfly arbitrage, and neighbours that cross."""
    start = time.process_time()
    raws = fit(smiles)
    seconds, errors = time.process_time() - start, []
    for raw, smile in zip(raws, smiles, strict=True):
        total = variance(raw, np.log(np.divide(smile["strikes"], smile["forward"])))
        errors.extend(np.sqrt(total / smile["expiry"]) - smile["quotes"])
    rmse = 1e4 * np.sqrt(np.mean(np.square(errors)))
    return seconds, rmse, sum(map(has_butterfly, raws)), sum(map(crosses, raws, raws[1:]))


def main():
    header("Market", "Fitted by", "CPU time", "RMSE, bp", "Butterfly", "Calendar", "Targets met")
    for name, best in BEST_KNOWN.items():
        if (market := real_market(name)) is None:
            row(name, "not here", *[""] * 5)
            continue
        smiles = market["smiles"]
        ours(smiles[:2])  # loads the kernels
        own, peer = measured(ours, smiles), measured(quantlibs, smiles)
        met = peer[0] >= TIMES_FASTER * own[0] and own[1] <= 1.05 * best and not any(own[2:])
        verdict = f"{'yes' if met else 'NO'}: {peer[0] / own[0]:.0f} times as fast"
        for who, figures, note in (("smilecal", own, verdict), ("QuantLib", peer, "")):
            row(name, who, milliseconds(figures[0]), f"{figures[1]:.1f}", *figures[2:], note)
