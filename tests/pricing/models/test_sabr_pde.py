import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import gamma, ncx2

from tests.references import exact
from tests.references.sabr_pde import vol_errors
from tests.support import call, check_density, codes, fit, outside_data, price, sabr, time_values


def test_hagans_example():
    """Hagan et al. (2014), figure 2.1, as converged by Le Floc'h and Kennedy's scheme."""
    model = sabr(0.35, 0.25, -0.1, 1.0)
    assert price(model, [1.0])["prices"][0] == pytest.approx(0.14962173, abs=1e-6)
    atom = call("density", model=model)["atoms"][0]
    assert atom == {"at": 0.0, "probability": pytest.approx(0.03677286, abs=1e-5)}


@pytest.mark.parametrize(
    ("params", "delta", "bartlett"),
    [  # Hagan et al. (2014), section 4.3
        ((0.318, 0.0, -0.183, 0.777), 0.4973, 0.4381),
        ((0.329, 0.5, -0.455, 0.867), 0.5760, 0.4189),
        ((0.351, 1.0, -0.644, 0.985), 0.6488, 0.4178),
    ],
)
def test_bartletts_delta_hardly_depends_on_beta(params, delta, bartlett):
    greeks = call("price", model=sabr(*params, shift=0), strikes=[1.02])["greeks"]
    assert greeks["delta"][0] == pytest.approx(delta, abs=1e-4)
    assert greeks["delta_bartlett"][0] == pytest.approx(bartlett, abs=1e-4)


def test_choi_and_seos_exact_prices():
    cases = [
        case for case in outside_data("reference/sabr_exact.json") if "Choi & Seo" in case["source"]
    ]
    assert len(cases) == 3
    for case in cases:
        model = sabr(**case["params"], forward=case["forward"], expiry=case["expiry"])
        assert price(model, case["strikes"])["prices"] == pytest.approx(case["prices"], abs=0.013)


@pytest.mark.parametrize(
    ("alpha", "beta", "rho", "nu", "forward", "expiry", "barrier", "reach"),
    [
        (0.0015, 0, 0.35, 0.76, -0.002, 1 / 12, False, 18),
        (0.008, 0, -0.42, 1.56, 0.037, 1 / 12, False, 18),
        (0.009, 0, 0.99, 0.5, 0.04, 2, False, 18),
        (0.27, 1, -0.1, 15.7, 77568, 0.0025, True, 9),
        (0.039, 0.5, 0.26, 0.97, 0.0033, 0.5, True, 12),
        (0.02, 0.5, -0.4, 0.6, 0.025, 0.25, True, 18),
        (0.049, 0.5, -0.66, 0.3, 0.035, 20, True, 7),
        (0.1, 0.5, -0.88, 1.79, 0.04, 5, True, 7),
        (0.008, 0, 0.3, 0.4, 0.01, 10, True, 7),
        (0.2, 0.9, -0.5, 0.3, 1, 10, True, 7),
    ],
)
def test_vols_match_a_converged_solve(alpha, beta, rho, nu, forward, expiry, barrier, reach):
    _, deviations, errors = vol_errors(alpha, beta, rho, nu, forward, expiry, barrier, reach)
    assert errors[np.abs(deviations) <= 3].max() < 5e-4
    assert errors.max() < 5e-3


@pytest.mark.parametrize(
    ("market", "beta", "label"),
    [
        ("swpt_eur_normal_2016-02-29", 0, "1Mx1Y"),
        ("swpt_usd_sofr_2026-03-18", 0, "1Mx30Y"),
        ("cap_usd_black_strata", 0.5, "caplet0.5"),
        ("swpt_black_smu_undated", 0.5, "1Yx2Y"),
    ],
)
def test_the_farthest_real_quotes_match_a_converged_solve(market, beta, label):
    smile = next(s for s in outside_data(f"market/{market}.json")["smiles"] if s["id"] == label)
    params = fit(smile, fixed={"beta": beta})["model"]["params"].values()
    reach = 18 if beta == 0 else 9
    strikes, _, errors = vol_errors(*params, smile["forward"], smile["expiry"], beta > 0, reach)
    assert strikes[0] < min(smile["strikes"]) < max(smile["strikes"]) < strikes[-1]
    assert np.interp(smile["strikes"], strikes, errors).max() < 5e-3


@pytest.mark.parametrize("beta", [0.2, 0.5, 0.8])
def test_with_no_vol_of_vol_it_is_cev(beta):
    """Schroder (1989), and the chance of absorption that goes with it."""
    strikes, alpha = np.array([0.05, 0.5, 1.0, 1.5, 3.0]), 0.9
    scale, order = 1 / (alpha * (1 - beta)) ** 2, 1 / (1 - beta)
    k = scale * strikes ** (2 - 2 * beta)
    wanted = ncx2.sf(k, order + 2, scale) - strikes * ncx2.cdf(scale, order, k)
    model = sabr(alpha, beta, 0, 0)
    assert price(model, strikes)["prices"] == pytest.approx(wanted, abs=1e-5)
    absorbed = call("density", model=model)["atoms"][0]["probability"]
    assert absorbed == pytest.approx(gamma.sf(scale / 2, order / 2), abs=1e-4)


def test_beta_0_is_absorbed_only_when_it_has_a_shift():
    strikes = [-0.005, 0.01, 0.03]
    free = np.array([exact.bachelier(0.01, strike, 0.02) for strike in strikes], float)
    image = np.array([exact.bachelier(-0.03, strike, 0.02) for strike in strikes], float)
    model = sabr(0.02, 0, 0, 0, forward=0.01)
    assert time_values(model, strikes, 0.01) == pytest.approx(free, rel=1e-5)
    assert time_values(model | {"shift": 0.01}, strikes, 0.01) == pytest.approx(
        free - image, rel=1e-5
    )


def test_a_shift_only_moves_the_axis():
    shifted = price(sabr(0.05, 0.5, -0.3, 0.4, -0.004, 5, shift=0.03), [-0.02, 0, 0.03])
    plain = price(sabr(0.05, 0.5, -0.3, 0.4, 0.026, 5), [0.01, 0.03, 0.06])
    assert shifted["prices"] == pytest.approx(plain["prices"], rel=1e-10)
    assert shifted["black_vols"] == pytest.approx(plain["black_vols"], rel=1e-10)


def test_a_price_does_not_depend_on_the_other_strikes():
    model = sabr(0.3, 0.5, -0.3, 0.5)
    assert price(model, [1.2])["prices"][0] == price(model, [1e-4, 1.2, 500])["prices"][1]


def test_vols_exist_where_prices_underflow():
    reply = price(sabr(0.2, 1, 0, 0, expiry=1 / 365), [1.4, 1.503, 1.506, 3, 100])
    assert reply["prices"][-1] == 0
    assert reply["black_vols"] == pytest.approx([0.2] * 5, rel=1e-4)


def test_warns_outside_the_range_of_its_stated_accuracy():
    assert codes(price(sabr(2.0, 1, 0.6, 5.7), [1.0])) == ["pde_accuracy"]
    assert "extrapolated" in codes(price(sabr(0.3, 1, 0, 1), [1e12]))


@st.composite
def documents(draw):
    expiry = draw(st.sampled_from([1 / 365, 0.05, 0.5, 2.0, 10.0, 30.0]))
    forward = draw(st.sampled_from([-0.02, -0.001, 0.0, 0.0005, 0.04, 1.3, 100.0, 1e5]))
    beta = draw(st.one_of(st.sampled_from([0.0, 1.0]), st.floats(0, 1)))
    rho = draw(st.floats(-0.999, 0.999))
    nu = draw(st.floats(0, min(4 / expiry**0.5, 20)))
    shift = None if beta == 0 and draw(st.booleans()) else 0.03 * (forward <= 0)
    scale = abs(forward + (shift or 0)) or 0.01
    vol = draw(st.floats(0.02, min(2.5 / expiry**0.5, 2)))
    return sabr(vol * scale ** (1 - beta), beta, rho, nu, forward, expiry, shift=shift)


@given(documents())
def test_every_density_keeps_its_promises(model):
    density = call("density", model=model)
    assert density["arbitrage_free"]
    check_density(density, model, model["forward"])
