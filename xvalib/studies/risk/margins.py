"""What the market does to CVA and DVA through the formula of initial margin. All this is worked out on the host.

For deltas the formula is run backward, from the margins to the Greeks and on to the cash flows, at just those nodes
where a loss exceeds the margin. For vegas it is run again under each moved model.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.backend import Backend
from xvalib.kernels.linear import Sparse, sparse
from xvalib.kernels.margin import Cubics, margin_quantiles, sum_products
from xvalib.kernels.valuation import add_projections, option_basis
from xvalib.layers.tree.outer import OuterPaths
from xvalib.layers.tree.tree import Tree
from xvalib.pricing.linear.cash_flows import lognormal_flows
from xvalib.pricing.linear.greeks import deltas_and_gammas
from xvalib.sampling.streams import Stream, root_ids
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.resources import Progress
from xvalib.snapshot.inputs import Inputs
from xvalib.studies.risk.adjoints import PATHWISE_METRICS, SIDES, add_by_set, leg_logs, legs_of_pieces

_HOST = Backend()
_STEP = 1e-6  # of a moment or a moneyness, for a derivative
_NODES, _MODELS = 2048, 5  # at a time; each model has the plans of all its dates


class MarginResponses:
    """Derivatives of CVA and DVA through initial margin.

    `weights` holds the adjoints to the margins, by margin period of risk: `[margin calls, metrics * sets, paths]`.
    """

    def __init__(self, outer: OuterPaths, weights: Mapping[int, Floats], progress: Progress) -> None:
        self._outer, inputs = outer, outer.tree.inputs
        margined = np.array([each.im != "none" for each in inputs.netting_sets])[inputs.book.netting_set]
        self._book = replace(inputs.book.only(margined), contracts=())
        self._tree = tree = self._tree_of(inputs)
        flows = lognormal_flows(self._book, inputs.market, tree.model)
        shape = len(PATHWISE_METRICS), len(outer.scheme.sizes)
        self._today, self._sets = leg_logs(flows), np.repeat(self._book.netting_set[flows.trade], 2)
        self._legs = np.zeros((len(self._today), *shape))
        self._discounts = np.zeros((len(inputs.netting_sets), len(tree.timeline.days), *shape))
        calls = tree.timeline.calls
        self._calls = [  # those on which some loss depends
            (number, int(index), by_call)
            for number, group in enumerate(tree.groups)
            for index, by_call in zip(calls(group.mpor_days), weights.get(group.mpor_days, ()), strict=False)
            if by_call.any()
        ]
        self._batches = outer.scheme.batch_of(np.arange(outer.paths) // outer.chunk)
        for done, (number, index, by_call) in enumerate(self._calls, 1):
            self._add_call(tree.groups[number], index, by_call)
            progress(done, len(self._calls))

    def _tree_of(self, inputs: Inputs) -> Tree:
        return self._outer.tree.with_inputs(replace(inputs, book=self._book), _HOST)

    def _add_call(self, group: MporGroup, index: int, weights: Floats) -> None:
        outer, tree = self._outer, self._tree
        live, batches = tree.analytic.live_flows(index), len(outer.scheme.sizes)
        rows, first = tree.analytic.rows(live.flows, group), live.expansion.basis.earliest
        if not (rows >= 0).any():
            return
        states = replace(outer.resources, backend=_HOST).columns((index + 1 - first) * tree.model.width, outer.paths)
        for span in outer.spans(len(states)):
            states[:, span] = outer.tree.backend.get(outer.bare_block(span, first, index).states)
        backward, nodes = _Backward(tree, group, index), np.flatnonzero(weights.any(axis=0))

        def of_batch(batch: int) -> list[Floats]:
            own = nodes[self._batches[nodes] == batch]
            parts = np.array_split(own, -(-len(own) // _NODES))
            blocks = (Block(part.astype(np.uint64), first, tree.model.width, states.take(part, 1)) for part in parts)
            found = [backward.sums(block, weights[:, part]) for block, part in zip(blocks, parts, strict=True)]
            return [sum(each[1:], each[0]) for each in zip(*found, strict=True)]

        filled = np.unique(self._batches[nodes])
        by_batch = outer.resources.map(of_batch, filled.tolist())
        by_basis_function, by_option, by_set = (np.stack(each, axis=-1) for each in zip(*by_batch, strict=True))
        numbers = tree.analytic.order[len(tree.analytic.order) - len(rows) :]
        leg_of_piece = legs_of_pieces(live.expansion, numbers)[rows[live.expansion.flow] >= 0]
        sums = np.zeros((*by_basis_function.shape[1:3], len(PATHWISE_METRICS), batches))
        sums[..., filled] = np.moveaxis(by_basis_function, 0, 2)
        sums, legs = sums.reshape(*sums.shape[:2], -1), self._legs.reshape(len(self._legs), -1)
        day, start = int(tree.timeline.days[index]), 0
        for greeks in deltas_and_gammas(live.flows, live.expansion, rows, tree.model, day, group.mpor_days):
            assert greeks.parts is not None
            pieces, greek_rows, sources = greeks.parts
            add_projections(pieces, greek_rows + start, sums, leg_of_piece[sources], legs)
            start += len(greeks.sets)
        options, metrics = 2 * numbers[live.flows.sign != 0], np.arange(len(PATHWISE_METRICS))
        for leg, sign in ((options, 1.0), (options + 1, -1.0)):  # a moneyness is the log of the legs' ratio
            self._legs[np.ix_(leg, metrics, filled)] += sign * by_option.transpose(1, 0, 2)
        self._discounts[:, index][np.ix_(group.members, metrics, filled)] -= by_set.transpose(1, 0, 2)

    def change(self, inputs: Inputs, log_discounts: Floats) -> Floats:
        """Return the change for other curves or spots, given that in each log discount. `[sets, metrics, batches]`."""
        out = np.tensordot(log_discounts, self._discounts, (0, 1))
        logs = leg_logs(lognormal_flows(self._book, inputs.market, self._tree.model))
        add_by_set(out, self._sets, logs - self._today, self._legs)
        return out

    def vegas(self, models: Sequence[Inputs], progress: Progress) -> Floats:
        """Return the change under each moved model. Shape `[models, sets, metrics, batches]`."""
        outer, out = self._outer, np.zeros((len(models), len(self._discounts), *self._legs.shape[1:]))
        spans = outer.spans(3 * self._tree.scenarios.rows + outer.tree.working_rows) if self._calls else []
        for first in range(0, len(models), _MODELS):
            trees = [self._tree_of(each) for each in models[first : first + _MODELS]]
            for span, sums in zip(spans, outer.resources.map(partial(self._vega_sums, trees), spans), strict=True):
                outer.scheme.add_to_batches(out[first : first + _MODELS], sums, span.start)
            progress(first + len(trees), len(models))
        return out

    def _vega_sums(self, trees: list[Tree], span: slice) -> Floats:
        outer, ids = self._outer, root_ids(Stream.OUTER, span.start, span.stop)
        out = np.zeros((len(trees), len(self._discounts), len(PATHWISE_METRICS), len(ids)))
        twins = self._tree.scenarios.twins(ids, [each.scenarios for each in trees])
        for by_set, tree, twin in zip(out, trees, twins, strict=True):
            for number, index, by_call in self._calls:
                group, weights = tree.groups[number], by_call[:, span]
                if not len(nodes := np.flatnonzero(weights.any(axis=0))):
                    continue
                before = outer.tree.im.margins(outer.block(span, index, index), outer.tree.groups[number], index)
                after = tree.im.margins(tree.select(twin, nodes, tree.analytic.earliest(index), index), group, index)
                assert before is not None and after is not None
                changes = (after - outer.tree.backend.get(before)[..., nodes])[SIDES]
                changes *= weights[:, nodes].reshape(changes.shape)
                by_set[np.ix_(group.members, np.arange(len(PATHWISE_METRICS)), nodes)] += changes.transpose(1, 0, 2)
        return outer.scheme.chunk_sums(out)


class _Backward:
    """The transpose of one date's plan of margins."""

    def __init__(self, tree: Tree, group: MporGroup, index: int) -> None:
        self._pricer, self._index, self._scales = tree.analytic, index, tree.delta_gamma.scales(group)[..., None]
        self._basis, (self._plan, self._quantiles) = tree.analytic.basis(index), tree.delta_gamma.plan(group, index)
        plan, size = self._plan, len(self._plan.whitening.constants)
        assert isinstance(plan.greeks, Sparse)
        self._greeks, self._unwhitening = plan.greeks, sparse(_dense(plan.whitening, len(plan.greeks.constants)).T)
        self._of_options = _dense(plan.greeks, self._basis.size)[:, self._basis.first_option :].T
        # Each product of three rows gives to each of them the other two, times the weight of its moment.
        rows, moments = plan.moments.rows, size + _rows_of_entries(plan.moments.starts)
        others = np.concatenate([np.column_stack([np.delete(rows, n, axis=1), moments]) for n in range(3)])
        order = np.argsort(targets := rows.T.ravel(), kind="stable")
        starts = targets[order].searchsorted(np.arange(size + 1))
        self._gradient = Cubics(starts, others[order], np.tile(plan.moments.weights, 3)[order])

    def sums(self, block: Block, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each metric's responses: to `[Greeks, basis functions]`, options' moneyness, and each set's scale."""
        plan, basis, size = self._plan, self._basis, block.size
        basis_values = self._pricer.basis_values(block, self._index)
        whitened = _HOST.combine(plan.whitening, _HOST.combine(self._greeks, basis_values))
        _HOST.launch(sum_products, size, plan.moments, whitened, moments := np.empty((len(weights), size)))
        seeds = np.empty((len(PATHWISE_METRICS), *moments.shape))
        for which, power in enumerate((1.0, 1.5)):  # the variance, and the third moment
            step, moved = _STEP * moments[::2] ** power, moments.copy()
            moved[which::2] += step
            slopes = (self._margins(moved) - self._margins(moments)) / (step + 1e-300)
            seeds[:, which::2] = slopes * weights.reshape(slopes.shape)
        by_whitened, by_greek = np.empty_like(whitened), []
        for seed in seeds:
            _HOST.launch(sum_products, size, self._gradient, np.concatenate([whitened, seed]), by_whitened)
            by_greek.append(_HOST.combine(self._unwhitening, by_whitened))

        shifted = np.empty((basis.size - basis.first_option, size))
        options = basis.options._replace(moneyness=basis.options.moneyness + _STEP)
        _HOST.launch(option_basis, size, options, _HOST.combine(basis.logs, block.states, block.offset), shifted)
        shifted = (shifted - basis_values[basis.first_option :]) / _STEP
        by_option = (self._of_options @ by_greek * shifted).reshape(len(PATHWISE_METRICS), -1, 3 * size).sum(axis=-1)
        scaled = (seeds * moments).sum(axis=-1)
        return by_greek @ basis_values.T, by_option, 2 * scaled[:, ::2] + 3 * scaled[:, 1::2]

    def _margins(self, moments: Floats) -> Floats:
        _HOST.launch(margin_quantiles, moments.shape[1], self._quantiles, moments, margins := np.empty_like(moments))
        return (self._scales * margins.reshape(2, -1, moments.shape[1]))[SIDES]


def _rows_of_entries(starts: Ints) -> Ints:
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def _dense(matrix: Sparse, columns: int) -> Floats:
    out = np.zeros((len(matrix.constants), columns))
    np.add.at(out, (_rows_of_entries(matrix.starts), matrix.columns), matrix.values)
    return out
