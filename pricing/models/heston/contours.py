"""Heston prices with relative accuracy, by contour integration.

Per unit of forward, with k the log strike and M the moment generating function, the
out-of-the-money price is the integral of M(z) exp(k (1 - z)) / (z (z - 1)) dz / (2 pi i) up a
contour that crosses the real axis above 1 for calls and below 0 for puts.

- Crossing near the integrand's saddle leaves no cancellation, however small the price (Lord and
  Kahl 2007). Strikes whose saddles are close share a contour, and so its evaluations of M.
- The contour is a hyperbola that leans the way the integrand decays (Andersen and Lake 2018). The
  trapezoid rule on it converges exponentially (Boyarchenko and Levendorskii 2019), and its step is
  halved until it has.
"""

import math

import numpy as np

from pricing.compiled import Complexes, Floats, kernel, lean_kernel
from pricing.models.heston.transform import HestonParams, expected_variance, log_moment, moment_room
from pricing.numerics.lane_functions import cosine_and_sine, exp
from pricing.numerics.lanes import WIDTH, any_lane, load, store, where
from pricing.vanilla.black import black_log_price

# Counts of a result's columns. After the log price come that one's gradient by the parameters, or
# the price's first two derivatives by the strike, times the strike's powers and over the price.
PRICE_ONLY, WITH_STRIKE_SLOPES, WITH_GRADIENT = 1, 3, 6
# Rows of a ladder of crossing points, going outward: the point, the log of M / (z (z - 1)) there,
# and how far from it the integrand is tame.
_POINT, _HEIGHT, _WIDTH = range(3)
_MOST_RUNGS = 4000
# A strike shares a contour if that costs it no more than this, as the log of its cancellation.
MOST_LOSS = 4.0
# The Gaussian core of the integrand decays only within this angle of the vertical.
_CONE = 0.25 * math.pi


@kernel
def heston_log_prices(
    params: HestonParams, expiry: float, log_strikes: Floats, tolerance: float, columns: int
) -> Floats:
    """Give a row for each of the increasing strikes: its log price, and what `columns` adds."""
    result = np.zeros((log_strikes.size, columns))
    variance = expected_variance(params, expiry)
    if variance == 0.0 or (params.sigma < 1e-20 and columns == PRICE_ONLY):
        for i in range(log_strikes.size):
            result[i, 0] = 0.5 * log_strikes[i] + black_log_price(
                abs(log_strikes[i]), math.sqrt(variance)
            )
        return result
    puts = 0
    while puts < log_strikes.size and log_strikes[puts] < 0.0:
        puts += 1
    for side, inner, end in ((-1, puts - 1, -1), (1, puts, log_strikes.size)):
        if inner == end:
            continue
        ladder = _ladder(params, expiry, variance, side, log_strikes[end - side])
        while inner != end:
            outer, rung = _group(params, expiry, ladder, log_strikes, inner, end, side)
            first, last = min(inner, outer), max(inner, outer) + 1
            crossing = (ladder[_POINT, rung], ladder[_HEIGHT, rung], ladder[_WIDTH, rung])
            _integrate(
                params, expiry, crossing, log_strikes[first:last], tolerance, result[first:last]
            )
            inner = outer + side
    return result


@kernel
def _ladder(
    params: HestonParams, expiry: float, variance: float, side: int, farthest: float
) -> Floats:
    """Crossing points out to the saddle of the farthest strike, spaced by the integrand's width."""
    ladder, no_gradient = np.empty((3, _MOST_RUNGS)), np.empty(0, np.complex128)
    room, pole = moment_room(params, expiry, float(side)), max(side, 0.0)
    if room < 1e-4:  # tails so fat that no price is small: pass between the poles
        ladder[_POINT, 0], ladder[_WIDTH, 0] = 0.5, min(0.5, 1.0 / math.sqrt(variance))
        ladder[_HEIGHT, 0] = log_moment(params, expiry, 0.5 + 0j, no_gradient).real + math.log(4.0)
        return ladder[:, :1].copy()
    out = step = min(0.25 * room, 0.5 / math.sqrt(variance), 1.0 / variance)
    slope = width = math.inf
    for rung in range(_MOST_RUNGS):
        point = pole + side * out
        height = log_moment(params, expiry, point + 0j, no_gradient).real - math.log(
            out * (1.0 + out)
        )
        if rung > 0:
            slope, earlier_slope = (height - ladder[_HEIGHT, rung - 1]) / step, slope
            if rung > 1:
                span = abs(point - ladder[_POINT, rung - 2])
                width = math.sqrt(0.5 * span / max(slope - earlier_slope, 1e-300))
        ladder[_POINT, rung], ladder[_HEIGHT, rung] = point, height
        ladder[_WIDTH, rung] = min(out, room - out, 2.5 * width)
        if (rung > 0 and not slope < side * farthest) or room - out < 1e-7 * room:
            break
        step = min(out, 0.4 * (room - out), 1.5 * width)
        out += step
    return ladder[:, : rung + 1].copy()


@lean_kernel
def _size(ladder: Floats, rung: int, log_strike: float) -> float:
    """The log of the integrand where it crosses, less a part that is the same for every rung."""
    return float(ladder[_HEIGHT, rung] - log_strike * ladder[_POINT, rung])


@lean_kernel
def _best_rung(ladder: Floats, log_strike: float, rung: int) -> int:
    while rung + 1 < ladder.shape[1] and _size(ladder, rung + 1, log_strike) < _size(
        ladder, rung, log_strike
    ):
        rung += 1
    return rung


@lean_kernel
def _group(
    params: HestonParams,
    expiry: float,
    ladder: Floats,
    strikes: Floats,
    inner: int,
    end: int,
    side: int,
) -> tuple[int, int]:
    """The outermost strike that can share a contour with `inner`, and the rung for them."""
    near = own = limit = _best_rung(ladder, strikes[inner], 0)
    least = _size(ladder, near, strikes[inner])
    while (
        limit + 1 < ladder.shape[1]
        and _size(ladder, limit + 1, strikes[inner]) <= least + MOST_LOSS
    ):
        limit += 1
    outer = inner
    while outer + side != end:
        strike = strikes[outer + side]
        rung = _best_rung(ladder, strike, own)
        low, high = _angles(
            params, expiry, min(strike, strikes[inner]), max(strike, strikes[inner])
        )
        loss = _size(ladder, min(rung, limit), strike) - _size(ladder, rung, strike)
        if loss > MOST_LOSS or high - low < _CONE:
            break
        outer, own = outer + side, rung
    # Balance the two ends' losses, with a preference for room to either side.
    chosen, lowest = near, math.inf
    for rung in range(near, min(own, limit) + 1):
        inner_loss = _size(ladder, rung, strikes[inner]) - least
        outer_loss = _size(ladder, rung, strikes[outer]) - _size(ladder, own, strikes[outer])
        score = max(inner_loss, outer_loss) - 2.0 * math.log(ladder[_WIDTH, rung])
        if score < lowest:
            chosen, lowest = rung, score
    return outer, chosen


@kernel
def _angles(
    params: HestonParams, expiry: float, lowest: float, highest: float
) -> tuple[float, float]:
    """The leanings to the right at which the far integrand decays for all these strikes."""
    pull = params.v0 + params.kappa * params.theta * expiry
    decay, centre = pull * math.sqrt(1.0 - params.rho**2), params.rho * pull
    left = math.atan2(decay, params.sigma * highest + centre)
    right = math.atan2(decay, -params.sigma * lowest - centre)
    return -min(left, _CONE), min(right, _CONE)


@kernel
def _integrate(
    params: HestonParams,
    expiry: float,
    crossing: tuple[float, float, float],
    log_strikes: Floats,
    tolerance: float,
    result: Floats,
) -> None:
    point, _, width = crossing
    count, columns = result.shape
    low, high = _angles(params, expiry, log_strikes[0], log_strikes[-1])
    lean, spread = 0.5 * (low + high), 0.5 * (high - low)
    step = 2.0 * (2.0 * math.pi * spread / (8.0 - math.log(tolerance)))
    padded = np.empty(-(-count // WIDTH) * WIDTH)  # whole lanes, the last strike repeated
    for i in range(padded.size):
        padded[i] = log_strikes[min(i, count - 1)]
    sums, coarse = np.zeros((columns, padded.size)), np.empty(count)
    gradient = np.empty(columns - 1, np.complex128)
    shape = (lean, 0.9 * width / spread)
    _add_nodes(params, expiry, crossing, shape, padded, 0.0, step, tolerance, gradient, sums)
    for _ in range(9):
        for i in range(count):
            coarse[i] = sums[0, i]
        _add_nodes(params, expiry, crossing, shape, padded, 0.5, step, tolerance, gradient, sums)
        step *= 0.5
        # Halving the step squares the error, which the change measures for the coarser sum.
        change = 0.0
        for i in range(count):
            change = max(change, abs(2.0 * coarse[i] / sums[0, i] - 1.0))
        if change * change <= tolerance:
            break
    for i in range(count):
        k, total = log_strikes[i], sums[0, i] * step / math.pi
        log_scale = crossing[1] + k * (1.0 - point)
        if point == 0.5:  # the residue at the pole that the contour has passed
            total += math.exp(min(k, 0.0) - log_scale)
            if columns == WITH_STRIKE_SLOPES and k < 0.0:
                sums[1, i] += math.exp(k - log_scale) * math.pi / step
        converged = change * change <= 100.0 * tolerance and total > 0.0
        result[i, 0] = log_scale + math.log(total) if converged else math.nan
        for column in range(1, columns):
            result[i, column] = sums[column, i] * step / math.pi / total


@lean_kernel
def _add_nodes(
    params: HestonParams,
    expiry: float,
    crossing: tuple[float, float, float],
    shape: tuple[float, float],
    log_strikes: Floats,
    offset: float,
    step: float,
    tolerance: float,
    gradient: Complexes,
    sums: Floats,
) -> None:
    """Add the integrand at `offset`, 1 + `offset`, ... steps along, until it is spent."""
    (point, height, _), (lean, scale) = crossing, shape
    sine, cosine = scale * math.sin(lean), scale * math.cos(lean)
    growth, factor, spent = math.exp(offset * step), math.exp(step), 0
    cutoff = math.log(1e-3 * tolerance * scale)
    while spent < 2 and growth < 1e30:
        cosh, sinh = 0.5 * (growth + 1.0 / growth), 0.5 * (growth - 1.0 / growth)
        away = complex(sine * (cosh - 1.0), cosine * sinh)
        z = point + away
        weight = complex(cosine * cosh, -sine * sinh) / (z * (z - 1.0))
        if growth == 1.0:
            weight *= 0.5
        by_strike = gradient.size == WITH_STRIKE_SLOPES - 1
        exponent = (
            log_moment(params, expiry, z, gradient[: 0 if by_strike else gradient.size]) - height
        )
        if by_strike:
            gradient[0], gradient[1] = 1.0 - z, z * (z - 1.0)
        faintest, spent = cutoff - 0.5 * math.log(weight.real**2 + weight.imag**2), spent + 1
        for first in range(0, log_strikes.size, WIDTH):
            end = first + WIDTH
            k = load(log_strikes, first, end)
            power = exponent.real - k * away.real
            if not any_lane((power >= faintest) | (power != power)):
                continue
            size, spent = where(power < faintest, 0.0, exp(power)), 0
            along, across = cosine_and_sine(
                where(power < faintest, 0.0, exponent.imag - k * away.imag)
            )
            real = size * (weight.real * along - weight.imag * across)
            imaginary = size * (weight.real * across + weight.imag * along)
            store(sums[0], first, end, load(sums[0], first, end) + real)
            for j in range(gradient.size):
                term = real * gradient[j].real - imaginary * gradient[j].imag
                store(sums[j + 1], first, end, load(sums[j + 1], first, end) + term)
        growth *= factor
