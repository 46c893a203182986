"""Sums over a Hermite basis or a regression's columns that are made a tile at a time, and never leave the CPU's cache.

Each gives what two kernels give, from the same inlined parts. A GPU launches those two.
"""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats
from xvalib.kernels.design import Design, Observations, fill_row
from xvalib.kernels.jit import TILE, compiled, inline, span
from xvalib.kernels.lanes import width
from xvalib.kernels.linear import Sparse, Survivors, node_end, set_rows, set_survivors, tile_end
from xvalib.kernels.sums import Pattern, set_block, set_products
from xvalib.kernels.valuation import Series, set_series

_LINE = 8  # numbers in a cache line


class SeriesOnPaths(NamedTuple):
    """The arguments of `hermite_basis`."""

    series: Series
    logs: Sparse
    states: Floats
    offset: int


@inline
def _room(rows: int, paths: int) -> Floats:
    """Return scratch rows that start on cache lines. Each has an odd number of those, so that they do not collide."""
    length = (paths // _LINE + 1 | 1) * _LINE
    numbers = np.empty(rows * length + _LINE)
    first = -np.int64(numbers.ctypes.data) // numbers.itemsize % _LINE
    return numbers[first : first + rows * length].reshape(rows, length)


@inline
def _fill(lo: int, hi: int, basis: SeriesOnPaths, room: Floats) -> None:
    """Put the basis functions of some paths into the first columns of `room`."""
    series, states = basis.series, basis.states[:, lo:]
    for n in range(len(series.states)):
        if series.starts[n + 1] > series.starts[n]:
            set_series(0, hi - lo, series, basis.logs, n, states, basis.offset, room)


@compiled
def series_values(basis: SeriesOnPaths, matrix: Sparse, listed: Survivors, out: Floats) -> None:
    """Do as `combine_survivors` does on the basis; or as `combine`, if no nodes are `listed`."""
    lo, stop, by_node = 0, out.shape[1], len(listed.ends) > 0
    room = _room(basis.series.starts[-1], 2 * TILE + width())
    while lo < stop:
        hi = tile_end(lo, node_end(lo, stop, listed) if by_node else stop, 2 * TILE)
        _fill(lo, hi, basis, room)
        if by_node:
            set_survivors(0, hi - lo, matrix, listed, listed.nodes[lo], room, out[:, lo:])
        else:
            set_rows(0, hi - lo, matrix, 0, room, 0, out[:, lo:])
        lo = hi


@compiled
def series_products(basis: SeriesOnPaths, pattern: Pattern, left: Floats, chunk: int, out: Floats) -> None:
    """Do as `pattern_products` does, with the basis on the right."""
    room, weights = _room(basis.series.starts[-1], chunk), _room(len(left), chunk)
    for number in range(len(out)):
        lo, hi = number * chunk, min((number + 1) * chunk, left.shape[1])
        _fill(lo, hi, basis, room)
        for row in range(len(left)):
            own = left[row, lo:hi]
            for p in span(0, hi - lo):
                weights[row, p] = own[p]
        for block in range(len(pattern.rows)):
            set_block(0, hi - lo, pattern, block, weights, room, out[number])


@compiled
def design_products(data: Observations, design: Design, first: int, chunk: int, out: Floats) -> None:
    """Do as `chunk_products` does on the columns of `fill_design`, from the path `first` on."""
    room = _room(out.shape[2] + 1, chunk)
    for number in range(out.shape[1]):
        lo = first + number * chunk
        count = min(chunk, data.own.shape[1] - lo)
        for n in range(len(out)):
            fill_row(0, count, data, design, n, lo, room)
            for column in range(0, out.shape[2], 4):
                set_products(0, count, room, column, out[n, number])
