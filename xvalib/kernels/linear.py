"""Sparse combinations of rows of paths: most of the engine's arithmetic."""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.jit import TILE, Kernel, inline, span
from xvalib.kernels.lanes import Lanes, filled, first_of, load, runs, store, width
from xvalib.kernels.scalars import exp

_UNROLLED, _FEW = 4, 32  # entries
_DENSE = 0.35  # share of entries from which four rows at a time, zeros included, are faster than one
Four = tuple[int, int, int, int]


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
    whole = np.outer(held.any(axis=1), held.any(axis=0))
    rows, columns = np.nonzero(whole if np.count_nonzero(held) >= _DENSE * np.count_nonzero(whole) else held)
    constants = np.zeros(len(matrix)) if constants is None else constants
    return sparse_from_entries(rows, columns, matrix[rows, columns], constants)


@inline
def entries_of(matrix: Sparse, row: int) -> range:
    """Return the places of a row's entries, without the zeros at its end."""
    first, last = matrix.starts[row], matrix.starts[row + 1]
    while last > first and matrix.values[last - 1] == 0.0:
        last -= 1
    return span(first, last)


@inline
def row_value(matrix: Sparse, row: int, entries: range, source: Floats, offset: int, p: int, count: int) -> Lanes:
    """Return one row of the product on a run of paths, given its `entries_of`."""
    total = filled(matrix.constants[row])
    for n in entries:
        total = total + matrix.values[n] * load(source, (matrix.columns[n] - offset, p), count)
    return total


@inline
def set_row(lo: int, hi: int, matrix: Sparse, row: int, source: Floats, offset: int, out: Floats) -> None:
    """Set `out[lo:hi]` to one row of the product."""
    entries = entries_of(matrix, row)
    for run in runs(lo, hi):
        p = first_of(run, lo, hi)
        store(out, (p,), hi - lo, row_value(matrix, row, entries, source, offset, p, hi - lo))


@inline
def _read_alike(matrix: Sparse, row: int, other: int) -> bool:
    first, second, count = matrix.starts[row], matrix.starts[other], matrix.starts[row + 1] - matrix.starts[row]
    if count <= _UNROLLED or matrix.starts[other + 1] - second != count:
        return False
    differences = 0
    for n in span(0, count):
        differences |= matrix.columns[np.uint64(first) + n] ^ matrix.columns[np.uint64(second) + n]
    return differences == 0


@inline
def _set_four_rows(
    lo: int, hi: int, matrix: Sparse, rows: Four, source: Floats, offset: int, out: Floats, shift: int
) -> None:
    """Set rows that read the same columns. The sums are `set_row`'s to the last bit, from a quarter of the reads."""
    (starts, columns, values, constants), (one, two, three, four), count = matrix, rows, hi - lo
    i, j, k, m = np.uint64(starts[one]), np.uint64(starts[two]), np.uint64(starts[three]), np.uint64(starts[four])
    for run in runs(lo, hi):
        p = first_of(run, lo, hi)
        a, b, c, d = filled(constants[one]), filled(constants[two]), filled(constants[three]), filled(constants[four])
        for n in span(0, starts[one + 1] - starts[one]):
            x = load(source, (columns[i + n] - offset, p), count)
            a, b, c, d = a + values[i + n] * x, b + values[j + n] * x, c + values[k + n] * x, d + values[m + n] * x
        store(out, (one + shift, p), count, a)
        store(out, (two + shift, p), count, b)
        store(out, (three + shift, p), count, c)
        store(out, (four + shift, p), count, d)


@inline
def _set_some_rows(
    lo: int, hi: int, matrix: Sparse, rows: Four, source: Floats, offset: int, out: Floats, shift: int
) -> int:
    """Set the first of the rows, and those after it that read the same columns. Return how many were set.

    Each goes to its own row of `out`, plus `shift`. Fewer than four are given by repeating the last.
    """
    alike = 1
    while width() > 1 and alike < 4 and rows[alike] != rows[alike - 1] and _read_alike(matrix, rows[0], rows[alike]):
        alike += 1
    if alike == 1:
        set_row(lo, hi, matrix, rows[0], source, offset, out[rows[0] + shift])
    else:
        together = rows[0], rows[1], rows[min(2, alike - 1)], rows[alike - 1]
        _set_four_rows(lo, hi, matrix, together, source, offset, out, shift)
    return alike


@inline
def set_rows(lo: int, hi: int, matrix: Sparse, first: int, source: Floats, offset: int, out: Floats) -> None:
    """Set `out[:, lo:hi]` to the rows of the product from `first` on."""
    row, last = first, first + len(out) - 1
    while row <= last:
        rows = row, min(row + 1, last), min(row + 2, last), min(row + 3, last)
        row += _set_some_rows(lo, hi, matrix, rows, source, offset, out, -first)


@inline
def tile_end(lo: int, stop: int, tile: int) -> int:
    """Return where the tile that starts at `lo` ends. The last takes in a rest that is shorter than a run."""
    return lo + tile if lo + tile + width() <= stop else stop


@Kernel
def combine(start: int, stop: int, matrix: Sparse, source: Floats, offset: int, out: Floats) -> None:
    """Set `out = matrix @ source + constants`, where the first row of `source` is column `offset` of the matrix."""
    tile = 2 * TILE if len(matrix.values) > _FEW else 8 * TILE  # a small matrix reads few rows, which stay in cache
    lo = start
    while lo < stop:
        hi = tile_end(lo, stop, tile)
        set_rows(lo, hi, matrix, 0, source, offset, out)
        lo = hi


class Survivors(NamedTuple):
    """For inner paths: the rows whose counterparty is alive at each node. A node's paths are consecutive."""

    nodes: Ints  # of each path
    ends: Ints  # of each node's paths
    rows: Ints  # [nodes, rows]: the survivors first
    counts: Ints


@inline
def set_survivors(lo: int, hi: int, matrix: Sparse, listed: Survivors, node: int, source: Floats, out: Floats) -> None:
    """Set a node's surviving rows as `set_rows` does, and zero the rest."""
    n, last, own = 0, listed.counts[node] - 1, listed.rows[node]
    while n <= last:
        rows = own[n], own[min(n + 1, last)], own[min(n + 2, last)], own[min(n + 3, last)]
        n += _set_some_rows(lo, hi, matrix, rows, source, 0, out, 0)
    for n in range(last + 1, out.shape[0]):
        for run in runs(lo, hi):
            store(out, (own[n], first_of(run, lo, hi)), hi - lo, filled(0.0))


@inline
def node_end(lo: int, stop: int, listed: Survivors) -> int:
    """Return where the paths of `lo`'s node end, within the span."""
    return min(stop, max(listed.ends[listed.nodes[lo]], lo + 1))


@Kernel
def combine_survivors(start: int, stop: int, matrix: Sparse, listed: Survivors, source: Floats, out: Floats) -> None:
    """Set the survivors' rows as `combine` does, and zero the rest. A warp shares a node, so it skips rows as one."""
    lo = start
    while lo < stop:
        hi = tile_end(lo, node_end(lo, stop, listed), 2 * TILE)
        set_survivors(lo, hi, matrix, listed, listed.nodes[lo], source, out)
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
    held = len(states) // (dates.last + 1 - dates.first)  # which counts any states after those of the steps
    first = (date - dates.first) * held
    for state in range(steps.roots.shape[1]):
        new, old = states[first + state], states[first + state - held]
        above = states[first + max(state - 1, 0) - held]
        decay, accrual = steps.decay[date, state], steps.accrual[date, state]
        for p in span(lo, hi):
            new[p] = decay * old[p] + accrual * above[p]
    return first


@Kernel
def evolve(start: int, stop: int, steps: Steps, dates: DateSpan, normals: Floats, states: Floats) -> None:
    """Fill in the states after the origin. The normals are numbered date by date from there."""
    _, moved, draws = steps.roots.shape
    for lo in range(start, stop, 8 * TILE):
        hi = min(lo + 8 * TILE, stop)
        for date in range(dates.origin + 1, dates.last + 1):
            first = carry_over(lo, hi, steps, dates, date, states)
            for draw in range(draws):
                normal = normals[(date - dates.origin - 1) * draws + draw]
                for state in range(moved):
                    new, root = states[first + state], steps.roots[date, state, draw]
                    if root != 0.0:
                        for p in span(lo, hi):
                            new[p] += root * normal[p]


@Kernel
def exponentiate(start: int, stop: int, rows: Floats) -> None:
    for row in range(rows.shape[0]):
        for p in span(start, stop):
            rows[row, p] = exp(rows[row, p])
