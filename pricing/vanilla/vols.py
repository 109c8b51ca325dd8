"""Vols to prices and back, in either convention.

Everything passes through the logarithm of the undiscounted out-of-the-money price (the time
value), which keeps its relative accuracy where the price itself would underflow. A value that does
not exist is NaN.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.compiled import Floats, Ints, kernel
from pricing.numerics.special import LOG_SQRT_TWO_PI, log_ratio, normal_cdf
from pricing.vanilla.bachelier import bachelier_deviation, bachelier_log_price
from pricing.vanilla.black import black_deviation, black_log_price
from pricing.vanilla.lane_vols import vols_near


@kernel
def log_price_of_vol(
    vol: float, strike: float, forward: float, expiry: float, normal: bool, shift: float
) -> float:
    """Give the log time value of one option."""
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
    """Imply the vol of one option from its log time value."""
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
def vols_of_smiles(
    log_prices: Floats,
    starts: Ints,
    strikes: Floats,
    forwards: Floats,
    expiries: Floats,
    conventions: Floats,
) -> Floats:
    """Imply the vols of many smiles, laid out as for `vols_near`."""
    vols, slopes = np.empty(strikes.size), np.empty(strikes.size)
    vols_near(
        log_prices, np.empty(0), starts, strikes, forwards, expiries, conventions, vols, slopes
    )
    for smile in range(forwards.size):
        forward, expiry = forwards[smile], expiries[smile]
        normal, shift = conventions[smile, 0] > 0.0, conventions[smile, 1]
        for i in range(starts[smile], starts[smile + 1]):
            # The lanes' terms overflow at the very ends of the range, where the scalar ones do not.
            if not 1e-100 < vols[i] < 1e100:
                vols[i] = vol_of_log_price(
                    log_prices[i], strikes[i], forward, expiry, normal, shift
                )
    return vols


@kernel
def _vols(
    log_prices: Floats, strikes: Floats, forward: float, expiry: float, normal: bool, shift: float
) -> Floats:
    starts, terms, convention = np.zeros(2, np.int64), np.empty((2, 1)), np.empty((1, 2))
    starts[1], terms[0, 0], terms[1, 0] = strikes.size, forward, expiry
    convention[0, 0], convention[0, 1] = normal, shift
    return vols_of_smiles(log_prices, starts, strikes, terms[0], terms[1], convention)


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
        log_prices, strikes = np.ascontiguousarray(log_prices), np.ascontiguousarray(strikes)
        return _vols(log_prices, strikes, forward, expiry, *self)

    def deltas(self, vols: Floats, strikes: Floats, forward: float, expiry: float) -> Floats:
        """Undiscounted deltas of the out-of-the-money options; the call at the money."""
        return _deltas(vols, strikes, forward, expiry, *self)


NORMAL = VolConvention(normal=True)
BLACK = VolConvention(normal=False)
