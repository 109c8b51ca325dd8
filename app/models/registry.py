"""Every model type, by the name that requests use."""

from typing import Any

from app.models.base import ModelType
from app.models.dynamic_sabr import DynamicSabr
from app.models.heston import Heston
from app.models.hull_white import HullWhite
from app.models.local_vol import LocalVol
from app.models.sabr import CEV, SABR
from app.models.svi import Svi

MODEL_TYPES: dict[str, ModelType[Any, Any]] = {
    kind.info["type"]: kind
    for kind in (SABR, CEV, Heston(), LocalVol(), DynamicSabr(), HullWhite(), Svi())
}
