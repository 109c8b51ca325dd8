"""Discounted prices of calls and puts, from and to their time values."""

import numpy as np

from pricing.compiled import Flags, Floats, kernel
from pricing.vanilla.bounds import log_time_value


def intrinsic_values(strikes: Floats, forward: float, is_call: Flags) -> Floats:
    """Give what calls and puts would pay at today's forward."""
    return np.maximum(np.where(is_call, forward - strikes, strikes - forward), 0.0)


def option_prices(
    log_prices: Floats, strikes: Floats, forward: float, discount: float, is_call: Flags
) -> Floats:
    """Turn log time values into discounted prices of calls and puts."""
    return discount * (np.exp(log_prices) + intrinsic_values(strikes, forward, is_call))


@kernel
def log_time_values(
    prices: Floats, strikes: Floats, forward: float, discount: float, is_call: Flags
) -> Floats:
    """Turn discounted prices of calls and puts into the logs of their time values."""
    result = np.empty(prices.size)
    for i in range(prices.size):
        result[i] = log_time_value(prices[i], strikes[i], forward, discount, is_call[i])
    return result
