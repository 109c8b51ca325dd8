"""All model types together, and the catalogue that describes them."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.cev import CevDocument, CevSpec
from schemas.common import Reply
from schemas.dynamic_sabr import DynamicSabrDocument, DynamicSabrSpec
from schemas.heston import HestonDocument, HestonSpec
from schemas.hull_white import HullWhiteDocument, HullWhiteSpec
from schemas.local_vol import LocalVolDocument, LocalVolSpec
from schemas.sabr import SabrDocument, SabrSpec
from schemas.sabr_cube import CubeDocument, CubeSpec
from schemas.svi import SviDocument, SviSpec

_BY_TYPE = Field(discriminator="type")
_Surfaces = (
    HestonDocument | LocalVolDocument | DynamicSabrDocument | HullWhiteDocument | SviDocument
)
ModelSpec = Annotated[
    SabrSpec
    | CevSpec
    | HestonSpec
    | LocalVolSpec
    | DynamicSabrSpec
    | HullWhiteSpec
    | SviSpec
    | CubeSpec,
    _BY_TYPE,
]
SurfaceModel = Annotated[_Surfaces, _BY_TYPE]
# That of one underlying. A cube has many, so only the routes that can name a swap take it.
ModelDocument = Annotated[SabrDocument | CevDocument | _Surfaces, _BY_TYPE]
PricedDocument = Annotated[SabrDocument | CevDocument | _Surfaces | CubeDocument, _BY_TYPE]


class MethodInfo(Reply):
    """One way to price a model type."""

    name: str
    """The value to give as `method`."""
    description: str
    """What it is, in words."""
    arbitrage_free: bool
    """Whether its prices never hold arbitrage."""


class ParameterInfo(Reply):
    """One parameter of a model type."""

    name: str
    """Its name in documents, and in `fixed`, `initial` and `bounds`."""
    description: str
    """What it means, in words."""
    bounds: list[float | None]
    """The default `[lower, upper]` of a fit; null where there is no fixed limit."""


class ModelInfo(Reply):
    """One model type, with its methods and parameters."""

    type: str
    """The value to give as a model's `type`."""
    description: str
    """What the model is, in words."""
    fits: Literal["each_smile", "surface", "cube"]
    """Whether a calibration gives a result for each smile, or one for them all."""
    default_method: str | None
    """The method that is used if none is given; null if there is no choice."""
    methods: list[MethodInfo]
    """The ways in which it can be priced."""
    parameters: list[ParameterInfo]
    """Its parameters, with their default bounds."""


class Catalogue(Reply):
    """Every model type that the service can fit and price."""

    models: list[ModelInfo]
    """One for each model type."""
