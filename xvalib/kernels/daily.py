"""Linear maps whose coefficients change from day to day, applied to paths that each stand on a day of their own."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xvalib.arrays import Floats, Ints
from xvalib.kernels.jit import Kernel, compiled, inline, span
from xvalib.kernels.valuation import Pieces

_LONGEST_RUN = 64  # of paths with one day that are worked on at a time


class Daily(NamedTuple):
    """Compressed rows, each with one set of columns, padded to a multiple of four, and values for each day."""

    starts: Ints
    columns: Ints
    places: NDArray[np.int32]  # [rows, days]: where that day's values start. Days between two changes share theirs
    values: Floats
    first_day: int


class Lives(NamedTuple):
    """For each flow or piece, the days on which it counts: from `firsts`, up to but not including `lasts`."""

    firsts: Ints
    lasts: Ints


@compiled
def _layout(pieces: Pieces, rows: Ints, lives: Lives, shape: tuple[int, int, int]) -> tuple[Ints, Ints, Ints]:
    """Return each row's number of columns, each column's place in its row or -1, and each day's stretch in its row."""
    count, size, days = shape
    slots, stretches = np.full((count, size), -1), np.zeros((count, days + 1), np.int64)
    for n in range(len(rows)):
        if rows[n] >= 0:
            stretches[rows[n], lives.firsts[n]] = stretches[rows[n], lives.lasts[n]] = 1
            for k in range(pieces.lengths[n]):
                slots[rows[n], pieces.firsts[n] + k] = 0
    widths = np.zeros(count, np.int64)
    for row in range(count):
        for column in range(size):
            if slots[row, column] == 0:
                slots[row, column] = widths[row]
                widths[row] += 1
        widths[row] = (widths[row] + 3) // 4 * 4
        stretches[row, 0], stretches[row, days] = 0, 1
        for day in range(days):
            stretches[row, day + 1] += stretches[row, day]
    return widths, slots, stretches


@compiled
def _fill(pieces: Pieces, rows: Ints, lives: Lives, slots: Ints, matrix: Daily) -> None:
    """Add each piece on its first day and take it off on its last, and then add up from day to day."""
    places, values, days = matrix.places, matrix.values, matrix.places.shape[1]
    live = np.zeros((len(places), days + 1), np.int64)
    for n in range(len(rows)):
        if rows[n] >= 0:
            row, first, last, coefficient = rows[n], lives.firsts[n], lives.lasts[n], pieces.weights[n]
            live[row, first] += 1
            live[row, last] -= 1
            for k in range(pieces.lengths[n]):
                slot = slots[row, pieces.firsts[n] + k]
                values[places[row, first] + slot] += coefficient
                if last < days:
                    values[places[row, last] + slot] -= coefficient
                coefficient *= pieces.slopes[n] / (k + 1)
    for row in range(len(places)):
        for day in range(1, days):
            live[row, day] += live[row, day - 1]
            now, before = places[row, day], places[row, day - 1]
            new, old, kept = values[now:], values[before:], 1.0 if live[row, day] else 0.0
            for place in span(0, now - before):  # with nothing live, no rounding is left
                new[place] = kept * (new[place] + old[place])


def daily(pieces: Pieces, rows: Ints, lives: Lives, shape: tuple[int, int], days: range) -> Daily:
    """Return the sums of the pieces that count on each day. `shape` is `[rows, basis]`; a negative row is left out."""
    lives = Lives(lives.firsts - days.start, lives.lasts - days.start)
    rows = np.where(lives.lasts > lives.firsts, rows, -1)
    matrix, slots = _zeros(pieces, rows, lives, shape, days)
    _fill(pieces, rows, lives, slots, matrix)
    return matrix


def _zeros(pieces: Pieces, rows: Ints, lives: Lives, shape: tuple[int, int], days: range) -> tuple[Daily, Ints]:
    """Return a matrix of zeros with room for these pieces, and the place of each column in each row."""
    widths, slots, stretches = _layout(pieces, rows, lives, (*shape, len(days)))
    starts, sizes = np.append(0, widths.cumsum()), widths * stretches[:, -1]
    row, column = np.nonzero(slots >= 0)
    columns = np.repeat(column[row.searchsorted(np.flatnonzero(widths))], widths[widths > 0])
    columns[starts[row] + slots[row, column]] = column
    places = (sizes.cumsum() - sizes)[:, None] + widths[:, None] * stretches[:, :-1]
    return Daily(starts, columns, places.astype(np.int32), np.zeros(sizes.sum()), days.start), slots


@inline
def _run_end(days: Ints, lo: int, stop: int) -> int:
    hi = lo + 1
    while hi < stop and hi - lo < _LONGEST_RUN and days[hi] == days[lo]:
        hi += 1
    return hi


@inline
def _four_columns(columns: Ints, n: int) -> tuple[np.uint64, ...]:
    return np.uint64(columns[n]), np.uint64(columns[n + 1]), np.uint64(columns[n + 2]), np.uint64(columns[n + 3])


@inline
def _add_four(lo: int, hi: int, matrix: Daily, n: int, at: int, source: Floats, out: Floats, row: int) -> None:
    values = matrix.values
    a, b, c, d = values[at], values[at + 1], values[at + 2], values[at + 3]
    i, j, k, m = _four_columns(matrix.columns, n)
    for p in span(lo, hi):
        out[row, p] = out[row, p] + a * source[i, p] + b * source[j, p] + c * source[k, p] + d * source[m, p]


@Kernel
def combine_daily(start: int, stop: int, matrix: Daily, days: Ints, source: Floats, out: Floats) -> None:
    """Set `out = matrix @ source`, with the values of each path's day, or zeros if the matrix has no such day."""
    lo = start
    while lo < stop:
        hi, day = _run_end(days, lo, stop), days[lo] - matrix.first_day
        for row in range(out.shape[0]):
            for p in span(lo, hi):
                out[row, p] = 0.0
            if 0 <= day < matrix.places.shape[1]:
                first, at = matrix.starts[row], matrix.places[row, day]
                for n in range(first, matrix.starts[row + 1], 4):
                    _add_four(lo, hi, matrix, n, at + n - first, source, out, row)
        lo = hi


class Weighted(NamedTuple):
    """Some paths, to be summed by batch with a weight for each row."""

    weights: Floats  # [sides, rows, paths]
    basis_values: Floats
    days: Ints
    batches: Ints
