"""A control variate for the default losses of netting sets that hold CDS.

A shock that defaults both a counterparty and a name of its CDS stays simulated, and its rare, large loss would drown a
regression or a few inner paths. Its indicator over a step, less its probability, has mean zero whatever is known at the
step's start. Times about what it would then cost, that takes nearly all of its noise out of the step's loss.
"""

import numpy as np

from xvalib.arrays import Floats
from xvalib.kernels.credit import NEVER
from xvalib.kernels.exercise import EventIndicators
from xvalib.kernels.linear import sparse_from_entries
from xvalib.layers.collateral.closeout import RECEIVED
from xvalib.layers.tree.tree import Tree, unsecured_value
from xvalib.models.sparse import SparseMatrix
from xvalib.pricing.pricer import indicators
from xvalib.simulation.block import Block, PlanCache
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.survival import ConditionalSurvival


class JointDefaults:
    """The control variate of a group, with a row for each pair of a netting set and such a shock."""

    def __init__(self, tree: Tree, group: MporGroup) -> None:
        assert tree.cds is not None
        self._tree, self._group, self._cds = tree, group, tree.cds
        legs, defaults, put = tree.cds.legs, tree.defaults, tree.backend.put
        shocks_of, sets = defaults.intensities.shocks_of, tree.analytic.rows_of_trades(group)[legs.trades]
        held = np.flatnonzero(sets >= 0)
        joint = (shocks_of.take(defaults.names_of(group)[sets[held]]) * shocks_of.take(legs.names[held])).transposed()
        shocks, self._swaps = joint.rows, held[joint.columns]
        pairs, self._pairs = np.unique(sets[self._swaps] * len(joint) + shocks, return_inverse=True)
        rows, shocks = np.divmod(pairs, len(joint))
        self._rows, selected = put(rows), SparseMatrix.selecting(shocks, len(joint))
        self._survivals = [ConditionalSurvival(selected, drawn, defaults) for drawn in (None, selected)]
        lgd, zeros = defaults.loss_given_default(group)[rows], np.zeros(len(group.sets))
        self._by_set = put(sparse_from_entries(rows, np.arange(len(rows)), lgd, zeros))
        self._payouts = PlanCache(self._plan_payouts)

    def _plan_payouts(self, start: int, end: int) -> EventIndicators:
        """Return each CDS's payout on default, for the part of the step that it covers."""
        legs, swaps, (first, last) = self._cds.legs, self._swaps, self._tree.timeline.days[[start, end]]
        overlap = np.minimum(legs.last_days, last) - np.maximum(legs.first_days, first)
        covered = np.clip(overlap / (last - first), 0, 1)
        places = 0, legs.names[swaps], legs.rates[swaps], self._pairs
        return self._tree.backend.put(indicators(places, start, NEVER, (covered * legs.payouts)[swaps]))

    def control(self, block: Block, start: int) -> Floats:
        """Return what to add to the losses from `start` to the next grid date: `[sets, paths]`, discounted to today."""
        tree, group, end = self._tree, self._group, self._tree.timeline.next_or_last(start)
        if end == start:
            return tree.backend.zeros(len(group.sets), block.size)
        owed = unsecured_value(tree, block, group, start)
        if (margins := tree.im.margins(block, group, start)) is not None:
            owed = owed - margins[RECEIVED]
        owed = owed.take(self._rows, axis=0)
        self._cds.add_amounts(self._payouts(start, end), block, start, owed)
        expected, outcomes = (survival.survival_probability(block, start, end) for survival in self._survivals)
        surprises = tree.backend.combine(self._by_set, np.maximum(owed, 0.0) * (outcomes - expected))
        return surprises * tree.scenarios.discount(block, start)
