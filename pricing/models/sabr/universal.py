"""The universal smile of Hagan et al. (2016), with its cap and its boundary correction."""

import math
from dataclasses import dataclass

import numpy as np

from pricing.compiled import Floats, kernel
from pricing.models.sabr.base import SabrSmile
from pricing.models.sabr.coordinates import smile_argument, within_cap, zeta_over_x
from pricing.models.sabr.expansions import NORMAL_2014, strike_terms
from pricing.models.sabr.explicit import ExplicitSmile
from pricing.numerics.special import exprel
from pricing.vanilla.vols import NORMAL, VolConvention


@dataclass(frozen=True, kw_only=True)
class UniversalSmile(ExplicitSmile):
    """SABR by the universal formula for normal vols."""

    description = "The normal vol of Hagan et al. (2016), eq. 1.13."

    cap: float = math.inf
    boundary_correction: bool = False

    def own_vols(self, strikes: Floats) -> Floats:
        params = self.params
        values = (params.alpha, params.beta, params.rho, params.nu)
        heights = strikes + (self.shift or 0.0)
        return universal_vols(heights, self.height, self.expiry, values, self.cap)

    def vols(self, strikes: Floats, convention: VolConvention) -> Floats:
        if self.boundary_correction:
            return SabrSmile.vols(self, strikes, convention)
        return super().vols(strikes, convention)

    def log_prices(self, strikes: Floats) -> Floats:
        """Less the put struck at the strike's mirror image in the barrier (eq. 1.25)."""
        result = super().log_prices(strikes)
        if self.boundary_correction and self.barrier is not None:
            alive = np.isfinite(result)
            vols, mirrored = self.own_vols(strikes[alive]), 2.0 * self.barrier - strikes[alive]
            image = NORMAL.log_prices(vols, mirrored, self.forward, self.expiry)
            result[alive] += np.log(-np.expm1(image - result[alive]))
        return result


@kernel
def universal_vols(
    strikes: Floats,
    forward: float,
    expiry: float,
    params: tuple[float, float, float, float],
    cap: float,
) -> Floats:
    """Eqs. 1.13, 1.29 and 1.30, in forms that do not cancel. Levels include the shift."""
    alpha, beta, rho, nu = params
    slope = 0.0 if beta == 0.0 else beta * forward ** (beta - 1.0)
    alpha *= math.sqrt(exprel(rho * nu * alpha * slope * expiry))  # eq. 1.9
    bend = 0.0 if beta == 0.0 else (alpha * slope) ** 2 * (beta - 2.0) / (48.0 * beta)
    vols = np.empty(strikes.size)
    for i in range(strikes.size):
        level, distance, _, _ = strike_terms(NORMAL_2014, strikes[i], forward, beta)
        whole = -distance * nu / alpha
        zeta = within_cap(whole, rho, cap)
        argument, effect = smile_argument(-zeta, rho)
        smile, rise = zeta_over_x(zeta, argument), rho * (2.0 * rho + zeta) / (effect + 1.0)
        theta = nu * nu / 24.0 * (3.0 * (1.0 - rise) * smile / effect - 1.0)
        theta += bend * (1.0 - rho * rho + (effect + rise) * smile)
        if zeta != whole:
            y = zeta / smile + (whole - zeta) / cap
            theta = (theta * zeta / smile + 2.0 * bend * cap * (whole - zeta)) / y
            smile = whole / y
        factor = 1.0 + theta * expiry if theta >= 0.0 else 1.0 / (1.0 - theta * expiry)
        vol = alpha * level * smile * factor
        vols[i] = vol if 0.0 < vol < math.inf else math.nan
    return vols
