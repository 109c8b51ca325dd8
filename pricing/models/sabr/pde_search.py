"""Many searches through the PDE at once, in step, so that their solves fill the vector lanes.

A round prices each search's trial point together with its bumps. Those of a rejected point are
wasted, but that is rare, and costs less than a second pass over half-empty lanes. No search sees
another's numbers.
"""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from pricing.calibration.search import Optimum, begin_many, bump_size, optimum_of, residual_scales
from pricing.compiled import Floats, Ints, floats, lean_kernel
from pricing.models.sabr.effective_equation import DIFFICULTY_LIMITS
from pricing.models.sabr.formula_search import ALPHA, BETA
from pricing.models.sabr.pde_prices import difficulties_of, pde_log_prices
from pricing.models.sabr.sets import SabrTable
from pricing.models.sabr.smile_problem import TYPICAL, Attempt, SmileProblem
from pricing.numerics.lanes import WIDTH
from pricing.numerics.least_squares import COST_TOLERANCE, Search, accept, linearise, propose
from pricing.smile.smile_set import Strikes
from pricing.vanilla.lane_vols import vols_near

MOST_ITERATIONS = 200
# A rough search ends when a step promises less than this share of the cost.
ROUGH_TOLERANCE = 1e-6
# Searches go in groups of about this many quotes, which bounds the memory.
_QUOTES_AT_ONCE = 20_000


class PdeSearch(NamedTuple):
    """Fits the `searched` parameters to the vols, for many attempts at once."""

    searched: Ints
    cap: float

    def fine(self, attempts: Sequence[Attempt]) -> list[Optimum]:
        """Search through the PDE itself. Where that is dear, the rough one goes first."""
        fields = floats([(*start, *_terms(problem, self.cap)) for problem, start in attempts])
        difficulties = difficulties_of(SabrTable(*fields.T.copy()))
        dear = (difficulties > DIFFICULTY_LIMITS[0]).nonzero()[0].tolist()
        staged, iterations = list(attempts), [0] * len(attempts)
        for number, near in zip(dear, self.rough([attempts[n] for n in dear]), strict=True):
            staged[number], iterations[number] = (attempts[number][0], near.values), near.iterations
        return [
            optimum._replace(iterations=optimum.iterations + earlier)
            for optimum, earlier in zip(self._run(staged, is_rough=False), iterations, strict=True)
        ]

    def rough(self, attempts: Sequence[Attempt]) -> list[Optimum]:
        """Search through a solve on a quarter of the nodes, with the fewest steps."""
        return self._run(attempts, is_rough=True)

    def _run(self, attempts: Sequence[Attempt], is_rough: bool) -> list[Optimum]:
        most = max((problem.quotes.strikes.size for problem, _ in attempts), default=1)
        optima, size = list[Optimum](), max(_QUOTES_AT_ONCE // most, WIDTH)
        for first in range(0, len(attempts), size):
            optima += _Searches(attempts[first : first + size], self, is_rough).run()
        return optima


def _terms(problem: SmileProblem, cap: float) -> tuple[float, ...]:
    """The fields of a `SabrTable` that follow the parameters."""
    return problem.quotes.forward, problem.quotes.expiry, problem.shift, problem.barrier, cap


class _Group(NamedTuple):
    """The searches that are still running. A table's smiles are their trials, then each bump."""

    numbers: Ints
    spans: list[slice]  # of each one's quotes
    quotes: Floats  # rows of strikes, vols and the residuals' scales
    conventions: Floats
    strikes: Strikes  # of the table
    fields: Floats  # the table's storage: by field, then by trial or bump, then by search
    table: SabrTable
    residuals: Floats
    jacobians: Floats


class _Searches:
    """Arrays here have a row, or a stretch of quotes, for each search."""

    def __init__(self, attempts: Sequence[Attempt], how: PdeSearch, is_rough: bool) -> None:
        problems, searched = [problem for problem, _ in attempts], how.searched
        quotes = [problem.quotes for problem in problems]
        self._searched, self._is_rough = searched, is_rough
        self._starts = floats([problem.coordinates_of(start) for problem, start in attempts])
        self._terms = floats([_terms(problem, how.cap) for problem in problems])
        self._pivots = floats([problem.pivot for problem in problems])
        self._conventions = floats([own.convention for own in quotes])
        self._quotes = [
            floats([own.strikes, own.vols, residual_scales(own.vols, own.weights)])
            for own in quotes
        ]
        lower, upper = floats([p.lower for p in problems]), floats([p.upper for p in problems])
        starts, lower, upper = (each.take(searched, 1) for each in (self._starts, lower, upper))
        self._all = begin_many(
            starts, lower, upper, ROUGH_TOLERANCE if is_rough else COST_TOLERANCE
        )
        self._searches = list(map(Search, *self._all))

    def run(self) -> list[Optimum]:
        running, size = list(range(len(self._searches))), self._searched.size
        while running:
            group, still = self._group(running), running
            while len(still) == len(running):
                self._evaluate(group)
                still = []
                for number, span in zip(running, group.spans, strict=True):
                    search, own = self._searches[number], group.residuals[span]
                    if accept(search, own):
                        jacobian = group.jacobians[size * span.start : size * span.stop]
                        linearise(search, own, jacobian.reshape(size, own.size))
                    if propose(search, MOST_ITERATIONS):
                        still.append(number)
            running = still
        return [self._optimum(number, search) for number, search in enumerate(self._searches)]

    def _group(self, running: list[int]) -> _Group:
        numbers, each = np.array(running), [self._quotes[number] for number in running]
        quotes, points = np.concatenate(each, axis=1), 1 + self._searched.size
        starts = np.array([0, *accumulate([own.shape[1] for own in each] * points)])
        fields = np.empty((len(SabrTable._fields), points, numbers.size))
        fields[4:] = self._terms[numbers].T[:, None]
        return _Group(
            numbers=numbers,
            spans=Strikes(starts[: numbers.size + 1], quotes[0]).spans(),
            quotes=quotes,
            conventions=self._conventions[numbers],
            strikes=Strikes(starts, np.concatenate([quotes[0]] * points)),
            fields=fields,
            table=SabrTable(*fields.reshape(len(fields), -1)),
            residuals=np.empty(quotes.shape[1]),
            jacobians=np.empty(self._searched.size * quotes.shape[1]),
        )

    def _evaluate(self, group: _Group) -> None:
        """Fill in the residuals at each trial point, and their Jacobians."""
        steps = np.empty((group.numbers.size, self._searched.size))
        box = (self._all.trial, self._all.lower, self._all.upper)
        _place(group.numbers, self._starts, self._pivots, self._searched, *box, group.fields, steps)
        table, starts, residuals = group.table, group.strikes.starts, group.residuals
        log_prices = pde_log_prices(table, group.strikes, self._is_rough)
        # Only the trial's prices are turned into vols. A bump's follow from the slope there.
        terms, slopes = (table.forward, table.expiry, group.conventions), np.empty(residuals.size)
        vols_near(log_prices, group.quotes[1], *group.strikes, *terms, residuals, slopes)
        _vol_errors(starts, group.quotes, log_prices, slopes, steps, residuals, group.jacobians)

    def _optimum(self, number: int, search: Search) -> Optimum:
        values, pivot, slopes = self._starts[number].copy(), self._pivots[number], np.eye(4)
        values[self._searched] = search.x
        slopes[ALPHA, ALPHA] = pivot ** (1.0 - values[BETA])
        values[ALPHA] *= slopes[ALPHA, ALPHA]
        slopes[ALPHA, BETA] = -values[ALPHA] * math.log(pivot)
        scales = self._quotes[number][2]
        return optimum_of(search, values, slopes.take(self._searched, axis=1), scales)


@lean_kernel
def _place(
    numbers: Ints,
    starts: Floats,
    pivots: Floats,
    searched: Ints,
    trials: Floats,
    lower: Floats,
    upper: Floats,
    fields: Floats,
    steps: Floats,
) -> None:
    """Write the parameters of each trial and of its bumps, and the sizes of those."""
    for k in range(numbers.size):
        n = numbers[k]
        for point in range(1 + searched.size):
            for i in range(4):
                fields[i, point, k] = starts[n, i]
            for row in range(searched.size):
                i, value = searched[row], trials[n, row]
                steps[k, row] = bump_size(value, TYPICAL[i], lower[n, row], upper[n, row])
                fields[i, point, k] = value + steps[k, row] if point == row + 1 else value
            fields[ALPHA, point, k] *= pivots[n] ** (1.0 - fields[BETA, point, k])


@lean_kernel
def _vol_errors(
    starts: Ints,
    quotes: Floats,
    log_prices: Floats,
    slopes: Floats,
    steps: Floats,
    residuals: Floats,
    jacobians: Floats,
) -> None:
    """Turn the vols in `residuals` into scaled errors, and fill in each search's Jacobian."""
    size = steps.shape[1]
    for k in range(steps.shape[0]):
        first, count = starts[k], starts[k + 1] - starts[k]
        for i in range(first, first + count):
            vol, scale = residuals[i], quotes[2, i]
            residuals[i] = (vol - quotes[1, i]) * scale if scale > 0.0 else 0.0
            for row in range(size):
                change = (log_prices[(row + 1) * residuals.size + i] - log_prices[i]) / steps[
                    k, row
                ]
                slope = change * slopes[i] * scale if scale > 0.0 and vol > 0.0 else 0.0
                jacobians[size * first + row * count + i - first] = slope
