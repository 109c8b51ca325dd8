"""Every model type, by the name that requests use."""

from typing import Any

from app.models.base import ModelType
from app.models.heston import Heston
from app.models.local_vol import LocalVol
from app.models.sabr import Sabr

MODEL_TYPES: dict[str, ModelType[Any, Any]] = {
    kind.info["type"]: kind for kind in (Sabr(), Heston(), LocalVol())
}
