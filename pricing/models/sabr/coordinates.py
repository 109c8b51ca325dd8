"""The distance from the forward in standard deviations (Hagan et al. 2014, appendix D).

Everything here is in scaled units, in which the expiry is 1. With a barrier, it lies at level 0
and the forward at 1. Without one, beta is 0, the forward is at 0 and alpha is 1.
"""

import math
from typing import NamedTuple

from pricing.compiled import inline_kernel, kernel
from pricing.numerics.special import exprel, logrel


class Scaled(NamedTuple):
    alpha: float
    beta: float
    rho: float
    nu: float
    barrier: bool
    cap: float  # on the stochastic vol effect (Hagan et al. 2016, eq. 1.28); inf for none


@inline_kernel
def smile_argument(zeta: float, rho: float) -> tuple[float, float]:
    """exp|x(zeta)| - 1 for x of Hagan et al. (2002), eq. 2.17c, and the square root in it.

    The printed form cancels at the money, for rho near 1 and for zeta far below 0. This one never
    subtracts.
    """
    rho, zeta = rho * math.copysign(1.0, zeta), abs(zeta)
    gap = zeta - rho
    root = math.sqrt(gap * gap + (1.0 - rho) * (1.0 + rho))
    top = root + gap if gap > 0.0 else 1.0 + rho
    bottom = 1.0 - rho if gap > 0.0 else root - gap
    return zeta * (top + bottom) / (bottom * (1.0 + root)), root


@inline_kernel
def zeta_over_x(zeta: float, argument: float) -> float:
    """The smile factor, from `smile_argument`."""
    return 1.0 if abs(zeta) < 1e-300 else abs(zeta) / math.log1p(argument)


@inline_kernel
def within_cap(zeta: float, rho: float, cap: float) -> float:
    """The nearest zeta at which sqrt(1 + 2 rho zeta + zeta^2) is at most the cap."""
    reach = math.sqrt(cap * cap - 1.0 + rho * rho)
    return min(max(zeta, -rho - reach), reach - rho)


@kernel
def deviations_of_level(model: Scaled, level: float) -> float:
    """y of eq. D.3."""
    z = level
    if model.barrier:
        log_level = math.log(level)
        z = log_level * exprel((1.0 - model.beta) * log_level) / model.alpha
    zeta, beyond = within_cap(model.nu * z, model.rho, model.cap), 0.0
    if zeta != model.nu * z:
        z, beyond = zeta / model.nu, (z - zeta / model.nu) / model.cap
    return z / zeta_over_x(zeta, smile_argument(-zeta, model.rho)[0]) + beyond


@kernel
def level_of_deviations(model: Scaled, y: float) -> tuple[float, float, float]:
    """The level (eq. D.4), and there the diffusion coefficient and Gamma (eq. 3.3) at time 0."""
    angle = model.nu * y
    up, down = 0.5 * (1.0 + model.rho), 0.5 * (1.0 - model.rho)
    if angle < 0.0:
        up, down = down, up
    angle, beyond = abs(angle), 0.0
    if model.cap < math.inf:
        widest = math.log((model.cap + math.sqrt(model.cap**2 - 4.0 * up * down)) / (2.0 * up))
        if angle > widest:
            angle, y, beyond = widest, y * widest / angle, y * (1.0 - widest / angle) * model.cap
    relative = exprel(angle)
    growth = 1.0 + angle * relative
    z = y * relative * (up + down / growth) + beyond
    diffusion = model.alpha * (up * growth + down / growth)
    if not model.barrier:
        return z, diffusion, 0.0
    log_level = model.alpha * z * logrel((1.0 - model.beta) * model.alpha * z)
    power = model.beta * log_level
    gamma = model.beta * exprel(power) / exprel(log_level)
    return math.exp(log_level), diffusion * math.exp(power), gamma
