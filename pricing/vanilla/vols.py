"""Vols to prices and back, in either convention.

Everything passes through the logarithm of the undiscounted out-of-the-money price (the time
value), which keeps its relative accuracy where the price itself would underflow. A value that does
not exist is NaN.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.compiled import Floats, kernel
from pricing.numerics.special import LOG_SQRT_TWO_PI, log_ratio, normal_cdf
from pricing.vanilla.bachelier import bachelier_deviation, bachelier_log_price
from pricing.vanilla.black import black_deviation, black_log_price


@kernel
def log_price_of_vol(
    vol: float, strike: float, forward: float, expiry: float, normal: bool, shift: float
) -> float:
    if not vol >= 0.0:
        return math.nan
    deviation = vol * math.sqrt(expiry)
    if normal:
        return bachelier_log_price(abs(strike - forward), deviation)
    forward, strike = forward + shift, strike + shift
    if forward <= 0.0 or strike <= 0.0:
        return math.nan
    log_scale = 0.5 * (math.log(forward) + math.log(strike))
    return log_scale + black_log_price(abs(log_ratio(strike, forward)), deviation)


@kernel
def vol_of_log_price(
    log_price: float, strike: float, forward: float, expiry: float, normal: bool, shift: float
) -> float:
    if normal:
        return bachelier_deviation(abs(strike - forward), log_price) / math.sqrt(expiry)
    forward, strike = forward + shift, strike + shift
    if forward <= 0.0 or strike <= 0.0:
        return math.nan
    log_scale = 0.5 * (math.log(forward) + math.log(strike))
    distance = abs(log_ratio(strike, forward))
    return black_deviation(distance, log_price - log_scale) / math.sqrt(expiry)


@kernel
def log_vega(
    vol: float, strike: float, forward: float, expiry: float, normal: bool, shift: float
) -> float:
    """The logarithm of the undiscounted price's derivative by the vol."""
    d1 = _d1(vol, strike, forward, expiry, normal, shift)
    level = 1.0 if normal else forward + shift
    return math.log(level * math.sqrt(expiry)) - 0.5 * d1 * d1 - LOG_SQRT_TWO_PI


@kernel
def _d1(
    vol: float, strike: float, forward: float, expiry: float, normal: bool, shift: float
) -> float:
    deviation = vol * math.sqrt(expiry)
    if normal:
        return (forward - strike) / deviation
    return log_ratio(forward + shift, strike + shift) / deviation + 0.5 * deviation


@kernel
def _log_prices(
    vols: Floats, strikes: Floats, forward: float, expiry: float, normal: bool, shift: float
) -> Floats:
    result = np.empty(strikes.size)
    for i in range(strikes.size):
        result[i] = log_price_of_vol(vols[i], strikes[i], forward, expiry, normal, shift)
    return result


@kernel
def _vols(
    log_prices: Floats, strikes: Floats, forward: float, expiry: float, normal: bool, shift: float
) -> Floats:
    result = np.empty(strikes.size)
    for i in range(strikes.size):
        result[i] = vol_of_log_price(log_prices[i], strikes[i], forward, expiry, normal, shift)
    return result


@kernel
def _deltas(
    vols: Floats, strikes: Floats, forward: float, expiry: float, normal: bool, shift: float
) -> Floats:
    result = np.empty(strikes.size)
    for i in range(strikes.size):
        d1 = _d1(vols[i], strikes[i], forward, expiry, normal, shift)
        result[i] = normal_cdf(d1) if strikes[i] >= forward else -normal_cdf(-d1)
    return result


class VolConvention(NamedTuple):
    """Normal vols, or Black vols of the forward plus `shift`."""

    normal: bool
    shift: float = 0.0

    @property
    def name(self) -> str:
        return "normal" if self.normal else "black"

    def log_prices(self, vols: Floats, strikes: Floats, forward: float, expiry: float) -> Floats:
        return _log_prices(vols, strikes, forward, expiry, *self)

    def vols(self, log_prices: Floats, strikes: Floats, forward: float, expiry: float) -> Floats:
        return _vols(log_prices, strikes, forward, expiry, *self)

    def deltas(self, vols: Floats, strikes: Floats, forward: float, expiry: float) -> Floats:
        """Undiscounted deltas of the out-of-the-money options; the call at the money."""
        return _deltas(vols, strikes, forward, expiry, *self)


NORMAL = VolConvention(normal=True)
BLACK = VolConvention(normal=False)
