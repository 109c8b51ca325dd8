import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pricing.vanilla.vols import BLACK
from tests.references import dupire
from tests.support import (
    call,
    check_density,
    codes,
    fit_all,
    heston,
    local_vol,
    outside_data,
    price,
    surface_quotes,
    time_values,
)

SKEWED = local_vol(
    (0.25, [-0.3, 0, 0.2], [0.4, 0.2, 0.15]), (1.0, [-0.5, -0.1, 0.4], [0.35, 0.25, 0.18])
)
HESTON = heston(0.04, 1.5, 0.06, 0.7, -0.6)


def fit(smiles, **options):
    return fit_all(smiles, "local_vol", **options)[0]


def errors_in_bp(result):
    return 1e4 * np.concatenate(
        [np.subtract(s["model_vols"], s["market_vols"]) for s in result["smiles"]]
    )


def roughness(result):
    return sum(
        np.abs(np.diff(np.log(s["vols"]), 2)).sum() for s in result["model"]["params"]["slices"]
    )


def check_no_arbitrage(model, expiries, moneyness, calendar_tolerance=1e-15):
    """In prices per unit of forward, at strikes and times between and beyond the slices."""
    forwards = call("surface", model=model, expiries=expiries, strikes=[1])["forwards"]
    model = model | {"curve": model["curve"] | {"discounts": None}}
    values = np.array(
        [
            time_values(model, moneyness * f, f, expiry=t) / f
            for t, f in zip(expiries, forwards, strict=True)
        ]
    )
    assert np.diff(values, axis=0).min() > -calendar_tolerance
    slopes = np.diff(values + np.maximum(1 - moneyness, 0), axis=1) / np.diff(moneyness)
    assert np.diff(slopes, axis=1).min() > -1e-11
    assert -1 - 1e-11 < slopes.min() <= slopes.max() <= 0


@pytest.mark.parametrize("expiry", [1 / 365, 0.1, 0.5, 0.5001, 0.8, 1.0, 7.0])
def test_vols_that_depend_only_on_time_give_black(expiry):
    model = local_vol((0.5, [0], [0.2]), (1.0, [0], [0.35]))
    vol = np.sqrt((0.04 * min(expiry, 0.5) + 0.35**2 * max(expiry - 0.5, 0)) / expiry)
    deviations = np.array([0, 0.5, -1, 2, -3, 5, -8, 9, 15, -30])
    vols = price(model, 100 * np.exp(deviations * vol * expiry**0.5), expiry=expiry)["black_vols"]
    assert vols[:5] == pytest.approx([vol] * 5, rel=5e-4)
    assert vols[5:] == pytest.approx([vol] * 5, rel=2e-2)


def test_it_is_the_true_diffusion_coefficient():
    requests = [
        (t, np.exp(np.linspace(-0.6, 0.4, 11) * t**0.5)) for t in (0.05, 0.25, 0.3, 1.0, 2.5)
    ]
    references = dupire.time_values(SKEWED["params"]["slices"], requests, reach=4)
    for (expiry, moneyness), values in zip(requests, references, strict=True):
        wanted = BLACK.vols(np.log(values), moneyness, 1.0, expiry)
        assert price(SKEWED, 100 * moneyness, expiry=expiry)["black_vols"] == pytest.approx(
            wanted, abs=1e-4
        )


@st.composite
def rough_documents(draw):
    expiries = sorted(
        draw(
            st.sets(
                st.sampled_from([0.003, 0.02, 0.0201, 0.3, 1.0, 1.001, 8.0]), min_size=1, max_size=4
            )
        )
    )
    vols = st.lists(st.sampled_from([0.005, 0.1, 0.3, 2.0]), min_size=5, max_size=5)
    return local_vol(*((t, np.linspace(-0.5, 0.5, 5) * t**0.5, draw(vols)) for t in expiries))


@given(rough_documents())
def test_no_arbitrage_however_rough_the_slices(model):
    pillars = [piece["expiry"] for piece in model["params"]["slices"]]
    expiries = sorted({t * f for t in pillars for f in (0.5, 0.9999, 1, 1.0001, 1.3, 2.1)})
    # Between two slices' expiries, calendar order rests on accuracy: see docs/local-vol.md.
    check_no_arbitrage(model, expiries, np.exp(np.sinh(np.linspace(-4, 4, 301)) / 15), 1e-10)
    check_density(
        call("density", model=model, expiry=expiries[-2]), model, 100, expiry=expiries[-2]
    )


@pytest.mark.parametrize(
    ("expiry", "strike"),
    [(1 / 365, 100), (1 / 365, 150), (0.25, 1), (0.25, 1e4), (1, 1e12), (5, 100)],
)
def test_extrapolation_is_finite_positive_and_flagged(expiry, strike):
    reply = call("price", model=SKEWED, expiry=expiry, strikes=[strike])
    assert 0.14 < reply["black_vols"][0] < 0.41
    assert "extrapolated" in codes(reply)
    assert codes(price(SKEWED, [90, 110], expiry=0.6)) == []


@pytest.mark.parametrize("gap", [5e-324, 1e-300, 1e-17])
def test_points_too_close_to_tell_apart_are_a_step(gap):
    def reply(gap):
        model = local_vol((0.5, [-0.3, 0, gap], [0.32, 0.2, 0.17]), (1, [0, gap], [0.3, 0.2]))
        return call("price", model=model, expiry=0.75, strikes=[80, 100, 120], include=["greeks"])

    step, ramp = reply(gap), reply(1e-9)
    assert step["prices"] == pytest.approx(ramp["prices"], rel=1e-6)
    assert step["greeks"]["delta"] == pytest.approx(ramp["greeks"]["delta"], rel=1e-4)


@pytest.mark.parametrize("quote_type", ["black_vol", "normal_vol"])
def test_a_clean_table_is_fitted_almost_exactly(quote_type):
    result = fit(surface_quotes(HESTON, quote_type=quote_type))
    assert (result["status"], result["warnings"]) == ("ok", [])
    for smile in result["smiles"]:
        assert smile["model_vols"] == pytest.approx(smile["market_vols"], rel=1e-4)
        repriced = price(result["model"], smile["strikes"], expiry=smile["expiry"])[
            f"{quote_type}s"
        ]
        assert repriced == pytest.approx(smile["model_vols"], rel=1e-13)


@pytest.mark.parametrize("with_spreads", [False, True])
def test_a_noisy_chain_is_fitted_smoothly(with_spreads):
    clean, random = surface_quotes(HESTON, count=150), np.random.default_rng(0)
    noisy = [smile | {"quotes": smile["quotes"] + random.normal(0, 2e-3, 150)} for smile in clean]
    if with_spreads:
        noisy = [
            smile | {"bids": smile["quotes"] - 4e-3, "asks": smile["quotes"] + 4e-3}
            for smile in noisy
        ]
    result = fit(noisy, include=["density"])
    for smile, truth in zip(result["smiles"], clean, strict=True):
        assert np.std(np.subtract(smile["model_vols"], truth["quotes"])) < 7e-4
        pdf = np.array(smile["density"]["pdf"])
        assert np.count_nonzero(np.diff(np.diff(pdf[pdf > 0.01 * pdf.max()]) > 0)) == 1
    rough, smooth = fit(noisy, smoothing=0), fit(noisy, smoothing=30)
    assert rough["fit"]["rmse"] < result["fit"]["rmse"] < smooth["fit"]["rmse"]
    assert roughness(rough) > roughness(result) > roughness(smooth)


def test_quotes_that_hold_arbitrage_give_a_surface_that_does_not():
    smiles = surface_quotes(HESTON)
    smiles[1]["quotes"][3] += 0.05
    smiles[2]["quotes"] = 0.6 * np.array(smiles[2]["quotes"])
    assert not call("arbitrage", market={"smiles": smiles})["arbitrage_free"]
    result = fit(smiles)
    assert result["status"] == "poor_fit"
    check_no_arbitrage(
        result["model"], np.geomspace(0.01, 6, 60).tolist(), np.linspace(0.2, 3, 500)
    )


def test_one_quote_is_enough():
    result = fit(
        [
            {
                "expiry": 1,
                "forward": 100,
                "quote_type": "black_vol",
                "strikes": [110],
                "quotes": [0.25],
            }
        ]
    )
    assert result["model"]["params"]["slices"][0]["vols"] == pytest.approx([0.25], rel=1e-4)


@pytest.mark.parametrize(
    ("name", "mean_error"),
    [
        ("sx5e_2010", 0.46),
        ("kahale_spx_1995", 1),
        ("jaeckel_1", 1),
        ("jaeckel_2", 3),
        ("dax_2002", 10),
    ],
)
@pytest.mark.parametrize("smoothing", [0, 1])
def test_published_tables_fit_and_agree_with_an_independent_pde(name, mean_error, smoothing):
    result = fit(outside_data(f"market/{name}.json")["smiles"], smoothing=smoothing)
    assert result["status"] == "ok"
    if smoothing == 0:
        assert np.abs(errors_in_bp(result)).mean() <= mean_error
    requests = [(s["expiry"], np.divide(s["strikes"], s["forward"])) for s in result["smiles"]]
    references = dupire.time_values(result["model"]["params"]["slices"], requests)
    for smile, (expiry, moneyness), values in zip(
        result["smiles"], requests, references, strict=True
    ):
        smile["market_vols"] = BLACK.vols(np.log(values), moneyness, 1.0, expiry)
    assert np.abs(errors_in_bp(result)).mean() <= 2


@pytest.mark.parametrize(
    ("name", "quotes", "inside"),
    [
        ("spx_cboe_2022-06-10.prices", 8000, 0.98),
        ("spx_yahoo_2026-07-31.prices", 9000, 0.85),
        ("btc_deribit_2026-05-21", 380, 0.98),
    ],
)
def test_listed_chains_are_fitted_within_their_spreads(name, quotes, inside):
    result = fit(outside_data(f"market/{name}.json")["smiles"], include=["density"])
    assert result["fit"]["converged"]
    assert errors_in_bp(result).size >= quotes
    assert result["fit"]["within_spread"] >= inside
    for smile in result["smiles"][::5]:
        assert smile["density"]["arbitrage_free"]
        check_density(
            smile["density"],
            result["model"],
            smile["forward"],
            smile["discount"],
            expiry=smile["expiry"],
        )
