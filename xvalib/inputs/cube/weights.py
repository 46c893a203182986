"""Netting and interpolation as one sparse linear map, from a cube's cells to rows of paths.

A cell's weights depend only on its netting set, its date and its trade's dates on either side. Cells that agree in
those are of one *sort*. They are summed first and interpolated once, so most values cost a single addition.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from xvalib.arrays import Bools, Floats, Ints
from xvalib.inputs.cube.scan import DAY_BITS, DAY_MASK, CubeScan
from xvalib.kernels.netting import Rows
from xvalib.models.timeline import Timeline
from xvalib.simulation.groups import MporGroup

_LIVE, _FINAL, _DEAD = -1, 0, 1  # a cell before, on or after its trade's last date with a value other than zero
_POOLED = 4  # cells of one sort, from which they are summed first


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


class _Sorts(NamedTuple):
    sets: Ints
    before: Ints  # the day itself, at either end of the trade's dates
    day: Ints
    after: Ints
    life: Ints


class Weights:
    def __init__(self, scan: CubeScan, groups: Sequence[MporGroup], timeline: Timeline) -> None:
        self._timeline, self._size = timeline, 0
        self.first_cells = self._sort_cells(scan)
        self._of_values: list[sparse.csr_array] = []
        self._of_unpaid: list[sparse.csr_array] = []
        self.groups = [self._plan(group) for group in groups]
        self._values, self._unpaid = (sparse.hstack(each, format="csr") for each in (self._of_values, self._of_unpaid))

        self.scattered = (scan.keys & DAY_MASK > 0) | (scan.counts == scan.paths)
        cells = np.bincount(self._sort_of[self.scattered], minlength=len(self._sorts.day))
        self._pools = np.flatnonzero((cells >= _POOLED) & (np.diff(self._values.indptr) > 1))
        self.first_pool, self.size = self._size, self._size + len(self._pools)

    def _sort_cells(self, scan: CubeScan) -> Ints:
        """Returns each trade's first cell that has rows."""
        order = np.argsort(scan.keys, kind="stable")  # quick where they are nearly in order
        trade, day = scan.keys[order] >> DAY_BITS, scan.keys[order] & DAY_MASK
        before, after = np.where(day == 0, 0, np.roll(day, 1)), np.maximum(np.roll(day, -1), day)
        life, sets = np.sign(day - scan.last_days[trade]), scan.sets[trade]
        node = np.unique(sets << DAY_BITS | day, return_inverse=True)[1]
        keys = ((node << DAY_BITS | before) << DAY_BITS | after) << 2 | life + 1
        _, chosen, sort_of = np.unique(keys, return_index=True, return_inverse=True)
        self._sorts = _Sorts(sets[chosen], before[chosen], day[chosen], after[chosen], life[chosen])
        self._sort_of = np.empty_like(order)
        self._sort_of[order] = sort_of
        today = np.flatnonzero(day == 0)
        return order[today + ((scan.counts[order[today]] == 0) & (scan.file.layout is None))]

    def last_payments(self, sets: int) -> Ints:
        """For each set, the first day from which it is worth nothing."""
        sorts, days = self._sorts, np.zeros(sets, dtype=np.int64)
        np.maximum.at(days, sorts.sets, np.maximum(sorts.after, sorts.day + 1) * (sorts.life == _FINAL))
        return days

    def _hats(self, sets: Ints, days: Ints, stopped: bool = False) -> sparse.csc_array:
        """`[sorts, points]`, for the value of some sets on some days. A `stopped` trade keeps its final value."""
        sorts = self._sorts
        points, place = np.unique((sets << DAY_BITS | days).ravel(), return_inverse=True)
        held = stopped & (sorts.life == _FINAL)
        first = points.searchsorted(sorts.sets << DAY_BITS | sorts.before)
        stop = points.searchsorted(sorts.sets << DAY_BITS | np.where(held, DAY_MASK, sorts.after), side="right")
        counts = (stop - first) * (sorts.life != _DEAD)
        sort = np.repeat(np.arange(len(counts)), counts)
        point = np.arange(len(sort)) + (first - np.cumsum(counts) + counts)[sort]
        offset = (points[point] & DAY_MASK) - sorts.day[sort]
        reach = np.where(offset < 0, sorts.before[sort], sorts.after[sort]) - sorts.day[sort]
        weights = np.where((offset == 0) | ((offset > 0) & held[sort]), 1.0, 1 - offset / np.where(reach, reach, 1))
        kept = weights > 0
        return sparse.csc_array((weights[kept], (sort[kept], point[kept])), shape=(len(counts), len(points)))[:, place]

    def _overdue(self, sets: Ints, days: Ints, mpor_days: int, stopped: bool = False) -> sparse.csc_array:
        """The same, for unpaid flows. Interpolation puts only part of a flow in the margin period, as does this."""
        sorts = self._sorts
        points, place = np.unique((sets << DAY_BITS | days).ravel(), return_inverse=True)
        keys = sorts.sets << DAY_BITS | sorts.day
        sort = np.flatnonzero(np.isin(keys, points) & (sorts.day > 0) & ~(stopped & (sorts.life == _DEAD)))
        weights = np.minimum(mpor_days / (sorts.day - sorts.before)[sort], 1.0)
        shape = len(keys), len(points)
        return sparse.csc_array((weights, (sort, points.searchsorted(keys[sort]))), shape=shape)[:, place]

    def _add(self, of_values: sparse.csc_array | None, of_unpaid: sparse.csc_array | None = None) -> Ints:
        """New rows of the output."""
        shape = next(each.shape for each in (of_values, of_unpaid) if each is not None)
        for parts, matrix in ((self._of_values, of_values), (self._of_unpaid, of_unpaid)):
            parts.append(sparse.csr_array(shape if matrix is None else matrix))
        self._size += shape[1]
        return np.arange(self._size - shape[1], self._size)

    def _plan(self, group: MporGroup) -> GroupRows:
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
        return GroupRows(
            values, unpaid, Gaps(steps, rows, (days[end] - days[call]) / (stop - start), np.array(measures))
        )

    def _brackets(self, hats: sparse.csc_array, days: Ints) -> Ints:
        """For each point, the first and the last day that its value is interpolated from."""
        entries, bounds = hats.tocoo(), np.array([days, days])
        own = self._sorts.day[entries.row]
        moving = (self._sorts.life[entries.row] == _LIVE) | (own > days[entries.col])
        np.minimum.at(bounds[0], entries.col[moving], own[moving])
        np.maximum.at(bounds[1], entries.col[moving], own[moving])
        return bounds

    def of_values(self) -> Rows:
        """By cell. One that stands for all paths adds nothing here, and is left to `constants`."""
        rows, pools = _rows(self._values), len(self._pools)
        rows.starts[self._pools] = len(rows.rows) + np.arange(pools)
        rows.stops[self._pools] = rows.starts[self._pools] + 1
        starts, stops = rows.starts[self._sort_of], rows.stops[self._sort_of] * self.scattered
        targets = np.append(rows.rows, np.arange(self.first_pool, self.size))
        return Rows(starts, stops, targets, np.append(rows.weights, np.ones(pools)))

    def of_unpaid(self) -> Rows:
        return _rows(self._unpaid, self._sort_of)

    def of_pools(self) -> Rows:
        return _rows(self._values, self._pools)

    def constants(self, cells: Bools, values: Floats) -> Floats:
        """For each row, what those cells add on every path."""
        return self._values.T @ np.bincount(self._sort_of[cells], values, len(self._sorts.day))


def _rows(matrix: sparse.csr_array, chosen: Ints | slice = slice(None)) -> Rows:
    starts, stops = (each[chosen].astype(np.int64) for each in (matrix.indptr[:-1], matrix.indptr[1:]))
    return Rows(starts, stops, matrix.indices.astype(np.int64), matrix.data.astype(float))
