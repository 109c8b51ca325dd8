"""A repaired market keeps what a fit weighs its quotes by. The quotes are synthetic."""

import numpy as np
import pytest

from benchmarks.prediction import humps
from tests.support import call, fit_all, heston, price

STRIKES = np.linspace(80, 120, 21)


def noisy_smile():
    vols = price(heston(0.04, 2, 0.05, 0.9, -0.7), STRIKES, expiry=0.5)["black_vols"]
    vols = vols + np.random.default_rng(0).normal(0, 3e-3, 21)
    smile = {"expiry": 0.5, "forward": 100, "quote_type": "black_vol", "strikes": STRIKES}
    return smile | {"quotes": vols, "bids": list(vols - 5e-3), "asks": list(vols + 5e-3)}


def repaired(smile):
    reply = call("arbitrage", market={"smiles": [smile]}, repair=True)
    assert reply["changes"]
    assert call("arbitrage", market=reply["repaired"])["arbitrage_free"]
    return reply["repaired"]["smiles"][0]


def test_spreads_and_weights_are_kept_and_the_fit_stays_smooth():
    smile = noisy_smile() | {"weights": [1] * 20 + [0.5]}
    smile["bids"][0] = smile["asks"][0] = None
    result = repaired(smile)
    for name in ("bids", "asks", "weights"):
        assert result[name] == smile[name]
    (fitted,) = fit_all([result], "local_vol", include=["density"])[0]["smiles"]
    assert humps(fitted["density"]) == 1


@pytest.mark.parametrize("error", [0.04, -0.04])
def test_a_spread_follows_a_vol_that_had_to_leave_it(error):
    smile = noisy_smile()
    for name in ("quotes", "bids", "asks"):
        smile[name][10] += error
    bids, quotes, asks = (np.array(repaired(smile)[name]) for name in ("bids", "quotes", "asks"))
    assert abs(quotes[10] - smile["quotes"][10]) > 5e-3
    assert np.all((bids <= quotes) & (quotes <= asks))
    assert asks - bids == pytest.approx(0.01)
