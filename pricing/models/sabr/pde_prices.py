"""Prices by the effective equation for many smiles: scaled, solved side by side, and read off."""

import math
from collections.abc import Sequence
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np

from pricing.compiled import Floats, Ints, kernel, lean_kernel
from pricing.models.sabr.coordinates import Scaled, deviations_of_level, level_of_deviations
from pricing.models.sabr.effective_equation import (
    HIGHEST_LEVEL,
    LOWEST_LEVEL,
    NODES,
    REACH,
    difficulty,
    in_own_time,
    model_in_row,
    solve,
)
from pricing.models.sabr.sets import SabrTable
from pricing.numerics.lanes import lane, spread, with_lane
from pricing.numerics.price_curve import CURVE_ROWS, EXCESS, LOG_TAIL, NODE, read_curve
from pricing.smile.smile_set import Strikes
from pricing.vanilla.bachelier import bachelier_log_price

# Past this many deviations prices underflow and the grid's end is near, but a vol still exists.
ASYMPTOTIC_FROM = REACH - 3.0
# Curves that are read only once are solved this many at a time, to stay in the processor's cache.
_CURVES_AT_ONCE = 32
# A scaled smile is a row of the fields of `Scaled`, then the origin and the unit of its levels.
_ORIGIN, _UNIT = 6, 7


class Solved(NamedTuple):
    """Some scaled smiles, and the price curve of each."""

    smiles: Floats
    curves: Floats

    def log_prices(self, strikes: Strikes) -> Floats:
        """Give `Smile.log_prices` for each smile."""
        return self._rows(strikes, 1).ravel()

    def distribution(self, strikes: Strikes) -> Floats:
        """Give the three rows of `Smile.distribution` for each smile."""
        rows = self._rows(strikes, 3)
        np.exp(rows[0], out=rows[0])
        return rows

    def _rows(self, strikes: Strikes, count: int) -> Floats:
        result, each = np.empty((count, strikes.values.size)), np.arange(len(self.smiles))
        _read(self.smiles, each, self.curves, each, *strikes, result)
        return result


def solve_all(table: SabrTable, known: Sequence[Floats | None]) -> Solved:
    """Solve the smiles of a table, but for those whose curves are `known`."""
    smiles, difficulties = _scale_all(table)
    curves = np.empty((len(known), CURVE_ROWS, NODES))
    for number, curve in enumerate(known):
        if curve is not None:
            curves[number] = curve
    order = _hardest_first(smiles, difficulties).tolist()
    if unknown := [number for number in order if known[number] is None]:
        curves[unknown] = solve(smiles[unknown])
    return Solved(smiles, curves)


def pde_log_prices(table: SabrTable, strikes: Strikes, is_rough: bool = False) -> Floats:
    """Price the smiles of a table. Those that scale to the same model share one solve."""
    smiles, difficulties = _scale_all(table)
    result = np.empty((1, strikes.values.size))
    _solve_and_read(smiles, _hardest_first(smiles, difficulties), strikes, result, is_rough)
    return result.ravel()


def bumped_log_prices(solved: Solved, bumped: SabrTable, strikes: Strikes) -> Floats:
    """Price a table that repeats the solved smiles, each time with some small move.

    Moves of the forward and of alpha change only the scaled alpha. Where there are many of those,
    the two extremes are solved, and the curves between lie on a parabola with the unmoved one. Its
    error is of third order in the move, and odd, so it adds nothing of note to a difference's.
    """
    smiles, difficulties = _scale_all(bumped)
    models = smiles.reshape(-1, *solved.smiles.shape)[:, :, :_ORIGIN]
    shifts, result = models[:, :, 0] - solved.smiles[:, 0], np.empty((1, strikes.values.size))
    is_between = (models[:, :, 1:] == solved.smiles[:, 1:_ORIGIN]).all(axis=2) & np.isfinite(shifts)
    shifts = np.where(is_between, shifts, 0.0)
    low, high = shifts.min(axis=0), shifts.max(axis=0)
    has_many = ((low < shifts) & (shifts < 0.0)).any(axis=0) & (high > 0.0)
    if (numbers := has_many.nonzero()[0]).size:
        numbers = numbers[_hardest_first(smiles[numbers], difficulties[numbers])]
        ends = solved.smiles[numbers.repeat(2)]
        ends[:, 0] += np.column_stack([low, high])[numbers].ravel()
        for number, curves in zip(
            numbers.tolist(), np.split(solve(ends), numbers.size), strict=True
        ):
            moves, changes = is_between[:, number].nonzero()[0], curves - solved.curves[number]
            x, a, b = shifts[moves, number, None, None], low[number], high[number]
            between = solved.curves[number] + x / (a - b) * (
                (x - b) / a * changes[0] - (x - a) / b * changes[1]
            )
            _read(
                smiles, moves * low.size + number, between, np.arange(moves.size), *strikes, result
            )
    order = _hardest_first(smiles, difficulties)
    _solve_and_read(smiles, order[~(is_between & has_many).ravel()[order]], strikes, result)
    return result.ravel()


def _hardest_first(smiles: Floats, difficulties: Floats) -> Ints:
    """Lanes take as long as their hardest model, so those are packed tight. Equal ones adjoin."""
    return np.lexsort((*smiles.T[:_ORIGIN], -difficulties))


def _solve_and_read(
    smiles: Floats, order: Ints, strikes: Strikes, result: Floats, is_rough: bool = False
) -> None:
    """Price the smiles listed in `order`, where like models must be neighbours."""
    distinct, curve_numbers, edges = _distinct(smiles, order)
    for part, some in enumerate(starmap(slice, pairwise(edges.tolist()))):
        curves = solve(distinct[part * _CURVES_AT_ONCE : (part + 1) * _CURVES_AT_ONCE], is_rough)
        _read(smiles, order[some], curves, curve_numbers[some], *strikes, result)


def difficulties_of(table: SabrTable) -> Floats:
    """Give the `difficulty` of each smile of a table."""
    return _scale_all(table)[1]


@kernel
def _distinct(smiles: Floats, order: Ints) -> tuple[Floats, Ints, Ints]:
    """The distinct models among smiles in this order, cut into parts to be solved at once.

    Also gives each smile's place within its part, and where in the order each part starts.
    """
    distinct, count, parts = np.empty((order.size, _ORIGIN)), 0, 0
    places, edges = np.empty(order.size, np.int64), np.empty(order.size + 1, np.int64)
    for k in range(order.size):
        is_new = count == 0
        for field in range(_ORIGIN):
            distinct[count, field] = smiles[order[k], field]
            is_new = is_new or distinct[count, field] != distinct[count - 1, field]
        if is_new and count % _CURVES_AT_ONCE == 0:
            edges[parts], parts = k, parts + 1
        count += is_new
        places[k] = (count - 1) % _CURVES_AT_ONCE
    edges[parts] = order.size
    return distinct[:count], places, edges[: parts + 1]


@kernel
def scale(
    alpha: float,
    beta: float,
    rho: float,
    nu: float,
    forward: float,
    expiry: float,
    barrier: float,
    cap: float,
) -> tuple[Scaled, float, float]:
    """Put a smile in the units of `coordinates`. Also gives its levels' origin and unit."""
    root = math.sqrt(expiry)
    if barrier == -math.inf:
        return Scaled(1.0, 0.0, rho, nu * root, False, cap), forward, max(alpha * root, 5e-324)
    unit = forward - barrier
    return (
        Scaled(alpha * root * unit ** (beta - 1.0), beta, rho, nu * root, True, cap),
        barrier,
        unit,
    )


@kernel
def _scale_all(table: SabrTable) -> tuple[Floats, Floats]:
    """The scaled smiles, and the difficulty of each."""
    alpha, beta, rho, nu, forward, expiry, _, barrier, cap = table
    smiles, difficulties = np.empty((alpha.size, _UNIT + 1)), np.empty(alpha.size)
    for i in range(alpha.size):
        row = smiles[i]
        model, row[_ORIGIN], row[_UNIT] = scale(
            alpha[i], beta[i], rho[i], nu[i], forward[i], expiry[i], barrier[i], cap[i]
        )
        row[0], row[1], row[2], row[3], row[4], row[5] = model
        difficulties[i] = difficulty(model)
    return smiles, difficulties


@lean_kernel
def _read(
    smiles: Floats,
    numbers: Ints,
    curves: Floats,
    curve_numbers: Ints,
    starts: Ints,
    strikes: Floats,
    result: Floats,
) -> None:
    """For these smiles, fill in the log prices; with three rows, the tails and densities too."""
    for k in range(numbers.size):
        number, curve = numbers[k], curves[curve_numbers[k]]
        first, end, has_tails = starts[number], starts[number + 1], result.shape[0] > 1
        origin, unit = smiles[number, _ORIGIN], smiles[number, _UNIT]
        for i in range(np.uint64(first), np.uint64(end)):
            result[0, i] = (strikes[i] - origin) / unit
        read_curve(curve, first, end, result)

        own = in_own_time(model_in_row(smiles, number))[0]
        flag = spread(1.0 if own.barrier else 0.0) > 0.0
        lanes = Scaled(
            spread(own[0]), spread(own[1]), spread(own[2]), spread(own[3]), flag, spread(own[5])
        )
        ends = level_of_deviations(lanes, with_lane(spread(ASYMPTOTIC_FROM), 0, -ASYMPTOTIC_FROM))[
            0
        ]
        low, high, log_unit = lane(ends, 0), lane(ends, 1), math.log(unit)
        lowest, beside = LOWEST_LEVEL if own.barrier else -HIGHEST_LEVEL, curve.shape[1] // 2 + 1
        is_solved = math.isfinite(curve[LOG_TAIL, beside]) and curve[EXCESS, beside] > 0.0
        is_solved = is_solved and curve[NODE, 0] < curve[NODE, beside - 1] < curve[NODE, -1]
        for i in range(np.uint64(first), np.uint64(end)):
            level = (strikes[i] - origin) / unit
            is_remote = (level < low or level > high) and lowest < level < HIGHEST_LEVEL
            if is_remote:
                # The leading term of the expansion behind eq. 1.5, in which y is a Brownian motion.
                y = deviations_of_level(own, level)
                diffusion = lane(level_of_deviations(lanes, spread(y))[1], 0)
                result[0, i] = bachelier_log_price(abs(y), 1.0) + 0.5 * math.log(
                    own.alpha * diffusion
                )
            result[0, i] = result[0, i] + log_unit if is_solved else math.nan
            if has_tails:
                result[2, i] /= unit
                if is_remote or not is_solved:
                    result[1, i] = result[2, i] = 0.0
