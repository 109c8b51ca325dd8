"""Constant elasticity of variance, dF = alpha (F + shift)^beta dW: SABR with no vol of vol."""

import math
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import scipy

from pricing.compiled import Floats
from pricing.models.sabr.base import WIDE_BETAS, SabrSmile
from pricing.models.sabr.explicit import ExplicitSmile
from pricing.models.sabr.ray import RaySmile
from pricing.notices import Notice, not_martingale
from pricing.numerics.bessel import log_bessel_factor
from pricing.numerics.special import LOG_SQRT_TWO_PI
from pricing.smile.diffusion import Diffusion
from pricing.vanilla.vols import NORMAL, VolConvention


def _quadrature() -> tuple[Floats, Floats]:
    """Gauss-Legendre on 0 to 1, crowded toward 1, where a boundary may put a singularity."""
    nodes, weights = np.polynomial.legendre.leggauss(56)
    rest = 0.5 * (1.0 - nodes)
    return 1.0 - rest**2, weights * rest


_NODES, _WEIGHTS = _quadrature()
_BATCH = 1024  # strikes at a time, which bounds the memory


class CevSmile(SabrSmile):
    betas = WIDE_BETAS
    zero_parameters: ClassVar[tuple[str, ...]] = ("rho", "nu")
    safe_method = "exact"

    def notices(self) -> list[Notice]:
        if self.params.beta <= 1.0:
            return []
        return not_martingale(self._boundary_mass * self.height, self.height, "With beta above 1")

    @cached_property
    def _deviation(self) -> float:
        """The lognormal vol at the forward, over the expiry."""
        params = self.params
        return float(params.alpha * self.height ** (params.beta - 1.0) * math.sqrt(self.expiry))

    @cached_property
    def _log_boundary_mass(self) -> float:
        """Jordan and Tier (2011), eq. 2.7. Above beta 1, it is the share of the mean lost."""
        elasticity = abs(1.0 - self.params.beta)
        if (elasticity * self._deviation) ** 2 < 1e-100:
            return -math.inf
        order, x = 0.5 / elasticity, 0.5 / (elasticity * self._deviation) ** 2
        if (mass := scipy.special.gammaincc(order, x)) > 1e-300:
            return math.log(mass)
        return order * math.log(x) - x - math.lgamma(order) - math.log(abs(x + 1.0 - order))

    @property
    def _boundary_mass(self) -> float:
        return math.exp(self._log_boundary_mass)


class CevRaySmile(CevSmile, RaySmile):
    description = "The short-time prices of Jordan and Tier (2011), result 3."


class HaganWoodwardSmile(CevSmile, ExplicitSmile):
    description = "The Black vol of Hagan and Woodward (1999), as in Majmin (2005), eq. 5.64."
    needs_barrier = True

    @property
    def own_convention(self) -> VolConvention:
        return self.black

    def own_vols(self, strikes: Floats) -> Floats:
        beta = self.params.beta
        heights = strikes + (self.shift or 0.0)
        average = np.where(heights > 0.0, 0.5 * (self.height + heights), math.nan)
        local = self.params.alpha * average ** (beta - 1.0)
        skew = (2.0 + beta) * ((self.forward - strikes) / average) ** 2
        vols = local * (1.0 + (1.0 - beta) * (skew + (1.0 - beta) * local**2 * self.expiry) / 24.0)
        return np.where((vols > 0.0) & (vols < math.inf), vols, math.nan)


class ExactCevSmile(CevSmile):
    """Time values are integrals of the density, so they keep their relative accuracy far out.

    The usual difference of two non-central chi-squares cancels there, and fails as beta nears 1.
    The variable is d, the integral of dF / (alpha F^beta) over the root of the expiry.
    """

    description = "The density of Jordan and Tier (2011), eq. 2.4, integrated."
    arbitrage_free = True
    seconds = 2e-3

    def log_prices(self, strikes: Floats) -> Floats:
        if self.barrier is None:
            vols = np.full(strikes.size, self.params.alpha)
            return NORMAL.log_prices(vols, strikes, self.forward, self.expiry)
        scaled: Floats = self._integrals(strikes)[0]
        return scaled + math.log(self.height)

    def tails_and_densities(self, strikes: Floats, spacing: Floats) -> tuple[Floats, Floats]:
        if self.barrier is None:
            return super().tails_and_densities(strikes, spacing)
        _, tails, densities = np.exp(self._integrals(strikes))
        return tails, densities / self.height

    def diffusion(self) -> Diffusion:
        return replace(super().diffusion(), exact_vanillas=self.params.beta <= 1.0)

    def barrier_mass(self) -> float:
        return self._boundary_mass if self.barrier is not None and self.params.beta < 1.0 else 0.0

    def density_extras(self, points: Floats) -> dict[str, float | Floats]:
        return {"default_probability": self.barrier_mass()}

    def _integrals(self, strikes: Floats) -> Floats:
        """Rows of the log time value, tail probability and density, for a forward of 1."""
        ratios = (strikes + (self.shift or 0.0)) / self.height
        result, alive = np.full((3, strikes.size), -math.inf), np.flatnonzero(ratios > 0.0)
        for first in range(0, alive.size, _BATCH):
            batch = alive[first : first + _BATCH]
            result[:, batch] = self._beyond(np.log(ratios[batch]))
        return result

    def _beyond(self, x: Floats) -> Floats:
        elasticity, deviation = 1.0 - self.params.beta, self._deviation
        side, power = np.where(x >= 0.0, 1.0, -1.0), np.exp(elasticity * x)
        d = x * scipy.special.exprel(elasticity * x) / deviation
        # The integrand is close to a Gaussian, whose peak is within half a deviation of the money.
        past_peak = np.abs(d) - min(0.5 * deviation, 6.0)
        length = 76.0 / (np.sqrt(past_peak**2 + 76.0) + past_peak)
        to_boundary = power / (abs(elasticity) * deviation + 1e-300)
        length = np.where(side * elasticity < 0.0, np.minimum(length, to_boundary), length)
        steps = _NODES[:, None] * (side * length)
        linear = deviation * steps / power
        growth = elasticity * linear + 1e-300
        log_moves = linear * np.log1p(growth) / growth
        densities = self._log_density(d + steps, x + log_moves)
        densities += np.log(_WEIGHTS[:, None] * length)
        value = x + scipy.special.logsumexp(densities + np.log(np.abs(np.expm1(log_moves))), axis=0)
        tail, mass = scipy.special.logsumexp(densities, axis=0), self._log_boundary_mass
        if elasticity > 0.0:
            value = np.where(x < 0.0, np.logaddexp(value, x + mass), value)
            tail = np.where(x < 0.0, np.logaddexp(tail, mass), tail)
        else:  # calls keep parity, by counting the mean that is lost
            value = np.where(x < 0.0, value, np.logaddexp(value, mass))
        density = self._log_density(d, x) - math.log(deviation) - self.params.beta * x
        return np.array([value, tail, density])

    def _log_density(self, d: Floats, x: Floats) -> Floats:
        """Per unit of d, at the log moneyness x that goes with it."""
        beta = self.params.beta
        spread = self._deviation**2 * np.exp((beta - 1.0) * x)
        gaussian = -0.5 * (d * d + beta * x) - LOG_SQRT_TWO_PI
        return gaussian + log_bessel_factor(1.0 - beta, spread)


METHODS: dict[str, type[SabrSmile]] = {
    "exact": ExactCevSmile,
    "ray": CevRaySmile,
    "hagan_woodward": HaganWoodwardSmile,
}
