"""The instruction set that kernels are compiled for.

It is the host's own, unless the cache was filled elsewhere, as a container image's is. Then it is
the best of the portable sets in that cache that the host can run.
"""

import os
from functools import cache
from typing import Any

import numba
from llvmlite import binding

from pricing.compiled.store import digest, manifest_name, read_entry

# Best first, each with what it needs of the host. The first is the x86-64 psABI's level 3.
PORTABLE = {
    "x86-64-v3": ("avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"),
    "generic": (),
}
_numba_config: Any = numba.config


def runnable_here() -> list[str]:
    """List the portable instruction sets that this host can run, best first."""
    features = _host_features()
    return [name for name, needs in PORTABLE.items() if all(map(features.get, needs))]


def environment_for(processor: str) -> dict[str, str]:
    """Return the variables that make a new process compile for a portable instruction set."""
    return {"NUMBA_CPU_NAME": processor, "NUMBA_CPU_FEATURES": ""}


@cache
def chosen_processor() -> str:
    """Choose the instruction set, and return its name. It must precede the first kernel."""
    if name := _numba_config.CPU_NAME:
        features = _numba_config.CPU_FEATURES
        return str(name) if features == "" else _with_features(name, features)
    own = _with_features(binding.get_host_cpu_name(), None)
    if read_entry(manifest_name(own)) is None:
        for name in runnable_here():
            if read_entry(manifest_name(name)) is not None:
                os.environ.update(environment_for(name))
                _numba_config.reload_config()
                return name
    return own


def _with_features(name: str, features: str | None) -> str:
    listed = str(sorted(_host_features().items())) if features is None else features
    return f"{name}-{digest([listed.encode()])[:8]}"


def _host_features() -> dict[str, bool]:
    try:
        return dict(binding.get_host_cpu_features())
    except RuntimeError:  # LLVM cannot tell on every platform
        return {}
