"""Heston: what to fit, and the model document."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.common import Correlation, CorrelationBounds, Reply, Request
from schemas.surface_models import SurfaceDocument, SurfaceSpec

Size = Annotated[float, Field(ge=0.0, le=1e4, allow_inf_nan=False)]
SizeBounds = tuple[Size | None, Size | None] | None


class HestonParams(Request):
    """dF = sqrt(v) F dW, dv = kappa (theta - v) dt + sigma sqrt(v) dZ, dW dZ = rho dt."""

    v0: Size
    """Today's variance, per year: 0.04 is a vol of 20%."""
    kappa: Size
    """The speed at which the variance reverts, per year."""
    theta: Size
    """The variance to which it reverts, per year."""
    sigma: Size
    """The vol of the variance: it multiplies sqrt(v) dZ."""
    rho: Correlation
    """The correlation of the forward with its variance, between -1 and 1."""


class HestonValues(Request):
    """Values for any of Heston's parameters."""

    v0: Size | None = None
    """Today's variance, per year: 0.04 is a vol of 20%."""
    kappa: Size | None = None
    """The speed at which the variance reverts, per year."""
    theta: Size | None = None
    """The variance to which it reverts, per year."""
    sigma: Size | None = None
    """The vol of the variance: it multiplies sqrt(v) dZ."""
    rho: Correlation | None = None
    """The correlation of the forward with its variance, between -1 and 1."""


class HestonBounds(Request):
    """Each is `[lower, upper]`; null keeps the default at that end."""

    v0: SizeBounds = None
    """The lowest and highest `v0` to fit, in its own unit."""
    kappa: SizeBounds = None
    """The lowest and highest `kappa` to fit, in its own unit."""
    theta: SizeBounds = None
    """The lowest and highest `theta` to fit, in its own unit."""
    sigma: SizeBounds = None
    """The lowest and highest `sigma` to fit, in its own unit."""
    rho: CorrelationBounds = None
    """The lowest and highest `rho` to fit, in its own unit."""


class HestonSpec(SurfaceSpec):
    """A request to fit Heston's model to a whole surface."""

    type: Literal["heston"]
    method: None = None
    """This model has one method, so only null is taken."""
    fixed: HestonValues | None = None
    """Parameters to hold at these values. The others are fitted."""
    initial: HestonValues | None = None
    """One more starting point to try. None is needed."""
    bounds: HestonBounds | None = None
    """Limits on the fitted parameters, in place of the defaults that /v1/models lists."""
    enforce_feller: bool = False
    """Keep 2 kappa theta at least sigma^2, so that the variance never reaches zero."""


class HestonDocument(SurfaceDocument):
    """A Heston surface, which prices any expiry."""

    type: Literal["heston"]
    method: None = None
    """This model has one method, so only null is taken."""
    params: HestonParams
    """The model's parameters."""


class Feller(Reply):
    """Feller's condition, under which Heston's variance never reaches zero."""

    ratio: float | None
    """2 kappa theta / sigma^2; null when sigma is 0."""
    satisfied: bool
    """Whether the ratio is at least 1. Prices are right either way."""
