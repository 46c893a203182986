"""Sparse combinations of rows of paths: most of the engine's arithmetic."""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.jit import TILE, Kernel, inline, span
from xvalib.kernels.scalars import exp

_UNROLLED, _FEW = 4, 32  # entries
_DENSE = 0.7  # share of entries from which two rows at a time, zeros included, are faster than one


class Sparse(NamedTuple):
    """An affine map in compressed rows, each padded with zeros to a multiple of four entries."""

    starts: Ints
    columns: Ints
    values: Floats
    constants: Floats


def sparse_from_entries(rows: Ints, columns: Ints, values: Floats, constants: Floats) -> Sparse:
    """Return the affine map with these entries, which must be in the order of their rows."""
    counts = np.bincount(rows, minlength=len(constants))
    padded = -(-counts // _UNROLLED) * _UNROLLED
    starts, firsts = np.append(0, np.cumsum(padded)), np.cumsum(counts) - counts
    places = starts[rows] + np.arange(len(rows)) - firsts[rows]
    all_columns = np.repeat(columns[firsts[counts > 0]], padded[counts > 0]).astype(np.int64)
    all_values = np.zeros(starts[-1])
    all_columns[places], all_values[places] = columns, values
    return Sparse(starts, all_columns, all_values, np.array(constants, dtype=float))


def sparse(matrix: Floats, constants: Floats | None = None) -> Sparse:
    held = matrix != 0
    filled = np.outer(held.any(axis=1), held.any(axis=0))
    rows, columns = np.nonzero(filled if held.sum() >= _DENSE * filled.sum() else held)
    constants = np.zeros(len(matrix)) if constants is None else constants
    return sparse_from_entries(rows, columns, matrix[rows, columns], constants)


@inline
def set_row(lo: int, hi: int, matrix: Sparse, row: int, source: Floats, offset: int, out: Floats) -> None:
    """Set `out[lo:hi]` to one row of the product."""
    columns, values, total = matrix.columns, matrix.values, matrix.constants[row]
    if hi == lo + 1:  # a GPU thread, which keeps its one sum in a register
        for n in range(matrix.starts[row], matrix.starts[row + 1]):
            total += values[n] * source[columns[n] - offset, lo]
        out[lo] = total
        return
    first, last = matrix.starts[row], matrix.starts[row + 1]
    if first == last:
        for p in span(lo, hi):
            out[p] = total
    for n in range(first, last, _UNROLLED):
        a, b, c, d = values[n], values[n + 1], values[n + 2], values[n + 3]
        i, j, k, m = columns[n] - offset, columns[n + 1] - offset, columns[n + 2] - offset, columns[n + 3] - offset
        if n > first:
            for p in span(lo, hi):
                out[p] = out[p] + a * source[i, p] + b * source[j, p] + c * source[k, p] + d * source[m, p]
        elif b == c == d == 0.0:
            for p in span(lo, hi):
                out[p] = total + a * source[i, p]
        else:
            for p in span(lo, hi):
                out[p] = total + a * source[i, p] + b * source[j, p] + c * source[k, p] + d * source[m, p]


@inline
def _read_alike(matrix: Sparse, row: int, other: int) -> bool:
    first, second, count = matrix.starts[row], matrix.starts[other], matrix.starts[row + 1] - matrix.starts[row]
    if count <= 0 or matrix.starts[other + 1] - second != count:
        return False
    n = 0
    while n < count and matrix.columns[first + n] == matrix.columns[second + n]:
        n += 1
    return n == count


@inline
def _set_two_rows(
    lo: int, hi: int, matrix: Sparse, rows: tuple[int, int], source: Floats, offset: int, out: Floats, into: Floats
) -> None:
    """Set two rows that read the same columns. The sums are `set_row`'s to the last bit, from half the reads."""
    columns, values, first, second = matrix.columns, matrix.values, matrix.starts[rows[0]], matrix.starts[rows[1]]
    base, other_base = matrix.constants[rows[0]], matrix.constants[rows[1]]
    for n in range(first, matrix.starts[rows[0] + 1], _UNROLLED):
        i, j, k, m = columns[n] - offset, columns[n + 1] - offset, columns[n + 2] - offset, columns[n + 3] - offset
        a, b, c, d = values[n], values[n + 1], values[n + 2], values[n + 3]
        at = second + n - first
        e, f, g, h = values[at], values[at + 1], values[at + 2], values[at + 3]
        if n == first:
            for p in span(lo, hi):
                w, x, y, z = source[i, p], source[j, p], source[k, p], source[m, p]
                out[p], into[p] = base + a * w + b * x + c * y + d * z, other_base + e * w + f * x + g * y + h * z
        else:
            for p in span(lo, hi):
                w, x, y, z = source[i, p], source[j, p], source[k, p], source[m, p]
                out[p], into[p] = out[p] + a * w + b * x + c * y + d * z, into[p] + e * w + f * x + g * y + h * z


@inline
def set_pair(lo: int, hi: int, matrix: Sparse, row: int, source: Floats, out: Floats) -> None:
    """Set the two rows of `out` to that row of the product, and the next."""
    if hi > lo + 1 and _read_alike(matrix, row, row + 1):
        _set_two_rows(lo, hi, matrix, (row, row + 1), source, 0, out[0], out[1])
    else:
        for n in range(2):
            set_row(lo, hi, matrix, row + n, source, 0, out[n])


@inline
def _set_rows(lo: int, hi: int, matrix: Sparse, row: int, other: int, source: Floats, offset: int, out: Floats) -> int:
    """Set a row, and the other with it if that saves work. Return how many were set."""
    if hi > lo + 1 and other != row and _read_alike(matrix, row, other):
        _set_two_rows(lo, hi, matrix, (row, other), source, offset, out[row], out[other])
        return 2
    set_row(lo, hi, matrix, row, source, offset, out[row])
    return 1


@Kernel
def combine(start: int, stop: int, matrix: Sparse, source: Floats, offset: int, out: Floats) -> None:
    """Set `out = matrix @ source + constants`, where the first row of `source` is column `offset` of the matrix."""
    tile = 2 * TILE if len(matrix.values) > _FEW else 8 * TILE  # a small matrix reads few rows, which stay in cache
    for lo in range(start, stop, tile):
        row, last = 0, out.shape[0] - 1
        while row <= last:
            row += _set_rows(lo, min(lo + tile, stop), matrix, row, min(row + 1, last), source, offset, out)


class Survivors(NamedTuple):
    """For inner paths: the rows whose counterparty is alive at each node. A node's paths are consecutive."""

    nodes: Ints  # of each path
    ends: Ints  # of each node's paths
    rows: Ints  # [nodes, rows]: the survivors first
    counts: Ints


@Kernel
def combine_survivors(start: int, stop: int, matrix: Sparse, listed: Survivors, source: Floats, out: Floats) -> None:
    """Set the survivors' rows as `combine` does, and zero the rest. A warp shares a node, so it skips rows as one."""
    lo = start
    while lo < stop:
        node = listed.nodes[lo]
        hi = min(lo + 2 * TILE, stop, max(listed.ends[node], lo + 1))
        n, last = 0, listed.counts[node] - 1
        while n <= last:
            n += _set_rows(lo, hi, matrix, listed.rows[node, n], listed.rows[node, min(n + 1, last)], source, 0, out)
        for n in range(listed.counts[node], out.shape[0]):
            defaulted = out[listed.rows[node, n]]
            for p in span(lo, hi):
                defaulted[p] = 0.0
        lo = hi


class Steps(NamedTuple):
    """Exact Gaussian steps, by date and state."""

    decay: Floats  # times the state at the date before
    accrual: Floats  # times the state above it at the date before: a short rate, for its integral
    roots: Floats  # [dates, states, draws]: of the step's covariance


class DateSpan(NamedTuple):
    first: int  # of the states held
    origin: int  # the last that is filled in already
    last: int


@inline
def carry_over(lo: int, hi: int, steps: Steps, dates: DateSpan, date: int, states: Floats) -> int:
    """Set a date's states to their expectations, and return their first row."""
    width = len(states) // (dates.last + 1 - dates.first)  # which counts any states after those of the steps
    first = (date - dates.first) * width
    for state in range(steps.roots.shape[1]):
        new, old = states[first + state], states[first + state - width]
        above = states[first + max(state - 1, 0) - width]
        decay, accrual = steps.decay[date, state], steps.accrual[date, state]
        for p in span(lo, hi):
            new[p] = decay * old[p] + accrual * above[p]
    return first


@Kernel
def evolve(start: int, stop: int, steps: Steps, dates: DateSpan, normals: Floats, states: Floats) -> None:
    """Fill in the states after the origin. The normals are numbered date by date from there."""
    _, width, draws = steps.roots.shape
    for lo in range(start, stop, 8 * TILE):
        hi = min(lo + 8 * TILE, stop)
        for date in range(dates.origin + 1, dates.last + 1):
            first = carry_over(lo, hi, steps, dates, date, states)
            for draw in range(draws):
                normal = normals[(date - dates.origin - 1) * draws + draw]
                for state in range(width):
                    new, root = states[first + state], steps.roots[date, state, draw]
                    if root != 0.0:
                        for p in span(lo, hi):
                            new[p] += root * normal[p]


@Kernel
def exponentiate(start: int, stop: int, rows: Floats) -> None:
    for row in range(rows.shape[0]):
        for p in span(start, stop):
            rows[row, p] = exp(rows[row, p])
