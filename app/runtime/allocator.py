"""The C allocator, tuned for a process that builds one reply of megabytes after another."""

import ctypes
import platform

# The names of two settings of glibc's `mallopt`.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
KEPT_BYTES, LARGEST_REUSED_BLOCK = 32 * 2**20, 8 * 2**20


def keep_freed_memory() -> None:
    """Reuse some freed memory. To fetch it from the system again took a tenth of a cube's time."""
    if platform.libc_ver()[0] == "glibc":
        library = ctypes.CDLL(None)
        library.mallopt(_M_TRIM_THRESHOLD, KEPT_BYTES)
        library.mallopt(_M_MMAP_THRESHOLD, LARGEST_REUSED_BLOCK)
