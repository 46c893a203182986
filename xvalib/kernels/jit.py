"""How a Python function becomes machine code. Numba is imported only if some kernel is not yet on disk."""

import logging
import sys
import threading
from collections.abc import Callable, Hashable
from functools import cache, update_wrapper
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
import xxhash

from xvalib.installation import writable_cache
from xvalib.kernels import machine_code
from xvalib.kernels.listeners import listeners

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-adds only: the other fast-math flags would hide a NaN or reorder a sum.
OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}
TILE = 128  # paths worked on at a time where a kernel rereads its rows, so that they stay in cache

_lock = threading.RLock()  # never held while numba compiles, which takes a lock of its own
_unregistered: list[tuple[Callable[..., Any], dict[str, Any]]] = []  # inlined functions, new to numba; their options


@cache
def _cache_folder() -> str | None:
    """Return a folder for this version of the source: numba does not notice an edit to a function that is called.

    It is None if no folder can be written.
    """
    digest = xxhash.xxh3_64(machine_code.compiler_version())
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    if folder := writable_cache("kernels", digest.hexdigest()):
        return str(folder)
    logging.getLogger(__name__).warning(
        "No folder for compiled kernels can be written, so every run compiles them. Name one in NUMBA_CACHE_DIR."
    )
    return None


def compiler() -> Any:
    """Return the module `numba`, which from now on knows every inlined function."""
    import numba
    from numba.extending import register_jitable

    with _lock:
        import_module("xvalib.kernels.vectors")
        _report_compilations()
        while _unregistered:
            function, options = _unregistered.pop()
            register_jitable(forceinline=True, **options)(function)
    return numba


@cache
def _report_compilations() -> None:
    """Tell the listeners of each compilation from now on. Numba sends no event for what it loads from disk."""
    from numba.core import event

    class Compilations(event.Listener):
        begun = ended = 0

        def on_start(self, started: Any) -> None:
            self._count(started, begun=1)

        def on_end(self, ended: Any) -> None:
            self._count(ended, ended=1)

        def _count(self, compilation: Any, begun: int = 0, ended: int = 0) -> None:
            if compilation.data["dispatcher"].targetoptions.get("nogil"):  # or else it is a part of a kernel
                self.begun, self.ended = self.begun + begun, self.ended + ended
                for listener in tuple(listeners):
                    listener(self.ended, self.begun)

    event.register("numba:compile", Compilations())


def inline(function: Function, options: dict[str, Any] = OPTIONS) -> Function:
    """Return the function as an inlined part of a kernel. A call would stop the loop around it from vectorising.

    Call `compiler()` before handing it to numba directly.
    """
    _unregistered.append((function, options))
    if "numba" in sys.modules:
        compiler()
    return function


def inline_sum(function: Function) -> Function:
    """Return the same for one step of a sum, which a loop may then take in vector lanes. Its length fixes the order."""
    return inline(function, OPTIONS | {"fastmath": {"contract", "reassoc"}})


class _Compiled:
    """A function that runs its machine code for the types of its arguments: from disk if it can, or else by numba."""

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self._function, self._dispatcher = function, None
        self._entries: dict[Hashable, Callable[..., Any]] = {}

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if named:
            return self.dispatcher(*arguments, **named)
        kinds = machine_code.kind_of(arguments)
        if (entry := self._entries.get(kinds)) is None:
            entry = self._entries[kinds] = self._entry(kinds, arguments)
        return entry(*arguments)

    def _entry(self, kinds: Hashable, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        with _lock:
            file = machine_code.file_for(self._function, kinds, _cache_folder())
            if file and (entry := machine_code.load(file, self._function)):
                return entry
        if file is None:
            return self.dispatcher
        signature = tuple(map(compiler().typeof, arguments))
        entry = self.dispatcher.compile(signature)
        machine_code.save(file, self.dispatcher, signature)
        return cast(Callable[..., Any], entry)

    @property
    def dispatcher(self) -> Any:
        """Numba's own form of the function."""
        numba = compiler()
        with _lock:
            if self._dispatcher is None:
                usual, folder = numba.config.CACHE_DIR, _cache_folder()
                numba.config.CACHE_DIR = folder or usual
                try:
                    self._dispatcher = numba.njit(nogil=True, cache=folder is not None, **OPTIONS)(self._function)
                finally:
                    numba.config.CACHE_DIR = usual
            return self._dispatcher

    @property
    def _numba_type_(self) -> Any:  # by which one compiled function calls another
        return self.dispatcher._numba_type_


def compiled(function: Function) -> Function:
    """Return the function compiled for the CPU at its first call, kept on disk, and run without the GIL.

    Pass all its arguments, by position: any other call has to import numba.
    """
    return cast(Function, _Compiled(function))


class Kernel:
    """A loop over a span of paths, which any back end can launch."""

    def __init__(self, source: Callable[..., None]) -> None:
        self._source = inline(source)
        self.on_cpu = compiled(source)

    @property
    def source(self) -> Callable[..., None]:
        """The function, for another back end to compile."""
        compiler()
        return self._source


@inline
def span(start: int, stop: int) -> range:
    """Return an unsigned range, whose indices need no test for a negative one, which would stop vectorisation."""
    return range(np.uint64(start), np.uint64(stop))
