"""Heston: what to fit, and the model document."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.common import Correlation, CorrelationBound, Reply, Request
from schemas.surface_models import SurfaceDocument, SurfaceSpec

Size = Annotated[float, Field(ge=0.0, le=1e4, allow_inf_nan=False)]
SizeBounds = tuple[Size | None, Size | None] | None


class HestonParams(Request):
    """dF = sqrt(v) F dW, dv = kappa (theta - v) dt + sigma sqrt(v) dZ, dW dZ = rho dt."""

    v0: Size
    kappa: Size
    theta: Size
    sigma: Size
    rho: Correlation


class HestonValues(Request):
    v0: Size | None = None
    kappa: Size | None = None
    theta: Size | None = None
    sigma: Size | None = None
    rho: Correlation | None = None


class HestonBounds(Request):
    """Each is `[lower, upper]`; null keeps the default at that end."""

    v0: SizeBounds = None
    kappa: SizeBounds = None
    theta: SizeBounds = None
    sigma: SizeBounds = None
    rho: tuple[CorrelationBound | None, CorrelationBound | None] | None = None


class HestonSpec(SurfaceSpec):
    type: Literal["heston"]
    method: None = None
    fixed: HestonValues | None = None
    initial: HestonValues | None = None
    """One more starting point to try. None is needed."""
    bounds: HestonBounds | None = None
    enforce_feller: bool = False
    """Keep 2 kappa theta at least sigma^2, so that the variance never reaches zero."""


class HestonDocument(SurfaceDocument):
    type: Literal["heston"]
    method: None = None
    params: HestonParams


class Feller(Reply):
    ratio: float | None
    """2 kappa theta / sigma^2; null when sigma is 0."""
    satisfied: bool
