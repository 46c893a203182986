"""The value of a fitted regression."""

from typing import NamedTuple

from xvalib.arrays import Floats
from xvalib.kernels.jit import TILE, Kernel, inline
from xvalib.kernels.lanes import Lanes, at_least, first_of, load, runs, store
from xvalib.kernels.linear import Sparse, entries_of, row_value, tile_end

KNOTS = 6


class Splines(NamedTuple):
    """For each row, two linear splines: in the row's own input, and in an index of all its inputs."""

    own: Floats  # [rows, 2]: the weight of the own input in the value, and in the index
    knots: Floats  # [rows, 2, KNOTS]
    bends: Floats  # [rows, 2, KNOTS]: the change of slope at each knot
    floor: float


@inline
def _bent(total: Lanes, x: Lanes, splines: Splines, row: int, side: int) -> Lanes:
    """Return the total, plus one of a row's splines at `x`."""
    for k in range(KNOTS):
        total = total + splines.bends[row, side, k] * at_least(x - splines.knots[row, side, k], 0.0)
    return total


@inline
def _is_straight(splines: Splines, row: int) -> bool:
    straight = True
    for k in range(KNOTS):
        straight &= splines.bends[row, 0, k] == splines.bends[row, 1, k] == 0.0
    return straight


@Kernel
def spline_values(
    start: int, stop: int, splines: Splines, matrix: Sparse, shared: Floats, own: Floats, out: Floats
) -> None:
    """Fill `out[rows, paths]` with the fits' values.

    `matrix` gives, for each row in turn, what the shared inputs add to its value and to its index.
    """
    lo = start
    while lo < stop:
        hi = tile_end(lo, stop, 4 * TILE)
        for row in range(out.shape[0]):
            of_value, of_index = entries_of(matrix, 2 * row), entries_of(matrix, 2 * row + 1)
            straight, count = _is_straight(splines, row), hi - lo
            for run in runs(lo, hi):
                p = first_of(run, lo, hi)
                x = load(own, (row, p), count)
                value = row_value(matrix, 2 * row, of_value, shared, 0, p, count) + splines.own[row, 0] * x
                if not straight:
                    index = row_value(matrix, 2 * row + 1, of_index, shared, 0, p, count) + splines.own[row, 1] * x
                    value = _bent(_bent(value, x, splines, row, 0), index, splines, row, 1)
                store(out, (row, p), count, at_least(value, splines.floor))
        lo = hi
