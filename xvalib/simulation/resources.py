"""The threads and the memory that a run may use."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from xvalib.kernels.backend import Backend

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[int, int], None]

INTERPRETER = 600 * 10**6  # bytes that a process may take beyond the limit: Python, the libraries and the compiler
SMALL_ARRAYS = 50 * 10**6  # of those, for the arrays of a small book
_GENEROUS = 3  # the rows that callers count for a path are up to this many times those that it takes


class MemoryLimitError(Exception):
    """Not even the smallest block fits."""


@dataclass(frozen=True)
class ComputeResources:
    backend: Backend
    threads: int
    memory_limit: int
    scratch: str | None = None  # a folder for what does not fit in memory
    held: int = 0  # bytes of the limit that the run cannot do without, its smallest blocks among them
    least_block: int = 0  # bytes that a thread's blocks may take, however few are spare

    @cached_property
    def _budget(self) -> int:
        """Half of the spare bytes: the blocks' share. Windows and plans take less, and the rest is the allocator's.

        Where there is plenty, the interpreter fits within the limit too.
        """
        spare = max(self.memory_limit - self.held, 0)
        self.backend.buffer_within(spare := max(spare - INTERPRETER, spare // 2))
        return self.backend.memory(spare) // 2

    @property
    def block_bytes(self) -> int:
        """Bytes for all the blocks at work."""
        return max(self._budget, self.threads * self.least_block)

    def block_size(self, rows: int, multiple: int = 1, open_blocks: int = 1, stretch: int = 1) -> int:
        """Return the most paths in a block, if each needs `rows` numbers and a thread has that many blocks open.

        Where memory allows, that is `stretch` times the back end's best size.
        """
        if (least := 8 * rows * multiple // _GENEROUS - SMALL_ARRAYS) > self.memory_limit:
            raise MemoryLimitError(f"a block of {multiple} paths alone needs {least // 10**6 + 1}MB")
        best = stretch * self.backend.best_block(rows)
        fitting = min(self.block_bytes // (8 * rows * self.threads * open_blocks), best)
        return max(fitting // multiple, 1) * multiple

    def takes_whole(self, rows: int, paths: int) -> bool:
        """Return whether all the paths make one block, with room for the results of many dates."""
        return paths <= 2 * self.backend.best_block(rows) and 8 * rows * paths * 4 * self.threads <= self._budget

    def slabs(self, rows: int, paths: int) -> list[slice]:
        """Return the rows of whole columns in parts, so that a pass over each needs little memory."""
        size = max(min(self.backend.slab, self.block_bytes // 64) // paths, 1)
        return [slice(start, start + size) for start in range(0, rows, size)]

    @property
    def window_bytes(self) -> int:
        """Bytes for states that are read ahead."""
        return self._budget // 4

    @property
    def plan_bytes(self) -> int:
        """Bytes for the plans that are kept."""
        return self._budget // 4

    def columns(self, rows: int, paths: int, dtype: DTypeLike = np.float64) -> NDArray[Any]:
        """Return zeros for all outer paths at once. One that no room is held for, or spare, is paged to disk."""
        held = self.held + SMALL_ARRAYS if self.held and self.backend.memory(self.held) == self.held else 0
        if 8 * rows * paths <= max(self._budget // 4, held):
            return self.backend.zeros(rows, paths, dtype=dtype)
        return self.backend.paged_zeros(rows, paths, dtype=dtype, folder=self.scratch)

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Yield the results in the order of their items, with few waiting at a time."""
        if self.threads == 1:
            yield from self.backend.map(work, items)
            return
        pool = ThreadPoolExecutor(self.threads)
        waiting: deque[Future[Result]] = deque()
        try:
            for item in items:
                waiting.append(pool.submit(work, item))
                if len(waiting) > 2 * self.threads:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)

    def each(self, work: Callable[[Item], object], items: Iterable[Item]) -> None:
        deque(self.map(work, items), maxlen=0)
