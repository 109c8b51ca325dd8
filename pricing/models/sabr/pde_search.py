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

from pricing.calibration.search import (
    Optimum,
    begin_many,
    bump_size,
    optimum_of,
    residual_scales,
    search_in_row,
)
from pricing.compiled import Flags, Floats, Ints, floats, lean_kernel
from pricing.models.sabr.effective_equation import DIFFICULTY_LIMITS
from pricing.models.sabr.formula_search import ALPHA, BETA
from pricing.models.sabr.pde_prices import difficulties_of, pde_log_prices
from pricing.models.sabr.sets import SabrTable
from pricing.models.sabr.smile_problem import TYPICAL, Attempt, SmileProblem
from pricing.numerics.lanes import WIDTH
from pricing.numerics.least_squares import (
    COST,
    COST_TOLERANCE,
    STOP,
    Search,
    Stop,
    accept,
    linearise,
    propose,
)
from pricing.smile.smile_set import Strikes
from pricing.vanilla.lane_vols import vols_near

MOST_ITERATIONS = 200
# A rough search ends when a step promises less than this share of the cost.
ROUGH_TOLERANCE = 1e-6
# Where alpha is solved from the ATM vol, a trial counts if alpha is off by at most the first share
# of itself, and is final within the second. It has so many tries to get there.
_NEAR_ALPHA, _EXACT_ALPHA, _ALPHA_TRIES = 0.05, 1e-7, 12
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
            kind = _Searches if math.isnan(attempts[first][0].atm_vol) else _AtmSearches
            optima += kind(attempts[first : first + size], self, is_rough).run()
        return optima


def _terms(problem: SmileProblem, cap: float) -> tuple[float, ...]:
    """The fields of a `SabrTable` that follow the parameters."""
    return problem.quotes.forward, problem.quotes.expiry, problem.shift, problem.barrier, cap


class _Group(NamedTuple):
    """The searches that are still running. A table's smiles are their trials, then each bump."""

    numbers: Ints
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
        running = list(range(len(self._searches)))
        while running:
            group, still = self._group(running), running
            while len(still) == len(running):
                self._evaluate(group)
                still = self._advance(group)
            running = still
        return [self._optimum(number, search) for number, search in enumerate(self._searches)]

    def _advance(self, group: _Group) -> list[int]:
        """Take in each search's trial and set its next, and return those that are not over."""
        goes_on, found = np.empty(group.numbers.size, np.bool_), (group.residuals, group.jacobians)
        _step_all(self._all, group.numbers, group.strikes.starts, *found, goes_on)
        still: list[int] = group.numbers[goes_on].tolist()
        return still

    def _group(self, running: list[int]) -> _Group:
        numbers, each = np.array(running), [self._quotes[number] for number in running]
        quotes, points = np.concatenate(each, axis=1), 1 + self._searched.size
        starts = np.array([0, *accumulate([own.shape[1] for own in each] * points)])
        fields = np.empty((len(SabrTable._fields), points, numbers.size))
        fields[4:] = self._terms[numbers].T[:, None]
        return _Group(
            numbers=numbers,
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


class _AtmSearches(_Searches):
    """Searches in which alpha is not free, but follows the rest so as to hit the ATM vol.

    The base prices each trial with alpha bumped too, and with the ATM vol as one more quote.
    Newton's step for alpha then corrects the residuals to first order, so alpha converges along
    with the search and seldom needs a round of its own.
    """

    def __init__(self, attempts: Sequence[Attempt], how: PdeSearch, is_rough: bool) -> None:
        super().__init__(attempts, how._replace(searched=np.append(ALPHA, how.searched)), is_rough)
        for number, (problem, _) in enumerate(attempts):
            at_money = [[problem.quotes.forward], [problem.atm_vol], [1.0 / problem.atm_vol]]
            self._quotes[number] = np.concatenate([self._quotes[number], at_money], axis=1)
        x, lower, upper = (a[:, 1:].copy() for a in (self._all.x, self._all.lower, self._all.upper))
        free = begin_many(x, lower, upper, ROUGH_TOLERANCE if is_rough else COST_TOLERANCE)
        self._searches, self._free = list(map(Search, *free)), how.searched
        # At each best point: alpha, its slopes by the rest, and how far its last step was.
        self._alphas, self._alpha_slopes = self._all.x[:, 0].copy(), np.zeros(free.x.shape)
        self._last_steps, self._tries = np.zeros(len(attempts)), [0] * len(attempts)

    def _advance(self, group: _Group) -> list[int]:
        size, still = self._searched.size, []
        for number, span in zip(group.numbers.tolist(), group.strikes.spans(), strict=False):
            jacobian = group.jacobians[size * span.start : size * span.stop]
            if self._step(number, group.residuals[span], jacobian.reshape(size, -1)):
                still.append(number)
        return still

    def _step(self, number: int, residuals: Floats, jacobian: Floats) -> bool:
        """Take in one search's trial and set its next, or return False if it is over."""
        search, point, slopes = (
            self._searches[number],
            self._all.trial[number],
            np.empty(self._free.size),
        )
        alpha, progress = point.item(0), search.progress
        step = _hold_atm(alpha, residuals, jacobian, slopes)
        if _NEAR_ALPHA < abs(step) < math.inf and self._tries[number] < _ALPHA_TRIES:
            self._tries[number] += 1
            point[0] *= math.exp(min(max(step, -1.0), 1.0))
            return True
        alpha *= 1.0 + step
        is_allowed = self._all.lower.item(number, 0) <= alpha <= self._all.upper.item(number, 0)
        if not (abs(step) <= _NEAR_ALPHA and is_allowed):
            residuals[0] = math.nan
        if accept(search, residuals):
            linearise(search, residuals, jacobian[1:])
            self._alphas[number], self._alpha_slopes[number] = alpha, slopes
            self._last_steps[number] = abs(step)
            # The correction's own error must not make this cost look better than a later one.
            progress[COST] = (math.sqrt(progress[COST]) + step * step) ** 2
        if propose(search, MOST_ITERATIONS):
            self._tries[number] = 0
        elif self._last_steps[number] <= _EXACT_ALPHA:
            return False
        elif self._tries[number] >= _ALPHA_TRIES:
            progress[COST], progress[STOP] = math.inf, Stop.NO_VALID_START.value
            return False
        else:
            self._tries[number] += 1
            search.trial[:], progress[COST] = search.x, math.inf
        _follow(self._alphas.item(number), self._alpha_slopes[number], search, point)
        return True

    def _optimum(self, number: int, search: Search) -> Optimum:
        values, pivot = self._starts[number].copy(), self._pivots[number]
        values[self._free] = search.x
        unit = pivot ** (1.0 - values[BETA])
        values[ALPHA], slopes = unit * self._alphas[number], np.eye(4)
        slopes[ALPHA, BETA] = -values[ALPHA] * math.log(pivot)
        slopes[ALPHA, self._free] += unit * self._alpha_slopes[number]
        scales = self._quotes[number][2, :-1]
        return optimum_of(search, values, slopes.take(self._free, axis=1), scales)


@lean_kernel
def _step_all(
    searches: Search,
    numbers: Ints,
    starts: Ints,
    residuals: Floats,
    jacobians: Floats,
    goes_on: Flags,
) -> None:
    size = searches.x.shape[1]
    for k in range(numbers.size):
        search, own = search_in_row(searches, numbers[k]), residuals[starts[k] : starts[k + 1]]
        if accept(search, own):
            jacobian = jacobians[size * starts[k] : size * starts[k + 1]]
            linearise(search, own, jacobian.reshape((size, own.size)))
        goes_on[k] = propose(search, MOST_ITERATIONS)


@lean_kernel
def _hold_atm(alpha: float, residuals: Floats, jacobian: Floats, slopes: Floats) -> float:
    """Move the residuals and their Jacobian to where the last residual, the ATM one, is zero.

    The Jacobian's first row is by alpha. This returns alpha's move as a share of itself, or NaN
    where the ATM vol does not rise with it, and fills in its `slopes` by the other parameters.
    """
    last = residuals.size - 1
    if not jacobian[0, last] > 0.0:
        return math.nan
    move = -residuals[last] / jacobian[0, last]
    for row in range(slopes.size):
        slopes[row] = -jacobian[row + 1, last] / jacobian[0, last]
    for i in range(residuals.size):
        residuals[i] += move * jacobian[0, i]
        for row in range(slopes.size):
            jacobian[row + 1, i] += slopes[row] * jacobian[0, i]
    return float(move / alpha)


@lean_kernel
def _follow(alpha: float, slopes: Floats, search: Search, point: Floats) -> None:
    """Write a search's trial into `point`, after the alpha that should go with it."""
    move = 0.0
    for row in range(slopes.size):
        move += slopes[row] * (search.trial[row] - search.x[row])
        point[row + 1] = search.trial[row]
    point[0] = alpha * math.exp(min(max(move / alpha, -1.0), 1.0))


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
