"""Settings for glibc's allocator, for the command's own process and its Dask workers."""

import ctypes
import sys
from functools import cache

from urbanlas.core.threads import thread_count

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8
_THREADS_IN_AN_ARENA = 4


@cache
def keep_freed_memory() -> None:
    """Have temporary arrays reuse each other's memory, where glibc would fetch fresh pages for each.

    With another C library this does nothing.
    """
    if library := _glibc():
        library.mallopt(_MMAP_THRESHOLD, 32 << 20)  # The most that it allows.
        library.mallopt(_TRIM_THRESHOLD, 128 << 20)
        library.mallopt(_ARENA_MAX, -(-thread_count() // _THREADS_IN_AN_ARENA))


def release_freed_memory() -> None:
    """Hand back the gaps that temporary arrays have left, which are too small for a new dimension.

    In a host's process, where `keep_freed_memory` was never called, this does nothing.
    """
    if keep_freed_memory.cache_info().currsize and (library := _glibc()):
        library.malloc_trim(0)


@cache
def _glibc() -> ctypes.CDLL | None:
    library = ctypes.CDLL(None) if sys.platform == "linux" else None
    return library if hasattr(library, "gnu_get_libc_version") else None
