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
)

SabrMethod = Literal["pde", "hagan_lognormal", "hagan_normal", "hagan_2014"]
Beta = Annotated[float, Field(ge=0.0, le=1.0, allow_inf_nan=False)]


class SabrParams(Request):
    """dF = A (F + shift)^beta dW, dA = nu A dZ, dW dZ = rho dt, A(0) = alpha."""

    alpha: Annotated[float, Field(ge=1e-30, le=1e30)]
    beta: Beta
    rho: Correlation
    nu: NonNegative


class SabrValues(Request):
    alpha: Positive | None = None
    beta: Beta | None = None
    rho: Correlation | None = None
    nu: NonNegative | None = None


class SabrBounds(Request):
    """Each is `[lower, upper]`; null keeps the default at that end."""

    alpha: tuple[NonNegative | None, Positive | None] | None = None
    beta: tuple[Beta | None, Beta | None] | None = None
    rho: tuple[CorrelationBound | None, CorrelationBound | None] | None = None
    nu: tuple[NonNegative | None, NonNegative | None] | None = None


class SabrSpec(Request):
    type: Literal["sabr"]
    method: SabrMethod = "pde"
    """`pde` is free of arbitrage; the others are Hagan's explicit formulas."""
    fixed: SabrValues | None = None
    """Parameters to hold. Beta is held anyway unless `bounds` names it: at 0.5 with a positive
    shift, else at 0 for normal vols, else at 1."""
    initial: SabrValues | None = None
    """One more starting point to try. None is needed."""
    bounds: SabrBounds | None = None
    shift: NonNegative | None = None
    """The forward is absorbed at minus this. If absent, the smile's own where that is positive."""
    match_atm: bool = False
    """Solve alpha from the ATM vol, so that it is hit exactly."""


class SabrDocument(Request):
    type: Literal["sabr"]
    method: SabrMethod = "pde"
    expiry: Years
    forward: Level
    discount: Positive = 1.0
    shift: NonNegative | None = None
    """With beta 0 and no shift there is no barrier. Otherwise it is at minus the shift."""
    params: SabrParams
    spot: Positive | None = None
    """Where the underlying of an exotic starts. It drifts to the forward."""
