"""Weighted sums of the pieces of cash flows over each batch of paths, where a piece counts only on some paths' days.

The days are swept in order, with a running sum of each weighted basis function. A piece's sum is its value on that
running sum after its last day, less the same before its first.
"""

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.daily import Lives, Weighted
from xvalib.kernels.jit import compiled, span
from xvalib.kernels.valuation import Pieces


@compiled
def _columns(pieces: Pieces, rows: Ints, shape: tuple[int, int]) -> tuple[Ints, Ints, Ints]:
    """Return the basis functions that each row uses, as compressed rows padded to fours, and each one's place there."""
    places = np.full(shape, -1)
    for n in range(len(rows)):
        for k in range(pieces.lengths[n] * (rows[n] >= 0)):
            places[rows[n], pieces.firsts[n] + k] = 0
    starts, columns, count = np.zeros(shape[0] + 1, np.int64), np.zeros(places.size + 3 * shape[0], np.int64), 0
    for row in range(shape[0]):
        for column in range(shape[1]):
            if places[row, column] == 0:
                places[row, column], columns[count] = count, column
                count += 1
        starts[row + 1] = count = (count + 3) // 4 * 4
    return starts, columns[:count], places


@compiled
def _add_run(starts: Ints, columns: Ints, paths: Weighted, lo: int, hi: int, sums: Floats) -> None:
    """Add consecutive paths of one day and batch to `sums[places, sides, batches]`."""
    source, batch = paths.basis_values, paths.batches[lo]
    for row in range(len(starts) - 1):
        for side in range(len(paths.weights)):
            weights, counts = paths.weights[side, row], False
            for p in span(lo, hi):
                counts |= weights[p] != 0.0
            for n in range(starts[row], starts[row + 1] * counts, 4):
                i, j = np.uint64(columns[n]), np.uint64(columns[n + 1])
                k, m = np.uint64(columns[n + 2]), np.uint64(columns[n + 3])
                a = b = c = d = 0.0
                for p in span(lo, hi):
                    w = weights[p]
                    a, b, c, d = a + w * source[i, p], b + w * source[j, p], c + w * source[k, p], d + w * source[m, p]
                for place, total in enumerate((a, b, c, d)):
                    sums[np.uint64(n + place), side, batch] += total


@compiled
def _sweep(pieces: Pieces, rows: Ints, events: Ints, paths: Weighted, runs: Ints, out: Floats) -> None:
    """`events` are `[n, (day, piece, sign, target)]` and `runs` `[n, (first path, end)]`, both in order of day."""
    starts, columns, places = _columns(pieces, rows, (paths.weights.shape[1], len(paths.basis_values)))
    sums, run = np.zeros((len(columns), out.shape[1], out.shape[2])), 0
    running, totals = sums.reshape(len(sums), -1), out.reshape(len(out), -1)
    for event in range(len(events)):
        day, n, sign, target = events[event, 0], events[event, 1], events[event, 2], events[event, 3]
        while run < len(runs) and paths.days[runs[run, 0]] < day:
            _add_run(starts, columns, paths, runs[run, 0], runs[run, 1], sums)
            run += 1
        coefficient, first, total = sign * pieces.weights[n], places[rows[n], pieces.firsts[n]], totals[target]
        for k in range(pieces.lengths[n] * (run > 0)):
            own = running[first + k]
            for column in span(0, len(total)):
                total[column] += coefficient * own[column]
            coefficient *= pieces.slopes[n] / (k + 1)


def add_daily_sums(pieces: Pieces, rows: Ints, lives: Lives, paths: Weighted, targets: Ints, out: Floats) -> None:
    """Add to `out[targets, sides, batches]` each piece's value times its row's weight, on the paths where it counts.

    The weights are `[sides, rows, paths]`. A negative row leaves the piece out.
    """
    if not len(used := np.flatnonzero((rows >= 0) & (lives.lasts > lives.firsts) & (pieces.lengths > 0))):
        return
    edges = np.flatnonzero(np.diff(paths.days, prepend=-1, append=-1) | np.diff(paths.batches, prepend=-1, append=-1))
    runs = np.column_stack([edges[:-1], edges[1:]])[np.argsort(paths.days[edges[:-1]], kind="stable")]
    later = used[lives.firsts[used] > paths.days.min()]
    days, signs = np.append(lives.firsts[later], lives.lasts[used]), np.repeat([-1, 1], [len(later), len(used)])
    numbers = np.append(later, used)
    events = np.column_stack([days, numbers, signs, targets[numbers]])[np.argsort(days, kind="stable")]
    _sweep(pieces, rows, events, paths, runs, out)
