"""The columns of many regressions at once, ready for their sums of products."""

from typing import NamedTuple

from xvalib.arrays import Floats, Ints
from xvalib.kernels.jit import TILE, Kernel, inline, span

FIXED_COLUMNS = 3  # the constant, the own input and the target


class Observations(NamedTuple):
    """The data of a regression for each row, with paths on the last axis."""

    shared: Floats
    own: Floats  # by row
    target: Floats  # by row
    kept: Floats  # ones and zeros: by row, one row for all, or no row if every path counts


class Design(NamedTuple):
    """Some rows' regressors. Each input is taken less its value on the first path, so a constant is exactly zero."""

    rows: Ints
    columns: Ints  # [rows, width]: their shared inputs; -1 for none
    slopes: Floats  # [rows, width + 1]: of the index, on those and the own input
    knots: Floats  # [rows, 2, count]: of hinges in the own input, and in the index


@inline
def _set_input(lo: int, hi: int, source: Floats, origin: float, slope: float, out: Floats, index: Floats) -> None:
    for p in span(lo, hi):
        out[p] = source[p] - origin
        index[p] += slope * (source[p] - origin)


@inline
def fill_row(lo: int, hi: int, data: Observations, design: Design, n: int, first: int, out: Floats) -> None:
    """Do as `fill_design` does, for the n-th row of the design."""
    row, width, count, index = design.rows[n], design.columns.shape[1], design.knots.shape[2], out[len(out) - 1]
    for p in span(lo, hi):
        out[0, p], index[p] = 1.0, 0.0
    for k in range(width + 1):
        if k < width and design.columns[n, k] < 0:
            for p in span(lo, hi):
                out[1 + k, p] = 0.0
        else:
            source = data.own[row] if k == width else data.shared[design.columns[n, k]]
            _set_input(lo, hi, source[first:], source[0], design.slopes[n, k], out[1 + k], index)
    for k in range(2 * count):
        bent, hinge = out[1 + width] if k < count else index, out[2 + width + k]
        knot = design.knots[n, k // count, k % count]
        for p in span(lo, hi):
            hinge[p] = bent[p] - knot if bent[p] > knot else 0.0
    target, origin, left = data.target[row][first:], data.target[row, 0], out[len(out) - 2]
    for p in span(lo, hi):
        left[p] = target[p] - origin - index[p]
    if len(data.kept):
        kept = data.kept[min(row, len(data.kept) - 1)][first:]
        for k in range(len(out) - 1):
            for p in span(lo, hi):
                out[k, p] *= kept[p]


@Kernel
def fill_design(start: int, stop: int, data: Observations, design: Design, first: int, out: Floats) -> None:
    """Fill `out[rows, columns + 1, paths]`, from the path `first` on, with zeros where a path is not kept.

    The columns are a constant, the inputs, the hinges, and the target less the index. The index itself comes last.
    """
    for n in range(len(design.rows)):
        for lo in range(start, stop, 4 * TILE):
            fill_row(lo, min(lo + 4 * TILE, stop), data, design, n, first, out[n])


@Kernel
def pick_quantiles(start: int, stop: int, ordered: Floats, counts: Floats, levels: Floats, out: Floats) -> None:
    """Fill `out[rows, 2, levels]` from the first `counts` of `ordered[rows, 2, paths]`. It is launched over rows."""
    for row in range(start, stop):
        for k in range(2 * len(levels)):
            side, level = divmod(k, len(levels))
            out[row, side, level] = ordered[row, side, int(levels[level] * counts[row])]
