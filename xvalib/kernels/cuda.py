"""The CUDA kernels, and their launches: the queue's interpreter, and a selection in which a thread block shares a row.

This is the only module that imports numba's CUDA target.
"""

import math
import warnings
from typing import Any

import numba
import numpy as np
from numba import cuda

from xvalib.arrays import Floats, Ints
from xvalib.kernels.jit import inline
from xvalib.kernels.queued import programs
from xvalib.kernels.queued.addresses import WORD, viewer, word
from xvalib.kernels.queued.memory import Launch
from xvalib.kernels.queued.table import ARGUMENTS, lane_of

# numba-cuda 0.30 registers `np.row_stack`, which NumPy 2.5 removed, as it first compiles. Lend it the name for that.
if not hasattr(np, "row_stack") and not numba.config.ENABLE_CUDASIM:
    vars(np)["row_stack"] = lambda arrays: np.vstack(arrays)
    try:
        import numba.cuda.np.arrayobj
    finally:
        del vars(np)["row_stack"]

MOST_THREADS = 256  # in a block; any block's size is a power of two
# Of the interpreter: two blocks must fit on a multiprocessor, or else the assembler spends every register on unrolling.
OPTIONS = {} if numba.config.ENABLE_CUDASIM else {"launch_bounds": (MOST_THREADS, 2)}
_SUMS, _SLOTS = 3, 5  # of a block's reduction: some sums, then a minimum and a maximum
_results, _rows = viewer("float64", 1, True), viewer("float64", 1, False)


@cuda.jit(device=True)
def _reduce(table: Floats, first: float, second: float, third: float, low: float, high: float) -> tuple[float, ...]:
    """Return the block's three sums, minimum and maximum, taken pairwise in a fixed order. All threads must call it."""
    me, gap = cuda.threadIdx.x, cuda.blockDim.x // 2
    table[0, me], table[1, me], table[2, me], table[3, me], table[4, me] = first, second, third, low, high
    cuda.syncthreads()
    while gap > 0:
        if me < gap:
            for slot in range(_SUMS):
                table[slot, me] += table[slot, me + gap]
            table[3, me] = min(table[3, me], table[3, me + gap])
            table[4, me] = max(table[4, me], table[4, me + gap])
        cuda.syncthreads()
        gap //= 2
    result = table[0, 0], table[1, 0], table[2, 0], table[3, 0], table[4, 0]
    cuda.syncthreads()
    return result


@inline
def _cut(wanted: float, count: float, total: float, squares: float, least: float, most: float) -> float:
    """Return a pivot: the candidates' mean, moved by a deviation toward the end where the wanted one lies."""
    mean = total / count
    deviation = math.sqrt(max(squares / count - mean * mean, 0.0))
    cut = mean + deviation if 5 * wanted < count else mean - deviation if 5 * wanted > 4 * count else mean
    return cut if least <= cut <= most else most if cut > most else least


@cuda.jit(device=True)
def _select(row: Floats, k: int, table: Floats, gathered: Ints, out: Floats) -> None:
    """Set `out[0]` to the row's k-th largest: Algorithm 2 of Abbas-Turki, Crépey and Diallo, made exact.

    The candidates are the values strictly between two bounds. A cut lies within their range and becomes one of the
    bounds, so each pass drops at least one, and ties cannot stall it. The last few are ranked in shared memory.
    """
    me, threads = cuda.threadIdx.x, cuda.blockDim.x
    low, high, beyond = -math.inf, math.inf, 0.0  # `beyond` counts the values at or above `high`
    if me == 0:
        out[0], gathered[0] = math.nan, 0  # stays so if the row is not finite
    while True:
        count, total, squares, least, most = 0.0, 0.0, 0.0, math.inf, -math.inf
        for p in range(me, len(row), threads):
            if low < row[p] < high:
                count, total, squares = count + 1.0, total + row[p], squares + row[p] * row[p]
                least, most = min(least, row[p]), max(most, row[p])
        count, total, squares, least, most = _reduce(table, count, total, squares, least, most)
        if count <= threads:
            break
        cut, above, tied = _cut(k - beyond, count, total, squares, least, most), 0.0, 0.0
        for p in range(me, len(row), threads):
            above += 1.0 if cut < row[p] < high else 0.0
            tied += 1.0 if row[p] == cut else 0.0
        above, tied, _, _, _ = _reduce(table, above, tied, 0.0, 0.0, 0.0)
        if beyond + above >= k:
            low = cut
        elif beyond + above + tied < k:
            high, beyond = cut, beyond + above + tied
        else:
            if me == 0:
                out[0] = cut
            return

    for p in range(me, len(row), threads):
        if low < row[p] < high:
            table[0, cuda.atomic.add(gathered, 0, 1)] = row[p]
    cuda.syncthreads()
    if me < count:
        rank = beyond + 1.0
        for other in range(int(count)):
            rank += 1.0 if table[0, other] > table[0, me] or (table[0, other] == table[0, me] and other < me) else 0.0
        if rank == k:
            out[0] = table[0, me]


@cuda.jit
def kth_largest(launch: int, blocks: int) -> None:
    """Select the k-th largest of each row that a launch's table lists, a block of threads a row."""
    table = cuda.shared.array((_SLOTS, MOST_THREADS), numba.float64)
    gathered = cuda.shared.array(1, numba.int32)
    for block in range(cuda.blockIdx.x, blocks, cuda.gridDim.x):
        record, row = lane_of(launch, block)
        out, rows = word(record, ARGUMENTS), word(record, ARGUMENTS + 1)
        length, k = word(record, ARGUMENTS + 2), word(record, ARGUMENTS + 3)
        values = _rows(rows + WORD * row * length, (length,), (WORD,))
        _select(values, k, table, gathered, _results(out + WORD * row, (1,), (WORD,)))
        cuda.syncthreads()


class Launcher:
    """Launches on the default stream. A kernel's only arguments are two integers, which numba passes quickly.

    The interpreter holds every operation that has been met, so it is compiled again only when a new one is. If it is
    `lasting`, so does that of the next process, which then finds it on disk.
    """

    def __init__(self, threads: int, most_blocks: int, lasting: bool = False) -> None:
        self._threads, self._most_blocks, self._lasting = threads, most_blocks, lasting
        self.operations = {"": {programs.ELEMENTWISE, programs.FOLD, programs.MERGE}}  # by their launch
        self.operations[""] |= programs.remembered() if lasting else set()
        self._kernels: dict[str, Any] = {programs.SELECT.launch: kth_largest}

    def code(self, operation: programs.Operation) -> int:
        if operation is not programs.SELECT and operation not in self.operations.setdefault(operation.launch, set()):
            self.operations[operation.launch].add(operation)
            self._kernels.pop(operation.launch, None)
        return operation.code

    def kernel(self, launch: str) -> Any:
        if launch not in self._kernels:
            self._kernels[launch] = programs.interpreter(self.operations[launch])
        return self._kernels[launch]

    def launch(self, launch: Launch) -> None:
        name = next(iter(launch.operations)).launch
        is_new, kernel = name not in self._kernels, self.kernel(name)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*Grid size")  # a few rows or paths are no fault of the user's
            configured = kernel[min(launch.blocks, self._most_blocks), self._threads]
        configured(np.int64(launch.table), np.int64(launch.blocks))
        if is_new and self._lasting and not name:
            programs.remember(self.operations[name])
