"""What the netting sets' later flows are regressed on, beside each one's own value."""

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.layers.block import Block
from xvalib.layers.groups import Group
from xvalib.layers.protection.values import HINTS
from xvalib.layers.tree import Tree


def regressor_count(tree: Tree) -> int:
    return len(tree.model.factors) + (HINTS * len(tree.protections.sets) if tree.protections else 0)


def regressors(tree: Tree, block: Block, index: int) -> Floats:
    """The market's factors, the credit factors, and the hints of who lives among the names of each set's CDS."""
    drivers, protections = tree.scenarios.drivers(block, index), tree.protections
    if protections is None:
        return drivers

    def compute() -> Floats:
        rows = tree.backend.zeros(regressor_count(tree), block.size)
        rows[: len(drivers)] = drivers
        protections.add_hints(block, index, rows[len(drivers) :])
        return rows

    return block.recall("regressors", index, compute)


def regressors_used(tree: Tree, group: Group, index: int) -> list[Ints]:
    """For each set, its rows among them."""
    credit, used = tree.model.factor_of[tree.model.credit_states], []
    places = {n: place for place, n in enumerate(tree.protections.sets.tolist())} if tree.protections else {}
    own = tree.formula.factors_used(group, tree.lagged(index))
    for n, factors, loadings in zip(group.members.tolist(), own, tree.odds.loadings(group), strict=True):
        hints = len(tree.model.factors) + HINTS * places.get(n, 0) + np.arange(HINTS * (n in places))
        used.append(np.append(np.union1d(factors, credit[loadings > 0]), hints))
    return used
