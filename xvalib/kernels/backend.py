"""Where arrays live and kernels run. The layers see only this interface."""

import math
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from xvalib.arrays import Floats
from xvalib.kernels import draws, linear
from xvalib.kernels.jit import Kernel
from xvalib.kernels.reductions import Reductions, Value

_ALIGNED = 2**15  # numbers

holding_lock = ContextVar("holding_lock", default=False)


@contextmanager
def keeping_turn() -> Iterator[None]:
    """Let no other task of a `map` run on this thread meanwhile, since it might ask for a lock that this one holds."""
    token = holding_lock.set(True)
    try:
        yield
    finally:
        holding_lock.reset(token)


def aligned(*shape: int) -> Floats:
    """Return an empty array. A large one starts on a cache line, which makes the kernels up to a quarter faster."""
    if (size := math.prod(shape)) < _ALIGNED:
        return np.empty(shape)
    room = np.empty(size + 8)
    start = -room.ctypes.data % 64 // 8
    return room[start : start + size].reshape(shape)


class Backend(Reductions):
    """The CPU. A launch runs on the calling thread, and blocks of paths are spread over threads."""

    slab = 2**18  # numbers that a pass over whole rows of paths takes at a time, so that they stay in cache
    tiled = True  # whether it runs the functions of `tiled.py`

    def threads(self, wanted: int) -> int:
        """Return how many blocks to work on at a time."""
        return wanted

    def map(self, work: Callable[[Any], Value], items: Iterable[Any]) -> Iterator[Value]:
        """Yield the results of independent tasks in order, working on the calling thread."""
        return map(work, items)

    def memory(self, limit: int) -> int:
        """Return the bytes that arrays may take, given what the host allows."""
        return limit

    def buffer_within(self, limit: int) -> None:
        """Keep the host's memory for transfers within a quarter of the limit. The CPU makes none."""

    def best_block(self, rows: int) -> int:
        """Return a block's paths, of `rows` numbers each: enough to hide a launch, few enough to stay in cache."""
        return min(max(10_000_000 // rows, min(50_000_000 // rows, 1300), 250), 45_000)

    def empty(self, *shape: int, dtype: DTypeLike = np.float64) -> NDArray[Any]:
        return aligned(*shape) if dtype is np.float64 else np.empty(shape, dtype)

    def zeros(self, *shape: int, dtype: DTypeLike = np.float64) -> NDArray[Any]:
        return np.zeros(shape, dtype)

    def paged_zeros(self, *shape: int, dtype: DTypeLike, folder: str | None) -> NDArray[Any]:
        """Return zeros that need not fit in memory."""
        with tempfile.TemporaryFile(dir=folder) as file:
            return np.asarray(np.memmap(file, np.dtype(dtype), "w+", shape=shape))

    def put(self, value: Value) -> Value:
        """Return an array, or a named tuple of arrays, where kernels can read it."""
        return value

    def launch(self, kernel: Kernel, paths: int, *arguments: object) -> None:
        kernel.on_cpu(0, paths, *arguments)

    def combine(self, matrix: linear.Sparse, source: Floats, offset: int = 0) -> Floats:
        """Return `matrix @ source + constants`, as `[rows, paths]`. `source` starts at the matrix's column `offset`."""
        out = self.empty(len(matrix.constants), source.shape[1])
        self.launch(linear.combine, source.shape[1], matrix, source, offset, out)
        return out

    def evolve(self, walk: draws.Walk, dates: linear.DateSpan, address: draws.Address, states: Floats) -> None:
        """Draw the normals and step the states.

        Draws are numbered by their dates, so two branches with one id share their shocks from the later origin on.
        """
        paths = len(address.ids)
        self.launch(draws.draw_and_evolve_rows, paths, walk, dates, address, self.empty(4, paths), states)
