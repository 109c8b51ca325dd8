import math

import mpmath as mp
import numpy as np
import pytest

from pricing.compiled import floats
from pricing.vanilla.vols import BLACK, NORMAL
from tests.references import exact

DEVIATIONS = [1e-7, 1e-4, 0.003, 0.05, 0.3, 0.99, 1.01, 2.5, 6.0]
DISTANCES = [0, 1e-9, 1e-3, 0.1, 0.7, 1.3, 2, 4, 8, 11.9, 12.1, 21, 37, 80]


@pytest.mark.parametrize(
    ("convention", "formula"), [(BLACK, exact.black), (NORMAL, exact.bachelier)]
)
@pytest.mark.parametrize("deviation", DEVIATIONS)
def test_prices_and_implied_vols_match_mpmath(convention, formula, deviation):
    offsets = floats([side * z * deviation for z in DISTANCES for side in (1, -1)])
    strikes = 1 + offsets if convention.normal else np.exp(offsets)
    wanted = floats([mp.log(formula(1, strike, deviation)) for strike in strikes])
    vols = np.full(strikes.size, deviation)
    assert convention.log_prices(vols, strikes, 1.0, 1.0) == pytest.approx(
        wanted, rel=2e-15, abs=4e-14
    )
    # At a deviation of 6 the Black price is so near its ceiling that it fixes fewer digits.
    tolerance = 1e-14 if deviation < 6 else 1e-13
    assert convention.vols(wanted, strikes, 1.0, 1.0) == pytest.approx(vols, rel=tolerance, abs=0)


@pytest.mark.parametrize("convention", [BLACK, NORMAL])
def test_inversion_converges_everywhere(convention):
    random = np.random.default_rng(1)
    vols = 10 ** random.uniform(-6, 0.9, 200_000)
    strikes = np.exp(random.choice([-1, 1], vols.size) * 10 ** random.uniform(-8, 1.5, vols.size))
    log_prices = convention.log_prices(vols, strikes, 1.0, 1.0)
    assert np.abs(convention.vols(log_prices, strikes, 1.0, 1.0) / vols - 1).max() < 1e-11


def test_limits():
    strikes = floats([2.0, 2.0, 2.0, -1.0])
    vols = BLACK.vols(floats([-math.inf, 0.0, 0.1, -3.0]), strikes, 1.0, 1.0)
    assert vols[0] == 0
    assert np.isnan(vols[1:]).all()
    assert NORMAL.log_prices(floats(0.0), floats(1.0), 1.0, 1.0)[0] == -math.inf
