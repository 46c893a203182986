"""What a close-out at the end of a step, and not on the day of the default, adds to the losses on CDS.

It finds all the protection of that step unpaid. In continuous time, only that of a margin period of risk would be, and
that which the party's own shock triggers. The excess is in proportion to the step, and a sum on left ends has it too.
"""

import numpy as np

from xvalib.arrays import Floats
from xvalib.layers.block import Block
from xvalib.layers.closeout import POSTED, RECEIVED
from xvalib.layers.cva.weights import path_weights
from xvalib.layers.groups import Group
from xvalib.layers.odds import Party
from xvalib.layers.tree import Tree

_SIDES: tuple[tuple[str, Party, int, float], ...] = (("cva", "client", RECEIVED, 1.0), ("dva", "bank", POSTED, -1.0))


def excess_losses(tree: Tree, block: Block, group: Group, end: int) -> Floats | None:
    """`[2, paths]`, not discounted: in CVA and DVA, for the step that ends on a grid date."""
    start, lagged = tree.timeline.previous_on_grid(end), tree.timeline.lagged(end, group.lag)
    if tree.protections is None or lagged <= start or not group.has_unpaid:
        return None
    early = tree.backend.zeros(len(group.sets), block.size)
    tree.protections.add_triggered(block, group, (start, lagged), end, early)
    debt, excess = tree.closeout.debt(block, group, end), []
    for metric, party, side, sign in _SIDES:
        late, prompt = (tree.closeout.uncovered(sign * each, block, group, end, side) for each in (debt, debt - early))
        apart = tree.odds.of(group, party).spared(block, start, end) > 0  # no shock on both the party and a name
        excess.append((path_weights(metric, tree, block, group, end) * apart * (late - prompt)).sum(axis=0))
    return np.stack(excess)
