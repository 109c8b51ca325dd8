"""The C allocator, tuned for a process that builds one reply of megabytes after another.

Only glibc's has these controls. With any other, the functions here do nothing.
"""

import ctypes
import platform
from functools import cache

KEPT_BYTES, LARGEST_REUSED_BLOCK = 32 * 2**20, 8 * 2**20
# The names of two settings of `mallopt`.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def keep_freed_memory() -> None:
    """Reuse some freed memory. To fetch it from the system again took a tenth of a cube's time."""
    if library := _glibc():
        library.mallopt(_M_TRIM_THRESHOLD, KEPT_BYTES)
        library.mallopt(_M_MMAP_THRESHOLD, LARGEST_REUSED_BLOCK)


def return_freed_memory() -> None:
    """Give the system what is free. Unasked, glibc keeps all that lies below one block in use."""
    if library := _glibc():
        library.malloc_trim(0)


@cache
def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
