"""SVI documents: their prices at any time, and the test for arbitrage."""

import math

import numpy as np
import pytest
import QuantLib as ql

from pricing.models.svi.arbitrage import blends_safely, butterflies, crossings
from pricing.models.svi.model import SviSurface
from pricing.models.svi.slices import Raw, RawSlice, jump_wings, natural
from pricing.smile.surface import Curve
from tests.references.svi import (
    VOGT,
    crosses,
    dense_points,
    density_factor,
    has_butterfly,
    svi,
    variance,
)
from tests.support import call, codes, price, refusal, time_values, with_carry

EQUITY = (0.25, 0.004, 0.04, -0.6, 0.02, 0.1), (1.0, 0.015, 0.09, -0.55, 0.05, 0.22)
# Free of arbitrage, but the second so narrowly that no blend of its variance is trusted.
MIXED = (0.5, 0.002, 0.01, -0.4, 0.02, 0.1), (1.0, -0.0326652, *VOGT[1:])
FLAT = (0.25, 0.01, 0.0, 0.0, 0.0, 0.1), (1.0, 0.04, 0.0, 0.0, 0.0, 0.1)
CROSSING = (0.5, 0.01, 0.1, -0.5, 0.0, 0.1), (1.0, 0.04, 0.05, -0.5, 0.0, 0.1)


def random_raw(random):
    deviation = 10 ** random.uniform(-2.5, 0.3)
    left, right = deviation * np.exp(random.uniform(-4, 1.5, 2))
    m, sigma = deviation * random.normal(0, 2), deviation * math.exp(random.uniform(-4, 2))
    a = deviation**2 * random.uniform(0.02, 1) - sigma * math.sqrt(left * right)
    return Raw(*map(float, (a, (left + right) / 2, (right - left) / (left + right), m, sigma)))


def test_vols_are_quantlibs():
    strikes, (expiry, a, b, rho, m, sigma) = [20, 70, 100, 140, 500], EQUITY[1]
    section = ql.SviSmileSection(expiry, 100, [a, b, sigma, rho, m])
    reply = price(svi(*EQUITY), strikes, expiry=expiry)
    assert reply["black_vols"] == pytest.approx([section.volatility(k) for k in strikes], rel=1e-13)
    assert reply["prices"] == pytest.approx([section.optionPrice(k) for k in strikes], rel=1e-9)
    assert codes(reply) == []


def test_jump_wings_are_those_published_for_vogts_smile():
    published = (0.01742625, -0.1752111, 0.6997381, 1.316798, 0.0116249)
    assert jump_wings(Raw(*VOGT), 1.0) == pytest.approx(published, rel=1e-6)


def test_natural_parameters_give_the_same_smile():
    k, (delta, mu, rho, omega, zeta) = np.linspace(-2, 2, 9), natural(Raw(*VOGT))
    x = zeta * (k - mu)
    own = delta + omega / 2 * (1 + rho * x + np.sqrt((x + rho) ** 2 + 1 - rho**2))
    assert own == pytest.approx(variance(VOGT, k), rel=1e-13)


def test_vogts_negative_density_is_located():
    (breach,) = butterflies(Raw(*VOGT))
    assert density_factor(VOGT, np.array(breach[:2])) == pytest.approx(0, abs=1e-11)
    assert breach[:2] == pytest.approx((0.642408, 1.256913), abs=1e-6)


def test_the_tests_for_arbitrage_agree_with_brute_force():
    random, seen = np.random.default_rng(3), set()
    for _ in range(400):
        raw = random_raw(random)
        moves = np.exp(random.normal(0.1, 0.1, 2))
        later = raw._replace(b=raw.b * moves[0], sigma=raw.sigma * moves[1], m=raw.m * moves[1])
        found = bool(butterflies(raw)), bool(crossings(raw, later))
        assert found == (has_butterfly(raw), crosses(raw, later))
        seen.add(found)
    assert len(seen) == 4


def test_a_dip_too_narrow_for_any_grid_is_found():
    low, high = VOGT[0], 0.0  # Raising a removes Vogt's arbitrage.
    k = np.linspace(0.5, 1.5, 100_001)
    for _ in range(45):
        middle = (low + high) / 2
        is_negative = density_factor((middle, *VOGT[1:]), k).min() < 0
        low, high = (middle, high) if is_negative else (low, middle)
    (breach,) = butterflies(Raw(low - 1e-11, *VOGT[1:]))
    assert breach.high - breach.low < 1e-4
    assert not butterflies(Raw(high + 1e-10, *VOGT[1:]))


def test_variances_are_blended_only_where_every_blend_has_a_density():
    random, verdicts = np.random.default_rng(5), []
    while len(verdicts) < 40:
        earlier, later = random_raw(random), random_raw(random)
        if butterflies(earlier) or butterflies(later):
            continue
        verdicts.append(blends_safely(earlier, later))
        k, step = dense_points(earlier, later)[8000:-8000:20], 1e-3 * min(earlier[4], later[4])
        for weight in (1e-3, 0.03, 0.3, 0.7, 0.97) if verdicts[-1] else ():
            low, w, high = (
                (1 - weight) * variance(earlier, at) + weight * variance(later, at)
                for at in (k - step, k, k + step)
            )
            slope = (high - low) / (2 * step)
            bend = np.maximum(high - 2 * w + low, 0) / step**2
            assert (
                (1 - k * slope / w / 2) ** 2 - slope**2 * (1 / w + 0.25) / 4 + bend / 2
            ).min() > 0
    assert sum(verdicts) > 30


def test_prices_are_mixed_where_variances_might_not_be_safe():
    slices = tuple(RawSlice(t, Raw(*raw)) for t, *raw in MIXED)
    surface = SviSurface(slices=slices, curve=Curve(expiries=(1,), forwards=(1,), discounts=(1,)))
    assert surface.arbitrage == []
    assert [surface.blend_at(t).mixes_prices for t in (0.3, 0.7, 1.1, 9)] == [0, 1, 1, 0]


@pytest.mark.parametrize("slices", [EQUITY, MIXED], ids=["blended", "mixed"])
def test_there_is_no_arbitrage_before_between_or_after_the_slices(slices):
    strikes, expiries = np.geomspace(0.02, 30, 150), np.geomspace(0.005, 40, 60)
    model = svi(*slices, forward=1.0)
    values = np.array([time_values(model, strikes, 1.0, expiry=t) for t in expiries])
    assert np.diff(values, axis=0).min() >= 0
    slopes = np.diff(values + np.maximum(1 - strikes, 0), axis=1) / np.diff(strikes)
    assert np.diff(slopes, axis=1).min() > -1e-12
    assert -1 - 1e-12 <= slopes.min() <= slopes.max() <= 0


@pytest.mark.parametrize("slices", [EQUITY, MIXED], ids=["blended", "mixed"])
@pytest.mark.parametrize("expiry", [0.1, 0.7, 1.1, 5.0])
def test_local_vols_are_those_that_the_prices_imply(slices, expiry):
    model, strikes, step = svi(*slices, forward=1.0), np.array([0.8, 0.97, 1.1]), 2e-5
    local = call("surface", model=model, expiries=[expiry], strikes=strikes)["local_vols"][0]

    def values(dk=0.0, dt=0.0):
        return time_values(model, strikes + dk, 1.0, expiry=expiry + dt)

    theta = (values(dt=step) - values(dt=-step)) / (2 * step)
    density = (values(step) - 2 * values() + values(-step)) / step**2
    assert local == pytest.approx(np.sqrt(2 * theta / density) / strikes, rel=1e-4)


@pytest.mark.parametrize("expiry", [0.001, 0.25, 0.6, 3.0])
def test_flat_slices_are_black_at_every_time(expiry):
    strikes = 100 * np.exp(np.array([-0.5, 0, 0.4]) * expiry**0.5)
    reply = call("price", model=svi(*FLAT), strikes=strikes, expiry=expiry)
    assert reply["black_vols"] == pytest.approx([0.2] * 3, rel=1e-12)
    for strike, theta in zip(strikes, reply["greeks"]["theta"], strict=True):
        payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
        black = ql.BlackCalculator(payoff, 100, 0.2 * expiry**0.5)
        assert theta == pytest.approx(black.theta(100, expiry), rel=1e-8)


def test_theta_is_the_first_days_decay_and_not_an_events():
    calm, event = (0.1, 0.004, 0, 0, 0, 1), (0.11, 0.014, 0, 0, 0, 1)
    greeks = call("price", model=svi(calm, event), strikes=[100], expiry=0.11)["greeks"]
    assert greeks["theta"][0] == pytest.approx(-0.5 * 0.04 * 1e4 * greeks["gamma_sticky_strike"][0])


@pytest.mark.parametrize(("strike", "expiry"), [(70, 1.0), (100, 0.6), (125, 1.5)])
@pytest.mark.parametrize(
    "engine",
    [{"type": "monte_carlo", "paths": 50_000}, {"type": "tree", "steps": 400}, {"type": "pde"}],
    ids=str,
)
def test_its_local_vol_reprices_its_vanillas(engine, strike, expiry):
    model = with_carry(svi(*EQUITY), 100, 0.04, 0.01)
    terms = {"option_type": "put" if strike < 100 else "call", "expiry": expiry}
    product = {"type": "european", "strike": strike, **terms}
    reply = call("exotics", model=model, product=product, engine=engine)
    assert reply["price"] == pytest.approx(price(model, [strike], **terms)["prices"][0], rel=0.01)


EUROPEAN = {"type": "european", "strike": 100, "expiry": 1.0}
USES = {
    "price": lambda model: {"model": model, "strikes": [100], "expiry": 1.0},
    "density": lambda model: {"model": model, "expiry": 1.0},
    "surface": lambda model: {"model": model, "strikes": [100], "expiries": [1.0]},
    "trees": lambda model: {"model": model, "expiry": 1.0, "steps": 5},
    "exotics": lambda model: {
        "model": model,
        "product": EUROPEAN,
        "engine": {"type": "monte_carlo", "paths": 1000},
    },
    "compare": lambda model: {"models": [model], "product": EUROPEAN, "engine": {"type": "tree"}},
    "risk": lambda model: {
        "documents": [{"id": "own", "model": model}],
        "positions": [{"smile": "own", "strike": 100, "expiry": 1.0}],
    },
}


@pytest.mark.parametrize("route", USES)
def test_every_route_flags_arbitrage_in_a_typed_document(route):
    def reply(*slices):
        return str(call(route, **USES[route](svi(*slices))))

    assert "negative density from strike 190.1 to 351.5" in reply((1.0, *VOGT))
    assert "calendar_arbitrage" in reply(*CROSSING)
    assert "hold" not in reply(*EQUITY)


def test_a_wing_steeper_than_lees_bound_is_flagged():
    reply = price(svi((1.0, 3.0, 1.25, 0.6, 0.0, 2.0)), [100], expiry=1.0)
    assert codes(reply) == ["negative_density"]


def test_negative_variance_is_refused():
    problem = refusal("price", model=svi((1.0, -0.06, *VOGT[1:])), strikes=[100], expiry=1.0)
    assert "raise `a`" in problem["detail"]
