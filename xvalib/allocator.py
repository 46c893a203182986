"""How the command's own process, and its workers, manage their memory."""

import ctypes
import gc
import platform
from collections.abc import Iterator
from contextlib import contextmanager

_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -2, -3, -8  # glibc's names for them


def keep_freed_memory() -> None:
    """Keep freed pages: glibc would hand back those of each block, only to fault them in again for the next."""
    if library := _glibc():
        library.mallopt(_MMAP_THRESHOLD, 32 * 2**20)
        library.mallopt(_TRIM_THRESHOLD, 128 * 2**20)
        library.mallopt(_TOP_PAD, 64 * 2**20)
        library.mallopt(_ARENA_MAX, 1)  # for all threads: they allocate under the interpreter's lock anyway


def release_freed_memory() -> None:
    """Hand the freed pages back to the system, after work whose memory the next stage would not reuse."""
    if library := _glibc():
        library.malloc_trim(0)


def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause Python's cycle collector, which would walk a large book again and again while that is being built."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
