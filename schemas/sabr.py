"""SABR: what to fit, and the model document."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.common import (
    Correlation,
    CorrelationBounds,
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
    """Today's vol, in units of (F + shift)^(1 - beta) per root year."""
    beta: Beta
    """The backbone's exponent, from 0 (normal) to 1 (lognormal). Method `ray` takes -10 to 4."""
    rho: Correlation
    """The correlation of the forward with its vol, between -1 and 1."""
    nu: NonNegative
    """The vol of vol, in decimals per root year."""


class SabrValues(Request):
    """Values for any of SABR's parameters."""

    alpha: Alpha | None = None
    """Today's vol, in units of (F + shift)^(1 - beta) per root year."""
    beta: Beta | None = None
    """The backbone's exponent, from 0 (normal) to 1 (lognormal). Method `ray` takes -10 to 4."""
    rho: Correlation | None = None
    """The correlation of the forward with its vol, between -1 and 1."""
    nu: NonNegative | None = None
    """The vol of vol, in decimals per root year."""


class SabrBounds(Request):
    """Each is `[lower, upper]`; null keeps the default at that end."""

    alpha: AlphaBounds = None
    """The lowest and highest `alpha` to fit, in its own unit."""
    beta: BetaBounds = None
    """The lowest and highest `beta` to fit, in its own unit."""
    rho: CorrelationBounds = None
    """The lowest and highest `rho` to fit, in its own unit."""
    nu: tuple[NonNegative | None, NonNegative | None] | None = None
    """The lowest and highest `nu` to fit, in its own unit."""


class SmileSpec(Request):
    """What the models that fit each smile share."""

    shift: NonNegative | None = None
    """What is added to the forward, in decimals: the forward is absorbed at minus this. If absent,
    the smile's own where that is positive."""
    match_atm: bool = False
    """Solve alpha from the ATM vol, so that it is hit exactly."""
    objective: Literal["vol", "price"] = "vol"
    """The errors whose squares are minimised."""


class SmileDocument(Document):
    """What the documents of one expiry share."""

    expiry: Years
    """The time to expiry, in years."""
    forward: Level
    """The forward price or rate, in decimals."""
    discount: Positive = 1.0
    """The discount factor or annuity that multiplies prices."""
    shift: NonNegative | None = None
    """What is added to the forward, in decimals. With beta 0 and no shift there is no barrier.
    Otherwise it is at minus the shift."""


class SabrSettings(Request):
    """What SABR's request and its document share."""

    type: Literal["sabr"]
    method: SabrMethod = "pde"
    """`pde` and `two_factor` are free of arbitrage; the others are explicit formulas."""
    cap: Annotated[float, Field(gt=1.0, le=1e6)] | None = None
    """For `pde` and `universal`: the most that the stochastic vol may multiply the local vol by."""
    boundary_correction: bool = False
    """For `universal`: take off the put that reflection in the barrier calls for."""


class SabrSpec(SmileSpec, SabrSettings):
    """A request to fit SABR to each smile."""

    fixed: SabrValues | None = None
    """Parameters to hold. Beta is held anyway unless `bounds` names it: at 0.5 with a positive
    shift, else at 0 for normal vols, else at 1."""
    initial: SabrValues | None = None
    """One more starting point to try. None is needed."""
    bounds: SabrBounds | None = None
    """Limits on the fitted parameters, in place of the defaults that /v1/models lists."""


class CompoundingPeriod(Request):
    """The period of a rate that is compounded in arrears. It ends at the `expiry`."""

    start: YearsOrPast
    """When the compounding starts, in years from today; negative once it has."""
    decay: Decay = 1.0
    """The power of the time left by which the vol falls through the period."""


class SabrDocument(SmileDocument, SabrSettings):
    """A SABR model of one expiry."""

    params: SabrParams
    """The model's parameters."""
    compounding: CompoundingPeriod | None = None
    """Says that `params` are the effective ones of such a period, as /v1/reduce gives them. It
    changes no price: it makes theta move both ends of the period."""
