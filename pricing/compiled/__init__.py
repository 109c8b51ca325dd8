"""The `kernel` decorators: numba compilation, with a disk cache that cannot go stale.

`store` keeps the files, `dispatchers` joins them to numba, and `processors` chooses the instruction
set. Every kernel's cache key covers this file, so an edit here recompiles them all.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from pricing.compiled.dispatchers import make_kernel

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Complexes = NDArray[np.complex128]
Flags = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use. Division by zero gives inf or NaN, as in numpy."""
    return _compile(function)


def lean_kernel(function: _Function) -> _Function:
    """Make a kernel that creates and returns no arrays, and so need not count references to them.

    The counting is atomic, and was two thirds of the time of a formula fit.
    """
    return _compile(function, _nrt=False)


def inline_kernel(function: _Function) -> _Function:
    """Make a lean kernel that is always inlined: for short ones that take a tuple of arrays."""
    return _compile(function, _nrt=False, forceinline=True)


def _compile(function: _Function, **options: Any) -> _Function:
    options |= {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(_Function, make_kernel(function, options))


def floats(values: object) -> Floats:
    """Make a fresh, writable, contiguous vector, which is what kernels are compiled for."""
    return np.array(values, dtype=np.float64, ndmin=1)
