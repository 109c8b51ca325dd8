"""Calibrate dynamic SABR to a whole surface at once, with beta held.

Slice by slice will not do: a vol of vol that the first expiry asks for cannot be taken back later.
Each slice has its own alpha. A slice's rho and nu reach the smiles only through two integrals in
time, so on a surface of many expiries neighbouring slices share theirs. The misses are weighed
against `doubts`.
"""

from dataclasses import replace

import numpy as np

from pricing.calibration.parameters import Constraints, ParameterSpace, parameter_space
from pricing.calibration.surface_market import SurfaceFit, SurfaceMarket
from pricing.calibration.surface_search import SurfaceSearch, atm_vols
from pricing.compiled import Floats, Ints, floats
from pricing.models.dynamic_sabr.coefficients import SabrSlice
from pricing.models.dynamic_sabr.doubts import doubts
from pricing.models.dynamic_sabr.model import DynamicSabrSurface, Method, scale_of_alpha
from pricing.models.sabr.fitting import MOST_TOTAL_NU, default_bounds
from pricing.models.sabr.universal import UniversalSmile
from pricing.notices import Notice
from pricing.vanilla.vols import BLACK

DEFAULT_BOUNDS = {
    name: ends for name, ends in default_bounds(UniversalSmile).items() if name != "beta"
}
MOST_SHAPES = 6  # distinct pairs of rho and nu
MOST_GAP = 0.03  # of a vol, between a method and the simulated model, without a warning
_STARTS = ((-0.5, 0.3), (0.3, 0.3))  # rho, and nu sqrt(expiry)


def fit_dynamic_sabr(
    quoted: SurfaceMarket, beta: float, constraints: Constraints, method: Method
) -> SurfaceFit[DynamicSabrSurface]:
    """Fit every slice, through the method's own prices."""
    curve, expiries = quoted.curve, floats(quoted.curve.expiries)
    count, shapes = expiries.size, min(expiries.size, MOST_SHAPES)
    shape_of = np.append(0, 1 + np.arange(count - 1) * (shapes - 1) // max(count - 1, 1))
    firsts = shape_of.searchsorted(np.arange(shapes))
    space = _space(constraints, expiries, firsts)
    units = floats([scale_of_alpha(curve, expiry, beta) for expiry in curve.expiries])

    def doubts_of(values: Floats) -> Floats:
        rhos, nus = values[count:].reshape(2, shapes)
        return doubts(expiries, firsts, values[:count] / units, rhos, nus)

    def search(by: Method) -> SurfaceSearch[DynamicSabrSurface]:
        def surface_of(values: Floats, near: DynamicSabrSurface | None) -> DynamicSabrSurface:
            rhos, nus = values[count:].reshape(2, shapes)[:, shape_of].tolist()
            slices = tuple(
                map(SabrSlice, curve.expiries, (values[:count] / units).tolist(), rhos, nus)
            )
            if near:
                return near.with_slices(slices)
            return DynamicSabrSurface(beta=beta, slices=slices, curve=curve, method=by)

        typical = np.concatenate([0.1 * alphas, np.ones(2 * shapes)])
        return SurfaceSearch(quoted, space, typical, surface_of, doubts_of)

    vols = atm_vols(quoted)
    forward_variances = np.diff(vols**2 * expiries, prepend=0.0) / np.diff(expiries, prepend=0.0)
    alphas = units * np.sqrt(np.maximum(forward_variances, 0.25 * vols**2))
    starts = [
        np.concatenate([alphas, np.full(shapes, rho), nu / np.sqrt(expiries[firsts] + 0.05)])
        for rho, nu in _STARTS
    ]
    fit = search(method).fit(search("effective_medium"), starts)
    if method != "two_factor":
        fit.report.notices.extend(_gap_notices(fit.surface))
    return fit


def _gap_notices(surface: DynamicSabrSurface) -> list[Notice]:
    """Warn if the method's vols at the last expiry are far from those of the model itself."""
    expiry = surface.slices[-1].expiry
    own, true = surface.smile(expiry), replace(surface, method="two_factor").smile(expiry)
    strikes = own.forward * np.exp(floats([-1.0, 0.0, 1.0]) * own.atm_vol(BLACK) * expiry**0.5)
    vols, true_vols = own.vols(strikes, BLACK), true.vols(strikes, BLACK)
    gaps = np.nan_to_num(np.abs(true_vols / vols - 1.0))
    if gaps[worst := gaps.argmax()] <= MOST_GAP:
        return []
    message = (
        f"With this much vol of vol, method `{surface.method}` is only roughly the model that a "
        f"simulation runs: at expiry {expiry:.6g} and strike {strikes[worst]:.6g} it has a vol of "
        f"{vols[worst]:.4g}, and the model {true_vols[worst]:.4g}. To price exotics by simulation, "
        "calibrate with method `two_factor`."
    )
    return [Notice("method_differs", message)]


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
