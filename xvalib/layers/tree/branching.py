"""The one way in which a layer nests: branch each node, ask the layers below, and reduce."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xvalib.arrays import Floats
from xvalib.layers.tree.tree import Tree
from xvalib.sampling.streams import Stream
from xvalib.simulation.block import Block
from xvalib.simulation.resources import ComputeResources

_DEPTH = 6  # blocks that can be open on one thread, each within the last


@dataclass(frozen=True)
class Branching:
    """How a layer branches: the tree below it, and the inner paths of each node."""

    tree: Tree
    resources: ComputeResources
    numbers: range  # of the inner paths of each node; a part of the usual range gives a part of the usual sample

    def reduce(
        self, block: Block, dates: tuple[int, int], stream: Stream, reduction: Callable[[Block, int], Floats]
    ) -> Floats:
        """Return a column for each node, from inner paths over `dates`.

        `reduction` takes the inner paths of some nodes, and how many each has, and returns those nodes' columns.
        """
        tree, inner, (origin, last) = self.tree, len(self.numbers), dates
        first = tree.earliest(origin)
        rows = tree.working_rows + (last + 1 - first) * (2 * block.width + 4)
        nodes = self.resources.block_size(rows, inner, _DEPTH) // inner
        columns = []
        for start in range(0, block.size, nodes):
            parent = tree.select(block, np.arange(start, min(start + nodes, block.size)), first, origin)
            node, place = np.divmod(np.arange(parent.size * inner), inner)
            paths = tree.branch(parent, origin, last, (node, place + self.numbers.start), stream)
            columns.append(reduction(paths, inner))
        return np.concatenate(columns, axis=-1)

    def mean(self, block: Block, dates: tuple[int, int], stream: Stream, payoff: Callable[[Block], Floats]) -> Floats:
        """Return a payoff's mean over each node's inner paths, `[rows, nodes]`, valued on the nodes' date.

        The payoff, `[rows, paths]`, is discounted to today.
        """

        def means(paths: Block, inner: int) -> Floats:
            values = payoff(paths)
            return values.reshape(len(values), -1, inner).mean(axis=2)

        return self.reduce(block, dates, stream, means) / self.tree.scenarios.discount(block, dates[0])
