"""Sums over fixed chunks of paths. These kernels are launched over their results, and not over paths."""

from xvalib.arrays import Floats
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
