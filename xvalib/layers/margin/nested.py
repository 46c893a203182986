"""Initial margin as the value at risk of the gains on inner paths, by full revaluation."""

import numpy as np

from xvalib.arrays import Floats
from xvalib.estimators.tails import interpolated_quantiles
from xvalib.layers.collateral.interfaces import TwoSidedMargin
from xvalib.layers.tree.branching import Branching
from xvalib.layers.tree.tree import Tree
from xvalib.sampling.streams import Stream
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup


class NestedMargin(TwoSidedMargin):
    """Initial margin from inner paths.

    `inherit` is false where a node's stored value is nested and its inner paths' is a fit: a gain needs one kind.
    """

    def __init__(self, branching: Branching, inherit: bool) -> None:
        self._branching, self._tree, self._inherit = branching, branching.tree, inherit

    def _compute(self, block: Block, group: MporGroup, index: int) -> Floats:
        tree, sets, end = self._tree, len(group.sets), self._tree.timeline.ahead(index, group.mpor_days)
        if index == tree.timeline.last:
            return tree.backend.zeros(2 * sets, block.size)
        tree.mtm.value(block, group, index)  # once for each node, for its inner paths to inherit

        def quantiles(paths: Block, inner: int) -> Floats:
            gains = clean_gain(tree, paths if self._inherit else paths.blank(), group, index).reshape(sets, -1, inner)
            out = tree.backend.zeros(2 * sets, gains.shape[1])
            for row in np.flatnonzero([each.im != "none" for each in group.sets]).tolist():
                low, high = interpolated_quantiles(gains[row], group.sets[row].im_confidence)
                out[row], out[sets + row] = -low, high
            return out

        raw = self._branching.reduce(block, (index, end), Stream.MARGIN, quantiles)
        raw *= tree.backend.put(tree.delta_gamma.scales(group).reshape(-1, 1))
        return np.maximum(raw - tree.backend.put(group.im_thresholds.reshape(-1, 1)), 0.0)


def clean_gain(tree: Tree, block: Block, group: MporGroup, index: int) -> Floats:
    """Return each set's gain over the margin period of risk from a date, with the flows paid in it. `[sets, paths]`."""
    end, discount = tree.timeline.ahead(index, group.mpor_days), tree.scenarios.discount
    now = tree.mtm.value(block, group, index)
    later = discount(block, end) * tree.mtm.value(block, group, end)
    if (flows := tree.analytic.cash_flows(block, group, index, end)) is not None:
        later += flows
    return later / discount(block, index) - now
