"""Every model type, by the name that requests use."""

from typing import Any

from app.adapters.dynamic_sabr import DynamicSabr
from app.adapters.heston import Heston
from app.adapters.hull_white import HullWhite
from app.adapters.local_vol import LocalVol
from app.adapters.model_type import ModelType
from app.adapters.sabr import CEV, SABR
from app.adapters.sabr_cube import CUBE
from app.adapters.svi import Svi
from schemas.models import Catalogue

MODEL_TYPES: dict[str, ModelType[Any, Any]] = {
    kind.info["type"]: kind
    for kind in (SABR, CEV, Heston(), LocalVol(), DynamicSabr(), HullWhite(), Svi(), CUBE)
}


def catalogue() -> Catalogue:
    """Describe every model type, for the reply to `GET /v1/models`."""
    return {"models": [kind.info for kind in MODEL_TYPES.values()]}
