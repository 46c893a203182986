"""Clean values by regression on the leading features of each netting set, whose coefficients are learnt."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.estimators.regression import least_squares
from xvalib.kernels.linear import Sparse, sparse
from xvalib.layers.tree.outer import OuterPaths
from xvalib.layers.tree.tree import Tree
from xvalib.simulation.block import Block
from xvalib.simulation.groups import Group
from xvalib.simulation.plans import Plans
from xvalib.simulation.resources import Progress

_DEGREE = 3  # in a currency's short rate; the other carriers enter alone


@dataclass(frozen=True)
class MtmFits:
    by_lag: dict[int, dict[int, Sparse]]  # and by date


class RegressedMtm:
    def __init__(self, tree: Tree, fits: MtmFits) -> None:
        self._tree = tree
        self._fits = Plans(lambda lag, index: tree.backend.put(fits.by_lag[lag][index]))

    def value(self, block: Block, group: Group, index: int) -> Floats:
        def compute() -> Floats:
            return self._tree.backend.combine(self._fits(group.lag, index), self._tree.formula.features(block, index))

        return block.recall(group.label("value"), index, compute)


def fit_to_cash_flows(training: OuterPaths, progress: Progress) -> MtmFits:
    """Backward: each date on the next date's fit and the flows in between.

    Two dates a margin period apart then differ by the market's move, and hardly by their fits' errors.
    """
    tree, fits = training.tree, MtmFits({})
    for group in tree.groups:
        dates = tree.timeline.valuation_dates(group.lag, group.has_im)
        later, flows = (training.machine.columns(len(group.sets), training.paths) for _ in range(2))
        discount, fits.by_lag[group.lag] = tree.backend.empty(training.paths), {}
        for done, (index, after) in enumerate(zip(dates[::-1], [dates[-1], *dates[:0:-1]], strict=True), 1):
            features, used = _regressors(training, group, index)
            read = partial(_features_and_flows, tree, group, index, after)
            training.gather(index, read, [features, discount, flows], history=(tree.earliest(index), after))
            flows += later
            flows /= discount
            fits.by_lag[group.lag][index] = fit = _fit(training, features, used, flows)
            np.multiply(tree.backend.combine(tree.backend.put(fit), features), discount, out=later)
            progress(done, len(dates))
    return fits


def _features_and_flows(tree: Tree, group: Group, index: int, after: int, block: Block) -> list[Floats]:
    flows = tree.formula.cash_flows(block, group, index, after)
    flows = tree.backend.zeros(len(group.sets), block.size) if flows is None else flows
    return [tree.formula.features(block, index), tree.scenarios.discount(block, index), flows]


def fit_to_values(outer: OuterPaths, progress: Progress) -> MtmFits:
    """To the values that are stored on those paths. A date that has none stored is valued by their tree."""
    tree, fits = outer.tree, MtmFits({})
    for group in tree.groups:
        dates = tree.timeline.valuation_dates(group.lag, group.has_im)
        values, fits.by_lag[group.lag] = outer.machine.columns(len(group.sets), outer.paths), {}
        for done, index in enumerate(dates, 1):
            features, used = _regressors(outer, group, index)
            read = partial(_features_and_values, tree, group, index)
            outer.gather(index, read, [features, values], history=(tree.earliest(index), index))
            fits.by_lag[group.lag][index] = _fit(outer, features, used, values)
            progress(done, len(dates))
    return fits


def _features_and_values(tree: Tree, group: Group, index: int, block: Block) -> list[Floats]:
    return [tree.formula.features(block, index), tree.mtm.value(block, group, index)]


def _regressors(outer: OuterPaths, group: Group, index: int) -> tuple[Floats, list[Ints]]:
    """Room for all the features, and those that each set is regressed on."""
    terms, expansion = outer.tree.formula.live(index)
    basis, rows = expansion.basis, expansion.rows_of_value(outer.tree.formula.rows(terms, group))
    lengths = np.diff(basis.series.starts)
    degree = np.arange(basis.first_option) - np.repeat(basis.series.starts[:-1], lengths)
    most = np.repeat(_DEGREE * (np.arange(len(lengths)) < outer.tree.model.rates), lengths)
    leading = np.append(degree <= most, np.ones(basis.size - basis.first_option, dtype=bool))
    used = np.zeros((len(group.sets), basis.size), dtype=bool)
    for k in range(_DEGREE + 1):
        chosen = (rows >= 0) & (k < expansion.pieces.lengths)
        used[rows[chosen], expansion.pieces.firsts[chosen] + k] = True
    return outer.machine.columns(basis.size, outer.paths), [np.flatnonzero(row & leading) for row in used]


def _fit(outer: OuterPaths, features: Floats, used: list[Ints], targets: Floats) -> Sparse:
    backend, solutions = outer.tree.backend, np.zeros((len(used), len(features) + 1))

    def solve(row: int) -> None:
        if len(used[row]):
            chosen = backend.put(used[row])
            solutions[row, np.append(used[row], -1)] = least_squares(
                lambda part: np.concatenate([features[chosen, part], targets[row : row + 1, part]]),
                outer.paths,
                backend,
            )

    outer.machine.each(solve, range(len(used)))
    return sparse(solutions[:, :-1], solutions[:, -1])
