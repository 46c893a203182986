"""Who is told while kernels are compiled. Unlike the kernels, this imports no Numba."""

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
