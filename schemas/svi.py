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
    """The expiry whose smile this is, in years."""
    a: _Number
    """The level, in total variance. It may be negative, if the lowest variance is not."""
    b: Annotated[_Number, Field(ge=0.0)]
    """The mean of the two wings' slopes, in total variance per unit of k."""
    rho: CorrelationBound
    """The tilt: the call wing's slope is b (1 + rho), and the put wing's b (1 - rho)."""
    m: _Number
    """The k at which the two wings' asymptotes meet."""
    sigma: Annotated[_Number, Field(ge=1e-15)]
    """The width of the rounded bottom, in k. It is not a vol."""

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
    """The smiles of an SVI surface."""

    slices: Slices[SviSlice]
    """By increasing expiry. Total variance is linear in time between them."""


class SviSpec(SurfaceSpec):
    """SVI at each expiry, with no butterfly or calendar arbitrage at any strike."""

    type: Literal["svi"]
    method: None = None
    """This model has one method, so only null is taken."""


class SviDocument(SurfaceDocument):
    """An SVI surface. Any arbitrage in one that was typed by hand gives a warning."""

    type: Literal["svi"]
    method: None = None
    """This model has one method, so only null is taken."""
    params: SviParams
    """The model's parameters."""


class NaturalSvi(Reply):
    """Total variance is delta + omega (1 + rho x + sqrt((x + rho)^2 + 1 - rho^2)) / 2."""

    delta: float
    """A total variance that is added at every strike."""
    mu: float
    """The k at which x = zeta (k - mu) is zero."""
    rho: float
    """The same as the raw rho."""
    omega: float
    """The total variance at mu, less delta."""
    zeta: float
    """The scale of x, per unit of k."""


class JumpWingsSvi(Reply):
    """A slice by the features that a trader reads from its smile."""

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
    """The slice's expiry, in years."""
    natural: NaturalSvi
    """Its natural parameters: Gatheral and Jacquier (2014), eq. 3.2."""
    jump_wings: JumpWingsSvi
    """Its jump-wings parameters (their eq. 3.5), which change little from one expiry to the
    next."""
