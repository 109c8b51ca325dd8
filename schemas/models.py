"""All model types together, and the catalogue that describes them."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.common import Reply
from schemas.heston import HestonDocument, HestonSpec
from schemas.local_vol import LocalVolDocument, LocalVolSpec
from schemas.sabr import SabrDocument, SabrSpec

_BY_TYPE = Field(discriminator="type")
ModelSpec = Annotated[SabrSpec | HestonSpec | LocalVolSpec, _BY_TYPE]
SurfaceModel = Annotated[HestonDocument | LocalVolDocument, _BY_TYPE]
ModelDocument = Annotated[SabrDocument | HestonDocument | LocalVolDocument, _BY_TYPE]


class MethodInfo(Reply):
    name: str
    description: str
    arbitrage_free: bool


class ParameterInfo(Reply):
    name: str
    description: str
    bounds: list[float | None]
    """The default `[lower, upper]` of a fit; null where there is no fixed limit."""


class ModelInfo(Reply):
    type: str
    description: str
    fits: Literal["each_smile", "surface"]
    default_method: str | None
    methods: list[MethodInfo]
    parameters: list[ParameterInfo]


class Catalogue(Reply):
    models: list[ModelInfo]
