"""Where SVI slices hold arbitrage, decided over all strikes and not on a grid of them.

Each test reduces to the sign of a function whose turning points can all be found. Between two of
them the sign changes at most once, so no dip can hide, however narrow or far out it is.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.compiled import Floats, kernel, lean_kernel
from pricing.models.svi.slices import Raw, density_factor, variance_at

# This log moneyness stands for infinity: there only the wings' slopes count.
FARTHEST = 1e12
# A density factor, or a relative rise in variance, that is no further below zero is rounding.
ROUNDING = 1e-13
_HALVINGS, _DEGREE = 56, 10


class Breach(NamedTuple):
    """A range of log moneyness that holds arbitrage, and a point well inside it."""

    low: float
    high: float
    inside: float


def butterflies(raw: Raw) -> list[Breach]:
    """Find the ranges where a slice's density is negative.

    A wing whose slope is 2 or more (Lee 2004) gives one that runs to infinity.
    """
    found = _breaches(raw, raw, False, _density_turning_points(raw))
    for side in (-1.0, 1.0):
        end = side * math.inf
        if raw.b * (1.0 + side * raw.rho) >= 2.0 and not any(end in each for each in found):
            found.append(Breach(end, end, side * FARTHEST))
    return sorted(found)


def crossings(earlier: Raw, later: Raw) -> list[Breach]:
    """Find the ranges where total variance falls from one slice to the next."""
    return _breaches(earlier, later, True, _gap_turning_points(earlier, later))


def _breaches(first: Raw, second: Raw, is_calendar: bool, points: Floats) -> list[Breach]:
    rows = _negative_ranges(first, second, is_calendar, points).tolist()
    return [Breach(*row) for row in rows]


@lean_kernel
def _slack(first: Raw, second: Raw, is_calendar: bool, k: float) -> float:
    """Negative where there is arbitrage."""
    w, slope, bend = variance_at(first, k)
    if is_calendar:
        return variance_at(second, k)[0] / w - 1.0 + ROUNDING
    return density_factor(k, w, slope, bend) + ROUNDING


@kernel
def _negative_ranges(first: Raw, second: Raw, is_calendar: bool, points: Floats) -> Floats:
    """A row for each `Breach`. The sign changes at most once between two of the `points`."""
    ranges, count, was_negative, lowest = np.empty((points.size, 3)), 0, False, 0.0
    for i in range(points.size):
        slack = _slack(first, second, is_calendar, points[i])
        if (slack < 0.0) != was_negative:
            edge = -math.inf
            if i > 0:
                low, high = math.asinh(points[i - 1]), math.asinh(points[i])
                for _ in range(_HALVINGS):
                    middle = 0.5 * (low + high)
                    edge = math.sinh(middle)
                    if (_slack(first, second, is_calendar, edge) < 0.0) == was_negative:
                        low = middle
                    else:
                        high = middle
            if was_negative:
                ranges[count - 1, 1] = edge
            else:
                ranges[count, 0], ranges[count, 1] = edge, math.inf
                count, lowest = count + 1, 0.0
            was_negative = not was_negative
        if was_negative and slack < lowest:
            ranges[count - 1, 2], lowest = points[i], slack
    return ranges[:count]


@kernel
def _gap_turning_points(earlier: Raw, later: Raw) -> Floats:
    """Increasing points that include both ends, and every turning point of the slices' gap.

    The gap's curvature is zero where the slices' are equal, which is a quadratic equation in k. So
    its slope is monotone on at most three pieces, and has at most one zero in each.
    """
    one = (earlier.b * earlier.sigma**2) ** (2.0 / 3.0)
    other = (later.b * later.sigma**2) ** (2.0 / 3.0)
    apart = later.m - earlier.m
    square, half = one - other, one * apart
    constant = one * (apart**2 + later.sigma**2) - other * earlier.sigma**2
    low, high, discriminant = earlier.m, earlier.m, half * half - square * constant
    if discriminant > 0.0:
        larger = half + math.copysign(math.sqrt(discriminant), half)
        low, high = earlier.m + larger / square, earlier.m + constant / larger
    points = np.empty(7)
    points[0], points[6] = -FARTHEST, FARTHEST
    points[2] = min(max(min(low, high), -FARTHEST), FARTHEST)
    points[4] = min(max(max(low, high), -FARTHEST), FARTHEST)
    for i in range(1, 7, 2):
        falls = variance_at(later, points[i - 1])[1] < variance_at(earlier, points[i - 1])[1]
        low, high = math.asinh(points[i - 1]), math.asinh(points[i + 1])
        for _ in range(_HALVINGS):
            middle = 0.5 * (low + high)
            points[i] = math.sinh(middle)
            if (variance_at(later, points[i])[1] < variance_at(earlier, points[i])[1]) == falls:
                low = middle
            else:
                high = middle
    return points


@kernel
def _density_turning_points(raw: Raw) -> Floats:
    """Increasing points that include both ends, and the turning points of `_density_polynomial`.

    The zeros of each derivative of a polynomial separate those of the one before, so they are found
    from the highest derivative down, by bisection in the logarithm.
    """
    derivatives = np.zeros((_DEGREE + 1, _DEGREE + 1))
    _density_polynomial(raw, derivatives[0])
    for order in range(1, _DEGREE + 1):
        for power in range(_DEGREE):
            derivatives[order, power] = (power + 1) * derivatives[order - 1, power + 1]
    reach = 2.0 * FARTHEST / min(raw.sigma, 1.0)
    points, zeros, count = np.empty(_DEGREE + 2), np.empty(_DEGREE + 2), 2
    points[0], points[1] = 1.0 / reach, reach
    for order in range(_DEGREE - 1, 0, -1):
        polynomial, found = derivatives[order, : _DEGREE + 1 - order], 0
        for i in range(count - 1):
            low, high = points[i], points[i + 1]
            is_negative = _horner(polynomial, low) < 0.0
            if is_negative != (_horner(polynomial, high) < 0.0):
                for _ in range(_HALVINGS):
                    zeros[found] = math.sqrt(low * high)
                    if (_horner(polynomial, zeros[found]) < 0.0) == is_negative:
                        low = zeros[found]
                    else:
                        high = zeros[found]
                found += 1
        for i in range(found):
            points[i + 1] = zeros[i]
        points[found + 1], count = reach, found + 2
    for i in range(count):
        points[i] = raw.m + 0.5 * raw.sigma * (points[i] - 1.0 / points[i])
    return points[:count]


@kernel
def _density_polynomial(raw: Raw, result: Floats) -> None:
    """Add to `result` the coefficients, lowest first, of a polynomial that has the sign of g.

    With k = m + sigma (u - 1 / u) / 2 for u > 0, each of u w, u k, u r and u r w' is a quadratic in
    u, where r is the slice's square root. Call them W, K, R and D. Then

        4 W^2 R^3 g = R (2 W R - K D)^2 - D^2 R W (u + W / 4) + 2 b sigma^2 u^3 W^2.
    """
    half = 0.5 * raw.sigma
    left, right = half * raw.b * (1.0 - raw.rho), half * raw.b * (1.0 + raw.rho)
    w, k, r, d = (left, raw.a, right), (-half, raw.m, half), (half, 0.0, half), (-left, 0.0, right)
    tail = (0.25 * left, 1.0 + 0.25 * raw.a, 0.25 * right)
    skew, squares, rest = np.zeros(5), np.zeros(5), np.zeros(5)
    for i in range(3):
        for j in range(3):
            skew[i + j] += 2.0 * w[i] * r[j] - k[i] * d[j]
            squares[i + j] += d[i] * d[j]
            rest[i + j] += w[i] * tail[j]
            result[i + j + 3] += 2.0 * raw.b * raw.sigma**2 * w[i] * w[j]
    for i in range(5):
        for j in range(5):
            for power in range(3):
                result[i + j + power] += r[power] * (skew[i] * skew[j] - squares[i] * rest[j])


@lean_kernel
def _horner(coefficients: Floats, u: float) -> float:
    total = 0.0
    for power in range(coefficients.size - 1, -1, -1):
        total = total * u + coefficients[power]
    return total


@kernel
def blends_safely(earlier: Raw, later: Raw) -> bool:
    """Decide whether every weighted mean of two slices' variances has a positive density.

    In the weight, 1 - k w' / (2 w) is monotone and the rest of g is concave, so g has a lower bound
    on any range of weights from its two ends. That is checked at 3,200 strikes, which follow each
    slice's own scale to its asymptotes. It must clear a margin that covers the gaps between them.
    """
    for raw in (earlier, later):
        for i in range(-800, 800):
            k = raw.m + raw.sigma * math.sinh(math.sinh(i / 200.0))
            first, second = variance_at(earlier, k), variance_at(later, k)
            weight, step = 0.0, 1.0
            skew, rest = _parts_of_factor(k, first, second, 0.0)
            while weight < 1.0:
                further = min(weight + step, 1.0)
                next_skew, next_rest = _parts_of_factor(k, first, second, further)
                least = max(min(skew, next_skew), 0.0)
                if least * least + min(rest, next_rest) > 1e-4:
                    weight, step, skew, rest = further, 2.0 * step, next_skew, next_rest
                elif step < 1e-9 + 1e-4 * weight:
                    return False
                else:
                    step *= 0.5
    return True


@lean_kernel
def _parts_of_factor(
    k: float, first: tuple[float, float, float], second: tuple[float, float, float], weight: float
) -> tuple[float, float]:
    w = (1.0 - weight) * first[0] + weight * second[0]
    slope = (1.0 - weight) * first[1] + weight * second[1]
    bend = (1.0 - weight) * first[2] + weight * second[2]
    return 1.0 - 0.5 * k * slope / w, 0.5 * bend - 0.25 * slope * slope * (1.0 / w + 0.25)
