"""A brute-force solve of Hagan et al. (2014), eq. 3.3, that shares no solver with the product.

It is Dupire's equation for the time value in the forward's own units, with a plain three-point
stencil, LAPACK's tridiagonal solver, and Lawson and Swayne's second-order step.
"""

from itertools import pairwise

import numpy as np
from scipy.linalg.lapack import dgtsv

from pricing.vanilla.vols import BLACK, NORMAL
from tests.support import price, sabr


def vol_errors(alpha, beta, rho, nu, forward, expiry, barrier, reach):
    """Strikes, their distances in deviations, and the product's relative vol errors there."""
    params = (alpha, beta, rho, nu, forward, expiry)
    strikes, deviations, values = converged_time_values(*params, barrier, reach)
    chosen = (np.abs(deviations) < reach - 2) & (np.arange(strikes.size) % 10 == 0)
    chosen &= np.abs(strikes) < 1e6 * abs(forward)
    chosen &= strikes > (1e-4 * forward if barrier else -np.inf)
    convention, strikes = BLACK if barrier else NORMAL, strikes[chosen]
    wanted = convention.vols(np.log(values[chosen]), strikes, float(forward), float(expiry))
    got = price(sabr(*params, shift=0 if barrier else None), strikes)[f"{convention.name}_vols"]
    return strikes, deviations[chosen], np.abs(got / wanted - 1)


def converged_time_values(alpha, beta, rho, nu, forward, expiry, barrier, reach=7, nodes=3000):
    """Strikes, their distances from the forward in deviations, and their time values."""
    root = np.sqrt(expiry)
    y = np.linspace(-reach, reach, 2 * nodes + 1)
    if barrier and beta < 1:
        zeta = -nu * forward ** (1 - beta) / (alpha * (1 - beta))
        wall = np.log((np.sqrt(1 + 2 * rho * zeta + zeta**2) + rho + zeta) / (1 + rho)) / nu / root
        if wall > -reach:
            y = wall + np.arange(2 * nodes + 1) * -wall / round(-wall / (reach - wall) * 2 * nodes)
    z = (np.sinh(nu * root * y) + rho * (np.cosh(nu * root * y) - 1)) / nu
    if not barrier:
        strikes = forward + alpha * z
    elif beta == 1:
        strikes = forward * np.exp(np.clip(alpha * z, -41, 41))
    else:
        base = np.maximum(forward ** (1 - beta) + (1 - beta) * alpha * z, 0)
        strikes = base ** (1 / (1 - beta))
    keep = np.abs(alpha * z) < 40 if beta == 1 else np.ones(y.size, bool)
    y, z, strikes = y[keep], z[keep], strikes[keep]
    origin = np.abs(y).argmin() - 1
    inner, z, gaps = strikes[1:-1], z[1:-1], np.diff(strikes)
    backbone = inner**beta if barrier else np.ones(inner.size)
    with np.errstate(invalid="ignore", divide="ignore"):
        gamma = (backbone - backbone[origin]) / (inner - inner[origin])
    gamma[origin] = beta * forward ** (beta - 1) if barrier else 0
    variance = alpha**2 * (1 + 2 * rho * nu * z + (nu * z) ** 2) * backbone**2

    values = np.zeros(inner.size)
    times = expiry * np.linspace(0, 1, int(100 * reach) + 1) ** 1.5
    for start, end in pairwise(times):
        rate = variance * np.exp(rho * nu * alpha * gamma * (start + end) / 2)
        inertia = (gaps[1:] + gaps[:-1]) / (rate * (end - start) * (1 - np.sqrt(0.5)))
        stages = [values]
        for _ in range(2):
            right = inertia * stages[-1]
            right[origin] += 1
            diagonal, side = inertia + 1 / gaps[1:] + 1 / gaps[:-1], -1 / gaps[1:-1]
            stages.append(dgtsv(side, diagonal, side, right)[3])
        values = (np.sqrt(2) + 1) * stages[2] - np.sqrt(2) * stages[1]
    return inner, y[1:-1], values
