"""How some options' value moves with each quote when local vol is fitted again.

This is the method of `calibration.sensitivity`, in one sweep from the last slice to the first. At a
slice's optimum the gradient of its cost C is zero. So a value V moves with any input p of that fit
by -a . d(grad C)/dp, where H a = grad V: that is, by how dC/dp changes along a. The inputs are the
quotes, the noise and outline read from them, and what the earlier slices left, which is how V's
gradient reaches the slice before.
"""

from typing import NamedTuple

import numpy as np

from pricing.calibration.stages import Options, restricted_inverse
from pricing.calibration.vol_errors import MONEYNESS
from pricing.compiled import Floats
from pricing.models.local_vol.adjoint import carried_back, node_weights
from pricing.models.local_vol.jacobian import log_price_gradients, window_for
from pricing.models.local_vol.lattice import advanced, read
from pricing.models.local_vol.model import LocalVolSurface
from pricing.models.local_vol.noise import QuoteNoise
from pricing.models.local_vol.prior import Prior
from pricing.models.local_vol.quotes import Outline
from pricing.models.local_vol.slice_fit import SliceFit
from pricing.smile.surface import slice_number

# Of a log vol; and of the outline's figures, whose differences are differenced again.
STEP, _OUTLINE_STEP = 1e-5, 1e-4


class _ByInputs(NamedTuple):
    """A figure's derivatives by the inputs of one slice's fit."""

    time_values: Floats  # at the nodes, where the slice starts; none for the first
    earlier_log_vols: Floats  # of the slice before
    targets: Floats
    log_weights: Floats  # of the targets
    outline: Floats
    log_noise: Floats  # a single number


def option_sensitivities(
    surface: LocalVolSurface,
    fits: list[SliceFit],
    noise: QuoteNoise,
    book: list[Options],
    weight_slopes: Floats,
) -> Floats:
    """Return the book's slopes by the market's quotes, given those of their own log weights."""
    held: dict[int, list[Options]] = {}
    for options in book:
        held.setdefault(slice_number(surface.slices, options.expiry), []).append(options)
    result, by_noise, last = np.zeros(weight_slopes.size), np.zeros(len(fits)), max(held)
    by_values, by_log_vols = np.zeros(fits[0].end.value.size), np.zeros(fits[last].log_vols.size)
    for number in range(last, -1, -1):
        fit, own = fits[number], held.get(number, [])
        quotes, targets = fit.problem.quotes, fit.problem.targets
        slopes = _refitted(fit, _adjoint(surface, number, fit, own, by_values, by_log_vols))
        by_targets = slopes.targets * targets.per_quote
        by_targets += slopes.log_weights * weight_slopes[targets.columns]
        result[targets.columns] += by_targets
        result[quotes.columns] += slopes.outline @ quotes.outline_slopes()
        by_noise[number], by_log_vols = slopes.log_noise, slopes.earlier_log_vols
        if number == 0:
            break
        by_values = slopes.time_values + carried_back(by_values, fit.start, fit.vols, quotes.expiry)
        for expiry, strikes, amounts in own:
            forward = surface.curve.forward(expiry)
            weights = node_weights(fit.start.lattice, strikes / forward, forward * amounts)
            by_values += carried_back(weights, fit.start, fit.vols, expiry)
    for number, fit in enumerate(fits):
        quotes = fit.problem.quotes
        result[quotes.columns] += by_noise @ noise.slopes(number) / quotes.vols
    return result


def _adjoint(
    surface: LocalVolSurface,
    number: int,
    fit: SliceFit,
    own: list[Options],
    by_values: Floats,
    by_log_vols: Floats,
) -> Floats:
    """Solve H a = grad V. The last two arguments are how later slices' options see this one."""
    problem, earlier = fit.problem, surface.up_to(number)
    log_strikes = problem.targets.log_strikes
    window, misses = window_for(fit.start, fit.vols, log_strikes), problem.misses(fit.end).residuals

    def at(log_vols: Floats) -> tuple[float, Floats, Floats]:
        """V, the residuals, and the gradient of their sum weighted by the optimum's."""
        vols = fit.vols._replace(vols=np.exp(log_vols))
        model = surface.continuing(earlier, vols)
        end = model.state_at(vols.expiry)
        moved = problem.misses(end)
        value = sum(amounts @ model.smile(t).prices(strikes) for t, strikes, amounts in own)
        if number == 0:  # its lattice moves with its vols
            value += by_values @ read(end, fit.end.lattice.nodes)[0]
        else:
            value += by_values @ end.value
        gradients = log_price_gradients(fit.start, vols, end.pieces, log_strikes, window)
        return float(value), moved.residuals, gradients @ (moved.by_log_prices * misses)

    lower, upper = problem.bounds
    free = np.flatnonzero((lower < fit.log_vols) & (fit.log_vols < upper))
    adjoint, identity = np.zeros(fit.log_vols.size), np.eye(fit.log_vols.size)
    if free.size:
        bumped = [at(fit.log_vols), *(at(fit.log_vols + STEP * identity[i]) for i in free)]
        gradient, jacobian, bends = (
            (np.array(after) - here) / STEP for here, *after in zip(*bumped, strict=True)
        )
        bends, penalty = bends[:, free], problem.stiffness(fit.noise) * problem.prior.matrix[free]
        hessian = jacobian @ jacobian.T + 0.5 * (bends + bends.T) + penalty @ penalty.T
        adjoint[free] = restricted_inverse(hessian, None)[0] @ (gradient + by_log_vols[free])
    return adjoint


def _refitted(fit: SliceFit, adjoint: Floats) -> _ByInputs:
    """V's derivatives through this slice's refit. Its `log_noise` is the noise first measured."""
    length = float(np.abs(adjoint).max()) / STEP
    here = _cost_slopes(fit, fit.log_vols)
    nudged = _cost_slopes(fit, fit.log_vols + adjoint / (length or 1.0))
    slopes = _combined((length, here), (-length, nudged))
    by_noise, slopes = slopes.log_noise, slopes._replace(log_noise=np.zeros(()))
    if fit.noise_is_held:
        return slopes
    if fit.probe is None:
        return slopes._replace(log_noise=by_noise)
    # The noise is in proportion to a first fit's misfit. That is a minimum, so its derivatives are
    # those with that fit's vols held.
    probed = _cost_slopes(fit.probe, fit.probe.log_vols)
    return _combined((1.0, slopes), (float(by_noise) / fit.probe.misfit**2, probed))


def _combined(*terms: tuple[float, _ByInputs]) -> _ByInputs:
    (first, one), (second, other) = terms
    return _ByInputs(*(first * a + second * b for a, b in zip(one, other, strict=True)))


def _cost_slopes(fit: SliceFit, log_vols: Floats) -> _ByInputs:
    """The derivatives of half the squared residuals, with the slice held at these log vols."""
    problem, vols = fit.problem, fit.vols._replace(vols=np.exp(log_vols))
    prior, targets, quotes = problem.prior, problem.targets, problem.quotes
    earlier = problem.before.vols if problem.before else None
    found = problem.misses(advanced(fit.start, vols, vols.expiry, fit.end.pieces))
    misses, by_values = found.residuals, np.zeros(0)
    if earlier:
        by_prices = misses * found.by_log_prices / np.where(misses == 0.0, 1.0, found.prices)
        weights = node_weights(fit.start.lattice, targets.pillar[MONEYNESS], by_prices)
        by_values = carried_back(weights, fit.start, vols, vols.expiry)
    penalties, weight = prior.residuals(log_vols, earlier), problem.stiffness(fit.noise) ** 2
    by_noise = weight * (penalties @ penalties)

    def by_outline(outline: Outline) -> float:
        moved = Prior.of(prior.points, outline, problem.memory).residuals(log_vols, earlier)
        return float(weight * penalties @ (moved - penalties)) / _OUTLINE_STEP

    deviation, bend = quotes.outline
    wider, more_bent = deviation * (1.0 + _OUTLINE_STEP), bend + _OUTLINE_STEP
    # Weights count as shares of their sum.
    shares = np.where(targets.is_ceiling, 0.0, (targets.scales * quotes.level) ** 2)
    return _ByInputs(
        time_values=by_values,
        earlier_log_vols=-weight * prior.target_slopes(earlier) @ penalties,
        targets=-misses * found.by_vols,
        log_weights=0.5 * (misses**2 - shares * (misses @ misses)),
        outline=np.array(
            [
                by_outline(Outline(wider, bend)) / deviation,
                by_outline(Outline(deviation, more_bent)),
            ]
        ),
        log_noise=np.array(by_noise),
    )
