"""What the netting sets' later flows are regressed on, beside each one's own value."""

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.layers.tree.tree import Tree
from xvalib.pricing.cds.pricer import HINTS
from xvalib.pricing.time_weighted import PARTS
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup

_BENDS = (-0.7, 0.7)  # where a factor's hinges lie, in its deviations


def _owners(tree: Tree) -> Ints:
    """The netting set of each row after those of the factors."""
    with_cds = tree.cds.sets if tree.cds else tree.time_weighted.sets[:0]
    return np.append(np.repeat(tree.time_weighted.sets, PARTS), np.repeat(with_cds, HINTS))


def _shared(tree: Tree) -> int:
    return len(tree.model.factors) * (1 + len(_BENDS) * bool(tree.exercisables))


def regressor_count(tree: Tree) -> int:
    return _shared(tree) + len(_owners(tree))


def regressors(tree: Tree, block: Block, index: int) -> Floats:
    """The factors, with their hinges if any option can be exercised early; the lasting values of sets with options;
    and hints of who lives among the names of sets with CDS.
    """

    def compute() -> Floats:
        parts = [tree.scenarios.drivers(block, index)]
        if tree.exercisables:
            parts += [np.maximum(parts[0] - tree.backend.put(_knots(tree, index, bend)), 0.0) for bend in _BENDS]
        if len(tree.time_weighted.sets):
            parts.append(tree.time_weighted.at(block, index))
        if tree.cds:
            parts.append(tree.backend.zeros(HINTS * len(tree.cds.sets), block.size))
            tree.cds.add_hints(block, index, parts[-1])
        return np.concatenate(parts) if len(parts) > 1 else parts[0]

    return block.recall("regressors", index, compute)


def _knots(tree: Tree, index: int, bend: float) -> Floats:
    moves = bend * np.sqrt(np.diag(tree.scenarios.path_covariance.covariances[index]))[tree.model.state_of]
    return np.where([factor.kind.is_price for factor in tree.model.factors], np.exp(moves), moves)[:, None]


def regressors_used(tree: Tree, group: MporGroup, index: int) -> list[Ints]:
    """For each set, its rows among them."""
    credit, counterparty_weights, used = tree.model.factor_of[tree.model.credit_states], _owners(tree), []
    book, own = tree.inputs.book, tree.analytic.factors_used(group, tree.lagged(index))
    exercising = {book.netting_set[exercisable.trade] for exercisable in book.exercisables}
    for n, factors, loadings in zip(group.members, own, tree.survivals.loadings(group), strict=True):
        hinges = [(1 + bend) * len(tree.model.factors) + factors for bend in range(len(_BENDS) * (n in exercising))]
        hints = _shared(tree) + np.flatnonzero(counterparty_weights == n)
        used.append(np.concatenate([np.union1d(factors, credit[loadings > 0]), *hinges, hints]))
    return used


def regressor_layout(tree: Tree) -> tuple[int, list[int], list[int]]:
    """Two books share it if each row stands for the same thing in both."""
    return _shared(tree), tree.time_weighted.sets.tolist(), _owners(tree).tolist()
