"""How a value moves with each quote when the model is fitted again, from the optimum's derivatives.

At a stage's optimum the gradient of its cost C is zero, so by the implicit function theorem a value
V moves with a quote q by -a . d(grad C)/dq, where the adjoint a solves H a = grad V. H is the full
Hessian: it includes the residuals times the model's curvature, and that of any constraint. Stages
are taken last to first. An earlier one's grad V also has what its parameters do to the later fits,
which is minus the change in their a . grad C.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from pricing.calibration.stages import Model, Options, Stage, StageQuotes, restricted_inverse
from pricing.compiled import Floats
from pricing.market.quotes import Market, Quotes

# The value of what expires after the first time and up to the second.
_Valuation = Callable[[Model, float, float], float]


class _Link(NamedTuple):
    stage: Stage
    quoted: StageQuotes
    after: float

    def residuals(self, earlier: Model | None, values: Floats) -> tuple[Model, Floats]:
        model = self.stage.model_of(earlier, values)
        misses = np.sqrt(self.quoted.weights) * self.quoted.errors(self.quoted.vols_of(model))
        if self.stage.penalties:
            return model, np.concatenate([misses, self.stage.penalties(earlier, values)])
        return model, misses


class _Adjoint(NamedTuple):
    """The adjoint is `length` times `nudge`, a move small enough to take as a difference."""

    link: _Link
    nudge: Floats
    length: float


def quote_sensitivities(
    market: Market, stages: list[Stage], book: list[Options], by_vega: bool
) -> Floats:
    """Return a book's slopes by the market's quotes, when the stages are fitted again.

    `by_vega` says that the weights are vegas, and so move with the quotes.
    """
    if own_method := stages[0].chain_sensitivities:
        weight_slopes = np.zeros(market.indices.size)
        for number in market.usable() if by_vega else ():
            weight_slopes[market.span(number)] = _log_vega_slopes(market.smile(number))
        return own_method(book, weight_slopes)

    def value(model: Model, after: float, until: float) -> float:
        return sum(
            float(amounts @ model.smile(expiry).prices(strikes))
            for expiry, strikes, amounts in book
            if after < expiry <= until
        )

    last_expiry = max(options.expiry for options in book)
    return value_sensitivities(market, stages, value, last_expiry, by_vega)


def value_sensitivities(
    market: Market, stages: list[Stage], value: _Valuation, last_expiry: float, by_vega: bool
) -> Floats:
    """Return the same for any figure of the model that needs no smile after `last_expiry`."""
    links: list[_Link] = []
    earlier_models: list[Model | None] = [None]
    for stage in stages:
        if links:
            earlier_models.append(
                links[-1].stage.model_of(earlier_models[-1], links[-1].stage.values)
            )
        links.append(
            _Link(stage, StageQuotes(market, stage), links[-1].stage.until if links else 0.0)
        )
        if stage.until >= last_expiry:
            break
    result, later = np.zeros(market.indices.size), list[_Adjoint]()
    for link, earlier in zip(links[::-1], earlier_models[::-1], strict=True):
        adjoint, result[link.quoted.columns] = _differentiate(link, earlier, later, value, by_vega)
        later.insert(0, adjoint)
    return result


def _differentiate(
    link: _Link, earlier: Model | None, later: list[_Adjoint], value: _Valuation, by_vega: bool
) -> tuple[_Adjoint, Floats]:
    stage, quoted, steps = link.stage, link.quoted, link.stage.steps()
    count, size = quoted.columns.size, len(steps)
    if size == 0:
        return _Adjoint(link, np.zeros(stage.values.size), 0.0), np.zeros(count)
    if stage.pull_back:
        weight_slopes = np.zeros(count)
        if by_vega:
            weight_slopes = np.concatenate([_log_vega_slopes(quotes) for quotes in quoted.smiles])
        result = stage.pull_back(_value_gradient(link, value), weight_slopes)
        return _Adjoint(link, np.zeros(stage.values.size), 0.0), result

    def at(move: Floats) -> tuple[Model, Floats]:
        model, residuals = link.residuals(earlier, stage.values + move)
        return model, np.append(residuals, stage.constraint(model) if stage.constraint else 0.0)

    base, here = at(0.0 * steps[0])
    models, once = zip(*map(at, steps), strict=True)
    bends = np.empty((size, size, here.size))
    for i, j in combinations_with_replacement(range(size), 2):
        bends[i, j] = bends[j, i] = at(steps[i] + steps[j])[1] - once[i] - once[j] + here
    slopes = np.array(once) - here - 0.5 * bends[range(size), range(size)]
    jacobian, normal, residuals = slopes[:, :-1], slopes[:, -1], here[:-1]
    multiplier = -(normal @ jacobian @ residuals) / (normal @ normal) if stage.constraint else 0.0
    hessian = jacobian @ jacobian.T + bends @ np.append(residuals, multiplier)
    inverse, response = restricted_inverse(hessian, normal if stage.constraint else None)

    def worth(model: Model) -> float:
        return value(model, link.after, stage.until) + _knock_on(model, later, value)

    now = worth(base)
    gradient = np.array([worth(model) - now for model in models])
    if stage.penalties is None:
        # With no penalty a direction may be ill determined, and would magnify a first-order error.
        twice = [worth(stage.model_of(earlier, stage.values + 2.0 * step)) for step in steps]
        gradient = 2.0 * gradient - 0.5 * (np.array(twice) - now)
    adjoint = inverse @ gradient
    moved = adjoint @ jacobian
    result = moved[:count] * np.sqrt(quoted.weights) * quoted.target_slopes
    if by_vega:
        weight_slopes = np.concatenate([_log_vega_slopes(quotes) for quotes in quoted.smiles])
        result -= moved[:count] * residuals[:count] * weight_slopes
    if stage.constraint_slopes is not None:
        result += (response @ gradient) * stage.constraint_slopes
    length = float(np.abs(adjoint).max())
    return _Adjoint(link, adjoint @ steps / (length or 1.0), length), result


def _value_gradient(link: _Link, value: _Valuation) -> Floats:
    """By the parameters of a fit's only stage, and 0 for those on a bound."""
    stage, gradient = link.stage, np.zeros(link.stage.values.size)

    def worth(move: Floats) -> float:
        return value(stage.model_of(None, stage.values + move), link.after, stage.until)

    for i, step in zip(stage.free, stage.steps(), strict=True):
        gradient[i] = (worth(step) - worth(-step)) / (2.0 * step[i])
    return gradient


def _knock_on(model: Model, later: list[_Adjoint], value: _Valuation) -> float:
    """The later stages' part of the Lagrangian, whose changes are those of the refitted value."""
    total = 0.0
    for link, nudge, length in later:
        earlier, stage = model, link.stage
        model, residuals = link.residuals(earlier, stage.values)
        total += value(model, link.after, stage.until)
        if length:
            nudged = link.residuals(earlier, stage.values + nudge)[1]
            total -= length * float(residuals @ (nudged - residuals))
    return total


def _log_vega_slopes(quotes: Quotes) -> Floats:
    variance, (normal, shift) = quotes.vols**2 * quotes.expiry, quotes.convention
    if normal:
        slopes = (quotes.strikes - quotes.forward) ** 2 / variance
    else:
        distance = np.log((quotes.strikes + shift) / (quotes.forward + shift))
        slopes = distance**2 / variance - 0.25 * variance
    result: Floats = slopes / quotes.vols
    return result
