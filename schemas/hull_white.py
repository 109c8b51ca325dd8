"""Hull and White's stochastic vol: what to fit, and the model document."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.common import Correlation, CorrelationBounds, Request
from schemas.heston import Size, SizeBounds
from schemas.surface_models import SurfaceDocument, SurfaceSpec

Variance = Annotated[float, Field(ge=1e-15, le=1e4, allow_inf_nan=False)]
Rate = Annotated[float, Field(ge=-1e4, le=1e4, allow_inf_nan=False)]
Method = Literal["pde", "mixing"]


class HullWhiteParams(Request):
    """dF = sqrt(v) F dW, dv = mu v dt + xi v dZ, dW dZ = rho dt."""

    v0: Variance
    """Today's variance, per year: 0.04 is a vol of 20%."""
    mu: Rate
    """The variance's rate of growth, in decimals a year."""
    xi: Size
    """The lognormal vol of the variance, in decimals per root year."""
    rho: Correlation
    """The correlation of the forward with its variance, between -1 and 1."""


class HullWhiteValues(Request):
    """Values for any of Hull and White's parameters."""

    v0: Variance | None = None
    """Today's variance, per year: 0.04 is a vol of 20%."""
    mu: Rate | None = None
    """The variance's rate of growth, in decimals a year."""
    xi: Size | None = None
    """The lognormal vol of the variance, in decimals per root year."""
    rho: Correlation | None = None
    """The correlation of the forward with its variance, between -1 and 1."""


class HullWhiteBounds(Request):
    """Each is `[lower, upper]`; null keeps the default at that end."""

    v0: SizeBounds = None
    """The lowest and highest `v0` to fit, in its own unit."""
    mu: tuple[Rate | None, Rate | None] | None = None
    """The lowest and highest `mu` to fit, in its own unit."""
    xi: SizeBounds = None
    """The lowest and highest `xi` to fit, in its own unit."""
    rho: CorrelationBounds = None
    """The lowest and highest `rho` to fit, in its own unit."""


class HullWhiteSpec(SurfaceSpec):
    """A request to fit Hull and White's lognormal variance to a whole surface."""

    type: Literal["hull_white"]
    method: Method | None = None
    """`pde`, the default, takes any correlation. `mixing` holds it at 0."""
    fixed: HullWhiteValues | None = None
    """Parameters to hold at these values. The others are fitted."""
    initial: HullWhiteValues | None = None
    """One more starting point to try. None is needed."""
    bounds: HullWhiteBounds | None = None
    """Limits on the fitted parameters, in place of the defaults that /v1/models lists."""


class HullWhiteDocument(SurfaceDocument):
    """A Hull-White stochastic vol surface, which prices any expiry."""

    type: Literal["hull_white"]
    method: Method | None = None
    """How it is priced: `pde`, the default, takes any correlation, and `mixing` only 0."""
    params: HullWhiteParams
    """The model's parameters."""
