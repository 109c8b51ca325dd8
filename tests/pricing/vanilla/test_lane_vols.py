import numpy as np
import pytest

from pricing.compiled import floats
from pricing.vanilla.lane_vols import vols_near
from pricing.vanilla.vols import BLACK, NORMAL, VolConvention


def implied(log_prices, guesses, strikes, convention):
    vols, slopes = np.empty((2, strikes.size))
    smile = (np.array([0, strikes.size]), strikes, floats(1.0), floats(1.0), floats([convention]))
    vols_near(log_prices, guesses, *smile, vols, slopes)
    return vols, slopes


@pytest.mark.parametrize("convention", [NORMAL, BLACK, VolConvention(False, 0.5)])
def test_vols_come_back_from_a_poor_guess(convention):
    random = np.random.default_rng(0)
    vols, strikes = 10 ** random.uniform(-4, 0.8, 1003), np.exp(random.normal(0, 1, 1003))
    strikes[:50] = 1.0

    def log_prices(factor):
        return convention.log_prices(factor * vols, strikes, 1.0, 1.0)

    guesses = vols * 10 ** random.uniform(-1, 0.5, vols.size)
    found, slopes = implied(log_prices(1.0), guesses, strikes, convention)
    assert found == pytest.approx(vols, rel=1e-11)
    rise = log_prices(1 + 1e-5) - log_prices(1 - 1e-5)
    assert slopes == pytest.approx(2e-5 * vols / rise, rel=1e-5)


def test_a_price_out_of_range_has_no_vol():
    found, _ = implied(floats([0.1, np.nan, -np.inf]), np.full(3, 0.2), np.ones(3), BLACK)
    np.testing.assert_array_equal(found, [np.nan, np.nan, 0.0])
