"""Tunes glibc's allocator for a worker. With another C library it does nothing.

A busy worker frees and takes buffers of megabytes all the time. Left alone, glibc hands them back
only to fault them in again, and yet keeps what lies between live ones for good.
"""

import ctypes

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # from malloc.h
_LIBC = ctypes.CDLL(None)
_IS_GLIBC = hasattr(_LIBC, "gnu_get_libc_version")


def keep_freed_memory() -> None:
    """Call it before any thread starts."""
    if _IS_GLIBC:
        _LIBC.mallopt(_ARENA_MAX, 1)  # trimming cannot shrink the arenas of other threads
        _LIBC.mallopt(_MMAP_THRESHOLD, 32 * 2**20)
        _LIBC.mallopt(_TRIM_THRESHOLD, 256 * 2**20)


def release_freed_memory() -> None:
    if _IS_GLIBC:
        _LIBC.malloc_trim(0)
