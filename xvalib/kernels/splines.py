"""The value of a fitted regression."""

from typing import NamedTuple

from xvalib.arrays import Floats
from xvalib.kernels.jit import TILE, Kernel, inline, span
from xvalib.kernels.linear import Sparse, set_pair, set_row

KNOTS = 6
Six = tuple[float, float, float, float, float, float]


class Splines(NamedTuple):
    """For each row, two linear splines: in the row's own input, and in an index of all its inputs."""

    own: Floats  # [rows, 2]: the weight of the own input in the value, and in the index
    knots: Floats  # [rows, 2, KNOTS]
    bends: Floats  # [rows, 2, KNOTS]: the change of slope at each knot
    floor: float


@inline
def _six(row: Floats) -> Six:
    """Return the row as scalars. The loop's own stores cannot change those, which lets it be vectorised."""
    return row[0], row[1], row[2], row[3], row[4], row[5]


@inline
def _bent(x: float, knots: Six, bends: Six) -> float:
    total = 0.0
    for k in range(KNOTS):
        beyond = x - knots[k]
        total += bends[k] * (beyond if beyond > 0.0 else 0.0)
    return total


@inline
def _straight(bends: Six) -> bool:
    return bends[0] == bends[1] == bends[2] == bends[3] == bends[4] == bends[5] == 0.0


@inline
def _set_bent(lo: int, hi: int, splines: Splines, row: int, linear: Floats, own: Floats, out: Floats) -> None:
    floor, in_value, in_index = splines.floor, splines.own[row, 0], splines.own[row, 1]
    own_knots, own_bends = _six(splines.knots[row, 0]), _six(splines.bends[row, 0])
    index_knots, index_bends = _six(splines.knots[row, 1]), _six(splines.bends[row, 1])
    for p in span(lo, hi):
        x = own[row, p]
        value = linear[0, p] + in_value * x + _bent(x, own_knots, own_bends)
        value += _bent(linear[1, p] + in_index * x, index_knots, index_bends)
        out[row, p] = floor if value < floor else value


@Kernel
def spline_values(
    start: int, stop: int, splines: Splines, matrix: Sparse, shared: Floats, own: Floats, pair: Floats, out: Floats
) -> None:
    """Fill `out[rows, paths]` with the fits' values.

    `matrix` gives, for each row in turn, what the shared inputs add to its value and to its index. Those two pass
    through the scratch rows `pair`, a tile at a time, and so never leave the cache.
    """
    for lo in range(start, stop, 4 * TILE):
        hi = min(lo + 4 * TILE, stop)
        for row in range(out.shape[0]):
            if _straight(_six(splines.bends[row, 0])) and _straight(_six(splines.bends[row, 1])):
                set_row(lo, hi, matrix, 2 * row, shared, 0, pair[0])
                floor, slope = splines.floor, splines.own[row, 0]
                for p in span(lo, hi):
                    value = pair[0, p] + slope * own[row, p]
                    out[row, p] = floor if value < floor else value
            else:
                set_pair(lo, hi, matrix, 2 * row, shared, pair)
                _set_bent(lo, hi, splines, row, pair, own, out)
