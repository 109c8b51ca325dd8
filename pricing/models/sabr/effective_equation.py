"""The effective forward equation of Hagan et al. (2014), eq. 3.3, solved to a price curve.

Implicit Euler steps are always positive but only first-order, and no fixed grid resolves a tail 16
deviations out. Both faults are mended on the decay length R = sqrt(V / Q), from which
`price_curve` builds prices that are free of arbitrage whatever is done to R:

1. Plain Brownian motion is solved on the same grid, in deviations, with the same steps. Its exact
   answer is known, so its error is divided out. That removes the error of the Gaussian tail.
2. What remains is extrapolated (Richardson), to third order in time and fourth in space.

The grid depends on the parameters alone, never on the strikes, and moves smoothly with them: each
option has one price, and that price can be bumped.
"""

import math

import numpy as np

from pricing.compiled import Floats, kernel
from pricing.models.sabr.coordinates import Scaled, deviations_of_level, level_of_deviations
from pricing.numerics.forward_pde import log_time_scales
from pricing.numerics.price_curve import build_curve
from pricing.numerics.special import exprel, logrel, loss_ratio

CELLS_PER_SIDE = 112
# The grid ends at this many deviations, where prices underflow, or sooner at these levels.
REACH = 42.0
HIGHEST_LEVEL = math.exp(30.0)
LOWEST_LEVEL = 1.0 / HIGHEST_LEVEL
# Time steps of the coarsest solve, and the difficulty past which each count gives way to the next.
STEPS = (12, 36, 108)
DIFFICULTY_LIMITS = (1.0, 4.0)


@kernel
def in_own_time(model: Scaled) -> tuple[Scaled, float]:
    """The model on a clock that absorbs exp(rho nu alpha Gamma t) at the forward, and that rate."""
    rate = model.rho * model.nu * model.alpha * model.beta
    stretch = math.sqrt(exprel(rate))
    alpha, nu = model.alpha * stretch, model.nu * stretch
    return Scaled(alpha, model.beta, model.rho, nu, model.barrier, model.cap), rate


@kernel
def difficulty(model: Scaled) -> float:
    """How far the equation is from Brownian motion; the time error grows with it."""
    own, _ = in_own_time(model)
    if not model.barrier:
        return 0.5 * own.nu**2
    drift = 4.0 * (model.rho * model.nu * model.alpha) ** 2 * model.beta * (1.0 - model.beta)
    return 0.5 * own.nu**2 + 2.0 * own.alpha**2 * model.beta + 25.0 * drift


@kernel
def coefficients(model: Scaled) -> tuple[Floats, Floats, Floats, Floats]:
    """The nodes in deviations and as levels; the diffusion in own time, and its rate of growth."""
    own, _ = in_own_time(model)
    to_lowest = deviations_of_level(own, LOWEST_LEVEL if model.barrier else -HIGHEST_LEVEL)
    reaches_barrier = model.barrier and to_lowest > -REACH
    y = _grid(max(to_lowest, -REACH), min(deviations_of_level(own, HIGHEST_LEVEL), REACH), own.nu)

    levels, diffusion, growth = np.zeros(y.size), np.ones(y.size), np.zeros(y.size)
    for j in range(1 if reaches_barrier else 0, y.size):
        levels[j], diffusion[j], gamma = level_of_deviations(own, y[j])
        growth[j] = model.rho * model.nu * model.alpha * (gamma - model.beta)
    return y, levels, diffusion, growth


@kernel
def solve_effective_equation(model: Scaled) -> Floats:
    """The price curve at expiry, in the scaled units of `coordinates`."""
    y, levels, diffusion, growth = coefficients(model)
    rate, reaches_barrier = in_own_time(model)[1], model.barrier and levels[0] == 0.0
    # A Brownian motion that the two ends have wholly absorbed would be no use as a yardstick.
    variance = 1.0 / (1.0 + (y[-1] - y[0]) ** -2)
    log_ratio = np.zeros(y.size)
    for tier in range(len(STEPS)):
        share = _share_of_tier(tier, difficulty(model))
        if share > 0.0:
            part = _extrapolated_log_ratio(
                y, levels, diffusion, growth, rate, variance, STEPS[tier]
            )
            for j in range(y.size):
                log_ratio[j] += share * part[j]

    length = np.empty(y.size)
    for j in range(1, y.size - 1):
        exact = _brownian_time_scale(y[j], y[0], y[-1], variance)
        length[j] = diffusion[j] * math.sqrt(exact * math.exp(log_ratio[j]))
    # R falls as level^beta at the barrier. This end value gives the last cell about its true mass.
    length[0] = length[1] * (max(1.0 - model.beta, 0.01) ** 1.65 if reaches_barrier else 1.0)
    length[-1] = length[-2]
    _offset_chord_bias(levels, length)
    return build_curve(levels, length, y.size // 2)


@kernel
def _grid(lowest: float, highest: float, nu: float) -> Floats:
    """Deviations from the forward, which is the middle node; finest where the solution bends."""
    core = 1.0 / math.sqrt(1.0 / 1.5**2 + (nu / 4.0) ** 2 + 1.0 / (2.0 * lowest) ** 2)
    down, up = math.asinh(lowest / core), math.asinh(highest / core)
    y = np.zeros(2 * CELLS_PER_SIDE + 1)
    for j in range(1, CELLS_PER_SIDE + 1):
        y[CELLS_PER_SIDE - j] = core * math.sinh(down * j / CELLS_PER_SIDE)
        y[CELLS_PER_SIDE + j] = core * math.sinh(up * j / CELLS_PER_SIDE)
    return y


@kernel
def _share_of_tier(tier: int, hardness: float) -> float:
    """Neighbouring step counts are blended, since a switch would put a jump into every greek."""
    entered = 1.0 if tier == 0 else _ramp(hardness / DIFFICULTY_LIMITS[tier - 1])
    left = 0.0 if tier == len(STEPS) - 1 else _ramp(hardness / DIFFICULTY_LIMITS[tier])
    return entered - left


@kernel
def _ramp(ratio: float) -> float:
    x = min(max(2.0 * (ratio - 1.0), 0.0), 1.0)
    return x**3 * (10.0 - 15.0 * x + 6.0 * x * x)


@kernel
def _extrapolated_log_ratio(
    y: Floats,
    levels: Floats,
    diffusion: Floats,
    growth: Floats,
    rate: float,
    variance: float,
    steps: int,
) -> Floats:
    """`_log_ratio` in the limit of no spacing, from one solve on all nodes and three on half."""
    solves = [
        _log_ratio(y, levels, diffusion, growth, rate, variance, stride, steps * multiple)
        for stride, multiple in ((1, 1), (2, 1), (2, 2), (2, 4))
    ]
    fine, single, double, quadruple = solves[0], solves[1], solves[2], solves[3]
    correction = np.empty(single.size)
    for j in range(1, single.size - 1):
        in_time = (8.0 * quadruple[j] - 6.0 * double[j] + single[j]) / 3.0 - single[j]
        correction[j] = in_time + (fine[2 * j] - single[j]) / 3.0
    correction[0], correction[-1] = correction[1], correction[-2]
    for j in range(1, fine.size - 1):
        fine[j] += 0.5 * (correction[j // 2] + correction[(j + 1) // 2])
    return fine


@kernel
def _log_ratio(
    y: Floats,
    levels: Floats,
    diffusion: Floats,
    growth: Floats,
    rate: float,
    variance: float,
    stride: int,
    steps: int,
) -> Floats:
    """The log of (R / sigma)^2 over Brownian motion's, both solved on every `stride`-th node."""
    size = (y.size - 1) // stride + 1
    nodes, speed, node_growth = np.empty(size), np.ones(size), np.zeros(size)
    brownian_nodes, brownian_speed = np.empty(size), np.ones(size)
    for i in range(size):
        j = i * stride
        nodes[i], brownian_nodes[i] = levels[j], y[j]
        if 0 < i < size - 1:
            width = 0.5 * (y[j + stride] - y[j - stride])
            speed[i], brownian_speed[i] = width / diffusion[j], width / variance
            node_growth[i] = growth[j]
    calendar_time = np.empty(steps)
    for step in range(steps):
        own_time = (step + 0.5) / steps
        calendar_time[step] = own_time * exprel(rate) * logrel(own_time * math.expm1(rate))
    result = log_time_scales(nodes, speed, node_growth, size // 2, calendar_time)
    brownian = log_time_scales(
        brownian_nodes, brownian_speed, np.zeros(size), size // 2, calendar_time
    )
    for i in range(size):
        result[i] -= brownian[i]
    return result


@kernel
def _brownian_time_scale(y: float, lowest: float, highest: float, variance: float) -> float:
    """V / (sigma^2 Q) for Brownian motion absorbed at both ends, by the method of images."""
    deviation = math.sqrt(variance)
    direct = abs(y) / deviation
    value = density = 0.0
    for period in range(-5, 6):
        for sign in (1.0, -1.0):
            source = 2.0 * period * (highest - lowest) + (1.0 - sign) * lowest
            z = abs(y - source) / deviation
            exponent = -0.5 * (z - direct) * (z + direct)
            if exponent > -40.0:
                weight = sign * math.exp(exponent)
                density += weight
                value += weight * loss_ratio(z)
    return value / density


@kernel
def _offset_chord_bias(levels: Floats, length: Floats) -> None:
    """Move each R by the mean gap between R and its chords, h^2 R'' / 12."""
    bias = np.zeros(levels.size)
    for j in range(2, levels.size - 2):
        below, above = levels[j] - levels[j - 1], levels[j + 1] - levels[j]
        bend = (length[j + 1] - length[j]) * below - (length[j] - length[j - 1]) * above
        bias[j] = bend / (6.0 * (below + above) * length[j])
    middle = levels.size // 2
    bias[middle] = 0.5 * (bias[middle - 1] + bias[middle + 1])  # R has a true kink there
    for j in range(levels.size):
        length[j] *= math.exp(-bias[j] / (1.0 + bias[j] ** 2))
