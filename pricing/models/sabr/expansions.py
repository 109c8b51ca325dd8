"""Hagan's explicit implied vols. All three have the form

    vol = alpha level (zeta / x(zeta)) (1 + (curvature alpha^2 + slope rho nu alpha
                                             + (2 - 3 rho^2) nu^2 / 24) expiry)

with zeta = distance nu / alpha. They differ in four `terms` that depend on the strike, the forward
and beta alone, so a fit with beta held computes those once. Forward and strikes here include the
shift.
"""

import math

import numpy as np

from pricing.compiled import Floats, inline_kernel, kernel
from pricing.models.sabr.coordinates import smile_argument, zeta_over_x
from pricing.numerics.lanes import where
from pricing.numerics.special import exprel, log_ratio

LOGNORMAL_2002, NORMAL_2002, NORMAL_2014 = range(3)
Terms = tuple[float, float, float, float]


@kernel
def strike_terms(formula: int, strike: float, forward: float, beta: float) -> Terms:
    """Level, distance, curvature and slope."""
    if beta == 0.0 and formula != LOGNORMAL_2002:
        return 1.0, forward - strike, 0.0, 0.0
    if strike <= 0.0:
        return math.nan, math.nan, math.nan, math.nan
    x = log_ratio(forward, strike)
    average = math.sqrt(forward) * math.sqrt(strike)
    scale = average ** (1.0 - beta)
    power = (1.0 - beta) * x
    if formula == LOGNORMAL_2002:  # Hagan et al. (2002), eq. 2.17
        level = 1.0 / (scale * (1.0 + power**2 / 24.0 + power**4 / 1920.0))
        return level, scale * x, ((1.0 - beta) / scale) ** 2 / 24.0, 0.25 * beta / scale
    integral = scale * x * _sinhc(0.5 * power)  # of dF / F^beta, from the strike to the forward
    level = average / scale * _sinhc(0.5 * x) / _sinhc(0.5 * power)
    if formula == NORMAL_2002:  # Hagan et al. (2002), eq. B.67
        curvature = -beta * (2.0 - beta) / (24.0 * scale * scale)
        return level, (forward - strike) * scale / average, curvature, 0.25 * beta / scale
    # Hagan et al. (2014), eq. E.2
    log_gap = (1.0 - beta) ** 2 * _log_sinhc_ratio(0.5 * power) - _log_sinhc_ratio(0.5 * x)
    curvature = 0.25 * log_gap / (scale * _sinhc(0.5 * power)) ** 2
    return (
        level,
        integral,
        curvature,
        0.25 * beta / scale * _sinhc(0.5 * beta * x) / _sinhc(0.5 * x),
    )


@kernel
def formula_vol(terms: Terms, alpha: float, rho: float, nu: float, expiry: float) -> float:
    """Return a formula's vol, which is negative where the expansion has broken down."""
    zeta = terms[1] * (nu / alpha)
    argument, root = smile_argument(zeta, rho)
    return vol_and_gradient(terms, zeta_over_x(zeta, argument), root, alpha, rho, nu, expiry)[0]


@inline_kernel
def vol_and_gradient(
    terms: Terms, smile: float, root: float, alpha: float, rho: float, nu: float, expiry: float
) -> Terms:
    """The vol and its derivatives by alpha, rho and nu, given the smile factor and its root."""
    level, distance, curvature, slope = terms
    zeta = distance * (nu / alpha)
    convexity = 1.0 / 6.0 - 0.25 * rho**2
    near_the_money = -0.5 * rho + 2.0 * convexity * zeta  # where the closed form is 0/0
    smile_by_zeta = where(abs(zeta) < 1e-5, near_the_money, smile * (root - smile) / (root * zeta))
    smile_by_rho = -smile * smile * zeta / (root * (root + 1.0 - rho * zeta))
    drift = alpha * (curvature * alpha + slope * rho * nu) + 0.5 * convexity * nu**2
    front, back = level * (1.0 + drift * expiry), alpha * level * smile * expiry
    return (
        front * alpha * smile,
        front * (smile - zeta * smile_by_zeta)
        + back * (2.0 * curvature * alpha + slope * rho * nu),
        front * alpha * smile_by_rho + back * nu * (slope * alpha - 0.25 * rho * nu),
        front * distance * smile_by_zeta + back * (slope * alpha * rho + convexity * nu),
    )


@kernel
def largest_alpha(atm_terms: Terms, rho: float, nu: float, expiry: float) -> float:
    """Where the ATM vol, a cubic in alpha, stops rising. Past it the formula means nothing."""
    _, _, curvature, slope = atm_terms
    square, linear = 3.0 * curvature * expiry, 2.0 * slope * rho * nu * expiry
    constant = 1.0 + (2.0 - 3.0 * rho**2) * nu**2 * expiry / 24.0
    if constant <= 0.0:
        return 0.0
    discriminant = linear * linear - 4.0 * square * constant
    if discriminant < 0.0 or math.sqrt(discriminant) <= linear:
        return math.inf
    return 2.0 * constant / (math.sqrt(discriminant) - linear)


@kernel
def alpha_of_atm_vol(
    atm_terms: Terms, atm_vol: float, rho: float, nu: float, expiry: float
) -> float:
    """The small root of the ATM cubic (Hagan et al. 2002, section 3.1); NaN if there is none."""
    level, _, curvature, slope = atm_terms
    low, high = 0.0, largest_alpha(atm_terms, rho, nu, expiry)
    if high < math.inf and not formula_vol(atm_terms, high, rho, nu, expiry) >= atm_vol:
        return math.nan
    constant = 1.0 + (2.0 - 3.0 * rho**2) * nu**2 * expiry / 24.0
    cubic, square, target = curvature * expiry, slope * rho * nu * expiry, atm_vol / level
    alpha = min(target / constant, 0.5 * high)
    for _ in range(200):
        miss = alpha * (constant + alpha * (square + alpha * cubic)) - target
        step = miss / (constant + alpha * (2.0 * square + 3.0 * alpha * cubic))
        if abs(step) <= 1e-9 * alpha:  # the step leaves an error of its square
            return alpha - step
        low, high = (low, alpha) if miss > 0.0 else (alpha, high)
        alpha = alpha - step if low < alpha - step < high else 0.5 * (low + high)
    return math.nan


@kernel
def _sinhc(x: float) -> float:
    """sinh(x) / x."""
    return exprel(-2.0 * abs(x)) * math.exp(abs(x))


@kernel
def _log_sinhc_ratio(x: float) -> float:
    """log(sinh(x) / x) / x^2."""
    square = x * x
    if square > 0.04:
        return math.log(_sinhc(x)) / square
    tail = 1.0 / 2835.0 - square * (1.0 / 37800.0 - square * (1.0 / 467775.0 - square * 1.8e-7))
    return 1.0 / 6.0 - square * (1.0 / 180.0 - square * tail)


@kernel
def formula_vols(
    formula: int, strikes: Floats, forward: float, expiry: float, shift: float, params: Terms
) -> Floats:
    """Give one smile's vols, or NaN where they are not positive. Levels are without the shift."""
    alpha, beta, rho, nu = params
    vols = np.empty(strikes.size)
    for i in range(strikes.size):
        terms = strike_terms(formula, strikes[i] + shift, forward + shift, beta)
        vol = formula_vol(terms, alpha, rho, nu, expiry)
        vols[i] = vol if 0.0 < vol < math.inf else math.nan
    return vols
