"""The `kernel` decorator: numba compilation with a disk cache that cannot go stale.

Numba keys its cache on the kernel's own file, so it misses an edit to a callee or a constant in
another one. Here each module's cache folder is named after a digest of that module and of every
`pricing` module it imports, directly or not.
"""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import binding
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Complexes = NDArray[np.complex128]
Flags = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_PACKAGE = Path(__file__).parent
KERNEL_PACKAGE = __name__.rpartition(".")[0]  # a wheel has it inside `smilecal`
_IMPORT = re.compile(rf"^from {KERNEL_PACKAGE}\.([\w.]+) import", re.MULTILINE)
_numba_config: Any = numba.config


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use. Division by zero gives inf or NaN, as in numpy."""
    return _compile(function)


def lean_kernel(function: _Function) -> _Function:
    """A kernel that creates and returns no arrays, and so need not count references to them.

    The counting is atomic, and was two thirds of the time of a formula fit.
    """
    return _compile(function, _nrt=False)


def inline_kernel(function: _Function) -> _Function:
    """A lean kernel that is always inlined: for short ones that take a tuple of many arrays."""
    return _compile(function, _nrt=False, forceinline=True)


def _compile(function: _Function, **options: Any) -> _Function:
    folder = _cache_folder(Path(function.__code__.co_filename))
    # Numba reads the setting while it decorates, so the caller's own kernels keep their folder.
    callers_folder, _numba_config.CACHE_DIR = _numba_config.CACHE_DIR, str(folder)
    try:
        compile_lazily = numba.njit(
            cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options
        )
        return cast(_Function, compile_lazily(function))
    finally:
        _numba_config.CACHE_DIR = callers_folder


def floats(values: object) -> Floats:
    """A fresh, writable, contiguous vector: the one array type that kernels are compiled for."""
    return np.array(values, dtype=np.float64, ndmin=1)


@cache
def cache_root() -> Path:
    """The first usable of $SMILECAL_CACHE_DIR, the user's cache folder and a temporary one."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    user_cache = user_cache or os.path.expanduser("~/.cache")
    for choice in (os.environ.get("SMILECAL_CACHE_DIR"), os.path.join(user_cache, "smilecal")):
        if choice and not choice.startswith("~") and _is_writable(Path(choice)):
            return Path(choice)
    # The cache holds code that we run, so a folder that others could write to will not do.
    if hasattr(os, "getuid"):
        shared = Path(tempfile.gettempdir()) / f"smilecal-{os.getuid()}"
        if _is_writable(shared) and shared.lstat().st_uid == os.getuid():
            shared.chmod(0o700)
            return shared
    return Path(tempfile.mkdtemp(prefix="smilecal-"))


def compiled_marker() -> Path:
    """A file whose presence says that this code was compiled for this numba and processor."""
    processor = _numba_config.CPU_NAME or binding.get_host_cpu_features().flatten()
    target = f"{_PACKAGE} {numba.__version__} {processor} {os.__file__}"
    return cache_root() / f"compiled-{_digest(_PACKAGE.rglob('*.py'), salt=target)}"


@cache
def _cache_folder(source: Path) -> Path:
    return cache_root() / f"{source.stem}-{_digest(_with_imports(source))}"


@cache
def _with_imports(source: Path) -> frozenset[Path]:
    names = _IMPORT.findall(source.read_text(encoding="utf-8"))
    imported = (_PACKAGE.joinpath(*name.split(".")).with_suffix(".py") for name in names)
    return frozenset({source}).union(*map(_with_imports, imported))


def _digest(sources: Iterable[Path], salt: str = "") -> str:
    digest = hashlib.sha256(salt.encode())
    for source in sorted(sources):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
