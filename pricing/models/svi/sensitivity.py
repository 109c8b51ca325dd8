"""How a fitted SVI surface moves with its quotes.

At the optimum the cost's gradient G(x, noise, quotes) is zero, and the noise is that of the misses
at x. Differentiating both gives the move of x. The Hessian is a difference of exact gradients. A
slice's gradient depends only on its neighbours, so every third slice can be bumped at once.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from pricing.calibration.stages import Stage
from pricing.calibration.surface_market import SurfaceMarket
from pricing.compiled import Floats, Ints, floats
from pricing.market.layout import WEIGHT
from pricing.models.svi.chain_search import WIDTH, Rows, normal_equations
from pricing.models.svi.model import SviSurface
from pricing.models.svi.objective import Objective
from pricing.models.svi.residuals import quote_rows, raw_of

if TYPE_CHECKING:
    from scipy import sparse

_BUMP = 1e-7
_REACH = 2 * WIDTH - 1  # of the Hessian from its diagonal


def svi_stages(
    quoted: SurfaceMarket, surface: SviSurface, objective: Objective, x: Floats
) -> list[Stage]:
    """Describe the fit as one stage, whose parameters are the search's coordinates."""

    def model_of(_: None, values: Floats) -> SviSurface:
        moved, slices = values.reshape(x.shape), list(surface.slices)
        for number in np.flatnonzero((moved != x).any(axis=1)).tolist():
            slices[number] = slices[number]._replace(raw=raw_of(moved, number))
        return surface.varied(tuple(slices))

    # The stage takes the quotes smile by smile, and the objective by expiry and strike.
    columns = np.concatenate([quoted.columns(number) for number in range(x.shape[0])])
    order = columns.argsort()
    # The objective's residuals are scaled down, where a stage's are in the quotes' own weights.
    scale = np.sqrt(quoted.market.table[WEIGHT]).max() / objective.quotes.scales.max()
    penalties = scale * _matrix_of(objective.rows_at(x)[1:], x.size)

    def pull_back(gradient: Floats, weight_slopes: Floats) -> Floats:
        return _pull_back(objective, x, gradient, weight_slopes[order.argsort()])[order]

    stage = Stage(
        smiles=quoted.market.usable(),
        values=x.ravel(),
        lower=np.full(x.size, -np.inf),
        upper=np.full(x.size, np.inf),
        scales=0.01 * objective.units.ravel(),
        model_of=model_of,
        penalties=lambda _, values: floats(penalties @ (values - x.ravel())),
        pull_back=pull_back,
    )
    return [stage]


def raw_std_errors(objective: Objective, x: Floats) -> Floats:
    """Estimate each slice's raw parameters' standard errors from its own quotes; NaN if none."""
    rows, errors = quote_rows(objective.quotes, x), np.full(x.shape, np.nan)
    edges = rows.owners.searchsorted(np.arange(x.shape[0] + 1))
    for number, units in enumerate(objective.units):
        own, freedom = slice(*edges[number : number + 2]), objective.counts[number] - WIDTH
        if freedom <= 0.0 or not np.isfinite(rows.slopes[own]).all():
            continue
        _, sizes, directions = np.linalg.svd(rows.slopes[own] * units, full_matrices=False)
        if sizes[-1] > 1e-12 * sizes[0]:
            moved = x[number] + _BUMP * np.vstack([np.zeros(WIDTH), directions * units])
            raws = np.array([raw_of(moved, row) for row in range(WIDTH + 1)])
            moves = (raws[1:] - raws[0]) / (_BUMP * sizes[:, None])
            errors[number] = np.sqrt(
                (moves**2).sum(axis=0) * np.sum(rows.values[own] ** 2) / freedom
            )
    return errors


def _matrix_of(terms: list[Rows], size: int) -> "sparse.csr_array":
    """The slopes of the residuals that count, a row each."""
    from scipy import sparse  # too slow to load for every call

    blocks = []
    for rows in terms:
        counts = rows.values < (0.0 if rows.one_sided else np.inf)
        slopes = rows.slopes[counts]
        places = WIDTH * rows.owners[counts, None] + np.arange(slopes.shape[1])
        starts = np.arange(slopes.shape[0] + 1) * slopes.shape[1]
        shape = slopes.shape[0], size
        blocks.append(sparse.csr_array((slopes.ravel(), places.ravel(), starts), shape=shape))
    return sparse.csr_array(sparse.vstack(blocks))


def _pull_back(objective: Objective, x: Floats, gradient: Floats, weight_slopes: Floats) -> Floats:
    """A value's slopes by the quotes, from its gradient by x."""
    from scipy.linalg import solve_banded  # too slow to load for every call

    count, quotes = x.shape[0], objective.quotes

    def optimality(at: Floats, noise: Floats) -> Floats:
        return normal_equations(replace(objective, noise=noise).rows_at(at), count)[1]

    def refitted(move: Floats) -> Floats:
        return optimality(x + move, objective.noise * objective.noise_at(x + move) / here)

    here, band = objective.noise_at(x), np.zeros((2 * _REACH + 1, x.size))
    for column in range(WIDTH):
        steps = _BUMP * objective.units[:, column]
        bump = partial(_bumped, refitted, x.shape, column)
        changed, by, slopes = _neighbour_slopes(bump, steps)
        # Stored transposed, since it is the adjoint that is wanted.
        band[_REACH + WIDTH * by + column - changed, changed] = slopes
    band[_REACH] *= 1.0 + 1e-13
    try:
        adjoint = solve_banded((_REACH, _REACH), band, gradient)
    except (np.linalg.LinAlgError, ValueError):  # singular, or not finite
        return np.full(quotes.owners.size, np.nan)

    changed, by, slopes = _neighbour_slopes(
        lambda move: optimality(x, objective.noise + move), 1e-3 * objective.noise
    )
    by_noise = np.bincount(by, adjoint[changed] * slopes, count) / objective.counts
    rows = quote_rows(quotes, x)
    moved = (rows.slopes * adjoint.reshape(x.shape)[rows.owners]).sum(axis=1)
    reweighted = rows.values * weight_slopes
    direct = moved * (quotes.scales - reweighted)
    result: Floats = direct + by_noise[rows.owners] * rows.values * (
        2.0 * quotes.scales - reweighted
    )
    return result


def _bumped(
    function: Callable[[Floats], Floats], shape: tuple[int, ...], column: int, moves: Floats
) -> Floats:
    move = np.zeros(shape)
    move[:, column] = moves
    return function(move)


def _neighbour_slopes(
    function: Callable[[Floats], Floats], steps: Floats
) -> tuple[Ints, Ints, Floats]:
    """The slopes of a gradient by one number of each slice: which entry, which slice, how much."""
    numbers, entries = np.arange(steps.size), np.arange(steps.size * WIDTH)
    found = []
    for third in range(min(3, steps.size)):
        move = np.where(numbers % 3 == third, steps, 0.0)
        change = 0.5 * (function(move) - function(-move))
        owners = entries // WIDTH
        by = owners + (third - owners + 1) % 3 - 1  # the nearest slice that was bumped
        exists = (by >= 0) & (by < steps.size)
        found.append((entries[exists], by[exists], change[exists] / steps[by[exists]]))
    changed, by, slopes = (np.concatenate(column) for column in zip(*found, strict=True))
    return changed, by, slopes
