"""Netting and interpolation as one sparse linear map, from a cube's cells to rows of paths.

A cell's weights depend only on its netting set, its date and its trade's dates on either side. Cells that agree in
those share a stencil. They are summed first and interpolated once, so most values cost a single addition.

Between two dates `h` apart, interpolation leaves a move over `d` days with `d / h` of its variance. The rest is that of
a Brownian bridge, and is drawn. The volatility comes from the set's own changes between the dates around.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple
from zlib import crc32

import numpy as np
from scipy import sparse

from xvalib.arrays import Bools, Floats, Ints
from xvalib.inputs.cube.scan import DAY_BITS, DAY_MASK, CubeScan
from xvalib.kernels.netting import OutputRows
from xvalib.models.timeline import Timeline
from xvalib.sampling.streams import Sampler, Stream, root_ids
from xvalib.simulation.groups import MporGroup

_LIVE, _FINAL, _MATURED = -1, 0, 1  # a cell before, on or after its trade's last date with a value other than zero
_POOLED = 4  # cells with one stencil, from which they are summed first
_SLAB = 2**15  # numbers worked on at a time


class Gaps(NamedTuple):
    """The close-outs of one group for which some trade lacks the date, or its lagged date."""

    steps: Ints
    sets: Ints  # rows in the group
    shares: Floats  # the margin period, as a share of the window of the trades' own dates around it
    rows: Ints  # `[3, gaps]`: the value at the window's start, its change over the window, and over the margin period


class GroupRows(NamedTuple):
    values: Ints  # `[dates, sets]`, on the group's grid and lagged dates
    unpaid: Ints  # `[grid dates, sets]`
    gaps: Gaps


class _Stencils(NamedTuple):
    sets: Ints
    before: Ints  # the day itself, at either end of the trade's dates
    day: Ints
    after: Ints
    phase: Ints


class Weights:
    def __init__(self, scan: CubeScan, sets: Ints, groups: Sequence[MporGroup], timeline: Timeline) -> None:
        """Plan the rows of the groups. `sets` has the netting set of each of the scan's trades."""
        self._timeline, self._size = timeline, 0
        self.first_cells = self._find_stencils(scan, sets)
        self._of_values: list[sparse.csr_array] = []
        self._of_unpaid: list[sparse.csr_array] = []
        self.groups = [self._add_group(group) for group in groups]
        self._values, self._unpaid = (sparse.hstack(each, format="csr") for each in (self._of_values, self._of_unpaid))

        self.scattered = (scan.keys & DAY_MASK > 0) | (scan.counts == scan.paths)
        cells = np.bincount(self._stencil_of[self.scattered], minlength=len(self._stencils.day))
        self._pools = np.flatnonzero((cells >= _POOLED) & (np.diff(self._values.indptr) > 1))
        self.first_pool, self.size = self._size, self._size + len(self._pools)

    def _find_stencils(self, scan: CubeScan, set_of_trade: Ints) -> Ints:
        """Find each cell's stencil, and return each trade's first cell that has rows."""
        order = np.argsort(scan.keys, kind="stable")  # quick where they are nearly in order
        trade, day = scan.keys[order] >> DAY_BITS, scan.keys[order] & DAY_MASK
        before, after = np.where(day == 0, 0, np.roll(day, 1)), np.maximum(np.roll(day, -1), day)
        phase, sets = np.sign(day - scan.last_days[trade]), set_of_trade[trade]
        node = np.unique(sets << DAY_BITS | day, return_inverse=True)[1]
        keys = ((node << DAY_BITS | before) << DAY_BITS | after) << 2 | phase + 1
        _, chosen, stencil_of = np.unique(keys, return_index=True, return_inverse=True)
        self._stencils = _Stencils(sets[chosen], before[chosen], day[chosen], after[chosen], phase[chosen])
        self._stencil_of = np.empty_like(order)
        self._stencil_of[order] = stencil_of
        today = np.flatnonzero(day == 0)
        return order[today + ((scan.counts[order[today]] == 0) & (scan.file.layout is None))]

    def last_payments(self, sets: int) -> Ints:
        """Return, for each netting set, the first day from which it is worth nothing."""
        stencils, days = self._stencils, np.zeros(sets, dtype=np.int64)
        np.maximum.at(days, stencils.sets, np.maximum(stencils.after, stencils.day + 1) * (stencils.phase == _FINAL))
        return days

    def _hats(self, sets: Ints, days: Ints, frozen: bool = False) -> sparse.csc_array:
        """Return the weights, `[stencils, points]`, of sets' values on days. A `frozen` trade keeps its last value."""
        stencils = self._stencils
        points, place = np.unique((sets << DAY_BITS | days).ravel(), return_inverse=True)
        held = frozen & (stencils.phase == _FINAL)
        first = points.searchsorted(stencils.sets << DAY_BITS | stencils.before)
        stop = points.searchsorted(stencils.sets << DAY_BITS | np.where(held, DAY_MASK, stencils.after), side="right")
        counts = (stop - first) * (stencils.phase != _MATURED)
        row = np.repeat(np.arange(len(counts)), counts)
        point = np.arange(len(row)) + (first - np.cumsum(counts) + counts)[row]
        offset = (points[point] & DAY_MASK) - stencils.day[row]
        reach = np.where(offset < 0, stencils.before[row], stencils.after[row]) - stencils.day[row]
        weights = np.where((offset == 0) | ((offset > 0) & held[row]), 1.0, 1 - offset / np.where(reach, reach, 1))
        kept = weights > 0
        return sparse.csc_array((weights[kept], (row[kept], point[kept])), shape=(len(counts), len(points)))[:, place]

    def _overdue(self, sets: Ints, days: Ints, mpor_days: int, frozen: bool = False) -> sparse.csc_array:
        """Return such weights for unpaid flows. As in interpolation, only part of a flow is in the margin period."""
        stencils = self._stencils
        points, place = np.unique((sets << DAY_BITS | days).ravel(), return_inverse=True)
        keys = stencils.sets << DAY_BITS | stencils.day
        row = np.flatnonzero(np.isin(keys, points) & (stencils.day > 0) & ~(frozen & (stencils.phase == _MATURED)))
        weights = np.minimum(mpor_days / (stencils.day - stencils.before)[row], 1.0)
        shape = len(keys), len(points)
        return sparse.csc_array((weights, (row, points.searchsorted(keys[row]))), shape=shape)[:, place]

    def _add(self, of_values: sparse.csc_array | None, of_unpaid: sparse.csc_array | None = None) -> Ints:
        """Add rows to the output, with these weights, and return their numbers."""
        shape = next(each.shape for each in (of_values, of_unpaid) if each is not None)
        for parts, matrix in ((self._of_values, of_values), (self._of_unpaid, of_unpaid)):
            parts.append(sparse.csr_array(shape if matrix is None else matrix))
        self._size += shape[1]
        return np.arange(self._size - shape[1], self._size)

    def _add_group(self, group: MporGroup) -> GroupRows:
        timeline, width = self._timeline, len(group.sets)
        days, grid = timeline.days[timeline.closeouts_and_calls(group.mpor_days)], timeline.days[timeline.grid]
        hats, none = self._hats(group.members, days[:, None]), np.zeros(0, dtype=np.int64)
        values = self._add(hats).reshape(-1, width)
        if not group.mpor_days:
            return GroupRows(values, none, Gaps(none, none, np.zeros(0), none.reshape(3, 0)))
        unpaid = self._add(None, self._overdue(group.members, grid[:, None], group.mpor_days)).reshape(-1, width)

        low, high = self._brackets(hats, np.repeat(days, width)).reshape(2, -1, width)
        ends, calls = days.searchsorted(grid), days.searchsorted(np.maximum(grid - group.mpor_days, 0))
        steps, rows = np.nonzero((high > low)[ends] | (high > low)[calls])
        end, call, sets = ends[steps], calls[steps], group.members[rows]
        start, stop = np.minimum(low[call, rows], low[end, rows]), np.maximum(high[call, rows], high[end, rows])

        def change(first: Ints, last: Ints) -> sparse.csc_array:
            return self._hats(sets, last, True) - self._hats(sets, first, True)

        measures = [
            self._add(self._hats(sets, start)),
            self._add(change(start, stop), self._overdue(sets, days[end], DAY_MASK, True)),
            self._add(change(days[call], days[end]), self._overdue(sets, days[end], group.mpor_days, True)),
        ]
        shares = (days[end] - days[call]) / (stop - start)
        return GroupRows(values, unpaid, Gaps(steps, rows, shares, np.array(measures)))

    def _brackets(self, hats: sparse.csc_array, days: Ints) -> Ints:
        """Return the first and the last day that each point is interpolated from. Shape `[2, points]`."""
        entries, bounds = hats.tocoo(), np.array([days, days])
        own = self._stencils.day[entries.row]
        moving = (self._stencils.phase[entries.row] == _LIVE) | (own > days[entries.col])
        np.minimum.at(bounds[0], entries.col[moving], own[moving])
        np.maximum.at(bounds[1], entries.col[moving], own[moving])
        return bounds

    def of_values(self) -> OutputRows:
        """Return each cell's weights. One that stands for all paths has none here, and is left to `constants`."""
        rows, pools = _rows(self._values), len(self._pools)
        rows.starts[self._pools] = len(rows.rows) + np.arange(pools)
        rows.stops[self._pools] = rows.starts[self._pools] + 1
        starts, stops = rows.starts[self._stencil_of], rows.stops[self._stencil_of] * self.scattered
        targets = np.append(rows.rows, np.arange(self.first_pool, self.size))
        return OutputRows(starts, stops, targets, np.append(rows.weights, np.ones(pools)))

    def of_unpaid(self) -> OutputRows:
        return _rows(self._unpaid, self._stencil_of)

    def of_pools(self) -> OutputRows:
        return _rows(self._values, self._pools)

    def constants(self, cells: Bools, values: Floats) -> Floats:
        """Return, for each row, what those cells add on every path."""
        return self._values.T @ np.bincount(self._stencil_of[cells], values, len(self._stencils.day))


def _rows(matrix: sparse.csr_array, chosen: Ints | slice = slice(None)) -> OutputRows:
    starts, stops = (each[chosen].astype(np.int64) for each in (matrix.indptr[:-1], matrix.indptr[1:]))
    return OutputRows(starts, stops, matrix.indices.astype(np.int64), matrix.data.astype(float))


def add_bridges(netted: Floats, rows: GroupRows, group: MporGroup, timeline: Timeline, sampler: Sampler) -> None:
    """Add the bridge's draws to the lagged values; or, where those are also a grid date's, to the unpaid flows."""
    gaps, paths = rows.gaps, netted.shape[1]
    calls = timeline.days.searchsorted(timeline.days[timeline.grid] - group.mpor_days)[gaps.steps]
    lagged = rows.values[np.searchsorted(timeline.closeouts_and_calls(group.mpor_days), calls), gaps.sets]
    targets = np.where(np.isin(calls, timeline.grid), rows.unpaid[gaps.steps, gaps.sets], lagged)
    # By name and day, so that a set's draws do not depend on the other sets.
    names = [crc32(each.name.encode()) for each in group.sets]
    days = timeline.days[timeline.grid[gaps.steps]].tolist()
    numbers = np.array([crc32(day.to_bytes(4), names[row]) for day, row in zip(days, gaps.sets, strict=True)])
    ids, size = root_ids(Stream.OUTER, 0, paths + 1 >> 1), max(_SLAB // paths, 1)
    for start in range(0, len(targets), size):
        part = slice(start, start + size)
        normals = np.empty((2 * len(numbers[part]), len(ids)))
        sampler.between_dates(ids, numbers[part], normals)
        level, change, move = netted[gaps.rows[:, part]]
        deviations = missing_deviations(level, change, move, gaps.shares[part])
        netted[targets[part]] += deviations * normals.reshape(len(level), -1)[:, :paths]


def missing_deviations(level: Floats, change: Floats, move: Floats, shares: Floats) -> Floats:
    """Return the standard deviation that interpolation takes out of each `move`. Shape `[gaps, paths]`.

    A Brownian move would have `shares` of the variance of the `change` from `level`. What the level predicts, such as a
    coupon that is paid, is no volatility. The size of the rest is taken to be linear in the level, as for a forward. It
    is measured by absolute values, since exposure is linear in the deviation.
    """
    level = level - level.mean(axis=1, keepdims=True)
    squares = _dot(level, level)
    inverse = np.divide(1.0, squares, out=np.zeros_like(squares), where=squares > 0)

    def predicted(target: Floats) -> Floats:
        return target.mean(axis=1, keepdims=True) + _dot(target, level) * inverse * level

    change, move = change - predicted(change), move - predicted(move)
    missing = np.maximum(shares[:, None] - _ratio(_dot(move, move), _dot(change, change)), 0.0)
    sizes = np.abs(change)
    fitted = np.maximum(predicted(sizes), 0.0)
    scale = _ratio(sizes.sum(axis=1, keepdims=True), fitted.sum(axis=1, keepdims=True))
    return fitted * (scale * np.sqrt(missing * math.pi / 2))


def _dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("gp,gp->g", first, second)[:, None]


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)
