"""Many searches through the PDE at once, in step, so that their solves fill the vector lanes.

A round prices each search's trial point together with its bumps. Those of a rejected point are
wasted, but that is rare, and costs less than a second pass over half-empty lanes. No search sees
another's numbers.
"""

import math
from collections.abc import Sequence

import numpy as np

from pricing.calibration.search import RELATIVE_BUMP, Optimum, optimum_of, residual_scales
from pricing.compiled import Floats, Ints, floats, kernel
from pricing.models.sabr.formula_search import ALPHA, BETA
from pricing.models.sabr.pde_prices import pde_log_prices
from pricing.models.sabr.sets import SabrTable
from pricing.models.sabr.smile_problem import TYPICAL, Attempt
from pricing.numerics.lanes import WIDTH, load, store, where
from pricing.numerics.least_squares import Search, accept, begin, linearise, propose
from pricing.smile.smile_set import Strikes
from pricing.vanilla.lane_vols import vols_near

MOST_ITERATIONS = 200
# Searches go in groups of about this many quotes, which bounds the memory.
_QUOTES_AT_ONCE = 20_000


def search_in_step(attempts: Sequence[Attempt], searched: Ints, cap: float) -> list[Optimum]:
    """Fit the `searched` parameters to the vols, for each of some attempts."""
    optima: list[Optimum] = []
    size = max(
        _QUOTES_AT_ONCE // max(problem.quotes.strikes.size for problem, _ in attempts), WIDTH
    )
    for first in range(0, len(attempts), size):
        optima += _Searches(attempts[first : first + size], searched, cap).run()
    return optima


class _Searches:
    """Arrays here have a row, or a stretch of quotes, for each search."""

    def __init__(self, attempts: Sequence[Attempt], searched: Ints, cap: float) -> None:
        problems = [problem for problem, _ in attempts]
        quotes = [problem.quotes for problem in problems]
        self._searched, self._cap = searched, cap
        self._starts = floats([problem.coordinates_of(start) for problem, start in attempts])
        self._pivots = floats([problem.pivot for problem in problems])
        self._lower = floats([problem.lower for problem in problems]).take(searched, axis=1)
        self._upper = floats([problem.upper for problem in problems]).take(searched, axis=1)
        self._terms = floats(
            [(p.quotes.forward, p.quotes.expiry, p.shift, p.barrier, cap) for p in problems]
        )
        self._conventions = floats([own.convention for own in quotes])
        self._quotes = [
            floats([own.strikes, own.vols, residual_scales(own.vols, own.weights)])
            for own in quotes
        ]
        firsts = self._starts.take(searched, axis=1)
        self._searches = list(map(begin, firsts, self._lower, self._upper))

    def run(self) -> list[Optimum]:
        running, size = list(range(len(self._searches))), self._searched.size
        while running:
            spans, residuals, jacobians = self._evaluate(running)
            still = []
            for number, span in zip(running, spans, strict=True):
                search, own = self._searches[number], residuals[span]
                if accept(search, own):
                    jacobian = jacobians[size * span.start : size * span.stop]
                    linearise(search, own, jacobian.reshape(size, own.size))
                if propose(search, MOST_ITERATIONS):
                    still.append(number)
            running = still
        return [self._optimum(number, search) for number, search in enumerate(self._searches)]

    def _evaluate(self, running: list[int]) -> tuple[list[slice], Floats, Floats]:
        """The residuals at each trial point and their Jacobians, end to end, and where each lies."""
        searched, chosen = self._searched, np.array(running)
        trials = floats([self._searches[number].trial for number in running])
        steps = RELATIVE_BUMP * np.maximum(np.abs(trials), TYPICAL[searched])
        is_upward = self._upper[chosen] - trials >= trials - self._lower[chosen]
        bumped = trials + np.where(is_upward, steps, -steps)

        # By field of the table, then the trial and each of its bumps, then by search.
        fields = np.empty((len(SabrTable._fields), 1 + searched.size, chosen.size))
        fields[:4], fields[4:] = self._starts[chosen].T[:, None], self._terms[chosen].T[:, None]
        fields[searched] = trials.T[:, None]
        fields[searched, np.arange(1, 1 + searched.size)] = bumped.T
        fields[ALPHA] *= self._pivots[chosen] ** (1.0 - fields[BETA])
        table = SabrTable(*fields.reshape(len(fields), -1))

        each = [self._quotes[number] for number in running]
        quotes, counts = np.concatenate(each, axis=1), [own.shape[1] for own in each]
        starts = np.cumsum([0, *counts * (1 + searched.size)])
        log_prices = pde_log_prices(table, Strikes(starts, np.tile(quotes[0], 1 + searched.size)))
        residuals, jacobians = np.empty(quotes.shape[1]), np.empty(searched.size * quotes.shape[1])
        log_prices = log_prices.reshape(-1, residuals.size)
        _vol_errors(
            table,
            self._conventions[chosen],
            starts,
            quotes,
            log_prices,
            bumped - trials,
            residuals,
            jacobians,
        )
        return Strikes(starts[: chosen.size + 1], quotes[0]).spans(), residuals, jacobians

    def _optimum(self, number: int, search: Search) -> Optimum:
        values, pivot, slopes = self._starts[number].copy(), self._pivots[number], np.eye(4)
        values[self._searched] = search.x
        slopes[ALPHA, ALPHA] = pivot ** (1.0 - values[BETA])
        values[ALPHA] *= slopes[ALPHA, ALPHA]
        slopes[ALPHA, BETA] = -values[ALPHA] * math.log(pivot)
        scales = self._quotes[number][2]
        return optimum_of(search, values, slopes.take(self._searched, axis=1), scales)


@kernel
def _vol_errors(
    table: SabrTable,
    conventions: Floats,
    starts: Ints,
    quotes: Floats,
    log_prices: Floats,
    steps: Floats,
    residuals: Floats,
    jacobians: Floats,
) -> None:
    """Only the trial's prices are turned into vols. A bump's follow from the slope there."""
    size, by_log = steps.shape[1], np.empty(residuals.size)
    vols_near(
        log_prices[0],
        quotes[1],
        starts,
        quotes[0],
        table.forward,
        table.expiry,
        conventions,
        residuals,
        by_log,
    )
    for number in range(steps.shape[0]):
        head, end = starts[number], starts[number + 1]
        for first in range(head, end, WIDTH):
            quoted = load(quotes[1], first, end)
            scales, trial = load(quotes[2], first, end), load(log_prices[0], first, end)
            vols, slopes = load(residuals, first, end), load(by_log, first, end)
            store(residuals, first, end, where(scales > 0.0, (vols - quoted) * scales, 0.0))
            for row in range(size):
                change = (load(log_prices[row + 1], first, end) - trial) / steps[number, row]
                offset = (size - 1) * head + row * (end - head)
                slope = where((scales > 0.0) & (vols > 0.0), change * slopes * scales, 0.0)
                store(jacobians, offset + first, offset + end, slope)
