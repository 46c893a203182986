"""Callbacks for the progress of compilation. Unlike the kernels, this module imports no numba."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Watcher = Callable[[int, int], None]  # kernels compiled, and begun

watchers: list[Watcher] = []


@contextmanager
def watching_compilation(watcher: Watcher) -> Iterator[None]:
    watchers.append(watcher)
    try:
        yield
    finally:
        watchers.remove(watcher)
