"""SVI by its textbook formulas, and a brute-force search for arbitrage."""

import numpy as np

from tests.support import flat_curve

NAMES = ("a", "b", "rho", "m", "sigma")
VOGT = (-0.041, 0.1331, 0.306, 0.3586, 0.4153)  # Gatheral and Jacquier (2014), example 3.1


def svi(*slices, forward=100):
    slices = [dict(zip(("expiry", *NAMES), piece, strict=True)) for piece in slices]
    return {"type": "svi", "params": {"slices": slices}, "curve": flat_curve(forward)}


def raws_of(model):
    return [tuple(piece[name] for name in NAMES) for piece in model["params"]["slices"]]


def variance(raw, k):
    a, b, rho, m, sigma = raw
    return a + b * (rho * (k - m) + np.hypot(k - m, sigma))


def density_factor(raw, k):
    _, b, rho, m, sigma = raw
    w, root = variance(raw, k), np.hypot(k - m, sigma)
    slope, bend = b * (rho + (k - m) / root), b * sigma**2 / root**3
    return (1 - k * slope / (2 * w)) ** 2 - slope**2 / 4 * (1 / w + 0.25) + bend / 2


def dense_points(*raws):
    spread = np.sinh(np.linspace(-16, 16, 16001))
    return np.sort(np.concatenate([raw[3] + raw[4] * spread for raw in raws]))


def has_butterfly(raw):
    return density_factor(raw, dense_points(raw)).min() < 0 or raw[1] * (1 + abs(raw[2])) >= 2


def crosses(earlier, later):
    k = dense_points(earlier, later)
    return (variance(later, k) < variance(earlier, k)).any()


def holds_arbitrage(model):
    raws = raws_of(model)
    return any(map(has_butterfly, raws)) or any(map(crosses, raws, raws[1:]))
