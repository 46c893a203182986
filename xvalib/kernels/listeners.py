"""Callbacks for the progress of compilation. Unlike the kernels, this module imports no numba."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Listener = Callable[[int, int], None]  # kernels compiled, and begun

listeners: list[Listener] = []


@contextmanager
def compilation_reported_to(listener: Listener) -> Iterator[None]:
    listeners.append(listener)
    try:
        yield
    finally:
        listeners.remove(listener)
