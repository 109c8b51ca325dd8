"""Calibrate dynamic SABR to a whole surface at once, with beta held.

Slice by slice will not do: a vol of vol that the first expiry asks for cannot be taken back later.
Each slice has its own alpha. A slice's rho and nu reach the smiles only through two integrals in
time, so on a surface of many expiries neighbouring slices share theirs. The misses are weighed
against `doubts`.
"""

import numpy as np

from pricing.calibration.parameters import Constraints, ParameterSpace, parameter_space
from pricing.calibration.surface_market import SurfaceFit, SurfaceMarket
from pricing.calibration.surface_search import SurfaceSearch, atm_vols
from pricing.compiled import Floats, Ints, floats
from pricing.models.dynamic_sabr.coefficients import Slice
from pricing.models.dynamic_sabr.doubts import doubts
from pricing.models.dynamic_sabr.model import DynamicSabrSurface, scale_of_alpha
from pricing.models.sabr.fitting import MOST_TOTAL_NU, default_bounds
from pricing.models.sabr.universal import UniversalSmile

DEFAULT_BOUNDS = {
    name: ends for name, ends in default_bounds(UniversalSmile).items() if name != "beta"
}
MOST_SHAPES = 6  # distinct pairs of rho and nu
_STARTS = ((-0.5, 0.3), (0.3, 0.3))  # rho, and nu sqrt(expiry)


def fit_dynamic_sabr(
    quoted: SurfaceMarket, beta: float, constraints: Constraints, explicit: bool
) -> SurfaceFit[DynamicSabrSurface]:
    """Fit every slice, by the effective medium formula if `explicit` and else by the PDE."""
    curve, expiries = quoted.curve, floats(quoted.curve.expiries)
    count, shapes = expiries.size, min(expiries.size, MOST_SHAPES)
    shape_of = np.append(0, 1 + np.arange(count - 1) * (shapes - 1) // max(count - 1, 1))
    firsts = shape_of.searchsorted(np.arange(shapes))
    space = _space(constraints, expiries, firsts)
    units = floats([scale_of_alpha(curve, expiry, beta) for expiry in curve.expiries])

    def doubts_of(values: Floats) -> Floats:
        rhos, nus = values[count:].reshape(2, shapes)
        return doubts(expiries, firsts, values[:count] / units, rhos, nus)

    def search(explicit: bool) -> SurfaceSearch[DynamicSabrSurface]:
        def surface_of(values: Floats, near: DynamicSabrSurface | None) -> DynamicSabrSurface:
            rhos, nus = values[count:].reshape(2, shapes)[:, shape_of].tolist()
            slices = tuple(map(Slice, curve.expiries, (values[:count] / units).tolist(), rhos, nus))
            if near:
                return near.with_slices(slices)
            return DynamicSabrSurface(beta=beta, slices=slices, curve=curve, explicit=explicit)

        typical = np.concatenate([0.1 * alphas, np.ones(2 * shapes)])
        return SurfaceSearch(quoted, space, typical, surface_of, doubts_of)

    vols = atm_vols(quoted)
    forward_variances = np.diff(vols**2 * expiries, prepend=0.0) / np.diff(expiries, prepend=0.0)
    alphas = units * np.sqrt(np.maximum(forward_variances, 0.25 * vols**2))
    starts = [
        np.concatenate([alphas, np.full(shapes, rho), nu / np.sqrt(expiries[firsts] + 0.05)])
        for rho, nu in _STARTS
    ]
    return search(explicit).fit(search(True), starts)


def _space(constraints: Constraints, expiries: Floats, firsts: Ints) -> ParameterSpace:
    """Every alpha, then the distinct rhos, then the nus, each named after its first slice."""
    one = parameter_space(DEFAULT_BOUNDS, constraints)
    kinds = np.repeat([0, 1, 2], [expiries.size, firsts.size, firsts.size])
    owners = np.concatenate([np.arange(expiries.size), firsts, firsts])
    lower, upper = one.lower[:, kinds].copy(), one.upper[:, kinds].copy()
    if 2 in one.fitted and constraints.bounds.get("nu", (None, None))[1] is None:
        usual = MOST_TOTAL_NU / np.sqrt(expiries[firsts])
        upper[0, kinds == 2] = np.maximum(usual, 2.0 * one.lower[0, 2])
    return ParameterSpace(
        names=tuple(f"slices[{i}].{one.names[k]}" for i, k in zip(owners, kinds, strict=True)),
        lower=lower,
        upper=upper,
        initial=one.initial[kinds],
        fitted=tuple(np.flatnonzero(np.isin(kinds, one.fitted)).tolist()),
        given_bounds=one.given_bounds,
    )
