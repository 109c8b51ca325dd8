import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import lognorm

from tests.support import call, check_density, codes, sabr


@pytest.mark.parametrize("method", ["pde", "hagan_lognormal"])
def test_a_flat_smile_has_a_lognormal_density(method):
    density = call("density", model=sabr(0.4, 1, 0, 0, method=method))
    exact = lognorm(0.4, scale=np.exp(-0.08))
    assert density["pdf"] == pytest.approx(exact.pdf(density["points"]), rel=2e-3, abs=1e-7)
    assert density["cdf"] == pytest.approx(exact.cdf(density["points"]), abs=5e-5)
    assert density["arbitrage_free"]
    assert max(atom["probability"] for atom in density["atoms"]) < 1e-7


def test_a_negative_density_is_shown_where_quantlib_finds_it():
    model = sabr(0.05, 0.5, -0.3, 0.45, 0.03, 15.0, method="hagan_lognormal")
    density = call("density", model=model)
    section = ql.SabrSmileSection(15.0, 0.03, [0.05, 0.5, 0.45, -0.3])
    points = np.array(density["points"])
    points = points[(points > 1e-4) & (points < 0.1)]
    wanted = np.array([section.density(point, 1.0, 1e-2 * point) for point in points])
    flagged = [any(low <= x <= high for low, high in density["negative_regions"]) for x in points]
    assert (wanted < 0).any()
    assert flagged == list(wanted < 0)
    assert min(density["pdf"]) < 0
    assert min(density["probabilities"]) < 0
    assert codes(density) == ["barrier_mass", "negative_density"]
    assert "pde" in density["warnings"][1]["message"]
    check_density(density, model, 0.03)


@pytest.mark.parametrize("method", ["hagan_lognormal", "hagan_normal", "hagan_2014"])
def test_formulas_keep_the_promises_that_do_not_need_positivity(method):
    random = np.random.default_rng(5)
    for _ in range(60):
        expiry, beta = 10 ** random.uniform(-2.5, 1.4), random.choice([0, 0.3, 0.5, 0.9, 1])
        vol, nu = random.uniform([0.05, 0], [1, 1.3]) / max(expiry, 0.3) ** 0.5
        params = (vol * 0.03 ** (1 - beta), beta, random.uniform(-0.9, 0.9), nu)
        model = sabr(*params, 0.01, expiry, method=method, shift=0.02)
        check_density(call("density", model=model), model, 0.01)
