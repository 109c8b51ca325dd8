"""Arbitrage-free SABR (Hagan et al. 2014), as a smile."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from pricing.compiled import Floats, floats
from pricing.models.sabr.base import SabrSmile
from pricing.models.sabr.coordinates import Scaled, deviations_of_level
from pricing.models.sabr.effective_equation import HIGHEST_LEVEL, LOWEST_LEVEL, in_own_time, solve
from pricing.models.sabr.pde_prices import (
    Solved,
    bumped_log_prices,
    pde_log_prices,
    scale,
    solve_all,
)
from pricing.models.sabr.sets import SabrSet, SabrTable
from pricing.notices import Notice, listing
from pricing.numerics.price_curve import LOG_TAIL, NODE
from pricing.smile.smile_set import Strikes

# The accuracy in docs/performance.md was measured for alpha and nu up to these, in `own time`.
MOST_TOTAL_VOL, MOST_TOTAL_VOL_OF_VOL = 3.0, 6.5

# A barrier more deviations away than this absorbs too little to be worth a solve.
NEAR_BARRIER = 2.5


# Scenarios and bumps often leave the scaled problem as it was: with no barrier, alpha and the
# forward always do.
@lru_cache(maxsize=16)
def _curve_of(model: Scaled) -> Floats:
    curve: Floats = solve(floats([model]))[0]
    return curve


@dataclass(frozen=True, kw_only=True)
class CurveSmile(SabrSmile):
    """A method that solves for a price curve on the effective equation's grid."""

    arbitrage_free = True

    @property
    @abstractmethod
    def _curve(self) -> Floats: ...

    def log_prices(self, strikes: Floats) -> Floats:
        return self._solved.log_prices(Strikes(np.array([0, strikes.size]), strikes))

    def distribution(self, strikes: Floats, spacing: Floats) -> Floats:
        return self._solved.distribution(Strikes(np.array([0, strikes.size]), strikes))

    def tails_and_densities(self, strikes: Floats, spacing: Floats) -> tuple[Floats, Floats]:
        _, tails, densities = self.distribution(strikes, spacing)
        return tails, densities

    def barrier_mass(self) -> float:
        absorbs = self.barrier is not None and self._curve[NODE, 0] == 0.0 and self.params.beta < 1
        return math.exp(self._curve[LOG_TAIL, 0]) if absorbs else 0.0

    def absorption(self) -> float:
        if self.barrier is None or self.params.beta >= 1.0:
            return 0.0
        is_near = deviations_of_level(self._in_own_time, LOWEST_LEVEL) > -NEAR_BARRIER
        return self.barrier_mass() if is_near else 0.0

    def strike_notices(self, strikes: Floats) -> list[Notice]:
        _, origin, unit = self._scaling
        levels = (strikes - origin) / unit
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
    def _scaling(self) -> tuple[Scaled, float, float]:
        params, barrier = self.params, -math.inf if self.barrier is None else self.barrier
        alpha, beta, rho, nu = map(float, (params.alpha, params.beta, params.rho, params.nu))
        return scale(
            alpha, beta, rho, nu, float(self.forward), float(self.expiry), barrier, math.inf
        )

    @property
    def _scaled(self) -> Scaled:
        return self._scaling[0]

    @cached_property
    def _in_own_time(self) -> Scaled:
        return in_own_time(self._scaled)[0]

    @cached_property
    def _solved(self) -> Solved:
        return Solved(floats([[*self._scaled, *self._scaling[1:]]]), self._curve[None])


@dataclass(frozen=True, kw_only=True)
class PdeSmile(CurveSmile):
    """Arbitrage-free SABR, the default method."""

    description = "The effective forward equation of Hagan et al. (2014), eq. 3.3."
    seconds = 3e-5

    cap: float = math.inf

    @classmethod
    def set_of(cls, smiles: Sequence["PdeSmile"]) -> "PdeSet":
        return PdeSet(smiles)

    def notices(self) -> list[Notice]:
        own = self._in_own_time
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
        return _curve_of(self._scaled)


class PdeSet(SabrSet):
    """Smiles that are solved side by side. Each keeps its curve, for whoever prices it next."""

    def __init__(self, smiles: Sequence[PdeSmile]) -> None:
        super().__init__(smiles)
        self.table = self.table._replace(cap=floats([smile.cap for smile in smiles]))
        self._solved = solve_all(self.table, [vars(smile).get("_curve") for smile in smiles])
        for smile, curve in zip(smiles, self._solved.curves, strict=True):
            vars(smile).setdefault("_curve", curve)

    def log_prices(self, strikes: Strikes) -> Floats:
        return self._solved.log_prices(strikes)

    def distribution(self, strikes: Strikes, spacing: Floats) -> Floats:
        return self._solved.distribution(strikes)

    def table_log_prices(self, table: SabrTable, strikes: Strikes) -> Floats:
        return pde_log_prices(table, strikes)

    def bumped_log_prices(self, bumped: SabrTable, strikes: Strikes) -> Floats:
        return bumped_log_prices(self._solved, bumped, strikes)
