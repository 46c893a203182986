"""What the netting sets' later flows are regressed on, beside each one's own value."""

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.layers.block import Block
from xvalib.layers.groups import Group
from xvalib.layers.mtm.lasting import PARTS
from xvalib.layers.protection.values import HINTS
from xvalib.layers.tree import Tree


def _owners(tree: Tree) -> Ints:
    """The netting set of each row after the factors."""
    with_cds = tree.protections.sets if tree.protections else tree.lasting.sets[:0]
    return np.append(np.repeat(tree.lasting.sets, PARTS), np.repeat(with_cds, HINTS))


def regressor_count(tree: Tree) -> int:
    return len(tree.model.factors) + len(_owners(tree))


def regressors(tree: Tree, block: Block, index: int) -> Floats:
    """The factors; the lasting values of sets with options; and hints of who lives among the names of sets with CDS."""

    def compute() -> Floats:
        parts = [tree.scenarios.drivers(block, index)]
        if len(tree.lasting.sets):
            parts.append(tree.lasting.at(block, index))
        if tree.protections:
            parts.append(tree.backend.zeros(HINTS * len(tree.protections.sets), block.size))
            tree.protections.add_hints(block, index, parts[-1])
        return np.concatenate(parts) if len(parts) > 1 else parts[0]

    return block.recall("regressors", index, compute)


def regressors_used(tree: Tree, group: Group, index: int) -> list[Ints]:
    """For each set, its rows among them."""
    credit, owners = tree.model.factor_of[tree.model.credit_states], _owners(tree)
    own = tree.formula.factors_used(group, tree.lagged(index))
    return [
        np.append(np.union1d(factors, credit[loadings > 0]), len(tree.model.factors) + np.flatnonzero(owners == n))
        for n, factors, loadings in zip(group.members, own, tree.odds.loadings(group), strict=True)
    ]
