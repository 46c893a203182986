"""Clean values as the mean of the discounted cash flows along inner paths."""

from itertools import pairwise

from xvalib.arrays import Floats
from xvalib.layers.block import Block
from xvalib.layers.branching import Branching
from xvalib.layers.groups import Group
from xvalib.sampling.streams import Stream


class NestedMtm:
    """A path uses the same inner draws on all its dates, so the noise nearly cancels over a margin period of risk."""

    def __init__(self, branching: Branching) -> None:
        self._branching, self._tree = branching, branching.tree

    def value(self, block: Block, group: Group, index: int) -> Floats:
        return block.recall(group.label("value"), index, lambda: self._compute(block, group, index))

    def _compute(self, block: Block, group: Group, index: int) -> Floats:
        tree, timeline = self._tree, self._tree.timeline
        last_payment = tree.formula.last_payments[group.members, 0].max()
        if last_payment <= timeline.days[index]:
            return tree.backend.zeros(len(group.sets), block.size)
        ends = timeline.grid[: timeline.days[timeline.grid].searchsorted(last_payment) + 1]
        stops = [index, *ends[ends > index].tolist()]

        def cash_flows(paths: Block) -> Floats:
            total = tree.backend.zeros(len(group.sets), paths.size)
            for start, end in pairwise(stops):
                if (flows := tree.formula.cash_flows(paths, group, start, end)) is not None:
                    total += flows
            return total

        return self._branching.mean(block, (index, stops[-1]), Stream.MTM, cash_flows)
