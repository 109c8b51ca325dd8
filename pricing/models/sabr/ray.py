"""The ray asymptotics of Jordan and Tier (2011), for SABR with no correlation and for CEV.

Their beta is ours minus 1. Their deltas (results 4 and 10) do not follow from their prices, so
ours are the prices' own derivatives.
"""

import math
from typing import ClassVar

import numpy as np
import scipy

from pricing.compiled import Floats, floats
from pricing.models.sabr.base import WIDE_BETAS
from pricing.models.sabr.explicit import ExplicitSmile
from pricing.numerics.bessel import log_bessel_factor
from pricing.numerics.special import SQRT_TWO_PI

_ACROSS = np.linspace(-1.0, 1.0, 41)[:, None]  # the vols at expiry that are integrated over


class RaySmile(ExplicitSmile):
    """SABR with no correlation, by ray asymptotics."""

    description = "The short-time prices of Jordan and Tier (2011), result 9, with rho 0."
    seconds = 6e-4  # its densities take a few times that
    betas = WIDE_BETAS
    zero_parameters: ClassVar[tuple[str, ...]] = ("rho",)

    def own_vols(self, strikes: Floats) -> Floats:
        """Eqs. 2.33 and 3.48 are Bachelier's formula with a deviation of (F - K) / d1."""
        distance, level = self._distance_and_level(strikes)
        zeta = np.abs(self.params.nu * distance) + 1e-30
        vols: Floats = self.params.alpha * level * zeta / np.arcsinh(zeta)
        return np.where((vols > 0.0) & (vols < math.inf), vols, math.nan)

    def density_extras(self, points: Floats) -> dict[str, float | Floats]:
        beta, root = self.params.beta, math.sqrt(self.expiry)
        distance = self._distance_and_level(points)[0]
        zeta = np.abs(self.params.nu * distance) + 1e-30
        stretch, slowing = np.hypot(1.0, zeta), zeta / np.arcsinh(zeta)
        ray = np.exp(-0.5 * (distance / slowing / root) ** 2) / stretch**1.5  # eqs. 2.13 and 3.41
        ray /= SQRT_TWO_PI * root * self.params.alpha
        if self.barrier is None:
            return {"ray_pdf": ray, "matched_pdf": ray}
        ratios = (points - self.barrier) / self.height
        ray /= self.height**beta * ratios ** (1.5 * beta)
        variance = (self.params.alpha * self.height ** (beta - 1.0)) ** 2 * self.expiry
        spread = variance * ratios ** (beta - 1.0) * stretch * slowing
        extras = {
            "ray_pdf": ray,
            "matched_pdf": ray * np.exp(log_bessel_factor(1.0 - beta, spread)),
        }
        if beta != 1.0:
            extras["boundary_layer_pdf"] = self._boundary_layer(ratios, variance) / self.height
        return {**extras}

    def _distance_and_level(self, strikes: Floats) -> tuple[Floats, Floats]:
        """The integral of dF / (alpha F^beta) to each strike, and the mean F^beta on the way."""
        alpha, beta = self.params.alpha, self.params.beta
        if beta == 0.0:
            return (strikes - self.forward) / alpha, np.ones(strikes.size)
        x = np.log((strikes + (self.shift or 0.0)) / self.height)
        level = self.height**beta * scipy.special.exprel(x) / scipy.special.exprel((1.0 - beta) * x)
        return (strikes - self.forward) / (alpha * level), level

    def _boundary_layer(self, ratios: Floats, variance: float) -> Floats:
        """Eq. 3.37 integrated over the vol at expiry, which is eq. 2.23 when nu is 0.

        It holds only close to the boundary. It grows without limit away from it, and is NaN
        once it is a thousand times the density at the money.
        """
        elasticity = 1.0 - self.params.beta
        nu = max(abs(self.params.nu) * math.sqrt(self.expiry), 1e-6)
        least = floats(nu / (abs(elasticity) * math.sqrt(variance)))  # the least sinh(phi_0)
        most = np.sinh(np.hypot(np.arcsinh(least), 8.0 * nu))
        width = np.arcsinh(np.sqrt((most**2 - least**2) / (1.0 + least**2)))
        sinh = np.sqrt(least**2 + (1.0 + least**2) * np.sinh(width * _ACROSS) ** 2)
        vol, phi = np.hypot(1.0, least) * np.exp(width * _ACROSS), np.arcsinh(sinh)
        spread = variance * ratios**-elasticity * vol * sinh / phi
        exponent = log_bessel_factor(elasticity, spread) + 1.0 / (elasticity**2 * spread)
        exponent += -0.5 * (phi / nu) ** 2 + (2.0 * elasticity - 1.5) * np.log(ratios)
        terms = np.exp(np.minimum(exponent, 600.0)) * np.sqrt(spread / vol**3) * phi / sinh
        step = width * (_ACROSS[1] - _ACROSS[0])
        total: Floats = terms.sum(axis=0) * step / (2.0 * math.pi * nu * variance)
        return np.where(total * math.sqrt(variance) < 400.0, total, math.nan)
