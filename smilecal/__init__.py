"""Calibrate smile models, and get parameters, arbitrage-free densities and greeks.

    fit = smilecal.calibrate(chain, "local_vol", valuation_date="2030-06-28")
    fit.model.greeks([95, 100], expiry=0.5)
    fit.model.density(expiry=0.5).quantile(0.05)

This is a thin face on the service's own tasks, which run in this process or, with `url=`, on a
server. The names in `__all__` are the whole public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from smilecal._calibrating import calibrate
    from smilecal._caps import Caps, strip_caps
    from smilecal._density import Density
    from smilecal._fit import Fit
    from smilecal._model import Model, load
    from smilecal._results import Cms, Exotic, Risk
    from smilecal._service import Client, SmilecalError, SmilecalWarning, connect

__all__ = [
    "Caps",
    "Client",
    "Cms",
    "Density",
    "Exotic",
    "Fit",
    "Model",
    "Risk",
    "SmilecalError",
    "SmilecalWarning",
    "calibrate",
    "connect",
    "load",
    "strip_caps",
]

# Each name loads on first use, so that importing is instant and a client never loads pandas.
_HOMES = {
    "calibrate": "_calibrating",
    **dict.fromkeys(["Caps", "strip_caps"], "_caps"),
    "Density": "_density",
    "Fit": "_fit",
    **dict.fromkeys(["Model", "load"], "_model"),
    **dict.fromkeys(["Cms", "Exotic", "Risk"], "_results"),
    **dict.fromkeys(["Client", "SmilecalError", "SmilecalWarning", "connect"], "_service"),
}

if not TYPE_CHECKING:  # or a type checker would accept any misspelt name

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version(__name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from app.runtime.garbage import not_collecting

        with not_collecting():
            return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
