"""What sorting the defaults and listing the survivors save on inner paths, each timed on the work that it changes."""

import time
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from xvalib.arrays import Bools, Floats
from xvalib.kernels.backend import Backend
from xvalib.layers.tree.tree import Tree
from xvalib.sampling.streams import Stream, root_ids
from xvalib.simulation.block import Block
from xvalib.simulation.threads import one_blas_thread
from xvalib.snapshot.inputs import Inputs

_INNER, _NODES, _REPEATS = 800, 8, 15


class _Window:
    """A year of inner paths from some nodes, for a book with one margin period of risk."""

    def __init__(self, tree: Tree, origin: int) -> None:
        self._tree, (self._group,), self._dates = tree, tree.groups, [origin, *tree.timeline.window(origin)]
        self._nodes, self._paths = tree.from_today(root_ids(Stream.OUTER, 0, _NODES)), np.arange(_NODES * _INNER)
        self._weights = tree.defaults.counterparty_weights(self._group, tree.defaults.loss_given_default(self._group))
        for index in tree.timeline.grid[tree.timeline.grid <= origin].tolist():
            tree.vm.balance(self._nodes, self._group, index)

    def branch(self) -> Block:
        paths = np.divmod(self._paths, _INNER)
        return self._tree.branch(self._nodes, self._dates[0], self._dates[-1], paths, Stream.CAPITAL)

    def with_values(self) -> Block:
        """Return a block with values and variation margin on every path, as funding needs them whoever defaults."""
        block = self.branch()
        for index in self._dates[1:]:
            self._tree.vm.balance(block, self._group, index)
        return block

    def _losses(self, block: Block, start: int, end: int) -> Floats:
        total, exposure = np.zeros(block.size), self._tree.closeout.exposure(block, self._group, end)
        self._tree.defaults.add_defaulting(total, block, self._weights, exposure, start, end)
        return total

    def plain_losses(self, block: Block) -> Floats:
        return np.sum([self._losses(block, *step) for step in pairwise(self._dates)], axis=0)

    def sorted_losses(self, block: Block) -> Floats:
        total, defaulting = np.zeros(block.size), self._tree.defaults.sorted_defaults(block, self._group, self._dates)
        for step, paths in zip(pairwise(self._dates), defaulting, strict=True):
            if len(paths):
                total[paths] += self._losses(self._tree.select(block, paths), *step)
        return total

    def with_basis_values(self) -> Block:
        block = self.branch()
        self._tree.analytic.basis_values(block, self._dates[1])
        return block

    def plain_values(self, block: Block) -> Floats:
        return self._tree.analytic.value(replace(block, survivors={}), self._group, self._dates[1])

    def listed_values(self, block: Block) -> Floats:
        """Return values on the listed paths. The list serves all the dates of a window, so it is not timed."""
        return self._tree.analytic.value(block, self._group, self._dates[1])

    def surviving(self) -> Bools:
        default_dates = self.branch().default_dates
        assert default_dates is not None
        return (default_dates > self._dates[0])[self._tree.defaults.names_of(self._group)]


def _least_time(prepare: Callable[[], Block], work: Callable[[Block], Floats]) -> tuple[float, Floats]:
    seconds = []
    for _ in range(_REPEATS):
        block, started = prepare(), time.process_time()
        found = work(block)
        seconds.append(time.process_time() - started)
    return min(seconds), found


def compare_with_plain(inputs: Inputs) -> list[list[str]]:
    """Return rows for an early and a late window: the optimisation, the date, both times and their ratio."""
    tree, rows = Tree(inputs, 1, Backend()), []
    grid = tree.timeline.grid
    with one_blas_thread():
        for origin in grid[[1, 3 * len(grid) // 4]].tolist():
            window = _Window(tree, origin)
            for name, prepare, ways, kept in (
                ("sorting defaults", window.with_values, (window.plain_losses, window.sorted_losses), 1.0),
                (
                    "listing survivors",
                    window.with_basis_values,
                    (window.plain_values, window.listed_values),
                    window.surviving(),
                ),
            ):
                (plain, expected), (optimised, found) = (_least_time(prepare, way) for way in ways)
                np.testing.assert_allclose(found, expected * kept, rtol=1e-9, atol=1e-9)
                cells = f"{1e3 * plain:.3f}", f"{1e3 * optimised:.3f}", f"{plain / optimised:.2f}"
                rows.append([name, str(tree.timeline.date(origin)), *cells])
    return sorted(rows)
