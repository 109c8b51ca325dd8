"""From the slices of dynamic SABR to the coefficients of its effective forward equation.

The model is dF = alpha(t) A F^beta dW, dA = nu(t) A dZ, dW dZ = rho(t) dt, A(0) = 1 (Hagan et al.
2002, appendix C). The equation is Hagan et al. (2016), eq. B.2; docs/dynamic-sabr.md has the map.
The forward is 1 here.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from pricing.compiled import Floats
from pricing.models.reduction.recipe import Cumulants


class SabrSlice(NamedTuple):
    """The model's values from the previous expiry to this one."""

    expiry: float
    alpha: float
    rho: float
    nu: float


class History(NamedTuple):
    """The integrals over time from today that the effective equation needs."""

    tau: float = 0.0  # of alpha^2
    noise: float = 0.0  # of nu^2
    own_noise: float = 0.0  # of (1 - rho^2) nu^2
    skew: float = 0.0  # of rho nu alpha
    # Of alpha^2 times:
    tau_noise: float = 0.0
    tau_own_noise: float = 0.0
    tau_skew: float = 0.0
    tau_kurtosis: float = 0.0  # 2 tau_noise + 3 skew^2
    variance: float = 0.0  # exp(noise)

    def after(self, years: float, piece: SabrSlice) -> "History":
        _, alpha, rho, nu = piece
        tau, noise, skew = alpha * alpha * years, nu * nu * years, rho * nu * alpha * years
        own_noise = (1.0 - rho * rho) * noise
        mean_tau_noise = self.tau_noise + tau * (self.noise / 2.0 + noise / 6.0)
        mean_skew_squared = self.skew * (self.skew + skew) + skew * skew / 3.0
        return History(
            self.tau + tau,
            self.noise + noise,
            self.own_noise + own_noise,
            self.skew + skew,
            self.tau_noise + tau * (self.noise + 0.5 * noise),
            self.tau_own_noise + tau * (self.own_noise + 0.5 * own_noise),
            self.tau_skew + tau * (self.skew + 0.5 * skew),
            self.tau_kurtosis + tau * (2.0 * mean_tau_noise + 3.0 * mean_skew_squared),
            self.variance + tau * float(np.exp(self.noise) * exprel(noise)),
        )

    def cumulants(self) -> Cumulants:
        return Cumulants(self.variance, self.tau, 6.0 * self.tau_skew, 12.0 * self.tau_kurtosis)


class BackboneTerms(NamedTuple):
    """The terms of the local variance that depend only on beta and the log moneyness."""

    z: Floats  # the integral of dF / F^beta
    gamma: Floats  # Hagan et al. (2014), eq. 3.3
    squares: Floats  # of F^(beta - 1)

    @classmethod
    def at(cls, x: Floats, beta: float) -> "BackboneTerms":
        gamma = beta * exprel(beta * x) / exprel(x)
        return cls(x * exprel((1.0 - beta) * x), gamma, np.exp(2.0 * (beta - 1.0) * x))


def local_variances(history: History, alpha: float, backbone: BackboneTerms) -> Floats:
    """Give the lognormal local variances at the time that `history` has reached.

    With slices that differ, 1 + 2 b z + c z^2 may turn negative. So it is given the c that it has
    with constant slices, which is above b^2, and the rest of c goes into a bounded exponential.
    """
    tau, (z, gamma, squares) = history.tau, backbone
    b, size = history.skew / tau, 2.0 * history.tau_noise / tau / tau
    c = size + 3.0 * b * b - 6.0 * b * history.tau_skew / tau / tau
    floor = 2.0 * history.tau_own_noise / tau / tau
    exponent = (c - b * b - floor) * z * z / (1.0 + (size + b * b) * z * z)
    exponent += history.noise - c * tau + gamma * history.skew
    variances: Floats = alpha * alpha * squares * ((1.0 + b * z) ** 2 + floor * z * z)
    return variances * np.exp(exponent)
