"""Sums over fixed chunks of paths. These kernels are launched over their results, and not over paths."""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.jit import Kernel, inline_sum, span


@inline_sum
def _plus(total: float, one: float, other: float) -> float:
    return total + one * other


@Kernel
def chunk_moments(start: int, stop: int, rows: Floats, weights: Floats, chunk: int, out: Floats) -> None:
    """Fill `out[2, rows, chunks]` with the mean of `rows * weights` in each chunk, and the sum of squares about it."""
    for item in range(start, stop):
        row, number = divmod(item, out.shape[2])
        lo, hi, values = number * chunk, min((number + 1) * chunk, rows.shape[1]), rows[row]
        total = squares = 0.0
        for p in span(lo, hi):  # about the first sample, so that a constant has no spread at all
            gap = (values[p] - values[lo]) * weights[p] + values[lo] * (weights[p] - weights[lo])
            total, squares = _plus(total, gap, 1.0), _plus(squares, gap, gap)
        shift = total / (hi - lo)
        out[0, row, number], out[1, row, number] = values[lo] * weights[lo] + shift, squares - total * shift


@Kernel
def chunk_products(start: int, stop: int, rows: Floats, chunk: int, out: Floats) -> None:
    """Fill `out[n, chunks, size, size]`, on and below the diagonal, with the sums of products of `rows[n, size]`.

    `size` is a multiple of four. A launch has an item for each two of its columns, in each chunk.
    """
    _, chunks, size, _ = out.shape
    for item in range(start, stop):
        (n, number), j = divmod(item // (size // 2), chunks), item % (size // 2) * 2
        lo, hi, own = number * chunk, min((number + 1) * chunk, rows.shape[2]), out[n, number]
        for i in range(0, size, 4):
            a = b = c = d = e = f = g = h = 0.0
            for p in span(lo, hi if i + 4 > j else lo):
                w, x, y, z = rows[n, i, p], rows[n, i + 1, p], rows[n, i + 2, p], rows[n, i + 3, p]
                one, other = rows[n, j, p], rows[n, j + 1, p]
                a, b, c, d = _plus(a, w, one), _plus(b, x, one), _plus(c, y, one), _plus(d, z, one)
                e, f, g, h = _plus(e, w, other), _plus(f, x, other), _plus(g, y, other), _plus(h, z, other)
            own[i, j], own[i + 1, j], own[i + 2, j], own[i + 3, j] = a, b, c, d
            own[i, j + 1], own[i + 1, j + 1], own[i + 2, j + 1], own[i + 3, j + 1] = e, f, g, h


class Pattern(NamedTuple):
    """Some entries of a matrix, row by row and in the order of their columns. Each row is padded to fours."""

    starts: Ints
    columns: Ints  # the padding repeats the row's first
    rows: Ints  # of each four


@Kernel
def pattern_products(
    start: int, stop: int, pattern: Pattern, left: Floats, right: Floats, chunk: int, out: Floats
) -> None:
    """Fill `out[chunks, entries]` with those entries of `left @ right.T`, summed over each chunk of paths.

    A launch has an item for each four entries, in each chunk.
    """
    fours, columns = len(pattern.rows), pattern.columns
    number, four = divmod(start, max(fours, 1))
    for _ in range(start, stop):
        row, n = np.uint64(pattern.rows[four]), 4 * four
        i, j, k, m = (
            np.uint64(columns[n]),
            np.uint64(columns[n + 1]),
            np.uint64(columns[n + 2]),
            np.uint64(columns[n + 3]),
        )
        a = b = c = d = 0.0
        for p in span(number * chunk, min((number + 1) * chunk, left.shape[1])):
            w = left[row, p]
            a, b = _plus(a, w, right[i, p]), _plus(b, w, right[j, p])
            c, d = _plus(c, w, right[k, p]), _plus(d, w, right[m, p])
        out[number, n], out[number, n + 1], out[number, n + 2], out[number, n + 3] = a, b, c, d
        number, four = (number, four + 1) if four + 1 < fours else (number + 1, 0)
