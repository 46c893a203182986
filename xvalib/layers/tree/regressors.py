"""The regressors of a netting set's reserves: the market, and what the set's own value does not tell."""

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.layers.tree.tree import Tree
from xvalib.pricing.time_weighted import PARTS
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup

_BENDS = (-0.7, 0.7)  # where a factor's hinges lie, in its deviations


def _sets_of_rows(tree: Tree) -> Ints:
    """Return the netting set of each row after those of the factors."""
    of_pricers = (np.repeat(each.sets, each.regressors_per_set) for each in tree.pricers)
    return np.concatenate([np.repeat(tree.time_weighted.sets, PARTS), *of_pricers])


def _shared(tree: Tree) -> int:
    return len(tree.model.factors) * (1 + len(_BENDS) * bool(tree.option_sets))


def regressor_count(tree: Tree) -> int:
    return _shared(tree) + len(_sets_of_rows(tree))


def regressors(tree: Tree, block: Block, index: int) -> Floats:
    """Return `[rows, paths]`: factors, their hinges if a contract is an option, time-weighted values, pricers' own."""

    def compute() -> Floats:
        parts = [tree.scenarios.drivers(block, index)]
        if tree.option_sets:
            parts += [np.maximum(parts[0] - tree.backend.put(_knots(tree, index, bend)), 0.0) for bend in _BENDS]
        if len(tree.time_weighted.sets):
            parts.append(tree.time_weighted.at(block, index))
        for pricer in (each for each in tree.pricers if each.regressors_per_set):
            parts.append(tree.backend.zeros(pricer.regressors_per_set * len(pricer.sets), block.size))
            pricer.add_regressors(block, index, parts[-1])
        return np.concatenate(parts) if len(parts) > 1 else parts[0]

    return block.recall("regressors", index, compute)


def _knots(tree: Tree, index: int, bend: float) -> Floats:
    moves = bend * tree.scenarios.path_covariance.deviations(index)
    return np.where([factor.kind.is_price for factor in tree.model.factors], np.exp(moves), moves)[:, None]


def regressors_used(tree: Tree, group: MporGroup, index: int) -> list[Ints]:
    """Return, for each set, its rows among the `regressors`."""
    credit, sets, used = tree.model.factor_of[tree.model.levels], _sets_of_rows(tree), []
    own = tree.analytic.factors_used(group, tree.lagged(index))
    currencies = np.array([factor.currency for factor in tree.model.factors])
    is_fx = tree.model.fx_of == np.arange(len(currencies))
    driving = tree.survivals.loadings(group)
    for row, (n, factors) in enumerate(zip(group.members, own, strict=True)):
        if cash := tree.inputs.netting_sets[n].csa_currency:  # whose spot scales the thresholds
            factors = np.union1d(factors, np.flatnonzero(is_fx & (currencies == cash)))
        bends = range(len(_BENDS) * (n in tree.option_sets))
        hinges = [(1 + bend) * len(tree.model.factors) + factors for bend in bends]
        own_rows = _shared(tree) + np.flatnonzero(sets == n)
        used.append(np.concatenate([np.union1d(factors, credit[driving.row(row)[0]]), *hinges, own_rows]))
    return used


def regressor_layout(tree: Tree) -> tuple[int, list[int], list[int]]:
    """Return a value that is equal for two books if each regressor stands for the same thing in both."""
    return _shared(tree), tree.time_weighted.sets.tolist(), _sets_of_rows(tree).tolist()
