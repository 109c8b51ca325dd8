"""The correction that gives the effective equation the two-factor model's own vanilla prices.

A local variance of alpha^2 F^(2 beta) E[A^2 | F] gives the forward the model's distribution at
every time (Gyongy 1986), and `coefficients` expands that expectation in the vols. Here it is
integrated. Given the vol's path, z = integral of dF / F^beta is Gaussian (Romano and Touzi 1997):
exactly so for beta 1, and with its drift taken as Gamma's otherwise. The paths are a fixed lattice
rule, so the result is a smooth function of the slices.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import ndtri

from pricing.compiled import Floats
from pricing.models.dynamic_sabr.coefficients import BackboneTerms, History, local_variances

# A path's steps end at these shares of the time, which suits a vol of vol that starts high.
_SHARES = (np.arange(1.0, 9.0) / 8.0) ** 2
_PATHS, _GENERATOR = 1021, 76  # a Korobov rule
_STRETCH = 1.5  # of the vol's last value, so that paths reach the tails
# Where the density of z, in its own deviations, is below this, the expansion takes over.
_THIN = 1e-4
# No step is taken to be more closely correlated than this, or the mixture would be a comb.
_LEAST_OWN_SHARE = 0.02
_REACH = 2.5  # in deviations: the middle of the map from z to the interval of the polynomial
_NODES = chebyshev.chebpts1(25)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _NODES.size - 1))


def corrections(
    history_at: Callable[[float], History], time: float, beta: float, z: Floats
) -> Floats:
    """Give the factors on `local_variances` at this time, by z."""
    histories = [History(), *(history_at(share * time) for share in _SHARES.tolist())]
    deviation = math.sqrt(histories[-1].tau)
    points = _REACH * deviation * _NODES / np.sqrt(1.0 - _NODES**2)
    gamma = beta / np.maximum(1.0 + 0.5 * (1.0 - beta) * points, 0.5)
    expanded = local_variances(histories[-1], 1.0, BackboneTerms(points, gamma, np.ones(1)))
    density, weighted = _mixture(histories, points, gamma)
    ratios = (weighted / expanded + _THIN) / (density + _THIN)
    # Parameters so wild that the paths overflow keep the expansion.
    logs = np.nan_to_num(np.log(ratios), nan=0.0, posinf=0.0, neginf=0.0)
    mapped = z / np.hypot(z, _REACH * deviation)
    factors: Floats = np.exp(chebyshev.chebval(mapped, _TO_COEFFICIENTS @ logs))
    return factors


def _mixture(histories: list[History], points: Floats, gamma: Floats) -> tuple[Floats, Floats]:
    """The density of z at the points, in its own deviations, and that times E[A^2 | z]."""
    taus, noises, skews = np.diff([(h.tau, h.noise, h.skew) for h in histories], axis=0).T
    roots = np.sqrt(np.maximum(noises, 1e-20))
    normals, weights = _rule()
    # A reflection makes the rule's first and best direction that of the vol's last value.
    mirror = roots / math.sqrt(roots @ roots)
    mirror[0] += 1.0
    normals = np.outer(mirror / mirror[0], mirror @ normals) - normals
    logs = roots[:, None] * normals - 0.5 * roots[:, None] ** 2
    after = np.exp(np.cumsum(logs, axis=0))
    before = np.vstack([np.ones(_PATHS), after[:-1]])
    mean = (skews / roots**2) @ (before * np.expm1(logs))
    squares = 0.5 * (before**2 + after**2)
    own_taus = np.maximum(taus - (skews / roots) ** 2, _LEAST_OWN_SHARE * taus)
    variance, own = taus @ squares, own_taus @ squares
    misses = points[:, None] - mean + 0.5 * gamma[:, None] * variance
    heights = np.exp(np.maximum(-0.5 / own * misses**2, -80.0))
    weights = weights * np.sqrt(histories[-1].tau / (2.0 * math.pi * own))
    return heights @ weights, heights @ (weights * after[-1] ** 2)


@cache
def _rule() -> tuple[Floats, Floats]:
    """Normals with a row for each step and a column for each path, and the paths' weights."""
    generators = [pow(_GENERATOR, power, _PATHS) for power in range(_SHARES.size)]
    places = np.outer(generators, np.arange(_PATHS) - _PATHS // 2) + _PATHS // 2
    normals = ndtri((places % _PATHS + 0.5) / _PATHS)
    weights = np.exp(-0.5 * (_STRETCH**2 - 1.0) * normals[0] ** 2)
    weights /= weights.sum()
    normals[0] *= _STRETCH
    # Exact second moments, so that the correction vanishes with the vol of vol.
    factor = np.linalg.cholesky((normals * weights) @ normals.T)
    return np.linalg.solve(factor, normals), weights
