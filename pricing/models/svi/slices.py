"""One expiry of SVI, in the three forms of Gatheral and Jacquier (2014), section 3.

Throughout, k is log(K / F) and w is total implied variance: the Black vol squared times the expiry.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.compiled import Floats, inline_kernel, kernel


class Raw(NamedTuple):
    """The parameters of w = a + b (rho (k - m) + sqrt((k - m)^2 + sigma^2)), eq. 3.1."""

    a: float
    b: float
    rho: float
    m: float
    sigma: float

    @property
    def lowest_variance(self) -> float:
        """The minimum of w over all strikes."""
        return self.a + self.b * self.sigma * math.sqrt(1.0 - self.rho**2)

    @property
    def atm_variance(self) -> float:
        """The value of w at the forward."""
        return variance_at(self, 0.0)[0]

    @property
    def steepest_slope(self) -> float:
        """The slope of w far out in the steeper wing."""
        return self.b * (1.0 + abs(self.rho))

    def scaled(self, factor: float) -> "Raw":
        """The slice whose w is this one's times `factor`."""
        return self._replace(a=self.a * factor, b=self.b * factor)


class RawSlice(NamedTuple):
    """The smile at one expiry."""

    expiry: float
    raw: Raw


class Natural(NamedTuple):
    """The natural parameters, eq. 3.2."""

    delta: float
    mu: float
    rho: float
    omega: float
    zeta: float


class JumpWings(NamedTuple):
    """The jump-wings parameters, eq. 3.5: ATM variance and skew, wing slopes, lowest variance."""

    v: float
    psi: float
    p: float
    c: float
    v_min: float


def natural(raw: Raw) -> Natural:
    """Convert a slice whose rho is inside (-1, 1) to natural parameters, by eq. 3.4."""
    a, b, rho, m, sigma = raw
    root = math.sqrt(1.0 - rho * rho)
    omega = 2.0 * b * sigma / root
    return Natural(a - 0.5 * omega * root * root, m + rho * sigma / root, rho, omega, root / sigma)


def jump_wings(raw: Raw, expiry: float) -> JumpWings:
    """Convert a slice to jump-wings parameters."""
    variance, slope, _ = variance_at(raw, 0.0)
    deviation = math.sqrt(variance)
    return JumpWings(
        v=variance / expiry,
        psi=0.5 * slope / deviation,
        p=raw.b * (1.0 - raw.rho) / deviation,
        c=raw.b * (1.0 + raw.rho) / deviation,
        v_min=raw.lowest_variance / expiry,
    )


@inline_kernel
def variance_at(raw: Raw, k: float) -> tuple[float, float, float]:
    """Evaluate w and its first two derivatives by k, without cancellation in a flat wing."""
    x = k - raw.m
    root = math.sqrt(x * x + raw.sigma * raw.sigma)
    side = 1.0 if x >= 0.0 else -1.0
    wing, excess = raw.b * (raw.rho + side), raw.b * raw.sigma * raw.sigma / (root + abs(x))
    bend = raw.b * (raw.sigma / root) ** 2 / root
    return raw.a + wing * x + excess, wing - side * excess / root, bend


@inline_kernel
def density_factor(k: float, w: float, slope: float, bend: float) -> float:
    """Evaluate g of eq. 2.1: the density over that of Black's model at the same strike and vol."""
    ratio = slope / w
    return (1.0 - 0.5 * k * ratio) ** 2 - 0.25 * slope * (ratio + 0.25 * slope) + 0.5 * bend


@kernel
def variances(raw: Raw, log_moneyness: Floats) -> Floats:
    """Tabulate w and its first two derivatives by k, a row each."""
    result = np.empty((3, log_moneyness.size))
    for i in range(log_moneyness.size):
        result[0, i], result[1, i], result[2, i] = variance_at(raw, log_moneyness[i])
    return result


@kernel
def density_factors(log_moneyness: Floats, shape: Floats) -> Floats:
    """Tabulate g, from w and its derivatives as `variances` gives them."""
    result = np.empty(log_moneyness.size)
    for i in range(result.size):
        result[i] = density_factor(log_moneyness[i], shape[0, i], shape[1, i], shape[2, i])
    return result
