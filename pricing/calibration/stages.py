"""A finished fit, described so that its optimum can be differentiated.

A fit is one least-squares problem, or a chain of them in which each takes the model that the
earlier ones left. A stage minimises sum(weight * error^2) + sum(penalty^2).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from pricing.compiled import Floats, Ints
from pricing.market.layout import WEIGHT
from pricing.market.quotes import Market
from pricing.smile.smile import Smile

# Of each parameter's scale. Second differences then keep about four digits, and first ones eight.
STEP = 1e-4


class Model(Protocol):
    """Whatever a stage fits: it has a smile at each of its expiries."""

    def smile(self, expiry: float) -> Smile: ...


class OneSmile(NamedTuple):
    """The `Model` of a fit to a single smile."""

    only: Smile

    def smile(self, expiry: float) -> Smile:
        return self.only


class Options(NamedTuple):
    """Calls and puts of one expiry, which a model's fit moves alike. Amounts are discounted."""

    expiry: float
    strikes: Floats
    amounts: Floats


@dataclass(frozen=True, slots=True, kw_only=True)
class Stage:
    """One least-squares problem at its optimum.

    Slopes are by the stage's quotes, in the order of its smiles.
    """

    smiles: list[int]
    values: Floats
    lower: Floats
    upper: Floats
    scales: Floats
    model_of: Callable[[Any, Floats], Model]  # from the earlier stages' model, or None
    until: float = math.inf  # later stages do not change expiries up to this
    in_prices: bool = False
    penalties: Callable[[Any, Floats], Floats] | None = None
    constraint: Callable[[Any], float] | None = None  # a figure of the model that is held
    constraint_slopes: Floats | None = None  # of the value that it is held at
    # For a fit of one stage that can differentiate its own optimum faster than bumps can. It takes
    # a value's gradient by `values` and each quote's slope of log weight, and gives the value's
    # slopes by the quotes.
    pull_back: Callable[[Floats, Floats], Floats] | None = None
    # Likewise for a whole chain, from the options held. Slopes are by all the market's columns.
    chain_sensitivities: Callable[[list[Options], Floats], Floats] | None = None

    @property
    def free(self) -> Ints:
        """A parameter on a bound stays there for small moves."""
        return np.flatnonzero((self.lower < self.values) & (self.values < self.upper))

    def steps(self) -> Floats:
        """A row for each free parameter: a small move of it toward its farther bound."""
        above, below = self.upper - self.values, self.values - self.lower
        sizes = np.minimum(STEP * self.scales, 0.4 * np.maximum(above, below))
        moves: Floats = np.diag(np.where(above >= below, sizes, -sizes))[self.free]
        return moves


class StageQuotes:
    """A stage's quotes, in the terms that it fits."""

    def __init__(self, market: Market, stage: Stage) -> None:
        self.smiles = [market.smile(number) for number in stage.smiles]
        spans = [market.span(number) for number in stage.smiles]
        self.columns = np.concatenate([np.arange(span.start, span.stop) for span in spans])
        self.weights, self._in_prices = market.table[WEIGHT, self.columns], stage.in_prices
        self.targets = self.figures(np.concatenate([quotes.vols for quotes in self.smiles]))
        self.target_slopes = np.ones(self.columns.size)
        if stage.in_prices:
            vols = np.concatenate([quotes.vols for quotes in self.smiles])
            rise = self.figures(vols * (1.0 + 1e-6)) - self.figures(vols * (1.0 - 1e-6))
            self.target_slopes = rise / (2e-6 * vols)

    def vols_of(self, model: Model) -> Floats:
        return np.concatenate(
            [model.smile(q.expiry).vols(q.strikes, q.convention) for q in self.smiles]
        )

    def figures(self, vols: Floats) -> Floats:
        if not self._in_prices:
            return vols
        (quotes,) = self.smiles
        return quotes.time_values(vols)

    def errors(self, vols: Floats) -> Floats:
        return np.where(self.weights > 0.0, self.figures(vols) - self.targets, 0.0)


def restricted_inverse(hessian: Floats, normal: Floats | None) -> tuple[Floats, Floats]:
    """The inverse on the plane that a constraint with this gradient allows, and its response.

    The response is the optimum's move per unit move of the constraint's target. Directions that
    change nothing, such as rho when nu is 0, are left out.
    """
    size = np.sqrt(np.abs(np.diag(hessian)))
    size = np.where(size > 1e-9 * size.max(initial=0.0), size, math.inf)
    bordered = hessian / np.outer(size, size)
    length = 1.0
    if normal is not None:
        length = float(np.linalg.norm(normal / size)) or 1.0
        edge = normal / size / length
        bordered = np.block([[bordered, edge[:, None]], [edge, np.zeros(1)]])
    if not np.isfinite(bordered).all():
        return np.full(hessian.shape, math.nan), np.full(size.size, math.nan)
    inverse = np.linalg.pinv(bordered, 1e-13, hermitian=True)
    response = np.zeros(size.size) if normal is None else inverse[:-1, -1] / size / length
    return inverse[: size.size, : size.size] / np.outer(size, size), response
