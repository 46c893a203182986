"""Clean values as the mean of the discounted cash flows along inner paths."""

from itertools import pairwise

import numpy as np

from xvalib.arrays import Floats
from xvalib.layers.tree.branching import Branching
from xvalib.pricing.exercise.pricer import add_unexercised, stopped_payoffs
from xvalib.sampling.streams import Stream
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup


class NestedMtm:
    """A path uses the same inner draws on all its dates, so the noise nearly cancels over a margin period of risk."""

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

        exercisables, rows = tree.exercisables, tree.analytic.rows_of_trades(group)
        options = exercisables.open_on(index) if exercisables else rows[:0]
        if exercisables:
            options = options[rows[exercisables.pricing.trades[options]] >= 0]

        def means(paths: Block, inner: int) -> Floats:
            """A row for each set's flows, and then for each right, were it still an option."""
            total = tree.backend.zeros(len(group.sets), paths.size)
            if exercisables:
                exercisables.exercises.freeze(paths)
            for start, end in pairwise(closeouts):
                if (flows := tree.analytic.cash_flows(paths, group, start, end)) is not None:
                    total += flows
            if exercisables and len(options):
                total = np.concatenate([total, stopped_payoffs(exercisables, paths, inner, options, tree.backend)])
            return total.reshape(len(total), -1, inner).mean(axis=2)

        values = self._branching.reduce(block, (index, closeouts[-1]), Stream.MTM, means)
        values /= tree.scenarios.discount(block, index)
        if exercisables and len(options):
            add_unexercised(exercisables, block, index, options, rows[exercisables.pricing.trades[options]], values)
        return values[: len(group.sets)]
