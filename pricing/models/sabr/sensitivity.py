"""The quote sensitivities of a whole cube at once.

The method is that of `calibration.sensitivity`, for fits of one stage with no constraint. Each move
of the parameters is priced for every smile in one call.
"""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from pricing.calibration.stages import STEP, Options
from pricing.compiled import Flags, Floats, floats
from pricing.models.sabr.fitting import SabrFits, parameter_scales
from pricing.models.sabr.formulas import FormulaSmile
from pricing.models.sabr.pde import PdeSmile
from pricing.models.sabr.sets import SabrSet, SabrTable
from pricing.smile.smile_set import Strikes, conventions_of, strikes_of, together
from pricing.vanilla.lane_vols import vols_near


def cube_sensitivities(fits: SabrFits) -> Callable[[Mapping[int, Options]], Floats] | None:
    """Return a function from the options held on each smile to their slopes by all the quotes.

    It is None where the smiles must be taken one by one.
    """
    options = fits.options
    is_quick = issubclass(options.method, FormulaSmile | PdeSmile)
    return (
        partial(_slopes, fits)
        if is_quick and not (options.match_atm or options.in_prices)
        else None
    )


def _slopes(fits: SabrFits, books: Mapping[int, Options]) -> Floats:
    market, numbers, size = fits.market, sorted(books), len(fits.space.fitted)
    result = np.zeros(market.indices.size)
    if not (size and numbers):
        return result
    smiles = together([fits.smile(number) for number in numbers])
    assert isinstance(smiles, SabrSet)
    steps, unit = _steps(fits, numbers), np.eye(4)[list(fits.space.fitted)]
    is_free = (steps != 0.0)[:, list(fits.space.fitted)]

    def log_prices(moves: list[Floats], strikes: Strikes) -> Floats:
        """A row for each move, which is in steps of the four parameters."""
        fields = np.tile(smiles.table, len(moves))
        fields[:4] += (floats(moves)[:, None] * steps).reshape(-1, 4).T
        priced = smiles.table_log_prices(SabrTable(*fields), strikes.repeated(len(moves)))
        return priced.reshape(len(moves), -1)

    # The value's gradient, to second order. Here and below a unit of each parameter is its step.
    held = Strikes.of([books[number].strikes for number in numbers])
    prices = np.exp(log_prices([0.0 * unit[0], *unit, *(2.0 * unit)], held))
    changes = (prices[1:] - prices[0]) * np.concatenate(
        [books[number].amounts for number in numbers]
    )
    gradient = _by_smile(2.0 * changes[:size] - 0.5 * changes[size:], held)

    quoted, pairs = strikes_of(market, numbers), [*combinations_with_replacement(range(size), 2)]
    columns = np.isin(np.arange(len(market)), numbers).repeat(market.counts)
    moved = log_prices([0.0 * unit[0], *unit, *(unit[i] + unit[j] for i, j in pairs)], quoted)
    terms = (smiles.forwards, smiles.expiries, floats(conventions_of(market, numbers)))
    vols, roots = np.empty_like(moved), np.sqrt(market.weights[columns])
    for row, own in zip(moved, vols, strict=True):
        vols_near(row, fits.model_vols[columns], *quoted, *terms, own, np.empty(own.size))
    misses = np.where(roots > 0.0, roots * (vols - market.vols[columns]), 0.0)
    here, once, bends = misses[0], misses[1 : size + 1], np.empty((size, size, roots.size))
    for (i, j), twice in zip(pairs, misses[size + 1 :], strict=True):
        bends[i, j] = bends[j, i] = twice - once[i] - once[j] + here
    jacobian = once - here - 0.5 * bends[range(size), range(size)]
    hessian = _by_smile(
        (jacobian[:, None] * jacobian + bends * here).reshape(size * size, -1), quoted
    )
    adjoint = _solve(hessian.reshape(-1, size, size), gradient, is_free)
    result[columns] = (adjoint.repeat(np.diff(quoted.starts), axis=0).T * jacobian).sum(0) * roots
    return result


def _steps(fits: SabrFits, numbers: list[int]) -> Floats:
    """A small move of each parameter toward its farther bound, or 0 if it is on one."""
    values = fits.optima.values[numbers]
    above, below = fits.space.upper[numbers] - values, values - fits.space.lower[numbers]
    scales = parameter_scales(values, fits.market.expiries[numbers])
    sizes = np.minimum(STEP * scales, 0.4 * np.maximum(above, below))
    return np.where((above > 0.0) & (below > 0.0), np.where(above >= below, sizes, -sizes), 0.0)


def _by_smile(rows: Floats, strikes: Strikes) -> Floats:
    """Sum each row over each smile's strikes. The result has a row for each smile."""
    count = strikes.starts.size - 1
    owners = np.arange(count).repeat(np.diff(strikes.starts))
    return floats([np.bincount(owners, row, count) for row in rows]).T


def _solve(hessians: Floats, gradients: Floats, is_free: Flags) -> Floats:
    """As by `restricted_inverse`: directions that change nothing are left out."""
    sizes = np.sqrt(np.abs(np.diagonal(hessians, axis1=1, axis2=2))) * is_free
    sizes = np.where(sizes > 1e-9 * sizes.max(axis=1, keepdims=True), sizes, np.inf)
    scaled = hessians / sizes[:, None] / sizes[:, :, None]
    is_finite = np.isfinite(scaled).all(axis=(1, 2))
    inverses = np.linalg.pinv(
        np.where(is_finite[:, None, None], scaled, 0.0), 1e-13, hermitian=True
    )
    adjoints = (inverses * (gradients / sizes)[:, None]).sum(axis=2) / sizes
    return np.where(is_finite[:, None], adjoints, np.nan)
