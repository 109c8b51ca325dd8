"""Grids of time that pass through given dates."""

import numpy as np

from pricing.compiled import Floats


def subdivided(events: Floats, counts: Floats) -> Floats:
    """With each interval cut into its count of equal steps."""
    places = np.append(0.0, np.cumsum(counts))
    times: Floats = np.interp(np.arange(places[-1] + 1.0), places, events)
    return times
