"""The C allocator of the command's own process, and of its workers."""

import ctypes
import platform

_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3  # glibc's names for them


def keep_freed_memory() -> None:
    """Keep freed pages: glibc would hand back those of each block, only to fault them in again for the next."""
    if platform.libc_ver()[0] == "glibc":
        library = ctypes.CDLL(None)
        library.mallopt(_MMAP_THRESHOLD, 32 * 2**20)
        library.mallopt(_TRIM_THRESHOLD, 128 * 2**20)
        library.mallopt(_TOP_PAD, 64 * 2**20)  # a thread's heaps have this size, and only a pad keeps an empty one
