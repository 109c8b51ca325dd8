"""The effective forward equation of Hagan et al. (2014), eq. 3.3, solved to a price curve.

Implicit Euler steps are always positive but only first-order, and no fixed grid resolves a tail 16
deviations out. Both faults are mended on the decay length R = sqrt(V / Q), from which
`price_curve` builds prices that are free of arbitrage whatever is done to R:

1. Plain Brownian motion is solved on the same grid, in deviations, with the same steps. Its exact
   answer is known, so its error is divided out. That removes the error of the Gaussian tail.
2. What remains is extrapolated (Richardson), to third order in time and fourth in space.

The grid depends on the parameters alone, never on the strikes, and moves smoothly with them: each
option has one price, and that price can be bumped.

Models are solved side by side, one in each of the `Lanes`.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.compiled import Floats, inline_kernel, kernel, lean_kernel
from pricing.models.sabr.coordinates import Scaled, deviations_of_level, level_of_deviations
from pricing.numerics.lane_functions import exp, expm1, lane_loss_ratio, log
from pricing.numerics.lane_pde import time_scales
from pricing.numerics.lanes import (
    WIDTH,
    Column,
    Lanes,
    any_lane,
    column,
    greatest,
    lane,
    least,
    load,
    spread,
    where,
)
from pricing.numerics.price_curve import CURVE_ROWS, DECAY_LENGTH, NODE, complete_curves
from pricing.numerics.special import exprel

# Of a solve, and of a rough one that only guides a search. That also keeps to the fewest steps.
NODES, ROUGH_NODES = 225, 57
# The grid ends at this many deviations, where prices underflow, or sooner at these levels.
REACH = 42.0
HIGHEST_LEVEL = math.exp(30.0)
LOWEST_LEVEL = 1.0 / HIGHEST_LEVEL
# Time steps of the coarsest solve, and the difficulty past which each count gives way to the next.
STEPS = (12, 36, 108)
DIFFICULTY_LIMITS = (1.0, 4.0)
# The solves that are extrapolated: every how many nodes, and how many times the steps.
_SOLVES = ((1, 1), (2, 1), (2, 2), (2, 4))

# Rows that follow a curve's own if there is room for them: the nodes in deviations, and the
# diffusion in own time with its rate of growth.
DEVIATIONS, DIFFUSION, GROWTH, ALL_ROWS = range(CURVE_ROWS, CURVE_ROWS + 4)


class Coefficients(NamedTuple):
    """One model's equation at the nodes of its grid, and its answer."""

    deviations: Floats
    levels: Floats
    diffusion: Floats  # in own time
    growth: Floats  # the rate at which its square grows
    decay_lengths: Floats


def solve(models: Floats, is_rough: bool = False) -> Floats:
    """Solve for a price curve from each row of `Scaled` fields. Like difficulties go quickest."""
    plans = _plans(models)
    if is_rough:
        plans[_DIFFICULTY] = 0.0
    curves = np.empty((len(models), CURVE_ROWS, ROUGH_NODES if is_rough else NODES))
    _solve(plans, curves)
    return curves


def coefficients(model: Scaled) -> Coefficients:
    """Solve one model, for a method that builds on this equation."""
    rows = np.empty((1, ALL_ROWS, NODES))
    _solve(_plans(np.array([model], float)), rows)
    return Coefficients(*rows[0, [DEVIATIONS, NODE, DIFFUSION, GROWTH, DECAY_LENGTH]])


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


@inline_kernel
def model_in_row(models: Floats, row: int) -> Scaled:
    """Read a row of `Scaled` fields."""
    fields = models[row]
    return Scaled(fields[0], fields[1], fields[2], fields[3], fields[4] > 0.0, fields[5])


# Rows of the plans, which have a column for each model. The first six are the model in own time.
_RATE, _STRETCH, _PULL, _DIFFICULTY, _CORE, _DOWN, _UP, _ABSORBS, _END_SHARE = range(6, 15)


@kernel
def _plans(models: Floats) -> Floats:
    """Work out the numbers that a solve needs just once for each model."""
    plans = np.empty((_END_SHARE + 1, models.shape[0]))
    for i in range(models.shape[0]):
        model = model_in_row(models, i)
        own, rate = in_own_time(model)
        to_lowest = deviations_of_level(own, LOWEST_LEVEL if model.barrier else -HIGHEST_LEVEL)
        lowest, highest = (
            max(to_lowest, -REACH),
            min(deviations_of_level(own, HIGHEST_LEVEL), REACH),
        )
        absorbs = model.barrier and to_lowest > -REACH
        # The grid is finest within this many deviations, where the solution bends.
        core = 1.0 / math.sqrt(1.0 / 1.5**2 + (own.nu / 4.0) ** 2 + 1.0 / (2.0 * lowest) ** 2)
        plans[0, i], plans[1, i], plans[2, i], plans[3, i], plans[4, i], plans[5, i] = own
        plans[_RATE, i], plans[_STRETCH, i] = rate, math.expm1(rate)
        plans[_PULL, i], plans[_DIFFICULTY, i] = (
            model.rho * model.nu * model.alpha,
            difficulty(model),
        )
        plans[_CORE, i], plans[_ABSORBS, i] = core, absorbs
        plans[_DOWN, i], plans[_UP, i] = math.asinh(lowest / core), math.asinh(highest / core)
        # R falls as level^beta at the barrier. This gives the last cell about its true mass.
        plans[_END_SHARE, i] = max(1.0 - model.beta, 0.01) ** 1.65 if absorbs else 1.0
    return plans


@lean_kernel
def _solve(plans: Floats, curves: Floats) -> None:
    """Fill in as many rows of each model's curve as there is room for."""
    count, size, plan = plans.shape[1], curves.shape[2], column(plans.shape[0])
    rows, log_ratio = column(ALL_ROWS * size), column(size)
    for first in range(0, count, WIDTH):
        for field in range(plans.shape[0]):
            plan[field] = load(plans[field], first, count)
        _lay_out_grid(plan, rows, size)
        # A Brownian motion that the two ends have wholly absorbed would be no use as a yardstick.
        width = rows[DEVIATIONS * size + size - 1] - rows[DEVIATIONS * size]
        variance = 1.0 / (1.0 + 1.0 / (width * width))
        _find_log_ratio(plan, rows, size, variance, log_ratio)
        _fill_decay_lengths(plan, rows, size, variance, log_ratio)
        complete_curves(rows, size)
        for row in range(curves.shape[1]):
            for place in range(min(WIDTH, count - first)):
                numbers = curves[first + place, row]
                for j in range(size):
                    numbers[j] = lane(rows[row * size + j], place)


@lean_kernel
def _lay_out_grid(plan: Column, rows: Column, size: int) -> None:
    """Fill in the nodes, of which the forward is the middle one, and the coefficients there."""
    own = Scaled(plan[0], plan[1], plan[2], plan[3], plan[4] > 0.0, plan[5])
    for j in range(size):
        out = j - size // 2
        angle = plan[_DOWN if out < 0 else _UP] * (abs(out) / (size // 2))
        excess = expm1(abs(angle))
        y = plan[_CORE] * math.copysign(0.5 * (excess + excess / (1.0 + excess)), angle)
        level, diffusion, gamma = level_of_deviations(own, y)
        rows[DEVIATIONS * size + j], rows[NODE * size + j] = y, level
        rows[DIFFUSION * size + j] = diffusion
        rows[GROWTH * size + j] = plan[_PULL] * (gamma - own.beta)
    for row, at_barrier in ((NODE, 0.0), (DIFFUSION, 1.0), (GROWTH, 0.0)):
        rows[row * size] = where(plan[_ABSORBS] > 0.0, at_barrier, rows[row * size])


@lean_kernel
def _find_log_ratio(plan: Column, rows: Column, size: int, variance: Lanes, result: Column) -> None:
    """The log of (R / sigma)^2 over Brownian motion's, in the limit of no spacing.

    It is extrapolated from one solve on all nodes and three on half of them.
    """
    nodes, speed, growth = column(size), column(size), column(size)
    own, brownian, ratios = column(size), column(size), column(len(_SOLVES) * size)
    y, middle, correction = DEVIATIONS * size, size // 2, column(size)
    for j in range(size):
        result[j] = spread(0.0)
    for tier in range(len(STEPS)):
        share = _share_of_tier(tier, plan[_DIFFICULTY])
        if not any_lane(share > 0.0):
            continue
        for number in range(len(_SOLVES)):
            stride, multiple = _SOLVES[number]
            used, steps = (size - 1) // stride + 1, STEPS[tier] * multiple
            for is_brownian in (False, True):
                for i in range(used):
                    j = i * stride
                    width = 0.5 * (
                        rows[y + min(j + stride, size - 1)] - rows[y + max(j - stride, 0)]
                    )
                    nodes[i] = rows[y + j] if is_brownian else rows[NODE * size + j]
                    speed[i] = width / (variance if is_brownian else rows[DIFFUSION * size + j])
                    growth[i] = spread(0.0) if is_brownian else rows[GROWTH * size + j]
                scales = brownian if is_brownian else own
                time_scales(nodes, speed, growth, plan[_RATE], plan[_STRETCH], used, steps, scales)
            for i in range(1, used - 1):
                ratios[number * size + i] = log(own[i] / brownian[i])
        for i in range(1, middle):
            single, double = ratios[size + i], ratios[2 * size + i]
            in_time = (8.0 * ratios[3 * size + i] - 6.0 * double + single) / 3.0 - single
            correction[i] = in_time + (ratios[2 * i] - single) / 3.0
        correction[0], correction[middle] = correction[1], correction[middle - 1]
        for j in range(1, size - 1):
            limit = ratios[j] + 0.5 * (correction[j // 2] + correction[(j + 1) // 2])
            result[j] += where(share > 0.0, share * limit, 0.0)


@inline_kernel
def _share_of_tier(tier: int, hardness: Lanes) -> Lanes:
    """Neighbouring step counts are blended, since a switch would put a jump into every greek."""
    entered = spread(1.0) if tier == 0 else _ramp(hardness / DIFFICULTY_LIMITS[tier - 1])
    left = spread(0.0) if tier == len(STEPS) - 1 else _ramp(hardness / DIFFICULTY_LIMITS[tier])
    share: Lanes = entered - left
    return share


@inline_kernel
def _ramp(ratio: Lanes) -> Lanes:
    x: Lanes = least(greatest(2.0 * (ratio - 1.0), 0.0), 1.0)
    return x * x * x * (10.0 - 15.0 * x + 6.0 * x * x)


@lean_kernel
def _fill_decay_lengths(
    plan: Column, rows: Column, size: int, variance: Lanes, log_ratio: Column
) -> None:
    y, nodes, last = DEVIATIONS * size, NODE * size, size - 1
    length, bias = column(size), column(size)
    for j in range(1, last):
        exact = _brownian_time_scale(rows[y + j], rows[y], rows[y + last], variance)
        length[j] = rows[DIFFUSION * size + j] * math.sqrt(exact * exp(log_ratio[j]))
    length[0], length[last] = length[1] * plan[_END_SHARE], length[last - 1]
    # Move each R by the mean gap between R and its chords, h^2 R'' / 12.
    bias[0] = bias[1] = bias[last - 1] = bias[last] = spread(0.0)
    for j in range(2, last - 1):
        below, above = rows[nodes + j] - rows[nodes + j - 1], rows[nodes + j + 1] - rows[nodes + j]
        bend = (length[j + 1] - length[j]) * below - (length[j] - length[j - 1]) * above
        bias[j] = bend / (6.0 * (below + above) * length[j])
    middle = size // 2
    bias[middle] = 0.5 * (bias[middle - 1] + bias[middle + 1])  # R has a true kink there
    for j in range(size):
        rows[DECAY_LENGTH * size + j] = length[j] * exp(-bias[j] / (1.0 + bias[j] * bias[j]))


@inline_kernel
def _brownian_time_scale(y: Lanes, lowest: Lanes, highest: Lanes, variance: Lanes) -> Lanes:
    """V / (sigma^2 Q) for Brownian motion absorbed at both ends, by the method of images."""
    per_deviation = 1.0 / math.sqrt(variance)
    direct = abs(y) * per_deviation
    value: Lanes = spread(0.0)
    density: Lanes = spread(0.0)
    periods = 5 if any_lane(highest - lowest < 6.0) else 1  # on a wide grid the rest are too faint
    for image in range(-2 * periods, 2 * periods + 2):
        period, is_mirrored = image >> 1, image & 1
        source = 2.0 * period * (highest - lowest) + 2.0 * is_mirrored * lowest
        z = abs(y - source) * per_deviation
        exponent = -0.5 * (z - direct) * (z + direct)
        if any_lane(exponent > -40.0):
            weight = where(exponent > -40.0, (1.0 - 2.0 * is_mirrored) * exp(exponent), 0.0)
            density += weight
            value += weight * lane_loss_ratio(z)
    return value / density
