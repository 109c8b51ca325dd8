"""The SABR parameters, and what all of its pricing methods share."""

import math
from dataclasses import dataclass, replace

from pricing.models.smile import Dynamics, Move, Smile
from pricing.notices import needs_shift


@dataclass(frozen=True, slots=True, kw_only=True)
class SabrParams:
    """dF = A (F + shift)^beta dW, dA = nu A dZ, dW dZ = rho dt, A(0) = alpha."""

    alpha: float
    beta: float
    rho: float
    nu: float


@dataclass(frozen=True, kw_only=True)
class SabrSmile(Smile):
    """With beta 0 and no shift there is no barrier; otherwise it is at minus the shift."""

    params: SabrParams
    forward: float
    expiry: float
    shift: float | None = None

    def __post_init__(self) -> None:
        if self.barrier is not None and not self.forward > self.barrier:
            raise needs_shift(self.forward, self.barrier)

    @property
    def barrier(self) -> float | None:
        return barrier_of(self.params.beta, self.shift)

    @property
    def dynamics(self) -> Dynamics:
        params = self.params
        backbone = (self.forward + (self.shift or 0.0)) ** params.beta
        return Dynamics(
            level=params.alpha,
            level_scale=params.alpha,
            correlation_scale=1.0 - abs(params.rho),
            vol_of_vol_scale=max(params.nu, 0.1 / math.sqrt(self.expiry)),
            level_per_forward=params.rho * params.nu / backbone,
        )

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
    return None if beta == 0.0 and shift is None else 0.0 - (shift or 0.0)
