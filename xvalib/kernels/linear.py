"""Sparse combinations of rows of paths: most of the engine's arithmetic."""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.jit import TILE, Kernel, inline, span
from xvalib.kernels.scalars import exp

_UNROLLED = 4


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
def _add_row(lo: int, hi: int, matrix: Sparse, row: int, source: Floats, offset: int, out: Floats) -> None:
    columns, values = matrix.columns, matrix.values
    for n in range(matrix.starts[row], matrix.starts[row + 1], _UNROLLED):
        a, b, c, d = values[n], values[n + 1], values[n + 2], values[n + 3]
        i, j, k, m = columns[n] - offset, columns[n + 1] - offset, columns[n + 2] - offset, columns[n + 3] - offset
        for p in span(lo, hi):
            out[p] = out[p] + a * source[i, p] + b * source[j, p] + c * source[k, p] + d * source[m, p]


@Kernel
def combine(start: int, stop: int, matrix: Sparse, source: Floats, offset: int, out: Floats) -> None:
    """`out = matrix @ source + constants`, where the first row of `source` is column `offset` of the matrix."""
    for lo in range(start, stop, TILE):
        hi = min(lo + TILE, stop)
        for row in range(out.shape[0]):
            total, constant = out[row], matrix.constants[row]
            for p in span(lo, hi):
                total[p] = constant
            _add_row(lo, hi, matrix, row, source, offset, total)


class Steps(NamedTuple):
    """Exact Gaussian steps. Each array has a row for each state at each date."""

    decay: Floats  # times the state at the date before
    accrual: Floats  # times the state above it at the date before: a short rate, for its integral
    shocks: Sparse  # a root of the step's covariance; its columns number the draws from the first date on


@Kernel
def evolve(start: int, stop: int, steps: Steps, rows: tuple[int, ...], normals: Floats, states: Floats) -> None:
    """Step the states. `rows` holds the first row held, the first to fill, the rows a date, and the first draw."""
    held, first, width, draw = rows
    for lo in range(start, stop, TILE):
        hi = min(lo + TILE, stop)
        for row in range(first, held + states.shape[0]):
            new, old = states[row - held], states[row - held - width]
            above = states[max(row - held - width - 1, 0)]
            decay, accrual = steps.decay[row], steps.accrual[row]
            for p in span(lo, hi):
                new[p] = decay * old[p] + accrual * above[p]
            _add_row(lo, hi, steps.shocks, row, normals, draw, new)


@Kernel
def exponentiate(start: int, stop: int, rows: Floats) -> None:
    for row in range(rows.shape[0]):
        for p in span(start, stop):
            rows[row, p] = exp(rows[row, p])
