"""The one abstraction: a model at one expiry is a smile that prices out-of-the-money options.

Vols, densities and greeks are written once against it. A model overrides a default only where it
has a better way.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from pricing.compiled import Floats, floats
from pricing.notices import Notice
from pricing.smile.diffusion import Diffusion
from pricing.vanilla.vols import NORMAL, VolConvention

if TYPE_CHECKING:
    from pricing.smile.smile_set import SmileSet

# Where a density is a difference of prices, the step is this share of its points' spacing.
DIFFERENCE_STEP = 0.03


@dataclass(frozen=True, slots=True, kw_only=True)
class Move:
    """Additive changes. `level` is the parameter that sets the height of the smile."""

    forward: float = 0.0
    expiry: float = 0.0
    level: float = 0.0
    correlation: float = 0.0
    vol_of_vol: float = 0.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Dynamics:
    """What the greeks need to know of a model's parameters.

    A scale is the size of a move over which prices change materially; None where the model has no
    such parameter.
    """

    level: float
    level_scale: float
    correlation_scale: float | None = None
    vol_of_vol_scale: float | None = None
    # The expected move of the level per unit move of the forward (Hagan et al. 2014, eq. 4.7).
    level_per_forward: float = 0.0


class Smile(ABC):
    """A model at one expiry.

    Prices here are undiscounted time values: puts below the forward and calls from it up.
    """

    __slots__ = ()

    forward: float
    expiry: float
    arbitrage_free: ClassVar[bool] = True  # false for a formula, whose density may be negative
    safe_method: ClassVar[str] = "pde"  # what to use where an explicit formula fails

    @abstractmethod
    def log_prices(self, strikes: Floats) -> Floats:
        """-inf where the option is worthless, and NaN where the model gives no price."""

    @property
    @abstractmethod
    def barrier(self) -> float | None:
        """The level that the forward cannot go below."""

    @abstractmethod
    def moved(self, move: Move) -> "Smile":
        """Return this smile with its forward, expiry or parameters bumped."""

    @property
    @abstractmethod
    def dynamics(self) -> Dynamics: ...

    @abstractmethod
    def diffusion(self) -> Diffusion:
        """The model behind this smile, which its method may only approximate."""

    @classmethod
    def set_of(cls, smiles: Sequence[Any]) -> "SmileSet | None":
        """Return smiles of this class as a set, if it has one that is quicker than a loop."""
        return None

    @property
    def black(self) -> VolConvention:
        """Black vols, shifted to the barrier."""
        return VolConvention(False, 0.0 - (self.barrier or 0.0))

    @property
    def convention(self) -> VolConvention:
        """The kind of vol in which greeks are defined unless the caller chooses."""
        return NORMAL if self.barrier is None else self.black

    def rolled(self, years: float) -> "Smile | None":
        """Return the same options this much later, with the model's slices kept on their dates.

        It is None where the parameters do not depend on time, and so a shorter expiry will do.
        """
        return None

    def scaled(self, factor: float) -> "Smile":
        """Return this smile with its level multiplied, as a move of any size in the ATM vol needs.

        The ATM vol must rise with the factor, and fall to zero with it.
        """
        return self.moved(Move(level=self.dynamics.level * (factor - 1.0)))

    def prices(self, strikes: Floats) -> Floats:
        return np.exp(self.log_prices(strikes))

    def vols(self, strikes: Floats, convention: VolConvention) -> Floats:
        return convention.vols(self.log_prices(strikes), strikes, self.forward, self.expiry)

    def atm_price(self) -> float:
        return float(self.prices(floats(self.forward))[0])

    def atm_vol(self, convention: VolConvention) -> float:
        return float(self.vols(floats(self.forward), convention)[0])

    def tails_and_densities(self, strikes: Floats, spacing: Floats) -> tuple[Floats, Floats]:
        """The chance of ending beyond each strike, away from the forward, and the density there.

        `spacing` is a distance over which the density changes little.
        """
        step = (strikes + DIFFERENCE_STEP * spacing) - strikes
        outward = np.where(strikes >= self.forward, 1.0, -1.0)
        around = np.concatenate([strikes - step, strikes, strikes + step])
        intrinsic = np.maximum(np.tile(outward, 3) * (self.forward - around), 0.0)
        below, at, above = (self.prices(around) + intrinsic).reshape(3, -1)
        return outward * (below - above) / (2.0 * step), (below - 2.0 * at + above) / step / step

    def distribution(self, strikes: Floats, spacing: Floats) -> Floats:
        """Return rows of prices, tails and densities, which a model may get from one pass."""
        return np.array([self.prices(strikes), *self.tails_and_densities(strikes, spacing)])

    def local_vols(self, strikes: Floats) -> Floats | None:
        """None where the model has none of its own."""
        return None

    def barrier_mass(self) -> float:
        """The chance of having been absorbed, where the model knows it."""
        return 0.0

    def absorption(self) -> float:
        """Estimate the chance of ending at the barrier, even if the prices do not show it."""
        return self.barrier_mass()

    def quoted_range(self) -> tuple[float, float] | None:
        """Return the lowest and highest strikes that were quoted, if the model knows them."""
        return None

    def density_extras(self, points: Floats) -> dict[str, float | Floats]:
        """Whatever more a model has to say of its distribution, by name."""
        return {}

    def notices(self) -> list[Notice]:
        """Caveats that hold for every number from this smile."""
        return []

    def strike_notices(self, strikes: Floats) -> list[Notice]:
        """Caveats on the prices at these strikes."""
        return []

    def no_price_notice(self, where: str) -> Notice:
        """Why the prices at `where` are NaN, and what to do."""
        return Notice("no_price", f"The model gives no price at {where}. Check its parameters.")
