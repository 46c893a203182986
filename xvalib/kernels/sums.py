"""Sums over fixed chunks of paths. These kernels are launched over their results, and not over paths."""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.kernels.jit import Kernel, inline, inline_sum, span

Four = tuple[float, float, float, float]
Rows = tuple[int, int, int, int]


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


@inline
def _plus_four(totals: Four, one: float, others: Four) -> Four:
    (a, b, c, d), (w, x, y, z) = totals, others
    return _plus(a, one, w), _plus(b, one, x), _plus(c, one, y), _plus(d, one, z)


@inline
def _on_path(array: Floats, rows: Rows, p: int) -> Four:
    i, j, k, m = np.uint64(rows[0]), np.uint64(rows[1]), np.uint64(rows[2]), np.uint64(rows[3])
    return array[i, p], array[j, p], array[k, p], array[m, p]


@inline
def _products(lo: int, hi: int, left: Floats, rows: Rows, right: Floats, columns: Rows) -> tuple[Four, ...]:
    """Return the sums of products of four rows of `left` with four of `right`, from one read of each."""
    a = b = c = d = 0.0, 0.0, 0.0, 0.0
    for p in span(lo, hi):
        (w, x, y, z), others = _on_path(left, rows, p), _on_path(right, columns, p)
        a, b = _plus_four(a, w, others), _plus_four(b, x, others)
        c, d = _plus_four(c, y, others), _plus_four(d, z, others)
    return a, b, c, d


@inline
def set_products(lo: int, hi: int, rows: Floats, first: int, out: Floats) -> None:
    """Set four columns of `out[size, size]` to the sums of products of `rows`, and to zero in the blocks above."""
    columns = first, first + 1, first + 2, first + 3
    for i in range(0, len(out), 4):
        sums = _products(lo, hi if i >= first else lo, rows, (i, i + 1, i + 2, i + 3), rows, columns)
        for k in range(4):
            for m in range(4):
                out[i + k, first + m] = sums[k][m]


@Kernel
def chunk_products(start: int, stop: int, rows: Floats, chunk: int, out: Floats) -> None:
    """Fill `out[n, chunks, size, size]`, on and below the diagonal, with the sums of products of `rows[n, size]`.

    `size` is a multiple of four. A launch has an item for each four of its columns, in each chunk.
    """
    _, chunks, size, _ = out.shape
    for item in range(start, stop):
        (n, number), first = divmod(item // (size // 4), chunks), item % (size // 4) * 4
        set_products(number * chunk, min((number + 1) * chunk, rows.shape[2]), rows[n], first, out[n, number])


class Pattern(NamedTuple):
    """Some entries of a matrix, row by row and in the order of their columns. Each four rows have the same columns."""

    starts: Ints
    columns: Ints  # a row's are padded to fours with its last
    rows: Ints  # the first of each block of four rows by four entries
    places: Ints  # of that block's first entry


def pattern_of(used: Bools) -> Pattern:
    """Return a pattern that has all the entries of `used[rows, columns]`."""
    leaders, bands = np.arange(0, len(used), 4), np.arange(len(used)) // 4
    band, column = np.nonzero(np.logical_or.reduceat(used, leaders) if used.size else used[leaders])
    counts = np.bincount(band, minlength=len(leaders))
    widths = (counts + -counts % 4)[bands]
    starts, of_entry = np.append(0, widths.cumsum()), bands.repeat(widths)
    within = np.minimum(np.arange(starts[-1]) - starts[:-1].repeat(widths), counts[of_entry] - 1)
    rows = np.arange(len(used)).repeat(widths // 4)
    blocks = np.flatnonzero(rows % 4 == 0)
    return Pattern(starts, column[(counts.cumsum() - counts)[of_entry] + within], rows[blocks], 4 * blocks)


@inline
def set_block(lo: int, hi: int, pattern: Pattern, block: int, left: Floats, right: Floats, out: Floats) -> None:
    """Set one block of the pattern's entries, in `out[entries]`, to those of `left @ right.T` over some paths."""
    row, n, columns, last = pattern.rows[block], pattern.places[block], pattern.columns, len(pattern.starts) - 2
    rows = row, min(row + 1, last), min(row + 2, last), min(row + 3, last)
    sums = _products(lo, hi, left, rows, right, (columns[n], columns[n + 1], columns[n + 2], columns[n + 3]))
    for k in range(4):
        for m in range(4):
            out[np.uint64(n + pattern.starts[rows[k]] - pattern.starts[row] + m)] = sums[k][m]


@Kernel
def pattern_products(
    start: int, stop: int, pattern: Pattern, left: Floats, right: Floats, chunk: int, out: Floats
) -> None:
    """Fill `out[chunks, entries]` with those entries of `left @ right.T`, summed over each chunk of paths.

    A launch has an item for each block of the pattern, in each chunk.
    """
    blocks = len(pattern.rows)
    number, block = divmod(start, max(blocks, 1))
    for _ in range(start, stop):
        set_block(number * chunk, min((number + 1) * chunk, left.shape[1]), pattern, block, left, right, out[number])
        number, block = (number, block + 1) if block + 1 < blocks else (number + 1, 0)
