"""All model types together, and the catalogue that describes them."""

from typing import Literal

from schemas.common import Reply
from schemas.sabr import SabrDocument, SabrSpec

ModelSpec = SabrSpec
ModelDocument = SabrDocument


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
