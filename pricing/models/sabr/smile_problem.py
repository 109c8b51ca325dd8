"""What a search through a method's own prices needs to know of one smile."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pricing.compiled import Floats, floats
from pricing.market.quotes import Quotes
from pricing.models.sabr.base import SabrSmile
from pricing.models.sabr.formula_search import ALPHA, BETA, alpha_pivot

# The size of each parameter, where its own is less.
TYPICAL = floats([0.0, 1.0, 1.0, 1.0])


@dataclass(frozen=True, slots=True, kw_only=True)
class SmileProblem:
    """One smile to fit. Parameters are vectors in the order alpha, beta, rho, nu."""

    quotes: Quotes
    smile_of: Callable[[Floats], SabrSmile]
    start: Floats  # a formula's optimum
    lower: Floats
    upper: Floats
    shift: float
    barrier: float  # -inf for none
    atm_vol: float = math.nan  # unless alpha is to be solved from it

    @property
    def level(self) -> float:
        """The forward plus the shift."""
        return self.quotes.forward + self.shift

    @property
    def pivot(self) -> float:
        """A search's coordinates are the parameters, with alpha over pivot^(1 - beta)."""
        return alpha_pivot(self.level, self.atm_vol, self.lower, self.upper)

    def coordinates_of(self, values: Floats) -> Floats:
        """Bring parameters within the bounds, and into a search's coordinates."""
        coordinates = np.minimum(np.maximum(values, self.lower), self.upper)
        coordinates[ALPHA] /= self.pivot ** (1.0 - coordinates[BETA])
        return coordinates


# A problem, and the parameters to start from.
Attempt = tuple[SmileProblem, Floats]
