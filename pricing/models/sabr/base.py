"""The SABR parameters, and what all of its pricing methods share."""

import math
from dataclasses import astuple, dataclass, replace
from typing import ClassVar

from pricing.compiled import floats
from pricing.notices import InputError, needs_shift
from pricing.smile.diffusion import Diffusion, Scheme
from pricing.smile.smile import Dynamics, Move, Smile
from pricing.vanilla.vols import NORMAL, VolConvention

# For the methods that go beyond 0 to 1. Jordan and Tier (2011) fit index options with -4.3.
WIDE_BETAS = (-10.0, 4.0)
# A bump of nu is sized as if nu sqrt(expiry) were at least this, since nu may be 0.
LEAST_TOTAL_NU = 0.1


@dataclass(frozen=True, slots=True, kw_only=True)
class SabrParams:
    """dF = A (F + shift)^beta dW, dA = nu A dZ, dW dZ = rho dt, A(0) = alpha."""

    alpha: float
    beta: float
    rho: float
    nu: float


@dataclass(frozen=True, kw_only=True)
class SabrSmile(Smile):
    """SABR at one expiry, by one of its methods.

    With beta 0 and no shift there is no barrier; otherwise it is at minus the shift.
    """

    # What a method says of itself.
    description: ClassVar[str]
    arbitrage_free: ClassVar[bool] = False
    seconds: ClassVar[float] = 2e-5  # roughly, for one smile before any strike is priced
    betas: ClassVar[tuple[float, float]] = (0.0, 1.0)
    zero_parameters: ClassVar[tuple[str, ...]] = ()
    needs_barrier: ClassVar[bool] = False  # Black's formula has one even where the model has none

    params: SabrParams
    forward: float
    expiry: float
    shift: float | None = None

    def __post_init__(self) -> None:
        if self.barrier is not None and not self.forward > self.barrier:
            raise needs_shift(self.forward, self.barrier)

    @property
    def barrier(self) -> float | None:
        return barrier_of(1.0 if self.needs_barrier else self.params.beta, self.shift)

    @property
    def convention(self) -> VolConvention:
        return NORMAL if barrier_of(self.params.beta, self.shift) is None else self.black

    @property
    def height(self) -> float:
        """The forward plus the shift."""
        return self.forward + (self.shift or 0.0)

    @property
    def dynamics(self) -> Dynamics:
        params, absent = self.params, self.zero_parameters
        backbone, least_nu = self.height**params.beta, LEAST_TOTAL_NU / math.sqrt(self.expiry)
        return Dynamics(
            level=params.alpha,
            level_scale=params.alpha,
            correlation_scale=None if "rho" in absent else 1.0 - abs(params.rho),
            vol_of_vol_scale=None if "nu" in absent else max(params.nu, least_nu),
            level_per_forward=params.rho * params.nu / backbone,
        )

    def diffusion(self) -> Diffusion:
        alpha, beta, rho, nu = astuple(self.params)
        barrier = barrier_of(beta, self.shift)
        alpha *= 1.0 if barrier is None else self.height ** (beta - 1.0)
        return Diffusion(scheme=Scheme.SABR, rows=floats([[alpha, beta, rho, nu]]), barrier=barrier)

    def moved(self, move: Move) -> "SabrSmile":
        # A move may take nu below 0, which is the same model with rho of the other sign.
        params = SabrParams(
            alpha=self.params.alpha + move.level,
            beta=self.params.beta,
            rho=self.params.rho + move.correlation,
            nu=self.params.nu + move.vol_of_vol,
        )
        forward, expiry = self.forward + move.forward, self.expiry + move.expiry
        return replace(self, params=params, forward=forward, expiry=expiry)


def barrier_of(beta: float, shift: float | None) -> float | None:
    """Give the level at which the forward is absorbed, if there is one."""
    return None if beta == 0.0 and shift is None else 0.0 - (shift or 0.0)


def check_parameter(method: type[SabrSmile], name: str, value: float, field: str) -> None:
    """Refuse a value that the model allows and this method does not."""
    low, high = method.betas
    if name == "beta" and not low <= value <= high:
        message = f"This method takes a beta from {low:g} to {high:g}. `ray` and `cev` take more."
        raise InputError("out_of_range", message, f"{field}.beta")
    if name in method.zero_parameters and value != 0.0:
        message = f"This method holds `{name}` at 0. Set it to 0, or use another method."
        raise InputError("conflicting_constraints", message, f"{field}.{name}")
