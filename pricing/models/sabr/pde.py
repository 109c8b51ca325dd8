"""Arbitrage-free SABR (Hagan et al. 2014), as a smile."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from pricing.compiled import Floats, kernel
from pricing.models.sabr.base import SabrSmile
from pricing.models.sabr.coordinates import Scaled, deviations_of_level, level_of_deviations
from pricing.models.sabr.effective_equation import (
    HIGHEST_LEVEL,
    LOWEST_LEVEL,
    REACH,
    in_own_time,
    solve_effective_equation,
)
from pricing.notices import Notice, listing
from pricing.numerics.price_curve import LOG_TAIL, NODE, read_curve
from pricing.vanilla.bachelier import bachelier_log_price

# Past this many deviations prices underflow and the grid's end is near, but a vol still exists.
ASYMPTOTIC_FROM = REACH - 3.0
# The accuracy in docs/performance.md was measured for alpha and nu up to these, in `own time`.
MOST_TOTAL_VOL, MOST_TOTAL_VOL_OF_VOL = 3.0, 6.5

# A barrier more deviations away than this absorbs too little to be worth a solve.
NEAR_BARRIER = 2.5

# Bumps often leave the scaled problem as it was: with no barrier, alpha and the forward always do.
_solve = lru_cache(maxsize=16)(solve_effective_equation)


@dataclass(frozen=True, kw_only=True)
class CurveSmile(SabrSmile):
    """A method that solves for a price curve on the effective equation's grid."""

    arbitrage_free = True

    @property
    @abstractmethod
    def _curve(self) -> Floats: ...

    def log_prices(self, strikes: Floats) -> Floats:
        scaled: Floats = self._read(strikes)[0]
        return scaled + math.log(self._unit)

    def tails_and_densities(self, strikes: Floats, spacing: Floats) -> tuple[Floats, Floats]:
        _, tails, densities = self._read(strikes)
        return tails, densities / self._unit

    def barrier_mass(self) -> float:
        absorbs = self.barrier is not None and self._curve[NODE, 0] == 0.0 and self.params.beta < 1
        return math.exp(self._curve[LOG_TAIL, 0]) if absorbs else 0.0

    def absorption(self) -> float:
        if self.barrier is None or self.params.beta >= 1.0:
            return 0.0
        is_near = deviations_of_level(in_own_time(self._scaled)[0], LOWEST_LEVEL) > -NEAR_BARRIER
        return self.barrier_mass() if is_near else 0.0

    def strike_notices(self, strikes: Floats) -> list[Notice]:
        origin = self.forward if self.barrier is None else self.barrier
        levels = (strikes - origin) / self._unit
        remote = np.abs(levels) > 1e-3 * HIGHEST_LEVEL
        if self.barrier is not None:
            remote |= (levels > 0.0) & (levels < 1e3 * LOWEST_LEVEL)
        if not remote.any():
            return []
        message = (
            f"Strikes {listing(strikes[remote].tolist())} are ten or more orders of magnitude from "
            "the forward, where the PDE's grid ends and their vols mean little. Check the strikes."
        )
        return [Notice("extrapolated", message)]

    @cached_property
    def _unit(self) -> float:
        if self.barrier is None:
            return max(self.params.alpha * math.sqrt(self.expiry), 5e-324)
        return self.forward - self.barrier

    @property
    def _scaled(self) -> Scaled:
        params, root = self.params, math.sqrt(self.expiry)
        if self.barrier is None:
            return Scaled(1.0, 0.0, params.rho, params.nu * root, False, math.inf)
        alpha = params.alpha * root * self._unit**params.beta / self._unit
        return Scaled(alpha, params.beta, params.rho, params.nu * root, True, math.inf)

    def _read(self, strikes: Floats) -> Floats:
        origin = self.forward if self.barrier is None else self.barrier
        return _read(self._curve, self._scaled, strikes, origin, self._unit)


@dataclass(frozen=True, kw_only=True)
class PdeSmile(CurveSmile):
    description = "The effective forward equation of Hagan et al. (2014), eq. 3.3."
    seconds = 2e-3

    cap: float = math.inf

    def notices(self) -> list[Notice]:
        own, _ = in_own_time(self._scaled)
        total_vol = own.alpha if self.params.beta > 0.0 else 0.0
        if total_vol <= MOST_TOTAL_VOL and abs(own.nu) <= MOST_TOTAL_VOL_OF_VOL:
            return []
        message = (
            f"Over this expiry the vol comes to {own.alpha:.3g} and the vol of vol to "
            f"{own.nu:.3g}. The PDE's stated accuracy holds up to {MOST_TOTAL_VOL:g} and "
            f"{MOST_TOTAL_VOL_OF_VOL:g}; here vols may be off by a few percent. Check the "
            "parameters, or bound `nu`."
        )
        return [Notice("pde_accuracy", message)]

    @cached_property
    def _scaled(self) -> Scaled:
        return super()._scaled._replace(cap=self.cap)

    @cached_property
    def _curve(self) -> Floats:
        return _solve(self._scaled)


@kernel
def _read(curve: Floats, model: Scaled, strikes: Floats, origin: float, unit: float) -> Floats:
    """Rows of log time value, tail probability and density, in scaled units."""
    own, _ = in_own_time(model)
    forward = 1.0 if model.barrier else 0.0
    lowest = LOWEST_LEVEL if model.barrier else -HIGHEST_LEVEL
    solved = math.isfinite(read_curve(curve, forward, forward)[0])
    result = np.zeros((3, strikes.size))
    for i in range(strikes.size):
        level = (strikes[i] - origin) / unit
        y = deviations_of_level(own, level) if lowest < level < HIGHEST_LEVEL else 0.0
        if not solved:
            result[0, i] = math.nan
        elif abs(y) > ASYMPTOTIC_FROM:
            # The leading term of the expansion behind eq. 1.5, in which y is a Brownian motion.
            diffusion = level_of_deviations(own, y)[1]
            result[0, i] = bachelier_log_price(abs(y), 1.0) + 0.5 * math.log(own.alpha * diffusion)
        else:
            result[0, i], result[1, i], result[2, i] = read_curve(curve, forward, level)
    return result
