"""The distance from the forward in standard deviations (Hagan et al. 2014, appendix D).

Everything here is in scaled units, in which the expiry is 1. With a barrier, it lies at level 0
and the forward at 1. Without one, beta is 0, the forward is at 0 and alpha is 1.
"""

import math
from typing import NamedTuple

from pricing.compiled import inline_kernel, kernel, lean_kernel
from pricing.numerics.lane_functions import exp, lane_exprel, lane_logrel, log
from pricing.numerics.lanes import Lanes, any_lane, least, where
from pricing.numerics.special import exprel


class Scaled(NamedTuple):
    """A SABR model in these units. Inside the solver it holds one in each lane."""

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
    subtracts. It takes floats or lanes.
    """
    rho, zeta = rho * math.copysign(1.0, zeta), abs(zeta)
    gap = zeta - rho
    root = math.sqrt(gap * gap + (1.0 - rho) * (1.0 + rho))
    top = where(gap > 0.0, root + gap, 1.0 + rho)
    bottom = where(gap > 0.0, 1.0 - rho, root - gap)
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


@lean_kernel
def level_of_deviations(model: Scaled, y: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The level (eq. D.4), and there the diffusion coefficient and Gamma (eq. 3.3) at time 0."""
    rho = where(model.nu * y < 0.0, -model.rho, model.rho)
    up, down = 0.5 * (1.0 + rho), 0.5 * (1.0 - rho)
    angle, widest = abs(model.nu * y), model.cap
    if any_lane(model.cap < math.inf):
        widest = log((model.cap + math.sqrt(model.cap * model.cap - 4.0 * up * down)) / (2.0 * up))
    within = where(angle > widest, widest / angle, 1.0)
    beyond = where(angle > widest, y * (1.0 - within) * model.cap, 0.0)
    angle = least(angle, widest)
    relative = lane_exprel(angle)
    growth = 1.0 + angle * relative
    z = y * within * relative * (up + down / growth) + beyond
    level, diffusion, gamma = z, model.alpha * (up * growth + down / growth), model.beta
    if any_lane(model.barrier):
        log_level = model.alpha * z * lane_logrel((1.0 - model.beta) * model.alpha * z)
        power = where(model.barrier, model.beta * log_level, 0.0)
        level, diffusion = where(model.barrier, exp(log_level), z), diffusion * exp(power)
        gamma = where(model.barrier, model.beta * lane_exprel(power) / lane_exprel(log_level), 0.0)
    return level, diffusion, gamma
