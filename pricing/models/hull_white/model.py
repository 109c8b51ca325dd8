"""The stochastic vol model of Hull and White (1987), as in Majmin (2005), chapter 7."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr

from pricing.compiled import Floats
from pricing.models.sabr.base import SabrParams
from pricing.models.sabr.two_factor import TwoFactorSmile
from pricing.notices import Notice
from pricing.numerics.special import SQRT_TWO_PI
from pricing.smile.diffusion import Diffusion
from pricing.smile.smile import Dynamics, Move, Smile
from pricing.smile.surface import Curve, Surface
from pricing.vanilla.vols import BLACK

# Gauss-Hermite nodes for each of the leading Karhunen-Loeve modes of the variance's noise.
MODE_NODES = (24, 5, 3, 2)
# Up to this xi sqrt(expiry), they give vols to 0.1% of themselves.
MOST_MIXED = 2.2


class HullWhiteParams(NamedTuple):
    """dF = sqrt(v) F dW, dv = mu v dt + xi v dZ, dW dZ = rho dt."""

    v0: float
    mu: float
    xi: float
    rho: float

    def sabr(self) -> tuple[SabrParams, float]:
        """The root of v is a SABR vol with beta 1, but for this rate of growth."""
        params = SabrParams(alpha=math.sqrt(self.v0), beta=1.0, rho=self.rho, nu=0.5 * self.xi)
        return params, 0.5 * self.mu - 0.125 * self.xi**2


@dataclass(frozen=True, kw_only=True)
class HullWhiteSmile(Smile):
    """Hull and White's model at one expiry, by the two-factor PDE."""

    params: HullWhiteParams
    forward: float
    expiry: float

    @property
    def barrier(self) -> float:
        return 0.0

    def log_prices(self, strikes: Floats) -> Floats:
        return self._sabr.log_prices(strikes)

    def tails_and_densities(self, strikes: Floats, spacing: Floats) -> tuple[Floats, Floats]:
        return self._sabr.tails_and_densities(strikes, spacing)

    def notices(self) -> list[Notice]:
        return self._sabr.notices()

    def strike_notices(self, strikes: Floats) -> list[Notice]:
        return self._sabr.strike_notices(strikes)

    @property
    def dynamics(self) -> Dynamics:
        v0, _, xi, rho = self.params
        return Dynamics(
            level=v0,
            level_scale=v0,
            correlation_scale=1.0 - abs(rho),
            vol_of_vol_scale=max(xi, 0.2 / math.sqrt(self.expiry)),
            level_per_forward=rho * xi * math.sqrt(v0) / self.forward,
        )

    def diffusion(self) -> Diffusion:
        return self._sabr.diffusion()

    def moved(self, move: Move) -> "HullWhiteSmile":
        v0, mu, xi, rho = self.params
        params = HullWhiteParams(v0 + move.level, mu, xi + move.vol_of_vol, rho + move.correlation)
        forward, expiry = self.forward + move.forward, self.expiry + move.expiry
        return replace(self, params=params, forward=forward, expiry=expiry)

    @cached_property
    def _sabr(self) -> TwoFactorSmile:
        params, growth = self.params.sabr()
        return TwoFactorSmile(
            params=params, forward=self.forward, expiry=self.expiry, vol_growth=growth
        )


def _noise_paths() -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Times in 0 to 1 and their weights; paths, their weights, and the variance they hold."""
    times, time_weights = np.polynomial.legendre.leggauss(24)
    times, frequencies = 0.5 * (times + 1.0), math.pi * (np.arange(len(MODE_NODES)) + 0.5)
    modes = math.sqrt(2.0) * np.sin(np.outer(frequencies, times)) / frequencies[:, None]
    nodes, weights = zip(*map(np.polynomial.hermite_e.hermegauss, MODE_NODES), strict=True)
    chances = np.array(list(product(*weights))).prod(axis=1)
    paths = np.array(list(product(*nodes))) @ modes
    return times, 0.5 * time_weights, paths, chances / chances.sum(), (modes**2).sum(axis=0)


_TIMES, _TIME_WEIGHTS, _PATHS, _CHANCES, _EXPLAINED = _noise_paths()


class MixingSmile(HullWhiteSmile):
    """With rho 0, Black's price averaged over the mean variance (Hull and White 1987, eq. 8)."""

    def log_prices(self, strikes: Floats) -> Floats:
        result, vols = np.full(strikes.size, -math.inf), self._vols
        alive = np.flatnonzero(strikes > 0.0)
        for batch in np.array_split(alive, 1 + alive.size // 128):
            grid = np.tile(vols, batch.size), np.repeat(strikes[batch], vols.size)
            each = BLACK.log_prices(*grid, self.forward, self.expiry).reshape(-1, vols.size)
            result[batch] = logsumexp(each + np.log(_CHANCES), axis=1)
        return result

    def tails_and_densities(self, strikes: Floats, spacing: Floats) -> tuple[Floats, Floats]:
        deviations = self._vols * math.sqrt(self.expiry)
        d2 = np.log(self.forward / strikes)[:, None] / deviations - 0.5 * deviations
        tails = ndtr(np.where(strikes[:, None] >= self.forward, d2, -d2)) @ _CHANCES
        return tails, np.exp(-0.5 * d2**2) @ (_CHANCES / deviations) / (SQRT_TWO_PI * strikes)

    def notices(self) -> list[Notice]:
        if (total := self.params.xi * math.sqrt(self.expiry)) <= MOST_MIXED:
            return []
        message = (
            f"Xi comes to {total:.3g} over this expiry. The mixing formula's quadrature is "
            f"accurate up to {MOST_MIXED:g}. Use method `pde`."
        )
        return [Notice("quadrature_accuracy", message)]

    def strike_notices(self, strikes: Floats) -> list[Notice]:
        return []

    @property
    def dynamics(self) -> Dynamics:
        return replace(super().dynamics, correlation_scale=None)

    @cached_property
    def _vols(self) -> Floats:
        """The root of each path's mean variance; the modes left out enter by their mean effect."""
        v0, mu, xi, _ = self.params
        total = xi * math.sqrt(self.expiry)
        exponent = mu * self.expiry * _TIMES + total * _PATHS - 0.5 * total**2 * _EXPLAINED
        vols: Floats = np.sqrt(v0 * np.exp(exponent) @ _TIME_WEIGHTS)
        return vols


@dataclass(frozen=True, slots=True, kw_only=True)
class HullWhiteSurface(Surface):
    """Hull and White's model on a curve of forwards."""

    params: HullWhiteParams
    curve: Curve
    kind: type[HullWhiteSmile] = HullWhiteSmile

    def smile(self, expiry: float) -> HullWhiteSmile:
        return self.kind(params=self.params, forward=self.curve.forward(expiry), expiry=expiry)
