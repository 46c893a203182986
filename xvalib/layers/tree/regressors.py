"""The regressors of a netting set's reserves: the market, and what the set's own value does not tell."""

from itertools import pairwise

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.layers.tree.tree import Tree
from xvalib.models.sparse import SparseMatrix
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
            sets = np.repeat(pricer.sets, pricer.regressors_per_set)
            if pricer is tree.exercisables:  # whose rows must not be of the options alone: see `time_weighted`
                parts.append(tree.time_weighted.without_options(block, index, sets))
            else:
                parts.append(tree.backend.zeros(len(sets), block.size))
            pricer.add_regressors(block, index, parts[-1])
        return np.concatenate(parts) if len(parts) > 1 else parts[0]

    return block.recall("regressors", index, compute)


def _knots(tree: Tree, index: int, bend: float) -> Floats:
    moves = bend * tree.scenarios.path_covariance.deviations(index)
    return np.where([factor.kind.is_price for factor in tree.model.factors], np.exp(moves), moves)[:, None]


def regressors_used(tree: Tree, group: MporGroup, index: int) -> list[Ints]:
    """Return, for each set, its rows among the `regressors`."""
    model, sets = tree.model, _sets_of_rows(tree)
    own, driving = tree.analytic.factors_used(group, tree.lagged(index)), tree.survivals.loadings(group)
    fx_of = {factor.currency: model.fx_of[n] for n, factor in enumerate(model.factors[: model.rates])}
    cash = np.array([fx_of.get(each.csa_currency, -1) for each in group.sets])  # whose spot scales the thresholds
    rows, factors = np.append(own.rows, np.flatnonzero(cash >= 0)), np.append(own.columns, cash[cash >= 0])
    bent, held = np.isin(group.members[rows], list(tree.option_sets)), np.flatnonzero(group.row_of[sets] >= 0)
    entries = [(rows, factors), (driving.rows, model.market_factors + driving.columns)]
    entries += [(rows[bent], (1 + bend) * len(model.factors) + factors[bent]) for bend in range(len(_BENDS))]
    entries.append((group.row_of[sets[held]], _shared(tree) + held))
    rows, columns = map(np.concatenate, zip(*entries, strict=True))
    used = SparseMatrix.of(rows, columns, 1.0, (len(cash), _shared(tree) + len(sets)))
    return [used.columns[start:stop] for start, stop in pairwise(used.starts.tolist())]


def regressor_layout(tree: Tree) -> tuple[int, list[int], list[int]]:
    """Return a value that is equal for two books if each regressor stands for the same thing in both."""
    return _shared(tree), tree.time_weighted.sets.tolist(), _sets_of_rows(tree).tolist()
