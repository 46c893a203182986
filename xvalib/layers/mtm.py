"""Clean values by simulation.

A nested value is the mean of the discounted cash flows along inner paths. A regression learns the coefficients of
each netting set's leading basis functions.
"""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.estimators.regression import least_squares
from xvalib.kernels.linear import Sparse, sparse
from xvalib.layers.tree.branching import Branching
from xvalib.layers.tree.outer import OuterPaths
from xvalib.layers.tree.tree import Tree
from xvalib.sampling.streams import Stream
from xvalib.simulation.block import Block, PlanCache
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.resources import Progress

_DEGREE = 3  # in a currency's short rate; the other shared factors enter alone
_FEWEST_PATHS = 32, 160  # that a regressor's spread must rest on, in a small sample and in a large one
_ROWS = 64  # regressors that are looked at together


class NestedMtm:
    """Nested clean values. A path reuses its inner draws on all dates, so noise nearly cancels over a margin period."""

    def __init__(self, branching: Branching) -> None:
        self._branching, self._tree = branching, branching.tree

    def value(self, block: Block, group: MporGroup, index: int) -> Floats:
        return block.recall(group.label("value"), index, lambda: self._compute(block, group, index))

    def _compute(self, block: Block, group: MporGroup, index: int) -> Floats:
        tree, timeline = self._tree, self._tree.timeline
        last_payment = tree.analytic.last_payments[group.members, 0].max()
        if last_payment <= timeline.days[index]:
            return tree.backend.zeros(len(group.sets), block.size)
        ends = timeline.grid[: timeline.days[timeline.grid].searchsorted(last_payment) + 1]
        closeouts = [index, *ends[ends > index].tolist()]

        rows = tree.analytic.rows_of_trades(group)
        stopped = [each for pricer in tree.pricers if (each := pricer.stopped(index, rows))]

        def means(paths: Block, inner: int) -> Floats:
            """Return the nodes' means of each set's discounted flows, and then of the `stopped` payoffs."""
            total = tree.backend.zeros(len(group.sets), paths.size)
            for pricer in tree.pricers:
                pricer.freeze(paths)
            for start, end in pairwise(closeouts):
                if (flows := tree.analytic.cash_flows(paths, group, start, end)) is not None:
                    total += flows
            if stopped:
                total = np.concatenate([total, *(each.payoffs(paths, inner) for each in stopped)])
            return total.reshape(len(total), -1, inner).mean(axis=2)

        values, first = self._branching.reduce(block, (index, closeouts[-1]), Stream.MTM, means), len(group.sets)
        values /= tree.scenarios.discount(block, index)
        for each in stopped:
            each.add(block, values[first : (first := first + each.size)], values)
        return values[: len(group.sets)]


@dataclass(frozen=True)
class MtmFits:
    by_mpor: dict[int, dict[int, Sparse]]  # and by date


class RegressedMtm:
    def __init__(self, tree: Tree, fits: MtmFits) -> None:
        self._tree = tree
        self._fits = PlanCache(lambda mpor_days, index: tree.backend.put(fits.by_mpor[mpor_days][index]))

    def value(self, block: Block, group: MporGroup, index: int) -> Floats:
        def compute() -> Floats:
            basis_values = self._tree.analytic.basis_values(block, index)
            return self._tree.backend.combine(self._fits(group.mpor_days, index), basis_values)

        return block.recall(group.label("value"), index, compute)


def fit_to_cash_flows(training: OuterPaths, progress: Progress) -> MtmFits:
    """Return regressions made backward: each date's on the next date's fit and the flows in between.

    Two dates a margin period apart then differ by the market's move, and hardly by their fits' errors.
    """
    tree, fits = training.tree, MtmFits({})
    for group in tree.groups:
        dates = tree.timeline.valuation_dates(group.mpor_days, group.has_im)
        later, flows = (training.resources.columns(len(group.sets), training.paths) for _ in range(2))
        discount, fits.by_mpor[group.mpor_days] = tree.backend.empty(training.paths), {}
        for done, (index, after) in enumerate(zip(dates[::-1], [dates[-1], *dates[:0:-1]], strict=True), 1):
            basis_values, used = _regressors(training, group, index)
            read = partial(_basis_and_flows, tree, group, index, after)
            training.gather(tree.earliest(index), after, read, [basis_values, discount, flows])
            flows += later
            flows /= discount
            fits.by_mpor[group.mpor_days][index] = fit = _fit(training, index, basis_values, used, flows)
            np.multiply(tree.backend.combine(tree.backend.put(fit), basis_values), discount, out=later)
            progress(done, len(dates))
    return fits


def _basis_and_flows(tree: Tree, group: MporGroup, index: int, after: int, block: Block) -> list[Floats]:
    flows = tree.analytic.cash_flows(block, group, index, after)
    flows = tree.backend.zeros(len(group.sets), block.size) if flows is None else flows
    return [tree.analytic.basis_values(block, index), tree.scenarios.discount(block, index), flows]


def fit_to_values(outer: OuterPaths, progress: Progress) -> MtmFits:
    """Return regressions on the values stored on those paths. A date with none stored is valued by their tree."""
    tree, fits = outer.tree, MtmFits({})
    for group in tree.groups:
        dates = tree.timeline.valuation_dates(group.mpor_days, group.has_im)
        values, fits.by_mpor[group.mpor_days] = outer.resources.columns(len(group.sets), outer.paths), {}
        for done, index in enumerate(dates, 1):
            basis_values, used = _regressors(outer, group, index)
            read = partial(_basis_and_values, tree, group, index)
            outer.gather(tree.earliest(index), index, read, [basis_values, values])
            fits.by_mpor[group.mpor_days][index] = _fit(outer, index, basis_values, used, values)
            progress(done, len(dates))
    return fits


def _basis_and_values(tree: Tree, group: MporGroup, index: int, block: Block) -> list[Floats]:
    return [tree.analytic.basis_values(block, index), tree.mtm.value(block, group, index)]


def _regressors(outer: OuterPaths, group: MporGroup, index: int) -> tuple[Floats, list[Ints]]:
    """Return room for all the basis values, and the rows that each set is regressed on."""
    flows, expansion = outer.tree.analytic.live(index)
    basis, rows = expansion.basis, expansion.rows_of_value(outer.tree.analytic.rows(flows, group))
    lengths = np.diff(basis.series.starts)
    degree = np.arange(lengths.sum()) - np.repeat(basis.series.starts[:-1], lengths)
    most = np.repeat(_DEGREE * (np.arange(len(lengths)) < outer.tree.model.rates), lengths)
    leading = np.append(degree <= most, np.ones(basis.size - len(degree), dtype=bool))
    if (runs := basis.crossed) is not None:  # a run leads as far as its total degree allows
        for first, length, last in zip(runs.firsts.tolist(), runs.lengths.tolist(), runs.lasts.tolist(), strict=True):
            leading[first : first + length] = np.arange(length) < leading[last : last + length + 1].cumprod().sum() - 1
    used = np.zeros((len(group.sets), basis.size), dtype=bool)
    for k in range(_DEGREE + 1):
        chosen = (rows >= 0) & (k < expansion.pieces.lengths)
        used[rows[chosen], expansion.pieces.firsts[chosen] + k] = True
    return outer.resources.columns(basis.size, outer.paths), [np.flatnonzero(row & leading) for row in used]


def _well_sampled(outer: OuterPaths, index: int, basis_values: Floats) -> Bools:
    """Return which basis functions vary on enough paths to be fitted.

    An option far from the money may be all but nil on every path. Its slope would be noise over next to nothing, and
    would have no bound on a fresh path that comes near the money.
    """
    kept = np.ones(len(basis_values), dtype=bool)
    fewest = min(np.clip(outer.paths / 128, *_FEWEST_PATHS), outer.paths / 8)
    for first in range(outer.tree.analytic.basis(index).first_option, len(kept), _ROWS):
        rows = basis_values[first : first + _ROWS]
        gaps = np.abs(rows - rows.mean(axis=1, keepdims=True))
        sums, squares = outer.tree.backend.get((gaps.sum(axis=1), (gaps * gaps).sum(axis=1)))
        kept[first : first + _ROWS] = (sums**2 >= fewest * squares) & (squares > 0)
    return kept


def _fit(outer: OuterPaths, index: int, basis_values: Floats, used: list[Ints], targets: Floats) -> Sparse:
    backend, solutions = outer.tree.backend, np.zeros((len(used), len(basis_values) + 1))
    kept = _well_sampled(outer, index, basis_values)

    def solve(row: int) -> None:
        def rows(part: slice) -> Floats:
            return np.concatenate([basis_values[chosen, part], targets[row : row + 1, part]])

        if len(used[row]):
            chosen = backend.put(own := used[row][kept[used[row]]])
            solutions[row, np.append(own, -1)] = least_squares(rows, outer.paths, backend)

    outer.resources.each(solve, range(len(used)))
    return sparse(solutions[:, :-1], solutions[:, -1])
