"""SABR: what to fit, and the model document."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.common import (
    Correlation,
    CorrelationBound,
    Level,
    NonNegative,
    Positive,
    Request,
    Years,
    YearsOrPast,
)
from schemas.documents import Document

SabrMethod = Literal[
    "pde", "hagan_lognormal", "hagan_normal", "hagan_2014", "universal", "ray", "two_factor"
]
Alpha = Annotated[float, Field(ge=1e-150, le=1e150)]
Beta = Annotated[float, Field(ge=-10.0, le=4.0, allow_inf_nan=False)]
Decay = Annotated[float, Field(ge=0.0, le=10.0)]
AlphaBounds = tuple[NonNegative | None, Alpha | None] | None
BetaBounds = tuple[Beta | None, Beta | None] | None


class SabrParams(Request):
    """dF = A (F + shift)^beta dW, dA = nu A dZ, dW dZ = rho dt, A(0) = alpha."""

    alpha: Alpha
    beta: Beta
    """From 0 to 1, but for method `ray`."""
    rho: Correlation
    nu: NonNegative


class SabrValues(Request):
    alpha: Alpha | None = None
    beta: Beta | None = None
    rho: Correlation | None = None
    nu: NonNegative | None = None


class SabrBounds(Request):
    """Each is `[lower, upper]`; null keeps the default at that end."""

    alpha: AlphaBounds = None
    beta: BetaBounds = None
    rho: tuple[CorrelationBound | None, CorrelationBound | None] | None = None
    nu: tuple[NonNegative | None, NonNegative | None] | None = None


class SmileSpec(Request):
    """What the models that fit each smile share."""

    shift: NonNegative | None = None
    """The forward is absorbed at minus this. If absent, the smile's own where that is positive."""
    match_atm: bool = False
    """Solve alpha from the ATM vol, so that it is hit exactly."""
    objective: Literal["vol", "price"] = "vol"
    """The errors whose squares are minimised."""


class SmileDocument(Document):
    """What the documents of one expiry share."""

    expiry: Years
    forward: Level
    discount: Positive = 1.0
    shift: NonNegative | None = None
    """With beta 0 and no shift there is no barrier. Otherwise it is at minus the shift."""


class SabrSettings(Request):
    type: Literal["sabr"]
    method: SabrMethod = "pde"
    """`pde` and `two_factor` are free of arbitrage; the others are explicit formulas."""
    cap: Annotated[float, Field(gt=1.0, le=1e6)] | None = None
    """For `pde` and `universal`: the most that the stochastic vol may multiply the local vol by."""
    boundary_correction: bool = False
    """For `universal`: take off the put that reflection in the barrier calls for."""


class SabrSpec(SmileSpec, SabrSettings):
    """SABR, fitted to each smile on its own."""

    fixed: SabrValues | None = None
    """Parameters to hold. Beta is held anyway unless `bounds` names it: at 0.5 with a positive
    shift, else at 0 for normal vols, else at 1."""
    initial: SabrValues | None = None
    """One more starting point to try. None is needed."""
    bounds: SabrBounds | None = None


class CompoundingPeriod(Request):
    """The period of a rate that is compounded in arrears. It ends at the `expiry`."""

    start: YearsOrPast
    """When the compounding starts; negative once it has."""
    decay: Decay = 1.0
    """The power of the time left by which the vol falls through the period."""


class SabrDocument(SmileDocument, SabrSettings):
    """SABR at one expiry, with all that is needed to price."""

    params: SabrParams
    compounding: CompoundingPeriod | None = None
    """Says that `params` are the effective ones of such a period, as /v1/reduce gives them. It
    changes no price: it makes theta move both ends of the period."""
