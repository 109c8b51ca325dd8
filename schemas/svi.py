"""SVI: what to fit, the model document, and the slices' other forms."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from schemas.common import CorrelationBound, Reply, Request, Years
from schemas.surface_models import Slice, Slices, SurfaceDocument, SurfaceSpec

_LARGEST = 1e12
_Number = Annotated[float, Field(ge=-_LARGEST, le=_LARGEST, allow_inf_nan=False)]


class SviSlice(Slice):
    """Raw SVI: vol^2 expiry = a + b (rho (k - m) + sqrt((k - m)^2 + sigma^2)), k = log(K / F)."""

    expiry: Years
    """The slice is the smile at this expiry."""
    a: _Number
    b: Annotated[_Number, Field(ge=0.0)]
    rho: CorrelationBound
    m: _Number
    sigma: Annotated[_Number, Field(ge=1e-15)]

    @model_validator(mode="after")
    def _has_positive_variance(self) -> Self:
        lowest = self.a + self.b * self.sigma * math.sqrt(1.0 - self.rho**2)
        if not lowest > max(1e-30, 1e-13 * abs(self.a)):
            raise ValueError(
                f"the lowest total variance, a + b sigma sqrt(1 - rho^2), is {lowest:.3g} and must "
                "be positive; raise `a`"
            )
        return self


class SviParams(Request):
    slices: Slices[SviSlice]


class SviSpec(SurfaceSpec):
    type: Literal["svi"]
    method: None = None


class SviDocument(SurfaceDocument):
    type: Literal["svi"]
    method: None = None
    params: SviParams


class NaturalSvi(Reply):
    """Gatheral and Jacquier (2014), eq. 3.2."""

    delta: float
    mu: float
    rho: float
    omega: float
    zeta: float


class JumpWingsSvi(Reply):
    """Gatheral and Jacquier (2014), eq. 3.5."""

    v: float
    """The ATM vol squared."""
    psi: float
    """The ATM skew: the slope of vol times the root of the expiry, against log(K / F)."""
    p: float
    """The slope of the put wing's total variance, over the ATM deviation."""
    c: float
    """The same for the call wing."""
    v_min: float
    """The lowest vol squared."""


class SviForms(Reply):
    """One fitted slice in the other usual parameters."""

    expiry: float
    natural: NaturalSvi
    jump_wings: JumpWingsSvi
