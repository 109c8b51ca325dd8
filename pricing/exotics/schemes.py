"""One path of each model, by steps that keep the forward a martingale exactly.

A path is `x`, the log of the forward's height above its barrier over today's, or with no barrier
its move. `spent` receives each step's variance of x. `noise` has the steps of two independent
Brownian motions.
"""

import math

from pricing.compiled import Floats, lean_kernel
from pricing.numerics.special import exprel, logrel, normal_cdf

# Andersen's switch between his two forms of the variance's step.
CRITICAL_PSI = 1.5
HIGHEST_X = 300.0


@lean_kernel
def sabr_path(
    rows: Floats, years: Floats, noise: Floats, absorbs: bool, fate: float, x: Floats, spent: Floats
) -> None:
    """The vol's steps are exact. The forward's hold the vol, and take the backbone's tangent.

    That process is lognormal about some origin, so its chance of touching the barrier within a step
    is known. The path is absorbed once its chance of having survived falls below `fate`.
    """
    log_vol, survival = 0.0, 1.0
    for k in range(years.size):
        alpha, beta, rho, nu, dt = rows[k, 0], rows[k, 1], rows[k, 2], rows[k, 3], years[k]
        if x[k] == -math.inf:
            x[k + 1], spent[k] = x[k], 0.0
            continue
        vol = alpha * math.exp(log_vol + ((beta - 1.0) * x[k] if absorbs else 0.0))
        log_vol += nu * (
            rho * noise[k, 0] + math.sqrt(1.0 - rho * rho) * noise[k, 1] - 0.5 * nu * dt
        )
        spent[k] = vol * vol * dt
        move = vol * noise[k, 0] - 0.5 * beta * spent[k]
        if absorbs and beta < 1.0:
            depth = logrel(-beta)
            exponent = 2.0 * depth * (depth + move) / spent[k]
            if not exponent > 36.0:
                survival *= -math.expm1(-exponent) if exponent > 0.0 else 0.0
            if survival <= fate:
                x[k + 1] = -math.inf
                continue
        if absorbs and beta != 1.0:
            move = math.log1p(move * exprel(beta * move))
        x[k + 1] = min(x[k] + move, HIGHEST_X) if absorbs else x[k] + move


@lean_kernel
def heston_path(
    rows: Floats, years: Floats, noise: Floats, variance: float, x: Floats, spent: Floats
) -> None:
    """The QE scheme with its martingale correction (Andersen 2008, sections 3.2 and 4.3)."""
    kappa, theta, sigma, rho = rows[0, 0], rows[0, 1], rows[0, 2], rows[0, 3]
    if sigma < 1e-8:
        sigma = rho = 0.0
    other, dt = math.sqrt(1.0 - rho * rho), -1.0
    decay = span = root = own = slope = 0.0
    for k in range(years.size):
        if abs(years[k] - dt) > 1e-9 * dt:
            dt = years[k]
            decay, span, root = math.exp(-kappa * dt), dt * exprel(-kappa * dt), math.sqrt(dt)
            own = 0.5 * dt * other * other
            slope = (rho / sigma * (1.0 + 0.5 * kappa * dt) if rho else 0.0) - 0.25 * dt * rho * rho
        mean = variance * decay + theta * kappa * span
        spread = sigma * sigma * span * (variance * decay + 0.5 * theta * kappa * span)
        z = (rho * noise[k, 0] + other * noise[k, 1]) / root
        # `drift` is the log of the mean of exp(slope times the new variance), where that exists.
        new, drift = mean, slope * mean
        if 0.0 < spread <= CRITICAL_PSI * mean * mean:
            inverse = 2.0 * mean * mean / spread
            square = inverse - 1.0 + math.sqrt(inverse * (inverse - 1.0))
            scale = mean / (1.0 + square)
            new, tilt = scale * (math.sqrt(square) + z) ** 2, 2.0 * slope * scale
            if tilt < 1.0:
                drift = 0.5 * (tilt * square / (1.0 - tilt) - math.log1p(-tilt))
        elif spread > 0.0:
            positive = 2.0 * mean * mean / (spread + mean * mean)
            above, size = normal_cdf(-z), 0.5 * (spread / mean + mean)
            new = size * math.log(positive / above) if above < positive else 0.0
            if slope * size < 1.0:
                drift = math.log1p(positive * slope * size / (1.0 - slope * size))
        total = own * (variance + new)
        shock = math.sqrt(total) * (other * noise[k, 0] - rho * noise[k, 1]) / root
        x[k + 1] = x[k] + slope * new - drift - 0.5 * total + shock
        spent[k], variance = 0.5 * (variance + new) * dt, new


@lean_kernel
def local_vol_path(
    rows: Floats,
    years: Floats,
    noise: Floats,
    table: Floats,
    cuts: Floats,
    x: Floats,
    spent: Floats,
) -> None:
    """Take lognormal steps, at the vols of `step_vols`.

    `cuts` has the cash dividend at each time, as a share of the forward that it leaves.
    """
    for k in range(years.size):
        below, above = int(rows[k, 0]), int(rows[k, 1]) - 1
        point = min(max(x[k], table[0, below]), table[0, above])
        while above - below > 1:
            middle = (below + above) // 2
            below, above = (middle, above) if table[0, middle] <= point else (below, middle)
        vol = table[1, below]
        if below < above:
            share = (point - table[0, below]) / (table[0, above] - table[0, below])
            vol += share * (table[1, above] - vol)
        spent[k] = vol * vol * years[k]
        x[k + 1] = x[k] + vol * noise[k, 0] - 0.5 * spent[k]
        if cuts[k + 1] > 0.0:
            x[k + 1] = math.log1p(max((1.0 + cuts[k + 1]) * math.expm1(x[k + 1]), -1.0))
