"""Dynamic SABR: what to fit, and the model document."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.common import (
    Correlation,
    CorrelationBounds,
    NonNegative,
    Positive,
    Request,
)
from schemas.heston import Size, SizeBounds
from schemas.surface_models import Slice, Slices, SurfaceDocument, SurfaceSpec

UnitBeta = Annotated[float, Field(ge=0.0, le=1.0, allow_inf_nan=False)]
Method = Literal["pde", "two_factor", "effective_medium"]


class DynamicSabrSlice(Slice):
    """Dynamic SABR's parameters over one period."""

    alpha: Positive
    """The level of the vol, in units of F^(1 - beta) per root year, for the forward F at this
    slice's expiry."""
    rho: Correlation
    """The correlation of the forward with its vol, between -1 and 1."""
    nu: NonNegative
    """The vol of vol, in decimals per root year."""


class DynamicSabrParams(Request):
    """dF = alpha(t) A F^beta dW, dA = nu(t) A dZ, dW dZ = rho(t) dt, A(0) = 1."""

    beta: UnitBeta
    """The backbone's exponent, from 0 (normal) to 1 (lognormal)."""
    slices: Slices[DynamicSabrSlice]
    """The parameters of each period, by increasing expiry."""


class DynamicSabrValues(Request):
    """Values for any of the parameters, which hold for every slice."""

    alpha: Positive | None = None
    """The level of the vol, in units of F^(1 - beta) per root year."""
    rho: Correlation | None = None
    """The correlation of the forward with its vol, between -1 and 1."""
    nu: Size | None = None
    """The vol of vol, in decimals per root year."""


class DynamicSabrFixed(DynamicSabrValues):
    """Values at which to hold any of the parameters, in every slice."""

    beta: UnitBeta | None = None
    """The backbone's exponent, from 0 to 1. It is always held, at 1 unless given."""


class DynamicSabrBounds(Request):
    """Each is `[lower, upper]`, for every slice; null keeps the default at that end."""

    alpha: tuple[NonNegative | None, Positive | None] | None = None
    """The lowest and highest `alpha` to fit, in its own unit."""
    rho: CorrelationBounds = None
    """The lowest and highest `rho` to fit, in its own unit."""
    nu: SizeBounds = None
    """The lowest and highest `nu` to fit, in its own unit."""


class DynamicSabrSpec(SurfaceSpec):
    """SABR with an alpha, rho and nu for each slice of time, fitted to a whole surface."""

    type: Literal["dynamic_sabr"]
    method: Method | None = None
    """`pde`, the default, is free of arbitrage in strike and in time. So is `two_factor`, which
    is slower and has the prices that a simulation gives."""
    fixed: DynamicSabrFixed | None = None
    """Parameters to hold at these values. The others are fitted."""
    initial: DynamicSabrValues | None = None
    """One more starting point to try. None is needed."""
    bounds: DynamicSabrBounds | None = None
    """Limits on the fitted parameters, in place of the defaults that /v1/models lists."""


class DynamicSabrDocument(SurfaceDocument):
    """A dynamic SABR surface, which prices any expiry."""

    type: Literal["dynamic_sabr"]
    method: Method | None = None
    """How it is priced; `pde` if absent. Parameters belong to the method that they were fitted
    with."""
    params: DynamicSabrParams
    """The model's parameters."""
