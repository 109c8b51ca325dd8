"""The local vol that a model's prices imply."""

import math

import numpy as np

from pricing.compiled import Floats
from pricing.smile.smile import Move, Smile


def dupire_vols(smile: Smile, strikes: Floats) -> Floats:
    """sqrt(2 V_T / (K^2 V_KK)) for undiscounted prices at a fixed forward (Dupire 1994).

    That is the relation in Majmin (2005), chapter 5, once rates and dividends are taken into the
    forward. The differences are of log prices, which are smooth however small the prices are.
    """
    side = np.where(strikes >= smile.forward, 1.0, -1.0)

    def log_values(of: Smile, at: Floats) -> Floats:
        intrinsic = np.maximum(side * (smile.forward - at), 0.0)
        return np.logaddexp(of.log_prices(at), np.log(intrinsic))

    dt = 1e-4 * smile.expiry
    later, earlier = (log_values(smile.moved(Move(expiry=step)), strikes) for step in (dt, -dt))
    deviation = math.sqrt(2.0 * math.pi) * smile.atm_price() / smile.forward
    dk = 2e-3 * strikes * np.minimum(deviation + 0.2 * np.abs(np.log(strikes / smile.forward)), 1.0)
    below, at, above = (log_values(smile, strikes + step) for step in (-dk, 0.0, dk))
    slope, bend = (above - below) / (2.0 * dk), (above - 2.0 * at + below) / dk**2
    # Where the price is all but a straight line, its curvature is lost in rounding.
    convexity = np.where((slope**2 + bend) * dk**2 > 1e-11, slope**2 + bend, np.nan)
    vols: Floats = np.sqrt((later - earlier) / dt / convexity) / strikes
    return vols
