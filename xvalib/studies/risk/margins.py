"""What the market does to CVA and DVA through the formula of initial margin. All this is worked out on the host.

For deltas the formula is run backward, from the margins to the Greeks and on to the cash flows, at just those nodes
where a loss exceeds the margin. For vegas it is run again under each moved model.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from xvalib.arrays import Floats
from xvalib.kernels.backend import Backend
from xvalib.kernels.daily import Weighted
from xvalib.kernels.valuation import Pieces, option_basis
from xvalib.layers.collateral.margin_gradient import MarginGradient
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
from xvalib.studies.risk.projections import Terms, add_rows, fixed_spans, project
from xvalib.studies.risk.readings import Reading

Call = tuple[int, Reading, Floats]  # a group's number, and the adjoints to its margins there: [metrics, sets, paths]

_HOST = Backend()
_STEP = 1e-6  # of a moneyness, for a derivative
_MODELS = 5  # at a time; each has the plans of all its dates


class MarginResponses:
    """Derivatives of CVA and DVA through initial margin, from the `calls` on which some loss depends."""

    def __init__(self, outer: OuterPaths, calls: Sequence[Call], progress: Progress) -> None:
        self._outer, self._calls, inputs = outer, calls, outer.tree.inputs
        margined = np.array([each.im_by_var for each in inputs.netting_sets])[inputs.book.netting_set]
        self._book = replace(inputs.book.only(margined), contracts=())
        self._tree = tree = self._tree_of(inputs)
        flows = lognormal_flows(self._book, inputs.market, tree.model)
        shape = len(PATHWISE_METRICS), len(outer.scheme.sizes)
        self._today, self._sets = leg_logs(flows), np.repeat(self._book.netting_set[flows.trade], 2)
        self._legs = np.zeros((len(self._today), *shape))
        self._discounts = np.zeros((len(inputs.netting_sets), len(tree.timeline.days), *shape))
        for done, (backward, by_term, by_set) in enumerate(outer.resources.map(self._of_call, calls), 1):
            for legs, signs in backward.legs:
                add_rows(self._legs, legs, signs, by_term)
            self._discounts[backward.group.members, backward.reading.date] -= by_set.transpose(2, 1, 0)
            progress(done, len(calls))

    def _tree_of(self, inputs: Inputs) -> Tree:
        return self._outer.tree.with_inputs(replace(inputs, book=self._book), _HOST)

    def _of_call(self, call: Call) -> tuple["_Backward", Floats, Floats]:
        """Return the responses to the terms of a call's Greeks, and to each set's scale, `[batches, metrics, sets]`."""
        outer, tree, (number, reading, weights) = self._outer, self._tree, call
        backward, width = _Backward(tree, tree.groups[number], reading), tree.model.width
        first, nodes = backward.terms.expansion.basis.earliest, np.flatnonzero(weights.any(axis=(0, 1)))
        by_set, rows = np.zeros((len(outer.scheme.sizes), *weights.shape[:2])), (reading.date + 1 - first) * width
        states = replace(outer.resources, backend=_HOST).columns(rows, len(nodes))
        for span in outer.spans(rows):
            own = slice(*nodes.searchsorted([span.start, span.stop]))
            whole = outer.tree.backend.get(outer.bare_block(span, first, reading.date).states)
            states[:, own] = whole.take(nodes[own] - span.start, axis=1)

        def blocks() -> Iterator[Weighted]:
            for span in fixed_spans(len(nodes), rows + 3 * outer.tree.working_rows):
                block = Block(nodes[span].astype(np.uint64), first, width, np.ascontiguousarray(states[:, span]))
                by_greek, basis_values, by_scale = backward.run(block, weights[..., nodes[span]])
                np.add.at(by_set, batches := outer.scheme.batch_of(nodes[span] // outer.chunk), by_scale)
                yield Weighted(by_greek, basis_values, reading.days(tree, block), batches)

        return backward, project(backward.terms, blocks(), len(by_set)), by_set

    def change(self, inputs: Inputs, log_discounts: Floats) -> Floats:
        """Return the change for other curves or spots, given that in each log discount. `[sets, metrics, batches]`."""
        out = np.tensordot(log_discounts, self._discounts, (0, 1))
        logs = leg_logs(lognormal_flows(self._book, inputs.market, self._tree.model))
        add_by_set(out, self._sets, logs - self._today, self._legs)
        return out

    def vegas(self, models: Sequence[Inputs], progress: Progress) -> Floats:
        """Return the change under each moved model. Shape `[models, sets, metrics, batches]`."""
        outer, out = self._outer, np.zeros((len(models), len(self._discounts), *self._legs.shape[1:]))
        spans = outer.spans(3 * self._tree.scenarios.rows + outer.tree.working_rows)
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
            for number, reading, by_call in self._calls:
                group, weights, date = tree.groups[number], by_call[..., span], reading.date
                if not len(nodes := np.flatnonzero(weights.any(axis=(0, 1)))):
                    continue
                before = reading.stored_margins(outer.tree, outer.block(span, date, date), outer.tree.groups[number])
                after = reading.margins(tree, tree.select(twin, nodes, reading.earliest(tree), date), group)
                assert before is not None and after is not None
                changes = (after - outer.tree.backend.get(before)[..., nodes])[SIDES]
                changes *= weights[..., nodes]
                by_set[np.ix_(group.members, np.arange(len(PATHWISE_METRICS)), nodes)] += changes.transpose(1, 0, 2)
        return outer.scheme.chunk_sums(out)


class _Backward:
    """The transpose of one call's plan of margins.

    Its `terms` are the pieces of the Greeks, and then those of options again, on their derivatives to moneyness.
    """

    def __init__(self, tree: Tree, group: MporGroup, reading: Reading) -> None:
        self._tree, self.group, self.reading = tree, group, reading
        live, plan, quantiles = reading.margin_plan(tree, group)
        self._plan, self._scales, expansion = plan, tree.delta_gamma.scales(group)[..., None], live.expansion
        self._gradient = MarginGradient(plan.whitening, plan.moments, len(plan.greeks.starts) - 1, quantiles)
        sets, day, basis = tree.analytic.rows(live.flows, group), int(tree.timeline.days[live.date]), expansion.basis
        deltas, gammas = deltas_and_gammas(live.flows, expansion, sets, tree.model, day, group.mpor_days)
        assert deltas.parts and gammas.parts
        pieces = Pieces._make(map(np.append, deltas.parts[0], gammas.parts[0]))
        rows = np.append(deltas.parts[1], len(deltas.sets) + gammas.parts[1])
        sources = np.flatnonzero(sets[expansion.flow] >= 0)[np.append(deltas.parts[2], gammas.parts[2])]
        taken = np.append(np.arange(len(rows)), np.flatnonzero(pieces.firsts >= basis.first_option))
        pieces, again = Pieces._make(column[taken] for column in pieces), np.arange(len(taken)) >= len(rows)
        pieces.firsts[again] += basis.size - basis.first_option
        self.terms = Terms(expansion, pieces, rows[taken], expansion.flow[sources[taken]])
        legs = legs_of_pieces(expansion, tree.analytic.order[reading.flows(tree, group).numbers])[sources[taken]]
        # The legs that each term adds to, and its signs there. A moneyness is the log of two legs' ratio.
        self.legs = (np.where(again, legs & ~1, legs), np.ones(len(legs))), (legs | 1, -again.astype(float))

    def run(self, block: Block, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the responses to Greeks, `[metrics, Greeks, paths]`; the terms' basis; and `[paths, metrics, sets]`.

        The last are the responses to the log of each set's scale.
        """
        plan, basis, size = self._plan, self.terms.expansion.basis, block.size
        basis_values = self.reading.basis_values(self._tree, block, self.group)
        whitened, moments = self._gradient.forward(self._tree.days.combine(plan.greeks, basis_values, block))
        seeds = self._gradient.slopes(moments)[SIDES] * np.repeat(self._scales[SIDES] * weights, 2, axis=1)
        by_greek = [self._gradient.backward(whitened, seed) for seed in seeds]

        shifted = np.empty((basis.size - basis.first_option, size))
        options = basis.options._replace(moneyness=basis.options.moneyness + _STEP)
        _HOST.launch(option_basis, size, options, _HOST.combine(basis.logs, block.states, block.offset), shifted)
        shifted = (shifted - basis_values[basis.first_option :]) / _STEP
        scaled = (seeds * moments).transpose(2, 0, 1)
        return np.array(by_greek), np.concatenate([basis_values, shifted]), 2 * scaled[..., ::2] + 3 * scaled[..., 1::2]
