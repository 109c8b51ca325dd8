"""The modified Bessel function I, in a form that stays finite for any order and argument."""

import math

import numpy as np
import scipy
from numpy.polynomial import Polynomial

from pricing.compiled import Floats

# From this value of hypot(order, argument), Debye's expansion is exact to rounding.
DEBYE_FROM, DEBYE_TERMS = 60.0, 8


def _debye_coefficients() -> Floats:
    """Row k holds U_k(p) / p^k in powers of p^2, by the recurrence of DLMF 10.41.9."""
    rows, p, u = np.zeros((DEBYE_TERMS + 1, DEBYE_TERMS + 1)), Polynomial([0, 1]), Polynomial([1])
    for k in range(DEBYE_TERMS + 1):
        rows[k, : k + 1] = u.coef[k::2]
        u = 0.5 * p**2 * (1 - p**2) * u.deriv() + ((1 - 5 * p**2) * u).integ() / 8
    return rows


_DEBYE = _debye_coefficients()


def log_bessel_factor(elasticity: float, spread: Floats) -> Floats:
    """log(sqrt(2 pi x) exp(-x) I_n(x)), for n = 1 / |2 elasticity| and 1 / x = elasticity^2 spread.

    This is what a boundary does to a Gaussian density. It tends to 0 with the spread, and to
    minus an eighth of it with the elasticity, as order and argument both grow without bound.
    """
    ratio = 0.5 * abs(elasticity) * spread
    root = np.hypot(1.0, ratio)
    inverse_radius = elasticity**2 * spread / root
    series = np.zeros_like(spread)
    p_squared = (ratio / root) ** 2
    for k in range(DEBYE_TERMS, 0, -1):
        series = (series + np.polyval(_DEBYE[k, k::-1], p_squared)) * inverse_radius
    asinh_ratio = np.arcsinh(ratio + 1e-30) / (ratio + 1e-30)
    result: Floats = 0.25 * spread * (1.0 / (1.0 + root) - asinh_ratio) - 0.5 * np.log(root)
    near = inverse_radius > 1.0 / DEBYE_FROM  # DLMF 10.41.3 holds for the rest
    result += np.log1p(np.where(near, 0.0, series))
    if near.any():
        order, x = 0.5 / abs(elasticity), 1.0 / (elasticity**2 * spread[near])
        # For a tiny argument I underflows, and is the first term of its series.
        first_term = order * np.log(0.5 * x) - scipy.special.gammaln(order + 1.0) - x
        scaled = np.log(scipy.special.ive(order, np.maximum(x, 1e-300)) + 1e-300)
        scaled = np.where(first_term < -600.0, first_term, scaled)
        result[near] = scaled + 0.5 * np.log(2.0 * math.pi * x)
    return result
