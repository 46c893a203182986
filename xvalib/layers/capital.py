"""Economic capital by nested simulation."""

import math
from functools import partial

import numpy as np

from xvalib.arrays import Floats
from xvalib.estimators.means import Estimates
from xvalib.estimators.tails import expected_shortfall
from xvalib.inputs.settings import LayerSettings
from xvalib.layers.block import Block
from xvalib.layers.kva import Capital
from xvalib.layers.loss import TradingLoss
from xvalib.layers.machine import Progress
from xvalib.layers.outer import OuterPaths
from xvalib.sampling.streams import Stream

_NODES, _FEWEST_NODES, _MOST_NODES = 5120, 64, 1024  # by default: over all dates, and on each
_TAIL, _FEWEST_INNER = 32, 1024  # by default: inner paths in a node's tail, and in all
_TODAY_ROUND, _TODAY_MOST, _TODAY_ERROR = 2**15, 2**22, 0.01
_TASK = 90_000  # inner paths that a thread takes at a time


class NestedCapital:
    """At a node, the expected shortfall of the next year's trading loss, over inner paths with their own defaults."""

    def __init__(self, outer: OuterPaths, loss: TradingLoss, confidence: float, settings: LayerSettings) -> None:
        self._outer, self._loss, self._tree = outer, loss, outer.tree
        self._confidence, self._today_paths = confidence, settings.today_paths
        self._dates = self._tree.timeline.grid[1:-1]
        nodes = min(max(_NODES // max(len(self._dates), 1), _FEWEST_NODES), _MOST_NODES)
        self._nodes = min(settings.outer_paths or nodes, outer.paths)
        self._inner = settings.inner_paths or max(_FEWEST_INNER, round(_TAIL / (1 - confidence)))

    def simulate(self, progress_today: Progress, progress: Progress) -> Capital:
        outer, timeline = self._outer, self._tree.timeline
        # Each date takes the next outer paths: the dates' errors are then nearly independent, and average out in KVA.
        first_paths = np.arange(len(self._dates)) % (outer.paths // self._nodes) * self._nodes
        at_nodes, discounts = np.empty((2, len(self._dates), self._nodes))
        size = max(_TASK // self._inner, 1)
        tasks = [(row, start) for row in range(len(self._dates)) for start in range(0, self._nodes, size)]

        def work(task: tuple[int, int]) -> None:
            row, start = task
            index, stop = int(self._dates[row]), min(start + size, self._nodes)
            nodes = self._nodes_at(index, first_paths[row] + start, first_paths[row] + stop)
            losses = self._losses(nodes, index, self._inner, range(nodes.size * self._inner))
            shortfall = expected_shortfall(losses.reshape(nodes.size, -1), self._confidence, self._tree.backend)
            at_nodes[row, start:stop] = np.maximum(shortfall.values, 0.0)
            discounts[row, start:stop] = self._tree.backend.get(self._tree.scenarios.discount(nodes, index))

        today, paths = self._today(progress_today)
        for done, _ in enumerate(outer.machine.map(work, tasks), 1):
            progress(done, len(tasks))
        days = timeline.days[timeline.grid]
        return Capital(
            max(float(today.values), 0.0), float(today.errors), paths, self._inner, days[1:-1], np.diff(days)[:-1],
            first_paths, at_nodes, discounts,
        )  # fmt: skip

    def _today(self, progress: Progress) -> tuple[Estimates, int]:
        """A single node, so it takes inner paths until its error is small."""
        if not self._tree.timeline.last:
            return expected_shortfall(np.zeros(2), self._confidence), 0
        losses = self._tree.backend.empty(0)
        wanted = self._today_paths or max(_TODAY_ROUND, 8 * self._inner)
        while True:
            size = max(self._tree.backend.best_block(self._tree.working_rows), _TODAY_ROUND // 8)
            parts = [range(start, min(start + size, wanted)) for start in range(len(losses), wanted, size)]
            found = [losses]
            for part, more in zip(
                parts, self._outer.machine.map(partial(self._losses_today, wanted), parts), strict=True
            ):
                found.append(more)
                progress(part.stop, wanted)
            losses = np.concatenate(found)
            shortfall = expected_shortfall(losses, self._confidence, self._tree.backend)
            excess = float(shortfall.errors / max(_TODAY_ERROR * float(shortfall.values), 1e-300))
            if self._today_paths or excess <= 1 or wanted >= _TODAY_MOST or shortfall.values <= 0:
                return shortfall, wanted
            wanted = min(math.ceil(1.1 * excess**2 * wanted / _TODAY_ROUND) * _TODAY_ROUND, _TODAY_MOST)

    def _losses_today(self, inner: int, paths: range) -> Floats:
        return self._losses(self._nodes_at(0, 0, 1), 0, inner, paths)

    def _nodes_at(self, index: int, start: int, stop: int) -> Block:
        return self._outer.block(slice(start, stop), self._tree.earliest(index), index, defaults=True)

    def _losses(self, nodes: Block, index: int, inner: int, paths: range) -> Floats:
        """Over the window, seen from the node. The inner paths of all the nodes are numbered one after another."""
        tree = self._tree
        last = tree.timeline.window(index)[-1]
        discount, reserves = tree.scenarios.discount(nodes, index), self._loss.position(nodes, index).reserves
        size = self._outer.machine.block_size(tree.working_rows + 2 * (last + 1 - nodes.first) * nodes.width)
        size = -(-len(paths) // -(-len(paths) // size))
        losses = []
        for start in paths[::size]:
            node, number = np.divmod(np.arange(start, min(start + size, paths.stop)), inner)
            block = tree.branch(nodes, index, last, (node, number), Stream.CAPITAL)
            losses.append(self._loss.to_window_end(block, index) / discount[block.columns] - reserves[block.columns])
        return np.concatenate(losses)
