"""Every model type, by the name that requests use."""

from typing import Any

from app.models.base import ModelType
from app.models.sabr import Sabr

MODEL_TYPES: dict[str, ModelType[Any, Any]] = {kind.info["type"]: kind for kind in (Sabr(),)}
