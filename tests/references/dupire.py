"""A brute-force local vol pricer that shares no solver with the product.

A uniform grid in log moneyness, point samples of the vol, and Lawson and Swayne's step.
"""

from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg.lapack import dgttrf, dgttrs


def time_values(slices, requests, reach=7.0, nodes=7000, steps=150):
    """For each (expiry, moneyness) in `requests`, time values per unit of forward."""
    x = np.linspace(-reach, reach, 2 * nodes + 1)
    gaps, inner = np.diff(np.exp(x)), x[1:-1]
    values, curves = np.zeros(inner.size), {}
    times = sorted({0, *(s["expiry"] for s in slices), *(expiry for expiry, _ in requests)})
    for start, end in pairwise(times):
        held = next((s for s in slices if s["expiry"] >= end), slices[-1])
        variance = (np.interp(inner, held["log_moneyness"], held["vols"]) * np.exp(inner)) ** 2
        count = 8 + int(steps * (1 - start / end) ** 2) * (1 if start else 4)
        inertia = (gaps[1:] + gaps[:-1]) * count / (variance * (end - start) * (1 - np.sqrt(0.5)))
        side = -1 / gaps[1:-1]
        factors = dgttrf(side, inertia + 1 / gaps[1:] + 1 / gaps[:-1], side)[:5]
        for _ in range(count):
            stages = [values]
            for _ in range(2):
                right = inertia * stages[-1]
                right[nodes - 1] += 1
                stages.append(dgttrs(*factors, right)[0])
            values = (np.sqrt(2) + 1) * stages[2] - np.sqrt(2) * stages[1]
        curves[end] = values

    def read(expiry, moneyness):
        calls, puts = (curves[expiry] + np.maximum(-side * np.expm1(inner), 0) for side in (1, -1))
        k = np.log(moneyness)
        return np.where(k >= 0, CubicSpline(inner, calls)(k), CubicSpline(inner, puts)(k))

    return [read(*request) for request in requests]
