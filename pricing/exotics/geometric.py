"""The exact price of a geometric Asian under Heston, which is a control for the arithmetic one.

The log of the geometric mean is a sum of the log forward's moves between fixings, each times the
weight of the fixings still to come. So its moments follow from Heston's Riccati equation, solved
back through those intervals (Kim, Kim, Kim and Wee 2016), and the price from Lewis's integral.
"""

import math

import numpy as np
from scipy.special import expm1, log1p

from pricing.compiled import Complexes, Floats
from pricing.smile.diffusion import Diffusion

_STEP = 0.01
_ANGLES = np.arange(0.0, 13.0, _STEP)  # the integral's variable is the sinh of these


def geometric_asian(
    heston: Diffusion, fixings: Floats, centre: float, strike: float, side: float
) -> tuple[float, float] | None:
    """The option's value and the geometric mean's, or None if the integral does not converge.

    `centre` is the geometric mean of the forwards to the fixings, which are in order.
    """
    if not (strike > 0.0 and heston.rows[0, 2] > 1e-6):
        return None
    powers = np.append(0.5 + 1j * np.sinh(_ANGLES), 1.0 - 1e-13)
    moments = np.exp(_log_moments(heston, fixings, powers) + powers * math.log(centre / strike))
    terms = moments[:-1].real * np.cosh(_ANGLES) / (np.sinh(_ANGLES) ** 2 + 0.25)
    terms[0] *= 0.5
    lesser, rough = (strike * k * _STEP / math.pi * float(terms[::k].sum()) for k in (1, 2))
    if not abs(lesser - rough) + strike * abs(terms[-1]) < 1e-9 * centre:
        return None
    mean = strike * float(moments[-1].real)
    return (mean if side > 0.0 else strike) - lesser, mean  # `lesser` is the mean of min(G, K)


def _log_moments(heston: Diffusion, fixings: Floats, powers: Complexes) -> Complexes:
    kappa, theta, sigma, rho = heston.rows[0].tolist()
    constant, slope = np.zeros_like(powers), np.zeros_like(powers)
    for count, years in enumerate(np.diff(fixings, prepend=0.0)[::-1].tolist(), 1):
        u = powers * (count / fixings.size)
        drag = kappa - rho * sigma * u
        rate = np.sqrt(drag**2 + sigma**2 * u * (1.0 - u))
        settled = u * (u - 1.0) / (drag + rate)
        bend = 0.5 * sigma**2 * (slope - settled) * expm1(-rate * years) / rate
        constant += kappa * theta * (settled * years - 2.0 * log1p(bend) / sigma**2)
        slope = settled + (slope - settled) * np.exp(-rate * years) / (1.0 + bend)
    logs: Complexes = constant + slope * heston.variance
    return logs
