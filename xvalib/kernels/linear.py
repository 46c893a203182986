"""Sparse combinations of rows of paths: most of the engine's arithmetic."""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.jit import TILE, Kernel, inline, span
from xvalib.kernels.scalars import exp

_UNROLLED, _FEW = 4, 32  # entries


class Sparse(NamedTuple):
    """An affine map in compressed rows, each padded with zeros to a multiple of four entries."""

    starts: Ints
    columns: Ints
    values: Floats
    constants: Floats


def sparse_from_entries(rows: Ints, columns: Ints, values: Floats, constants: Floats) -> Sparse:
    """The entries must be in the order of their rows."""
    counts = np.bincount(rows, minlength=len(constants))
    padded = -(-counts // _UNROLLED) * _UNROLLED
    starts, firsts = np.append(0, np.cumsum(padded)), np.cumsum(counts) - counts
    places = starts[rows] + np.arange(len(rows)) - firsts[rows]
    all_columns = np.repeat(columns[firsts[counts > 0]], padded[counts > 0]).astype(np.int64)
    all_values = np.zeros(starts[-1])
    all_columns[places], all_values[places] = columns, values
    return Sparse(starts, all_columns, all_values, np.array(constants, dtype=float))


def sparse(matrix: Floats, constants: Floats | None = None) -> Sparse:
    rows, columns = np.nonzero(matrix)
    constants = np.zeros(len(matrix)) if constants is None else constants
    return sparse_from_entries(rows, columns, matrix[rows, columns], constants)


@inline
def _set_row(lo: int, hi: int, matrix: Sparse, row: int, source: Floats, offset: int, out: Floats) -> None:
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


@Kernel
def combine(start: int, stop: int, matrix: Sparse, source: Floats, offset: int, out: Floats) -> None:
    """`out = matrix @ source + constants`, where the first row of `source` is column `offset` of the matrix."""
    tile = TILE if len(matrix.values) > _FEW else 8 * TILE  # a small matrix reads few rows, which stay in cache anyway
    for lo in range(start, stop, tile):
        for row in range(out.shape[0]):
            _set_row(lo, min(lo + tile, stop), matrix, row, source, offset, out[row])


class Survivors(NamedTuple):
    """For inner paths: the rows whose counterparty lived at each node. A node's paths are next to each other."""

    nodes: Ints  # of each path
    ends: Ints  # of each node's paths
    rows: Ints  # [nodes, rows]: the survivors first
    counts: Ints


@Kernel
def combine_survivors(start: int, stop: int, matrix: Sparse, listed: Survivors, source: Floats, out: Floats) -> None:
    """As `combine`, with zeros for the rest. The threads of a warp share a node, so they skip the same rows."""
    lo = start
    while lo < stop:
        node = listed.nodes[lo]
        hi = min(lo + TILE, stop, max(listed.ends[node], lo + 1))
        for n in range(listed.counts[node]):
            _set_row(lo, hi, matrix, listed.rows[node, n], source, 0, out[listed.rows[node, n]])
        for n in range(listed.counts[node], out.shape[0]):
            dead = out[listed.rows[node, n]]
            for p in span(lo, hi):
                dead[p] = 0.0
        lo = hi


class Steps(NamedTuple):
    """Exact Gaussian steps, by date and state."""

    decay: Floats  # times the state at the date before
    accrual: Floats  # times the state above it at the date before: a short rate, for its integral
    roots: Floats  # [dates, states, draws]: of the step's covariance


class Dates(NamedTuple):
    first: int  # of the states held
    origin: int  # the last that is filled in already
    last: int


@inline
def carry_over(lo: int, hi: int, steps: Steps, dates: Dates, date: int, states: Floats) -> int:
    """Set a date's states to their expectations, and return their first row."""
    width = steps.roots.shape[1]
    first = (date - dates.first) * width
    for state in range(width):
        new, old, above = (
            states[first + state],
            states[first + state - width],
            states[first + max(state - 1, 0) - width],
        )
        decay, accrual = steps.decay[date, state], steps.accrual[date, state]
        for p in span(lo, hi):
            new[p] = decay * old[p] + accrual * above[p]
    return first


@Kernel
def evolve(start: int, stop: int, steps: Steps, dates: Dates, normals: Floats, states: Floats) -> None:
    """The normals are numbered date by date from the origin."""
    _, width, draws = steps.roots.shape
    for lo in range(start, stop, 8 * TILE):
        hi = min(lo + 8 * TILE, stop)
        for date in range(dates.origin + 1, dates.last + 1):
            first = carry_over(lo, hi, steps, dates, date, states)
            for draw in range(draws):
                normal = normals[(date - dates.origin - 1) * draws + draw]
                for state in range(draw, width):
                    new, root = states[first + state], steps.roots[date, state, draw]
                    if root != 0.0:
                        for p in span(lo, hi):
                            new[p] += root * normal[p]


@Kernel
def exponentiate(start: int, stop: int, rows: Floats) -> None:
    for row in range(rows.shape[0]):
        for p in span(start, stop):
            rows[row, p] = exp(rows[row, p])
