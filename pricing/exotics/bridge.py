"""Brownian paths whose broad shape comes from the first random numbers (a Brownian bridge)."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from pricing.compiled import Floats, Ints, kernel


class Bridge(NamedTuple):
    """A row for each point, in the order in which they are set."""

    places: Ints  # the point, and the two that it lies between
    weights: Floats  # the share of the later one, and the standard deviation


def bridge_over(times: Floats) -> Bridge:
    """Order the times of a grid from the expiry inward, each halfway between two known ones."""
    clock, last = times.tolist(), times.size - 1
    places, weights, spans = [(last, 0, 0)], [(0.0, math.sqrt(clock[last]))], deque([(0, last)])
    while spans:
        left, right = spans.popleft()
        if right - left > 1:
            halfway = int(times.searchsorted(0.5 * (clock[left] + clock[right]) * (1.0 - 1e-12)))
            middle = min(max(halfway, left + 1), right - 1)
            share = (clock[middle] - clock[left]) / (clock[right] - clock[left])
            places.append((middle, left, right))
            weights.append((share, math.sqrt(share * (clock[right] - clock[middle]))))
            spans += [(left, middle), (middle, right)]
    return Bridge(np.array(places, np.int64), np.array(weights))


@kernel
def brownian_paths(bridge: Bridge, normals: Floats, factors: int) -> Floats:
    """Build Brownian paths, by path, time and factor. The first column of `normals` is not used."""
    places, weights = bridge
    paths = np.zeros((normals.shape[0], places.shape[0] + 1, 2))
    for path in range(paths.shape[0]):
        for row in range(places.shape[0]):
            point, left, right = places[row, 0], places[row, 1], places[row, 2]
            for factor in range(factors):
                start, end = paths[path, left, factor], paths[path, right, factor]
                noise = weights[row, 1] * normals[path, 1 + row * factors + factor]
                paths[path, point, factor] = start + weights[row, 0] * (end - start) + noise
    return paths
