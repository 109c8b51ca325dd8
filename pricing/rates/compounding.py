"""Caplets on a rate that is compounded in arrears, and so keeps moving through its own period.

Over the period from `start` to `end` its vol is scaled by ((end - t) / (end - start))^decay, as in
Willems (2020), "SABR smiles for RFR caplets", SSRN 3567655. Inside the period `start` is negative.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from pricing.compiled import Floats
from pricing.models.sabr.base import SabrParams, SabrSmile
from pricing.notices import Notice, PricingError
from pricing.smile.diffusion import Diffusion
from pricing.smile.smile import Dynamics, Move, Smile
from pricing.vanilla.vols import VolConvention


class Compounding(NamedTuple):
    """The period over which a rate is compounded, in years from today."""

    start: float
    end: float
    decay: float = 1.0

    @property
    def vol_left(self) -> float:
        """The factor on today's vol, which is below 1 once the period has begun."""
        return float(min(self.end / (self.end - self.start), 1.0) ** self.decay)

    @property
    def option_time(self) -> float:
        """The time over which the full vol would give the same variance."""
        wait = max(self.start, 0.0)
        return wait + self.vol_left**2 * (self.end - wait) / (2.0 * self.decay + 1.0)


class _Factors(NamedTuple):
    """Willems's theorem 4.1, apart from the parameters. Theorem 4.2 is its case of no wait.

    With gamma = plain + skewed rho^2, the effective rho is rho skew / sqrt(gamma), and the
    effective nu^2 is nu^2 gamma spread.
    """

    plain: float
    skewed: float
    skew: float
    spread: float
    growth: float  # the first term of his H, over nu^2

    @classmethod
    def of(cls, period: Compounding) -> "_Factors":
        q, wait = period.decay, max(period.start, 0.0) / period.end  # in units of `end`
        tau = 2.0 * q * wait + 1.0
        cubic = 2.0 * tau**3 + 1.0 + (4.0 * q * q - 2.0 * q) * wait**3 + 6.0 * q * wait**2
        quadratic = 3.0 * tau**2 - 1.0 + 5.0 * q * wait**2 + 4.0 * wait
        return cls(
            plain=tau * cubic / ((4.0 * q + 3.0) * (2.0 * q + 1.0)),
            skewed=3.0 * q * (1.0 - wait) ** 2 * quadratic / (4.0 * q + 3.0) / (3.0 * q + 2.0) ** 2,
            skew=(3.0 * tau**2 + 2.0 * q * wait**2 + 1.0) / (6.0 * q + 4.0),
            spread=(2.0 * q + 1.0) / tau**3,
            growth=(tau**2 + 2.0 * q * wait**2 + 1.0) / (2.0 * tau * (q + 1.0)),
        )


def effective_params(params: SabrParams, period: Compounding) -> SabrParams:
    """Return the SABR parameters that price the period's caplets at expiry `end`.

    Willems (2020), theorems 4.1 and 4.2.
    """
    factors = _Factors.of(period)
    gamma = factors.plain + factors.skewed * params.rho**2
    nu = params.nu * math.sqrt(gamma * factors.spread)
    excess = (params.nu**2 * factors.growth - nu**2) * period.end
    alpha = params.alpha * math.sqrt(period.option_time / period.end * math.exp(0.5 * excess))
    return replace(params, alpha=alpha, rho=params.rho * factors.skew / math.sqrt(gamma), nu=nu)


def _own_params(effective: SabrParams, period: Compounding) -> SabrParams:
    """The inverse of `effective_params`."""
    factors = _Factors.of(period)
    room = factors.skew**2 - factors.skewed * effective.rho**2
    rho = effective.rho * math.sqrt(factors.plain / room)
    nu = effective.nu / math.sqrt((factors.plain + factors.skewed * rho**2) * factors.spread)
    unit = replace(effective, alpha=1.0, rho=rho, nu=nu)
    return replace(unit, alpha=effective.alpha / effective_params(unit, period).alpha)


def checked_period(start: float, end: float, decay: float, field: str) -> Compounding:
    """Make a period, or refuse one that does not start before it ends."""
    if not start < end:
        message = (
            f"The period starts at {start:.6g} years and ends, at the `expiry`, at {end:.6g}. Give "
            "its end as the `expiry`, and an earlier `start`."
        )
        raise PricingError("wrong_expiry", message, field)
    return Compounding(start, end, decay)


@dataclass(frozen=True)
class CompoundedSmile(Smile):
    """The effective SABR smile of a period, which knows that time moves both of its ends.

    It prices just as that smile does. Only theta differs: the effective parameters change from
    day to day, and holding them would give as little as a third of the true decay.
    """

    effective: SabrSmile
    period: Compounding

    def __post_init__(self) -> None:
        for name in ("forward", "expiry", "arbitrage_free"):
            object.__setattr__(self, name, getattr(self.effective, name))

    def moved(self, move: Move) -> "CompoundedSmile":
        smile, period = self.effective.moved(move), self.period
        if move.expiry:
            period = period._replace(start=period.start + move.expiry, end=smile.expiry)
            params = effective_params(_own_params(smile.params, self.period), period)
            smile = replace(smile, params=params)
        return CompoundedSmile(smile, period)

    def log_prices(self, strikes: Floats) -> Floats:
        return self.effective.log_prices(strikes)

    def vols(self, strikes: Floats, convention: VolConvention) -> Floats:
        return self.effective.vols(strikes, convention)

    def tails_and_densities(self, strikes: Floats, spacing: Floats) -> tuple[Floats, Floats]:
        return self.effective.tails_and_densities(strikes, spacing)

    @property
    def barrier(self) -> float | None:
        return self.effective.barrier

    @property
    def convention(self) -> VolConvention:
        return self.effective.convention

    @property
    def dynamics(self) -> Dynamics:
        return self.effective.dynamics

    def diffusion(self) -> Diffusion:
        return self.effective.diffusion()

    def barrier_mass(self) -> float:
        return self.effective.barrier_mass()

    def absorption(self) -> float:
        return self.effective.absorption()

    def notices(self) -> list[Notice]:
        return self.effective.notices()

    def strike_notices(self, strikes: Floats) -> list[Notice]:
        return self.effective.strike_notices(strikes)

    def no_price_notice(self, where: str) -> Notice:
        return self.effective.no_price_notice(where)
