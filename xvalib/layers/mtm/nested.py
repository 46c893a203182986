"""Clean values as the mean of the discounted cash flows along inner paths."""

from itertools import pairwise

import numpy as np

from xvalib.arrays import Floats
from xvalib.layers.tree.branching import Branching
from xvalib.sampling.streams import Stream
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup


class NestedMtm:
    """Nested clean values. A path reuses its inner draws on all dates, so noise nearly cancels over a margin period."""

    def __init__(self, branching: Branching) -> None:
        self._branching, self._tree = branching, branching.tree

    def value(self, block: Block, group: MporGroup, index: int) -> Floats:
        return block.recall(group.label("value"), index, lambda: self._compute(block, group, index))

    def _compute(self, block: Block, group: MporGroup, index: int) -> Floats:
        tree, timeline = self._tree, self._tree.timeline
        last_payment = tree.analytic.last_payments[group.members, 0].max()
        if last_payment <= timeline.days[index]:
            return tree.backend.zeros(len(group.sets), block.size)
        ends = timeline.grid[: timeline.days[timeline.grid].searchsorted(last_payment) + 1]
        closeouts = [index, *ends[ends > index].tolist()]

        rows = tree.analytic.rows_of_trades(group)
        stopped = [each for pricer in tree.pricers if (each := pricer.stopped(index, rows))]

        def means(paths: Block, inner: int) -> Floats:
            """Return the nodes' means of each set's discounted flows, and then of the `stopped` payoffs."""
            total = tree.backend.zeros(len(group.sets), paths.size)
            for pricer in tree.pricers:
                pricer.freeze(paths)
            for start, end in pairwise(closeouts):
                if (flows := tree.analytic.cash_flows(paths, group, start, end)) is not None:
                    total += flows
            if stopped:
                total = np.concatenate([total, *(each.payoffs(paths, inner) for each in stopped)])
            return total.reshape(len(total), -1, inner).mean(axis=2)

        values, first = self._branching.reduce(block, (index, closeouts[-1]), Stream.MTM, means), len(group.sets)
        values /= tree.scenarios.discount(block, index)
        for each in stopped:
            each.add(block, values[first : (first := first + each.size)], values)
        return values[: len(group.sets)]
