"""The moment generating function of the log forward under Heston (1993), and its gradient.

log E[(F_T / F_0)^z] = kappa theta G + v0 B, where with q = z (z - 1),

    b = kappa - rho sigma z     d = sqrt(b^2 - sigma^2 q)     h = (1 - exp(-d T)) / d
    r = (b - d) / sigma^2       w = (b - d) h / 2
    B = q h / (2 (1 + w))       G = r (T - h log(1 + w) / w).

This is the form with a continuous logarithm (Albrecher et al. 2007), arranged so that nothing is
divided by sigma or kappa.
"""

import cmath
import math
from typing import NamedTuple

from pricing.compiled import Complexes, kernel, lean_kernel
from pricing.numerics.special import exprel


class HestonParams(NamedTuple):
    """dF = sqrt(v) F dW, dv = kappa (theta - v) dt + sigma sqrt(v) dZ, dW dZ = rho dt."""

    v0: float
    kappa: float
    theta: float
    sigma: float
    rho: float


@kernel
def expected_variance(params: HestonParams, expiry: float) -> float:
    """The mean of the variance integrated to expiry."""
    memory = exprel(-params.kappa * expiry)
    return expiry * (params.v0 * memory + params.theta * (1.0 - memory))


@lean_kernel
def log_moment(params: HestonParams, expiry: float, z: complex, gradient: Complexes) -> complex:
    """Return the log of E[(F_T / F_0)^z].

    Also fills `gradient`, unless it is empty, with the derivatives by the five parameters.
    """
    v0, kappa, theta, sigma, rho = params
    q, b, square = z * (z - 1.0), kappa - rho * sigma * z, sigma * sigma
    d = _sqrt(b * b - square * q)
    decay = cmath.exp(-d * expiry)
    h = expiry * _mean_decay(d * expiry, decay)
    if b.real >= 0.0:
        r = q * _inverse(b + d)
        w = 0.5 * square * r * h
        denominator = 1.0 + w
    else:  # b + d would cancel
        r, w = (b - d) * (1.0 / square), 0.5 * (b - d) * h
        denominator = decay + 0.5 * q * _inverse(r) * h
    inverse = _inverse(denominator)
    ratio, ratio_slope = _log_ratio(w, denominator, inverse)
    big_b, big_g = 0.5 * q * h * inverse, r * (expiry - h * ratio)
    if gradient.size:
        over_d = _inverse(d)
        h_by_d = (expiry * decay - h) * over_d
        by_b = by_square = 0j
        for by_variance in (False, True):
            h_slope = h_by_d * over_d * (-0.5 * q if by_variance else b)
            r_slope = r * over_d * (0.5 * r if by_variance else -1.0 + 0j)
            w_slope = 0.5 * (square * (r_slope * h + r * h_slope) + (r * h if by_variance else 0j))
            g_slope = r_slope * (expiry - h * ratio) - r * (
                h_slope * ratio + h * ratio_slope * w_slope
            )
            by_b = by_square
            by_square = (
                kappa * theta * g_slope + v0 * (0.5 * q * h_slope - big_b * w_slope) * inverse
            )
        gradient[0], gradient[1], gradient[2] = big_b, theta * big_g + by_b, kappa * big_g
        gradient[3], gradient[4] = 2.0 * sigma * by_square - rho * z * by_b, -sigma * z * by_b
    return kappa * theta * big_g + v0 * big_b


@kernel
def moment_room(params: HestonParams, expiry: float, side: float) -> float:
    """How far above 1 (side 1) or below 0 (side -1) moments stay finite, up to 1e12."""
    pole, low, high = max(side, 0.0), 0.0, 1.0
    while _explosion_time(params, pole + side * high) > expiry:
        low, high = high, 4.0 * high
        if high > 1e12:
            return low
    for _ in range(36):
        middle = 0.5 * (low + high)
        if _explosion_time(params, pole + side * middle) > expiry:
            low = middle
        else:
            high = middle
    return low


@kernel
def _explosion_time(params: HestonParams, order: float) -> float:
    """Andersen and Piterbarg (2007), proposition 3.1."""
    b = params.kappa - params.rho * params.sigma * order
    push = params.sigma**2 * order * (order - 1.0)
    root = math.sqrt(abs(b * b - push))
    if b * b < push:
        return 2.0 * math.atan2(root, -b) / root
    if b >= 0.0:
        return math.inf
    return math.log1p(2.0 * root * (root - b) / push) / root if root > 0.0 else -2.0 / b


@kernel
def _inverse(x: complex) -> complex:
    """Numba's complex division is slow, and raises on zero."""
    scale = 1.0 / (x.real * x.real + x.imag * x.imag)
    return complex(x.real * scale, -x.imag * scale)


@kernel
def _sqrt(x: complex) -> complex:
    larger = math.sqrt(0.5 * (math.sqrt(x.real * x.real + x.imag * x.imag) + abs(x.real)))
    smaller = 0.5 * abs(x.imag) / larger if larger > 0.0 else 0.0
    real, imaginary = (larger, smaller) if x.real >= 0.0 else (smaller, larger)
    return complex(real, math.copysign(imaginary, x.imag))


@kernel
def _mean_decay(x: complex, decay: complex) -> complex:
    """(1 - exp(-x)) / x."""
    if x.real * x.real + x.imag * x.imag > 0.04:
        return (1.0 - decay) * _inverse(x)
    total = 1.0 + 0j
    for order in range(12, 1, -1):
        total = 1.0 - x * total * (1.0 / order)
    return total


@kernel
def _log_ratio(w: complex, one_plus: complex, inverse: complex) -> tuple[complex, complex]:
    """log(1 + w) / w, and its derivative."""
    size = w.real * w.real + w.imag * w.imag
    if size < 1e-8:
        return 1.0 - w * (0.5 - w * (1.0 / 3.0 - 0.25 * w)), -0.5 + w * (2.0 / 3.0 - 0.75 * w)
    if size < 0.25:
        modulus = 0.5 * math.log1p(2.0 * w.real + size)
    else:
        modulus = 0.5 * math.log(one_plus.real**2 + one_plus.imag**2)
    over_w = _inverse(w)
    ratio = complex(modulus, math.atan2(one_plus.imag, one_plus.real)) * over_w
    return ratio, (inverse - ratio) * over_w
