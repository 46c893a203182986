"""Initial margin by simulation: the value at risk of the gains on inner paths, by full revaluation, or a regression.

Each side's conditional quantile is a multiple of the conditional mean of that side of the gain. That mean uses half
the paths where the tail has one in a hundred, and fitting the sides apart lets the skew vary with the state.

With options that multiple varies with the state too, so such a set is fitted to the quantiles of `RevaluedMargin`.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from xvalib.arrays import Floats
from xvalib.estimators.splines import Fit, RowFits, fit_row
from xvalib.estimators.tails import interpolated_quantiles
from xvalib.layers.collateral.delta_gamma import bare_among
from xvalib.layers.collateral.interfaces import TwoSidedMargin
from xvalib.layers.revaluation.margin import RevaluedMargin
from xvalib.layers.revaluation.sets import option_sets
from xvalib.layers.tree.branching import Branching
from xvalib.layers.tree.outer import OuterPaths
from xvalib.layers.tree.tree import Tree
from xvalib.models.sparse import SparseMatrix
from xvalib.sampling.streams import Stream
from xvalib.simulation.block import Block, PlanCache
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.resources import Progress

_LEAST_SCALE = 0.05  # of the mean: where a fit is smaller, its ratio to an outcome means nothing
_LARGEST_JUMP = 2.0  # of the quantile over all nodes: a rare default would else decide the mean, unlike the quantile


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
            for level in sorted({each.im_confidence for each in group.sets if each.im_by_var}):
                rows = np.flatnonzero([each.im_by_var and each.im_confidence == level for each in group.sets])
                low, high = interpolated_quantiles(gains.take(tree.backend.put(rows), axis=0), level)
                out[tree.backend.put(rows)], out[tree.backend.put(sets + rows)] = -low, high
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


@dataclass(frozen=True)
class MarginFits:
    by_mpor: dict[int, dict[int, Fit]]  # and by date; rows as in a cube: all that is posted, then all that is received
    after_thresholds: bool


class _OwnInputs:
    """Each side's regressor beside the market: its set's value, or else its delta-gamma quantile.

    That is for a set with options or contracts: its value tells neither its delta, nor which trades are left.
    """

    def __init__(self, tree: Tree) -> None:
        self._tree, self._plans = tree, PlanCache(self._plan)
        self._with_events = {n for pricer in tree.pricers for n in pricer.sets.tolist()}
        self._with_events |= set(option_sets(tree.inputs).tolist())
        # Revaluation sees neither a reference name's default, nor a contract that is an option of another kind.
        exercisable = tree.exercisables.sets.tolist() if tree.exercisables else []
        unseen = tree.credit_sets | (tree.option_sets - set(exercisable)) | set(tree.smile_sets)
        self.revalued = set(option_sets(tree.inputs).tolist()) - unseen
        self._revalued_groups = PlanCache(lambda group: bare_among(group, self.revalued))

    def _plan(self, group: MporGroup) -> tuple[MporGroup, Floats]:
        """Return the group with margin for those sets alone, and a column of ones for the rows of the others."""
        chosen = [n in self._with_events for n in group.members.tolist()]
        return bare_among(group, self._with_events), self._tree.backend.put(1.0 - np.tile(chosen, 2)[:, None])

    def quantiles(self, block: Block, group: MporGroup, index: int) -> Floats | None:
        """Return the quantiles of loss and of gain of the sets that are `revalued`. Shape `[2, sets, paths]`."""
        return self._tree.layer(RevaluedMargin).margins(block.blank(), self._revalued_groups(group), index)

    def at(self, block: Block, group: MporGroup, index: int) -> Floats:
        values = np.concatenate([self._tree.mtm.value(block, group, index)] * 2)
        plain, others = self._plans(group)
        quantiles = self._tree.delta_gamma.margins(block.blank(), plain, index)
        return values if quantiles is None else values * others + quantiles.reshape(values.shape)


class RegressedMargin(TwoSidedMargin):
    def __init__(self, tree: Tree, fits: MarginFits) -> None:
        self._tree, self._own, put = tree, _OwnInputs(tree), tree.backend.put
        self._fits = PlanCache(lambda mpor_days, index: put(fits.by_mpor[mpor_days][index]))
        netted = fits.after_thresholds
        self._thresholds = PlanCache(lambda group: put(np.where(netted, 0.0, group.im_thresholds.reshape(-1, 1))))

    def _compute(self, block: Block, group: MporGroup, index: int) -> Floats:
        tree = self._tree
        drivers, own = tree.scenarios.drivers(block, index), self._own.at(block, group, index)
        quantiles = self._fits(group.mpor_days, index).predict(drivers, own, tree.backend)
        return np.maximum(quantiles - self._thresholds(group), 0.0)


def fit_margins(outer: OuterPaths, to_gains: bool, progress: Progress) -> MarginFits:
    """Return regressions of margin on each date: fitted to one gain from each node, or else to stored margins."""
    tree, resources, fits = outer.tree, outer.resources, MarginFits({}, not to_gains)
    drivers, own = resources.columns(len(tree.model.factors), outer.paths), _OwnInputs(tree)
    for group in (group for group in tree.groups if group.has_var):
        dates, fits.by_mpor[group.mpor_days] = tree.timeline.margin_dates(group.mpor_days), {}
        values, targets = (resources.columns(2 * len(group.sets), outer.paths) for _ in range(2))
        for done, index in enumerate(dates, 1):
            history = tree.earliest(index), tree.timeline.ahead(index, group.mpor_days)
            read = partial(_samples, tree, own, group, index, to_gains)
            outer.gather(*history, read, [drivers, values, targets])
            used = tree.analytic.factors_used(group, index)
            fit = partial(_fit_side, tree, own, group, used, (drivers, values, targets), to_gains)
            fits.by_mpor[group.mpor_days][index] = Fit.of(list(resources.map(fit, range(len(targets)))), 0.0)
            progress(done, len(dates))
    return fits


def _samples(tree: Tree, own: _OwnInputs, group: MporGroup, index: int, to_gains: bool, block: Block) -> list[Floats]:
    values = own.at(block, group, index)
    if to_gains:
        gain = clean_gain(tree, block, group, index)
        targets = np.maximum(np.stack([-gain, gain]), 0.0)
        if (quantiles := own.quantiles(block, group, index)) is not None:
            for row in np.flatnonzero([n in own.revalued for n in group.members.tolist()]).tolist():
                targets[:, row] = quantiles[:, row]
    else:
        margins = tree.im.margins(block, group, index)
        assert margins is not None
        targets = margins
    return [tree.scenarios.drivers(block, index), values, targets.reshape(-1, block.size)]


def _fit_side(
    tree: Tree,
    own: _OwnInputs,
    group: MporGroup,
    used: SparseMatrix,
    columns: tuple[Floats, ...],
    to_gains: bool,
    row: int,
) -> RowFits:
    drivers, values, targets = columns
    place, backend = row % len(group.sets), tree.backend
    target = targets[row] * float(group.by_var[place] and np.isfinite(group.im_thresholds.ravel()[row]))
    confidence, fitted = group.sets[place].im_confidence, target
    if to_gains and group.members[place] in tree.credit_sets:
        fitted = np.minimum(target, _LARGEST_JUMP * float(np.quantile(backend.get(target), confidence)))
    fit = fit_row(drivers, used.row(place)[0], values[row], fitted, backend)
    if not (to_gains and fit.linear.any()):
        return fit
    to_actual = float(tree.delta_gamma.scales(group).ravel()[row])
    scale = backend.get(backend.put(Fit.of([fit], 0.0)).predict(drivers, values[row][None], backend))[0]
    if group.members[place] in own.revalued:  # whose fit is raised where it would be negative, but must keep its mean
        return fit.times(to_actual * float(backend.get(target).mean() / max(np.maximum(scale, 0.0).mean(), 1e-300)))
    ratios = backend.get(target) / np.maximum(scale, _LEAST_SCALE * scale.mean())
    # Where all the trades have been exercised or have defaulted, nothing is gained, and the zeros would lower the rank.
    ratios = ratios[backend.get(targets[place] + targets[len(group.sets) + place]) > 0]
    return fit.times(to_actual * float(np.quantile(ratios, confidence)))
