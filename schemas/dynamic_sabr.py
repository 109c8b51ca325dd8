"""Dynamic SABR: what to fit, and the model document."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.common import Correlation, CorrelationBound, NonNegative, Positive, Request
from schemas.heston import Size, SizeBounds
from schemas.surface_models import Slice, Slices, SurfaceDocument, SurfaceSpec

UnitBeta = Annotated[float, Field(ge=0.0, le=1.0, allow_inf_nan=False)]
Method = Literal["pde", "two_factor", "effective_medium"]


class DynamicSabrSlice(Slice):
    alpha: Positive
    """In units of F^(1 - beta), for the forward F at this slice's expiry."""
    rho: Correlation
    nu: NonNegative


class DynamicSabrParams(Request):
    """dF = alpha(t) A F^beta dW, dA = nu(t) A dZ, dW dZ = rho(t) dt, A(0) = 1."""

    beta: UnitBeta
    slices: Slices[DynamicSabrSlice]


class DynamicSabrValues(Request):
    """For every slice."""

    alpha: Positive | None = None
    rho: Correlation | None = None
    nu: Size | None = None


class DynamicSabrFixed(DynamicSabrValues):
    beta: UnitBeta | None = None
    """It is always held, at 1 unless given."""


class DynamicSabrBounds(Request):
    """Each is `[lower, upper]`, for every slice; null keeps the default at that end."""

    alpha: tuple[NonNegative | None, Positive | None] | None = None
    rho: tuple[CorrelationBound | None, CorrelationBound | None] | None = None
    nu: SizeBounds = None


class DynamicSabrSpec(SurfaceSpec):
    """SABR with an alpha, rho and nu for each slice of time, fitted to a whole surface."""

    type: Literal["dynamic_sabr"]
    method: Method | None = None
    """`pde`, the default, is free of arbitrage in strike and in time. So is `two_factor`, which
    is slower and has the prices that a simulation gives."""
    fixed: DynamicSabrFixed | None = None
    initial: DynamicSabrValues | None = None
    """One more starting point to try. None is needed."""
    bounds: DynamicSabrBounds | None = None


class DynamicSabrDocument(SurfaceDocument):
    """A dynamic SABR surface, which prices any expiry."""

    type: Literal["dynamic_sabr"]
    method: Method | None = None
    params: DynamicSabrParams
