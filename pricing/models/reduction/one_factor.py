"""The cumulants of the models whose vol has one factor (Hagan et al. 2016, B.3, B.4, B.6, B.17).

Let y be the factor less its mean. Ito's lemma gives closed equations for the leading terms of the
joint cumulants of X and y, and a model enters them only through its `Expansion`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from scipy.integrate import solve_ivp

from pricing.compiled import Floats
from pricing.models.reduction.recipe import Cumulants
from pricing.notices import PricingError

MOST_EVALUATIONS = 100_000


class Expansion(NamedTuple):
    """A model at one time, about X = 0 and the factor's mean.

    f is the variance rate of X and h its covariance rate with y. Suffixes are derivatives.
    """

    reversion: float
    target: float  # of the factor
    noise: float  # the variance rate of y, to leading order
    mean_noise: float  # and its expectation
    f: float
    mean_f: float
    f_y: float
    h: float
    h_y: float
    f_yy: float = 0.0
    f_x: float = 0.0
    f_xx: float = 0.0
    f_xy: float = 0.0
    h_x: float = 0.0


class FactorSlice(Protocol):
    """A one-factor model's coefficients, which hold up to an expiry."""

    @property
    def expiry(self) -> float: ...

    def expansion(self, mean: float, variance: float) -> Expansion:
        """Expand the model about the factor's mean, given that and its variance."""


class HestonSlice(NamedTuple):
    """dv = kappa (theta - v) dt + sigma sqrt(v) dZ, and the vol is sqrt(v)."""

    expiry: float
    kappa: float
    theta: float
    sigma: float
    rho: float

    def expansion(self, mean: float, variance: float) -> Expansion:
        noise, slope = self.sigma**2 * mean, self.rho * self.sigma
        return Expansion(self.kappa, self.theta, noise, noise, mean, mean, 1.0, slope * mean, slope)


class RevertingSlice(NamedTuple):
    """dA = kappa (theta - A) dt + nu A^gamma dZ, and the vol is A."""

    expiry: float
    kappa: float
    theta: float
    nu: float
    rho: float
    gamma: float = 1.0

    def expansion(self, mean: float, variance: float) -> Expansion:
        mean, square = abs(mean), mean**2 + abs(variance)
        noise, mean_noise = (self.nu**2 * power**self.gamma for power in (mean**2, square))
        slope = self.rho * self.nu * mean**self.gamma
        f, h = (mean**2, square, 2.0 * mean), (slope * mean, slope * (1.0 + self.gamma))
        return Expansion(self.kappa, self.theta, noise, mean_noise, *f, *h, f_yy=2.0)


class ExponentialSlice(NamedTuple):
    """dU = kappa (theta - U) dt + nu dZ, and the vol is exp(U) (1 + skew X + curvature X^2)."""

    expiry: float
    kappa: float
    theta: float
    nu: float
    rho: float
    skew: float = 0.0
    curvature: float = 0.0

    def expansion(self, mean: float, variance: float) -> Expansion:
        f, h = math.exp(2.0 * mean), self.rho * self.nu * math.exp(mean)
        return Expansion(
            *(self.kappa, self.theta, self.nu**2, self.nu**2),
            *(f, f * math.exp(2.0 * variance), 2.0 * f, h, h),
            f_yy=4.0 * f,
            f_x=2.0 * self.skew * f,
            f_xx=(2.0 * self.skew**2 + 4.0 * self.curvature) * f,
            f_xy=4.0 * self.skew * f,
            h_x=self.skew * h,
        )


def one_factor_cumulants(
    slices: Sequence[FactorSlice], start: float, expiry: float, backbone_slope: float
) -> Cumulants:
    """Return a one-factor model's cumulants at expiry, from the equations of its moments.

    `start` is today's factor, and `backbone_slope` is C'(F). The last slice holds on.
    """
    state, time, budget = [start, *[0.0] * 8], 0.0, iter(range(MOST_EVALUATIONS))

    def rates(_: float, values: Floats, piece: FactorSlice) -> list[float]:
        if next(budget, None) is None:
            raise _unsolved()
        mean, spread, p, q, r, second, third, _fourth, _variance = values.tolist()
        e = piece.expansion(mean, spread)
        bends = e.f_xx * second**2 + 2.0 * e.f_xy * second * q + e.f_yy * q**2
        return [
            e.reversion * (e.target - mean),
            e.mean_noise - 2.0 * e.reversion * spread,
            e.noise - 2.0 * e.reversion * p,  # var(y)
            e.h - e.reversion * q,  # cov(X, y)
            e.f_x * q + e.f_y * p + 2.0 * (e.h_x * second + e.h_y * q) - e.reversion * r,
            e.f,
            3.0 * (e.f_x * second + e.f_y * q),
            6.0 * (e.f_x * third + e.f_y * r + bends),
            # X drifts by -C' f / 2, which matters where the vol depends on X.
            e.mean_f + e.f_xy * q + 0.5 * (e.f_xx - backbone_slope * e.f_x) * second,
        ]

    for piece in slices:
        end = expiry if piece is slices[-1] else min(piece.expiry, expiry)
        if end > time:
            solution = solve_ivp(
                rates, (0.0, end - time), state, "DOP853", args=(piece,), rtol=1e-10, atol=1e-30
            )
            if not solution.success:
                raise _unsolved()
            state, time = solution.y[:, -1].tolist(), end
    return Cumulants(state[8], *state[5:8])


def _unsolved() -> PricingError:
    message = "The model's moments could not be followed to this expiry. Check its coefficients."
    return PricingError("no_effective_sabr", message)
