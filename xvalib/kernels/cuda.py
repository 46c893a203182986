"""CUDA kernels: a thread a path for every `Kernel`, and the reductions in which a thread block shares a row.

This is the only module that imports numba's CUDA target.
"""

import math
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import cuda

from xvalib.arrays import Floats
from xvalib.kernels.jit import Kernel, inline

# numba-cuda 0.30 registers `np.row_stack`, which NumPy 2.5 removed, as it first compiles. Lend it the name for that.
if not hasattr(np, "row_stack") and not numba.config.ENABLE_CUDASIM:
    vars(np)["row_stack"] = lambda arrays: np.vstack(arrays)
    try:
        import numba.cuda.np.arrayobj
    finally:
        del vars(np)["row_stack"]

MOST_THREADS = 256  # in a block; any block's size is a power of two
_SUMS, _SLOTS = 3, 5  # of a block's reduction: some sums, then a minimum and a maximum


@cache
def over_paths(kernel: Kernel) -> Any:
    """Return the kernel for CUDA. Neighbouring threads take neighbouring paths, so their accesses coalesce."""
    body = kernel.source

    def entry(paths: int, arguments: tuple[Any, ...]) -> None:
        for p in range(cuda.grid(1), paths, cuda.gridsize(1)):
            body(p, p + 1, *arguments)

    entry.__name__ = entry.__qualname__ = kernel.source.__name__
    return cuda.jit(entry)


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


@cuda.jit
def row_moments(rows: Floats, out: Floats) -> None:
    """Fill `out[2, rows]` with each row's mean, and its sum of squares about that mean. One block takes each row."""
    table = cuda.shared.array((_SLOTS, MOST_THREADS), numba.float64)
    row, total, squares = rows[cuda.blockIdx.x], 0.0, 0.0
    for p in range(cuda.threadIdx.x, len(row), cuda.blockDim.x):
        total += row[p] - row[0]
        squares += (row[p] - row[0]) * (row[p] - row[0])
    total, squares, _, _, _ = _reduce(table, total, squares, 0.0, 0.0, 0.0)
    if cuda.threadIdx.x == 0:
        out[0, cuda.blockIdx.x] = row[0] + total / len(row)
        out[1, cuda.blockIdx.x] = squares - total * total / len(row)


@inline
def _cut(wanted: float, count: float, total: float, squares: float, least: float, most: float) -> float:
    """Return a pivot: the candidates' mean, moved by a deviation toward the end where the wanted one lies."""
    mean = total / count
    deviation = math.sqrt(max(squares / count - mean * mean, 0.0))
    cut = mean + deviation if 5 * wanted < count else mean - deviation if 5 * wanted > 4 * count else mean
    return cut if least <= cut <= most else most if cut > most else least


@cuda.jit
def kth_largest(rows: Floats, k: int, out: Floats) -> None:
    """Select each row's k-th largest, a block a row: Algorithm 2 of Abbas-Turki, Crépey and Diallo, made exact.

    The candidates are the values strictly between two bounds. A cut lies within their range and becomes one of the
    bounds, so each pass drops at least one, and ties cannot stall it. The last few are ranked in shared memory.
    """
    table = cuda.shared.array((_SLOTS, MOST_THREADS), numba.float64)
    gathered = cuda.shared.array(1, numba.int32)
    row, me, threads = rows[cuda.blockIdx.x], cuda.threadIdx.x, cuda.blockDim.x
    low, high, beyond = -math.inf, math.inf, 0.0  # `beyond` counts the values at or above `high`
    if me == 0:
        out[cuda.blockIdx.x], gathered[0] = math.nan, 0  # stays so if the row is not finite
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
                out[cuda.blockIdx.x] = cut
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
            out[cuda.blockIdx.x] = table[0, me]


def run(kernel: Any, blocks: int, threads: int, stream: int, arguments: tuple[object, ...]) -> None:
    """Launch a kernel. `stream` is the address of a CUDA stream, or 0 for the default one."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Grid size")  # a few rows or paths are no fault of the user's
        configured: Callable[..., None] = kernel[blocks, threads, cuda.external_stream(stream) if stream else 0]
    configured(*arguments)


def view(array: object) -> object:
    """Wrap another library's device array, for a kernel on that library's own stream: there is nothing to wait for."""
    return cuda.as_cuda_array(array, sync=False)
