"""Vols to log prices and back as in `vols`, for a strike in each of the `Lanes`.

The notation is that of `black`. Bachelier's formula has the same form, with t at 0.
"""

import math

from pricing.compiled import Floats, Ints, inline_kernel, lean_kernel
from pricing.numerics.lane_functions import exp, lane_loss_ratio, lane_mills_ratio, log, log1p
from pricing.numerics.lanes import (
    WIDTH,
    Lanes,
    any_lane,
    greatest,
    least,
    load,
    spread,
    store,
    where,
)
from pricing.numerics.special import LOG_SQRT_TWO_PI, SQRT_TWO_PI


@inline_kernel
def lane_log_prices(
    vols: Lanes, strikes: Lanes, forward: float, expiry: float, normal: bool, shift: float
) -> Lanes:
    """Give the log time values of positive vols."""
    distance, log_scale = _distance_and_scale(strikes, forward, normal, shift)
    return log_scale + _log_price(distance, vols * math.sqrt(expiry), normal)[0]


@lean_kernel
def vols_near(
    log_prices: Floats,
    guesses: Floats,
    starts: Ints,
    strikes: Floats,
    forwards: Floats,
    expiries: Floats,
    conventions: Floats,
    vols: Floats,
    slopes: Floats,
) -> None:
    """Fill in the vols of log time values, and their slopes by those logs.

    `guesses` are positive vols to start from, or else it is empty.
    Smile i has the strikes from `starts[i]` to the next, and a row of `VolConvention` fields.
    """
    for smile in range(conventions.shape[0]):
        normal, shift, end = conventions[smile, 0] > 0.0, conventions[smile, 1], starts[smile + 1]
        for first in range(starts[smile], end, WIDTH):
            logs, at = load(log_prices, first, end), load(strikes, first, end)
            near = load(guesses, first, end) if guesses.size else spread(math.nan)
            found, slope = _vols(logs, near, at, forwards[smile], expiries[smile], normal, shift)
            store(vols, first, end, found)
            store(slopes, first, end, slope)


@inline_kernel
def _vols(
    log_prices: Lanes,
    guesses: Lanes,
    strikes: Lanes,
    forward: float,
    expiry: float,
    normal: bool,
    shift: float,
) -> tuple[Lanes, Lanes]:
    """Halley's method, as in `black_deviation`. A vol that does not exist is NaN."""
    distance, log_scale = _distance_and_scale(strikes, forward, normal, shift)
    target, root = log_prices - log_scale, math.sqrt(expiry)
    exists = (target > -math.inf) & (target < (spread(math.inf) if normal else -0.5 * distance))
    deviation, slope = guesses * root, spread(0.0)
    if any_lane(guesses != guesses):
        deviation = where(guesses != guesses, _guess(distance, target), deviation)
    newton = where(exists, 1.0, 0.0)
    for _ in range(100):
        is_open = abs(newton) > 1e-7  # the last step leaves an error of its cube
        if not any_lane(is_open):
            break
        current, inverse_slope = _log_price(distance, deviation, normal)
        z, t = distance / deviation, (0.0 if normal else 0.5) * deviation
        newton = where(is_open, (target - current) * inverse_slope, newton)
        bend = z * z - t * t - 1.0 / inverse_slope
        step = newton / least(greatest(1.0 + 0.5 * newton * bend, 0.5), 2.0)
        slope = where(is_open, deviation * inverse_slope, slope)
        deviation = where(is_open, deviation * greatest(1.0 + step, 0.5), deviation)
    vols = where(exists & (abs(newton) <= 1e-7), deviation / root, math.nan)
    return where(target == -math.inf, 0.0, vols), slope / root


@inline_kernel
def _guess(distance: Lanes, log_price: Lanes) -> Lanes:
    """As `bachelier_guess`."""
    depth = log(distance) - log_price
    z = math.sqrt(2.0 * depth)
    for _ in range(2):
        shortfall = log(z * (z * z + 2.0)) + LOG_SQRT_TWO_PI
        z = 0.5 * (z + math.sqrt(greatest(2.0 * (depth - shortfall), 0.25)))
    guess: Lanes = where(depth < 2.0, SQRT_TWO_PI * (exp(log_price) + 0.3 * distance), distance / z)
    return guess


@inline_kernel
def _distance_and_scale(
    strikes: Lanes, forward: float, normal: bool, shift: float
) -> tuple[Lanes, Lanes]:
    """The distance, and the log of what prices are divided by. NaN where Black's do not exist."""
    if normal:
        return abs(strikes - forward), spread(0.0)
    lesser, gap = (
        least(strikes + shift, forward + shift),
        abs((strikes + shift) - (forward + shift)),
    )
    distance = where(lesser > 0.0, log1p(gap / lesser), math.nan)
    return distance, math.log(forward + shift) + math.copysign(0.5 * distance, strikes - forward)


@lean_kernel
def _log_price(distance: Lanes, deviation: Lanes, normal: bool) -> tuple[Lanes, Lanes]:
    """The log price, and the derivative of the log deviation by it."""
    z, t = distance / deviation, (0.0 if normal else 0.5) * deviation
    log_vega = -0.5 * (z * z + t * t) - LOG_SQRT_TWO_PI
    share = lane_loss_ratio(z)  # the price over the vega and the deviation
    if not normal:
        share = _mills_slope(z, t, share)
    log_price = log_vega + log(deviation * share)
    if any_lane(t - z > 1.0):  # close to the ceiling: subtract the shortfall from it
        shortfall = exp(log_vega + 0.5 * distance) * (
            lane_mills_ratio(t - z) + lane_mills_ratio(t + z)
        )
        log_price = where(t - z > 1.0, log1p(-shortfall) - 0.5 * distance, log_price)
    return log_price, share


@inline_kernel
def _mills_slope(z: Lanes, t: Lanes, loss: Lanes) -> Lanes:
    """The difference of the Mills ratios at z - t and z + t, over 2 t."""
    # The subtraction would cancel for a small t, so sum the odd terms of the Taylor series in it.
    even, odd, power, total = lane_mills_ratio(z), loss, spread(1.0), loss
    for order in range(1, 23, 2):
        even = order * even - z * odd
        odd = (order + 1) * odd - z * even
        power *= t * t * (1.0 / ((order + 1) * (order + 2)))
        total += odd * power
    is_wide = (t > 0.5) | (z * t > 1.0)
    if any_lane(is_wide):
        inner = lane_mills_ratio(abs(z - t))
        inner = where(z < t, SQRT_TWO_PI * exp(0.5 * (z - t) * (z - t)) - inner, inner)
        total = where(is_wide, (inner - lane_mills_ratio(z + t)) / (2.0 * t), total)
    # So far out the ratio is 1 / z to 1e-12, and the log price is below -1e11.
    slope: Lanes = where((z > 1e6) & (t < 0.5 * z), 1.0 / ((z - t) * (z + t)), total)
    return slope
