"""Every model type, by the name that requests use.

Each imports its code when first asked for, so that a single call loads no other model's.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any

from app.adapters.model_type import ModelType
from app.adapters.sabr import CEV, SABR
from schemas.models import Catalogue

_AnyType = ModelType[Any, Any]


def _heston() -> _AnyType:
    from app.adapters.heston import Heston

    return Heston()


def _local_vol() -> _AnyType:
    from app.adapters.local_vol import LocalVol

    return LocalVol()


def _dynamic_sabr() -> _AnyType:
    from app.adapters.dynamic_sabr import DynamicSabr

    return DynamicSabr()


def _hull_white() -> _AnyType:
    from app.adapters.hull_white import HullWhite

    return HullWhite()


def _svi() -> _AnyType:
    from app.adapters.svi import Svi

    return Svi()


def _sabr_cube() -> _AnyType:
    from app.adapters.sabr_cube import CUBE

    return CUBE


class _LoadedOnUse(Mapping[str, _AnyType]):
    def __init__(self, **loaders: Callable[[], _AnyType]) -> None:
        self._loaders = {name: cache(load) for name, load in loaders.items()}

    def __getitem__(self, name: str) -> _AnyType:
        return self._loaders[name]()

    def __iter__(self) -> Iterator[str]:
        return iter(self._loaders)

    def __len__(self) -> int:
        return len(self._loaders)


MODEL_TYPES: Mapping[str, _AnyType] = _LoadedOnUse(
    sabr=lambda: SABR,
    cev=lambda: CEV,
    heston=_heston,
    local_vol=_local_vol,
    dynamic_sabr=_dynamic_sabr,
    hull_white=_hull_white,
    svi=_svi,
    sabr_cube=_sabr_cube,
)


def catalogue() -> Catalogue:
    """Describe every model type, for the reply to `GET /v1/models`."""
    return {"models": [kind.info for kind in MODEL_TYPES.values()]}
