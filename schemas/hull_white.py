"""Hull and White's stochastic vol: what to fit, and the model document."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.common import Correlation, CorrelationBound, Request
from schemas.heston import Size, SizeBounds
from schemas.surface_models import SurfaceDocument, SurfaceSpec

Variance = Annotated[float, Field(ge=1e-15, le=1e4, allow_inf_nan=False)]
Rate = Annotated[float, Field(ge=-1e4, le=1e4, allow_inf_nan=False)]
Method = Literal["pde", "mixing"]


class HullWhiteParams(Request):
    """dF = sqrt(v) F dW, dv = mu v dt + xi v dZ, dW dZ = rho dt."""

    v0: Variance
    mu: Rate
    xi: Size
    rho: Correlation


class HullWhiteValues(Request):
    v0: Variance | None = None
    mu: Rate | None = None
    xi: Size | None = None
    rho: Correlation | None = None


class HullWhiteBounds(Request):
    """Each is `[lower, upper]`; null keeps the default at that end."""

    v0: SizeBounds = None
    mu: tuple[Rate | None, Rate | None] | None = None
    xi: SizeBounds = None
    rho: tuple[CorrelationBound | None, CorrelationBound | None] | None = None


class HullWhiteSpec(SurfaceSpec):
    type: Literal["hull_white"]
    method: Method | None = None
    """`pde`, the default, takes any correlation. `mixing` holds it at 0."""
    fixed: HullWhiteValues | None = None
    initial: HullWhiteValues | None = None
    """One more starting point to try. None is needed."""
    bounds: HullWhiteBounds | None = None


class HullWhiteDocument(SurfaceDocument):
    type: Literal["hull_white"]
    method: Method | None = None
    params: HullWhiteParams
