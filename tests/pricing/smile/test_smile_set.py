"""Smiles that are priced together get the numbers that each gets alone."""

import numpy as np
import pytest

from pricing.compiled import floats
from pricing.models.heston.model import HestonSmile
from pricing.models.heston.transform import HestonParams
from pricing.models.sabr.base import SabrParams
from pricing.models.sabr.methods import METHODS
from pricing.smile.caveats import caveats_by_smile
from pricing.smile.greeks import GREEKS, greeks
from pricing.smile.smile_set import SmileSet, Strikes, together
from tests.support import fit_all, sabr, smile_of

# Alpha, beta, rho, nu, forward, expiry and shift: every tier of time steps, steady or not.
MODELS = [
    (0.008, 0.0, 0.3, 0.5, 0.04, 1.0, None),
    (0.05, 0.5, -0.4, 0.2, 0.01, 20.0, 0.015),
    (0.2, 1.0, -0.7, 1.6, 100.0, 1.0, None),
    (0.03, 0.5, 0.1, 0.6, -0.002, 0.25, 0.03),
    (0.004, 0.0, -0.2, 0.3, 0.01, 10.0, 0.0),
    (0.4, 0.9, -0.5, 0.9, 1.0, 2.0, None),
]


def sabr_smiles(method):
    return [
        METHODS[method](
            params=SabrParams(alpha=alpha, beta=beta, rho=rho, nu=nu),
            forward=forward,
            expiry=expiry,
            shift=shift,
        )
        for alpha, beta, rho, nu, forward, expiry, shift in MODELS
    ]


def heston_smiles(_):
    params = HestonParams(0.04, 1.5, 0.06, 0.7, -0.6)
    return [
        HestonSmile(params=params, forward=100.0, expiry=expiry) for expiry in (0.01, 0.5, 10.0)
    ]


def strikes_for(smiles):
    reaches = [np.linspace(-1.5, 3, 5 + 3 * number) for number in range(len(smiles))]
    return Strikes.of(
        [s.forward + s.atm_price() * reach for s, reach in zip(smiles, reaches, strict=True)]
    )


@pytest.mark.parametrize(
    ("make", "method"),
    [(sabr_smiles, name) for name in ("pde", "hagan_lognormal", "hagan_normal", "hagan_2014")]
    + [(heston_smiles, None)],
)
def test_a_models_own_set_matches_a_loop_over_its_smiles(make, method):
    smiles = make(method)
    quick, loop, strikes = together(make(method)), SmileSet(smiles), strikes_for(smiles)
    assert type(quick) is not SmileSet
    assert quick.log_prices(strikes) == pytest.approx(loop.log_prices(strikes), abs=1e-12)
    terms = (strikes, strikes.values > 0, np.ones(len(smiles)), [s.convention for s in smiles])
    for name, got, wanted in zip(GREEKS, greeks(quick, *terms), greeks(loop, *terms), strict=True):
        for span in strikes.spans():
            allowed = 1e-4 * np.nanmax(np.abs(wanted[span])) + 1e-9
            assert got[span] == pytest.approx(wanted[span], abs=allowed, nan_ok=True), name


def test_hestons_density_is_its_prices_curvature():
    for smile in heston_smiles(None):
        strikes = floats(smile.forward + smile.atm_price() * np.linspace(-3, 6, 10))
        spacing = np.full(strikes.size, 0.03 * smile.atm_price())
        wanted = smile.prices(strikes), *smile.tails_and_densities(strikes, spacing)
        assert smile.distribution(strikes, spacing) == pytest.approx(np.array(wanted), rel=1e-5)


@pytest.mark.parametrize("method", ["pde", "hagan_normal"])
def test_a_result_does_not_depend_on_its_neighbours(method):
    random, smiles = np.random.default_rng(0), []
    for number, (*params, shift) in enumerate(MODELS):
        model, height = sabr(*params, shift=shift), params[4] + (shift or 0)
        smile = smile_of(model, params[4] + height * np.linspace(-0.4, 0.5, 7 + number))
        noise = 0.08 if number % 2 else 0.002  # some are poor, and so have restarts and trials
        smiles.append(
            smile | {"quotes": smile["quotes"] * np.exp(random.normal(0, noise, 7 + number))}
        )
    options = {"method": method, "include": ["density", "greeks"]}
    results = fit_all(smiles, **options)
    assert {"ok", "poor_fit"} == {result["status"] for result in results}
    assert results == [fit_all([smile], **options)[0] for smile in smiles]
    assert results == fit_all(smiles[::-1], **options)[::-1]


@pytest.mark.parametrize("method", ["hagan_lognormal", "hagan_normal", "hagan_2014"])
def test_a_formulas_set_has_its_smiles_vols_and_caveats(method):
    wild = SabrParams(alpha=0.01, beta=0.0, rho=0.99, nu=3.0)
    smiles = [*sabr_smiles(method), METHODS[method](params=wild, forward=0.04, expiry=5.0)]
    strikes = Strikes.of([s.forward + s.height * np.linspace(-1.5, 3, 70) for s in smiles])
    quick, loop, own = together(smiles), SmileSet(smiles), [s.own_convention for s in smiles]
    np.testing.assert_array_equal(quick.vols(strikes, own), loop.vols(strikes, own))
    found = {n: notices for n, notices in caveats_by_smile(quick, strikes).items() if notices}
    assert found == {n: each for n, each in caveats_by_smile(loop, strikes).items() if each}
    assert found[len(smiles) - 1][0].code == "formula_breakdown"
