"""What the methods that are a formula for an implied vol share."""

import math
from abc import abstractmethod

import numpy as np

from pricing.compiled import Floats
from pricing.models.sabr.base import SabrSmile
from pricing.models.sabr.pde import PdeSmile
from pricing.notices import Notice, listing
from pricing.vanilla.vols import NORMAL, VolConvention


class ExplicitSmile(SabrSmile):
    """A smile whose method is a formula for an implied vol."""

    @abstractmethod
    def own_vols(self, strikes: Floats) -> Floats:
        """NaN where the formula gives no positive vol."""

    @property
    def own_convention(self) -> VolConvention:
        return NORMAL

    def vols(self, strikes: Floats, convention: VolConvention) -> Floats:
        if convention != self.own_convention:
            return super().vols(strikes, convention)
        vols = self.own_vols(strikes)
        if self.barrier is not None:
            vols[strikes <= self.barrier] = 0.0 if convention.normal else math.nan
        return vols

    def log_prices(self, strikes: Floats) -> Floats:
        vols = self.own_vols(strikes)
        result = self.own_convention.log_prices(vols, strikes, self.forward, self.expiry)
        if self.barrier is not None:
            result[strikes <= self.barrier] = -math.inf
        return result

    def absorption(self) -> float:
        """A formula knows nothing of the barrier, so ask the PDE with the same parameters."""
        if self.barrier is None or not 0.0 <= self.params.beta < 1.0:
            return 0.0
        solved = PdeSmile(
            params=self.params, forward=self.forward, expiry=self.expiry, shift=self.shift
        )
        return solved.absorption()

    def no_price_notice(self, where: str) -> Notice:
        return self.breakdown(f"at {where}: it gives no positive vol there")

    def strike_notices(self, strikes: Floats) -> list[Notice]:
        if self.barrier is None:
            return []
        most = np.maximum(np.minimum(strikes, self.forward) - self.barrier, 0.0)
        too_dear = self.prices(strikes) > most * (1.0 + 1e-12)
        if not too_dear.any():
            return []
        where = listing(strikes[too_dear].tolist())
        return [
            self.breakdown(f"at {where}: its prices there are more than the options can be worth")
        ]

    def breakdown(self, how: str) -> Notice:
        message = f"The explicit formula has broken down {how}. Use method `{self.safe_method}`."
        return Notice("formula_breakdown", message)
