"""How a Python function becomes machine code."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import event
from numba.extending import register_jitable

from xvalib.kernels.listeners import listeners

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-adds only: the other fast-math flags would hide a NaN or reorder a sum.
OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}
TILE = 128  # paths worked on at a time where a kernel rereads its rows, so that they stay in cache


@cache
def _cache_folder() -> str:
    """Return a folder for this version of the source: numba does not notice an edit to a function that is called."""
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    return str(platformdirs.user_cache_path("xva") / "kernels" / digest.hexdigest()[:16])


class _Compilations(event.Listener):
    """A count of compilations, which it reports to the listeners. Numba sends no event for what it loads from disk."""

    begun = ended = 0

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].targetoptions.get("nogil"):  # or else it is a part of a kernel
            self.begun += 1
            self._tell()

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"].targetoptions.get("nogil"):
            self.ended += 1
            self._tell()

    def _tell(self) -> None:
        for listener in tuple(listeners):
            listener(self.ended, self.begun)


event.register("numba:compile", _Compilations())


def inline(function: Function) -> Function:
    """Return the function as an inlined part of a kernel. A call would stop the loop around it from vectorising."""
    return cast(Function, register_jitable(forceinline=True, **OPTIONS)(function))


def compiled(function: Function) -> Function:
    """Return the function compiled for the CPU at its first call, kept on disk, and run without the GIL."""
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _cache_folder()
    try:
        return cast(Function, numba.njit(nogil=True, cache=True, **OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = usual


class Kernel:
    """A loop over a span of paths, which any back end can launch."""

    def __init__(self, source: Callable[..., None]) -> None:
        self.source = inline(source)
        self.on_cpu = compiled(source)


@inline
def span(start: int, stop: int) -> range:
    """Return an unsigned range, whose indices need no test for a negative one, which would stop vectorisation."""
    return range(numba.uint64(start), numba.uint64(stop))
