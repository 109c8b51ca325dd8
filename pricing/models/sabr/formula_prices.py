"""The compiled prices of Hagan's formulas for many smiles, with a strike in each of the lanes."""

import math

import numpy as np

from pricing.compiled import Flags, Floats, Ints, inline_kernel, kernel, lean_kernel
from pricing.models.sabr.coordinates import smile_argument
from pricing.models.sabr.expansions import (
    LOGNORMAL_2002,
    formula_vols,
    largest_alpha,
    strike_terms,
    vol_and_gradient,
)
from pricing.models.sabr.sets import SabrTable
from pricing.numerics.lane_functions import exp, log1p
from pricing.numerics.lanes import (
    WIDTH,
    Column,
    Lanes,
    column,
    greatest,
    lane,
    load,
    spread,
    store,
    where,
    with_lane,
)
from pricing.smile.smile import DIFFERENCE_STEP
from pricing.vanilla.lane_vols import lane_log_prices

_BLOCK = 8  # sets of lanes at a time


@kernel
def table_vols(formula: int, table: SabrTable, starts: Ints, strikes: Floats) -> Floats:
    """Give each smile's vols, of the formula's own kind, as `ExplicitSmile.vols` does."""
    vols, absorbed = np.empty(strikes.size), math.nan if formula == LOGNORMAL_2002 else 0.0
    for row in range(starts.size - 1):
        own = strikes[starts[row] : starts[row + 1]]
        params = (table.alpha[row], table.beta[row], table.rho[row], table.nu[row])
        found = formula_vols(
            formula, own, table.forward[row], table.expiry[row], table.shift[row], params
        )
        for i in range(own.size):
            vols[starts[row] + i] = absorbed if own[i] <= table.barrier[row] else found[i]
    return vols


@kernel
def are_past_peak(formula: int, table: SabrTable) -> Flags:
    """Flag the smiles whose alpha is not within `largest_alpha`."""
    flags = np.empty(table.alpha.size, np.bool_)
    for row in range(flags.size):
        level = table.forward[row] + table.shift[row]
        terms = strike_terms(formula, level, level, table.beta[row])
        most = largest_alpha(terms, table.rho[row], table.nu[row], table.expiry[row])
        flags[row] = not table.alpha[row] <= most
    return flags


@lean_kernel
def fill_log_prices(
    formula: int, table: SabrTable, starts: Ints, strikes: Floats, result: Floats
) -> None:
    """Fill in `Smile.log_prices` for each smile."""
    points, logs = column(_BLOCK), column(_BLOCK)
    for row in range(starts.size - 1):
        end = starts[row + 1]
        for first in range(starts[row], end, _BLOCK * WIDTH):
            count = min((end - first + WIDTH - 1) // WIDTH, _BLOCK)
            for j in range(count):
                points[j] = load(strikes, first + j * WIDTH, end)
            _price_block(formula, table, row, points, count, logs)
            for j in range(count):
                store(result, first + j * WIDTH, end, logs[j])


@lean_kernel
def fill_distributions(
    formula: int, table: SabrTable, starts: Ints, strikes: Floats, spacing: Floats, result: Floats
) -> None:
    """Fill in the three rows of `Smile.distribution` for each smile."""
    points, prices, steps = column(3 * _BLOCK), column(3 * _BLOCK), column(_BLOCK)
    for row in range(starts.size - 1):
        forward, end = table.forward[row], starts[row + 1]
        for first in range(starts[row], end, _BLOCK * WIDTH):
            count = min((end - first + WIDTH - 1) // WIDTH, _BLOCK)
            for j in range(count):
                at = load(strikes, first + j * WIDTH, end)
                steps[j] = (at + DIFFERENCE_STEP * load(spacing, first + j * WIDTH, end)) - at
                for k in range(3):
                    points[3 * j + k] = at + (k - 1.0) * steps[j]
            _price_block(formula, table, row, points, 3 * count, prices)
            for j in range(count):
                outward, step = where(points[3 * j + 1] >= forward, 1.0, -1.0), steps[j]
                for k in range(3 * j, 3 * j + 3):
                    prices[k] = exp(prices[k]) + greatest(outward * (forward - points[k]), 0.0)
                below, middle, above = prices[3 * j], prices[3 * j + 1], prices[3 * j + 2]
                place = first + j * WIDTH
                store(result[0], place, end, middle)
                store(result[1], place, end, outward * (below - above) / (2.0 * step))
                store(result[2], place, end, (below - 2.0 * middle + above) / step / step)


@inline_kernel
def _price_block(
    formula: int, table: SabrTable, row: int, strikes: Column, count: int, result: Column
) -> None:
    """A price is one long chain of instructions. Cut in two, neighbours' chains can overlap."""
    for j in range(count):
        result[j] = _lane_vols(formula, table, row, strikes[j])
    forward, expiry, is_normal = table.forward[row], table.expiry[row], formula != LOGNORMAL_2002
    for j in range(count):
        logs = lane_log_prices(result[j], strikes[j], forward, expiry, is_normal, table.shift[row])
        result[j] = where(strikes[j] <= table.barrier[row], -math.inf, logs)


@inline_kernel
def _lane_vols(formula: int, table: SabrTable, row: int, strikes: Lanes) -> Lanes:
    """NaN where the formula gives no positive vol. The strikes are without the shift."""
    alpha, beta, rho, nu = table.alpha[row], table.beta[row], table.rho[row], table.nu[row]
    forward, heights = table.forward[row] + table.shift[row], strikes + table.shift[row]
    level, distance, curvature, slope = spread(1.0), forward - heights, spread(0.0), spread(0.0)
    for place in range(0 if beta == 0.0 and formula != LOGNORMAL_2002 else WIDTH):
        own = strike_terms(formula, lane(heights, place), forward, beta)
        level, distance = with_lane(level, place, own[0]), with_lane(distance, place, own[1])
        curvature, slope = with_lane(curvature, place, own[2]), with_lane(slope, place, own[3])
    zeta, terms = distance * (nu / alpha), (level, distance, curvature, slope)
    argument, root = smile_argument(zeta, rho)
    smile = where(abs(zeta) < 1e-300, 1.0, abs(zeta) / log1p(argument))
    vol = vol_and_gradient(terms, smile, root, alpha, rho, nu, table.expiry[row])[0]
    positive: Lanes = where((vol > 0.0) & (vol < math.inf), vol, math.nan)
    return positive
