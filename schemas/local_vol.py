"""Local vol: what to fit, and the model document."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from schemas.common import Request, check_increasing, check_one_each
from schemas.limits import SLICE_POINTS, Many
from schemas.surface_models import Slice, Slices, SurfaceDocument, SurfaceSpec


class LocalVolSlice(Slice):
    """The local vol up to one expiry: linear between its points and flat outside them."""

    log_moneyness: Annotated[
        Many[Annotated[float, Field(ge=-700.0, le=700.0)]],
        Field(min_length=1, max_length=SLICE_POINTS),
    ]
    """The points, as log(S / F(t)) for the underlying S and its forward F. They increase."""
    vols: Many[Annotated[float, Field(ge=1e-8, le=1e4)]]
    """The lognormal local vol at each point, in decimals."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        check_increasing(self.log_moneyness, "log_moneyness")
        check_one_each(self.vols, "vols", len(self.log_moneyness), "log_moneyness")
        return self


class LocalVolParams(Request):
    """The slices of a local vol surface, by increasing expiry."""

    slices: Slices[LocalVolSlice]
    """The parameters of each period, by increasing expiry."""


class LocalVolSpec(SurfaceSpec):
    """A request to fit a local vol surface."""

    type: Literal["local_vol"]
    method: None = None
    """This model has one method, so only null is taken."""
    smoothing: Annotated[float, Field(ge=0.0, le=1e9)] | None = None
    """A multiple of the noise found in the quotes: 0 fits as closely as it can, 10 is smoother."""


class LocalVolDocument(SurfaceDocument):
    """A local vol surface."""

    type: Literal["local_vol"]
    method: None = None
    """This model has one method, so only null is taken."""
    params: LocalVolParams
    """The model's parameters."""
    dividend_model: Literal["cash", "proportional"] | None = None
    """On an ex-date the share drops by the amount (`cash`, the default), or by that times the share
    over its forward."""
