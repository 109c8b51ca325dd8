"""Each reduction against its full model. Halving every vol should cut the error about eightfold."""

import numpy as np
import pytest

from app.protocol.problems import Problem
from tests.references.simulation import call_prices
from tests.support import call, codes, dynamic_sabr, heston, price, refusal, sabr

DEVIATIONS = np.array([-1.5, -0.7, 0.0, 0.7, 1.5])
INDEPENDENT = np.eye(2)


def reduced(model, expiry=1.0, **more):
    return call("reduce", model=model, expiry=expiry, **more)["model"]


def vol_noise(rho, shocks):
    return rho * shocks[0] + (1 - rho**2) ** 0.5 * shocks[1]


def lognormal(value, vol, dt, noise):
    return value * np.exp(vol * noise - 0.5 * vol**2 * dt)


def one_factor(kind, names, early, late, **more):
    """A model with beta 0.5 whose coefficients change halfway, and those in force at a time."""
    slices = [
        dict(zip(("expiry", *names), row, strict=True)) for row in ((0.5, *early), (1, *late))
    ]
    model = {"type": kind, "forward": 1.0, "beta": 0.5, "slices": slices, **more}
    return model, lambda time: early if time < 0.5 else late


def along_backbone(forward, vol, dt, noise):
    return lognormal(forward, vol / np.sqrt(forward + 1e-3 * (forward < 1e-3)), dt, noise)


def general_heston(e):
    v = 0.04 * e**2
    rows = (1.0, 1.5 * v, 0.2 * e**2, -0.5), (2.0, v, 0.3 * e**2, -0.2)
    model, at = one_factor("general_heston", ("kappa", "theta", "sigma", "rho"), *rows, v0=v)

    def step(time, dt, state, shocks):
        (kappa, theta, sigma, rho), (forward, variance) = at(time), state
        vol = np.sqrt(np.maximum(variance, 0))
        variance = variance + kappa * (theta - variance) * dt + sigma * vol * vol_noise(rho, shocks)
        return along_backbone(forward, vol, dt, shocks[0]), variance

    return model, step, (1.0, v), INDEPENDENT


def mean_reverting_sabr(e):
    rows = (1.0, 0.3 * e, 0.6 * e, -0.5), (2.0, 0.2 * e, 0.8 * e, 0.1)
    model, at = one_factor(
        "mean_reverting_sabr", ("kappa", "theta", "nu", "rho"), *rows, alpha=0.2 * e
    )

    def step(time, dt, state, shocks):
        (kappa, theta, nu, rho), (forward, vol) = at(time), state
        moved = lognormal(vol, nu, dt, vol_noise(rho, shocks)) + kappa * (theta - vol) * dt
        return along_backbone(forward, vol, dt, shocks[0]), moved

    return model, step, (1.0, 0.2 * e), INDEPENDENT


def exponential_vol(e):
    u, names = np.log(0.2 * e), ("kappa", "theta", "nu", "rho", "skew", "curvature")
    rows = (1.0, u + 0.2, 0.6 * e, -0.4, -0.3, 0.8), (0.5, u, 0.5 * e, 0.2, -0.5, 0.3)
    model, at = one_factor("exponential_vol", names, *rows, u0=u)

    def step(time, dt, state, shocks):
        (kappa, theta, nu, rho, skew, curvature), (forward, log_vol) = at(time), state
        z = 2 * (np.sqrt(forward) - 1)
        vol = np.exp(log_vol) * (1 + skew * z + curvature * z**2).clip(max=5)
        log_vol = log_vol + kappa * (theta - log_vol) * dt + nu * vol_noise(rho, shocks)
        return along_backbone(forward, vol, dt, shocks[0]), log_vol

    return model, step, (1.0, u), INDEPENDENT


def zabr(e):
    nu = 0.5 * e * (0.2 * e) ** 0.5
    model = {"type": "zabr", "forward": 1.0, "beta": 0.5, "alpha": 0.2 * e, "rho": -0.5}

    def step(_, dt, state, shocks):
        forward, vol = state
        moved = np.maximum(vol + nu * np.sqrt(vol) * vol_noise(-0.5, shocks), 0)
        return along_backbone(forward, vol, dt, shocks[0]), moved

    return model | {"nu": nu, "gamma": 0.5}, step, (1.0, 0.2 * e), INDEPENDENT


def dynamic(e):
    slices = (0.5, 0.25 * e, -0.6, 0.8 * e), (1.0, 0.2 * e, 0.1, 0.4 * e)

    def step(time, dt, state, shocks):
        (_, alpha, rho, nu), (forward, vol) = slices[time > 0.5], state
        moved = lognormal(vol, nu, dt, vol_noise(rho, shocks))
        return along_backbone(forward, alpha * vol, dt, shocks[0]), moved

    return dynamic_sabr(0.5, *slices, forward=1.0), step, (1.0, 1.0), INDEPENDENT


FOUR = np.array(
    [[1, 0.4, -0.4, 0.1], [0.4, 1, -0.2, 0.5], [-0.4, -0.2, 1, 0.3], [0.1, 0.5, 0.3, 1]]
)
BLOCKS = {"forwards": FOUR[:2, :2], "cross": FOUR[:2, 2:], "vols": FOUR[2:, 2:]}


def spread(e):
    legs = [sabr(0.2 * e, 0.0, -0.4, 0.5 * e, 2.0), sabr(0.3 * e, 0.0, 0.5, 0.7 * e, 2.0)]
    model = {"type": "basket", "legs": legs, "weights": [1.0, -0.5], "correlations": BLOCKS}

    def step(_, dt, state, shocks):
        value, first, second = state
        value = value + first * shocks[0] - 0.5 * second * shocks[1]
        return (
            value,
            lognormal(first, 0.5 * e, dt, shocks[2]),
            lognormal(second, 0.7 * e, dt, shocks[3]),
        )

    return model, step, (1.0, 0.2 * e, 0.3 * e), FOUR


def cross_fx(e):
    legs = [sabr(0.2 * e, 1.0, -0.4, 0.5 * e, 1.3), sabr(0.15 * e, 1.0, 0.5, 0.7 * e, 1.3)]

    def step(_, dt, state, shocks):
        rate, first, second = state
        variance = first**2 + second**2 - 0.8 * first * second
        rate = rate * np.exp(first * shocks[0] - second * shocks[1] - 0.5 * variance * dt)
        noise = shocks[2:] + np.outer(FOUR[1, 2:], second) * dt  # in the second currency's measure
        return (
            rate,
            lognormal(first, 0.5 * e, dt, noise[0]),
            lognormal(second, 0.7 * e, dt, noise[1]),
        )

    return (
        {"type": "cross_fx", "legs": legs, "correlations": BLOCKS},
        step,
        (1.0, 0.2 * e, 0.15 * e),
        FOUR,
    )


@pytest.mark.parametrize(
    ("case", "largest"),
    [(general_heston, 1.8), (mean_reverting_sabr, 1.8)]
    + [(case, 0.8) for case in (exponential_vol, zabr, dynamic, spread, cross_fx)],
)
def test_the_error_against_simulation_is_of_third_order(case, largest):
    def ratios(size):
        model, *simulated = case(size)
        strikes = 1 + 0.2 * size * DEVIATIONS
        terms = {"expiry": 1, "forward": 1, "strikes": strikes, "quote_type": "price"}
        true = call("convert", quotes=call_prices(*simulated, strikes), **terms)
        return np.divide(price(reduced(model), strikes)["normal_vols"], true["normal_vols"])

    # The simulation's noise is a constant plus a term of first order. Both are small, and taken
    # out.
    noise = ratios(1e-3)
    slope = (ratios(0.021) - noise) / 0.02
    assert np.abs(noise - 1).max() < 1e-3
    assert np.abs(slope).max() < 6e-3
    larger, smaller = (
        np.abs(ratios(size) - noise - size * slope).max() for size in (largest, largest / 2)
    )
    assert smaller < larger / 5.5 < 0.01


def test_the_error_against_hestons_own_prices_is_of_third_order():
    def error(size):
        model = heston(0.04 * size**2, 1.5, 0.06 * size**2, 0.3 * size**2, -0.6, forward=1.0)
        strikes = np.exp(0.22 * size * DEVIATIONS)
        ours, true = price(reduced(model), strikes), price(model, strikes, expiry=1)
        return np.abs(np.divide(ours["black_vols"], true["black_vols"]) - 1).max()

    assert error(0.25) < error(0.5) / 7 < error(1.0) / 49 < 0.03 / 49


def test_the_worked_heston_example():
    reply = call("reduce", model=heston(0.04, 1.5, 0.06, 0.3, -0.6), expiry=1.0)
    wanted = {"alpha": 0.21590, "beta": 1.0, "rho": -0.70772, "nu": 0.35305}
    assert reply["model"]["params"] == pytest.approx(wanted, abs=6e-6)
    assert reply["warnings"] == []


def test_sabr_in_disguise_comes_back_as_itself():
    params = {"alpha": 0.01, "beta": 0.0, "rho": -0.3, "nu": 0.4}
    piece = {"expiry": 1, "kappa": 0, "theta": 0, "nu": 0.4, "rho": -0.3}
    for model in (
        {"type": "zabr", "forward": -0.01, "gamma": 1.0, **params},
        {"type": "mean_reverting_sabr", "forward": 0, "beta": 0, "alpha": 0.01, "slices": [piece]},
        {
            "type": "basket",
            "legs": [sabr(**params)],
            "weights": [1],
            "correlations": {"forwards": [[1]]},
        },
        dynamic_sabr(0.0, (1, 0.01, -0.3, 0.4), (2, 0.01, -0.3, 0.4)),
    ):
        assert reduced(model, 3.0)["params"] == pytest.approx(params, rel=1e-8)


def test_a_cross_with_a_pegged_currency_is_the_inverted_smile():
    leg, strikes = sabr(0.1, 1.0, -0.6, 0.15), np.array([0.9, 1.0, 1.11])
    model = {"type": "cross_fx", "legs": [sabr(1e-9, 1.0, 0.0, 0.0), leg]}
    inverse = reduced(model | {"correlations": {"forwards": INDEPENDENT}})
    wanted = price(leg, strikes)["black_vols"]
    assert price(inverse, 1 / strikes)["black_vols"] == pytest.approx(wanted, rel=3e-4)


def test_it_says_when_the_reduction_cannot_be_trusted_or_made():
    assert codes(call("reduce", model=heston(0.04, 1.5, 0.06, 0.8, -0.6), expiry=1)) == [
        "large_vol_of_vol"
    ]
    assert (
        refusal("reduce", model=heston(0.04, 1.5, 0.06, 0.3, -0.95), expiry=1)["code"]
        == "no_effective_sabr"
    )
    model = spread(1.0)[0]
    model["correlations"] = BLOCKS | {"vols": [[1, -0.99], [-0.99, 1]]}
    assert refusal("reduce", model=model, expiry=1)["errors"][0]["loc"] == ["model", "correlations"]


def reduced_pair(correlation, rhos=(0.5, 0.4), weights=(1, -1), expiry=10, **given):
    legs = [
        sabr(0.0079, 0, rhos[0], 0.25, 0.042, expiry),
        sabr(0.0082, 0, rhos[1], 0.27, 0.041, expiry),
    ]
    correlations = {"forwards": [[1, correlation], [correlation, 1]], **given}
    model = {"type": "basket", "legs": legs, "weights": weights, "correlations": correlations}
    reply = call("reduce", model=model, expiry=expiry)
    said = [w["message"] for w in reply["warnings"] if w["code"] == "default_correlation"]
    return reply["model"], said


def test_a_default_vol_correlation_that_drives_a_spread_is_measured():
    default, (message,) = reduced_pair(0.95)
    tied = 0.95 * (0.5 * 0.4 + (0.75 * 0.84) ** 0.5)
    given, said = reduced_pair(0.95, vols=[[1, tied], [tied, 1]])
    before, after = (price(model, [0.001])["normal_vols"][0] for model in (default, given))
    assert after / before < 0.55
    assert f"by {after / before - 1:+.0%} of itself" in message
    assert message.endswith("Give `correlations.vols`.")
    assert not any("`correlations.vols`" in message for message in said)


def test_a_default_cross_correlation_that_sets_the_skew_is_warned_of():
    given = {"rhos": (0.6, -0.2), "expiry": 2, "vols": [[1, 0.5], [0.5, 1]]}
    (message,) = reduced_pair(0.5, **given)[1]
    assert message.endswith("Give `correlations.cross`.")
    assert not reduced_pair(0.5, **given, cross=[[0.6, -0.1], [0.3, -0.2]])[1]


def test_defaults_that_hardly_matter_pass_in_silence():
    assert not reduced_pair(0.9, weights=(1, 1), expiry=1)[1]


def test_a_reduced_document_keeps_its_kind_of_vol():
    document = reduced(heston(0.04, 1.5, 0.06, 0.3, -0.6) | {"vol_type": "normal", "spot": 99})
    assert (document["vol_type"], document["spot"]) == ("normal", 99)


def test_a_refusal_that_a_default_causes_names_it():
    with pytest.raises(Problem, match=r"Give `correlations\.vols`") as caught:
        reduced_pair(1.0)
    assert caught.value.code == "no_effective_sabr"
