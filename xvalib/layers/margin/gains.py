"""What initial margin is a quantile of, and the thresholds that are then taken off."""

import numpy as np

from xvalib.arrays import Floats
from xvalib.layers.block import Block
from xvalib.layers.groups import Group
from xvalib.layers.tree import Tree


def clean_gain(tree: Tree, block: Block, group: Group, index: int) -> Floats:
    """Over the margin period of risk from a date: the value at its end and the flows in between, less the value now."""
    end, discount = tree.timeline.ahead(index, group.lag), tree.scenarios.discount
    now = tree.mtm.value(block, group, index)
    later = discount(block, end) * tree.mtm.value(block, group, end)
    if (flows := tree.formula.cash_flows(block, group, index, end)) is not None:
        later += flows
    return later / discount(block, index) - now


def rows_with_im(group: Group) -> list[int]:
    return np.flatnonzero([each.im != "none" for each in group.sets]).tolist()
