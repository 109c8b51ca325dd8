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


@inline_kernel
def zeta_over_x(zeta: float, rho: float) -> tuple[float, float]:
    """The smile factor of Hagan et al. (2002), eq. 2.17c, and the square root in it.

    The closed form is 0/0 at the money and cancels for rho near 1 or zeta far below 0. This form
    does neither.
    """
    if zeta < 0.0:
        zeta, rho = -zeta, -rho
    gap = zeta - rho
    unexplained = (1.0 - rho) * (1.0 + rho)
    root = math.sqrt(gap * gap + unexplained)
    # The argument of the log is top / bottom. Its excess over 1 is formed without subtracting.
    top, bottom = (root + gap, 1.0 - rho) if gap > 0.0 else (1.0 + rho, root - gap)
    x = math.log1p(zeta * (top + bottom) / (bottom * (1.0 + root)))
    return (1.0 if zeta < 1e-300 else zeta / x), root


@kernel
def deviations_of_level(model: Scaled, level: float) -> float:
    """y of eq. D.3."""
    z = level
    if model.barrier:
        log_level = math.log(level)
        z = log_level * exprel((1.0 - model.beta) * log_level) / model.alpha
    return z / zeta_over_x(-model.nu * z, model.rho)[0]


@kernel
def level_of_deviations(model: Scaled, y: float) -> tuple[float, float, float]:
    """The level (eq. D.4), and there the diffusion coefficient and Gamma (eq. 3.3) at time 0."""
    angle = model.nu * y
    up, down = 0.5 * (1.0 + model.rho), 0.5 * (1.0 - model.rho)
    if angle < 0.0:
        up, down = down, up
    relative = exprel(abs(angle))
    growth = 1.0 + abs(angle) * relative
    z = y * relative * (up + down / growth)
    diffusion = model.alpha * (up * growth + down / growth)
    if not model.barrier:
        return z, diffusion, 0.0
    log_level = model.alpha * z * logrel((1.0 - model.beta) * model.alpha * z)
    power = model.beta * log_level
    gamma = model.beta * exprel(power) / exprel(log_level)
    return math.exp(log_level), diffusion * math.exp(power), gamma
