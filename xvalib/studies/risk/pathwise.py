"""Pathwise sensitivities of CVA and DVA, in two passes: along whole paths for the adjoints, and then date by date.

Curves and spots enter a value only through each cash flow's value today, and credit curves only through survival. So
one weighted sum of each basis function gives the response to every cash flow, and a bump is a dot product.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.backend import Backend
from xvalib.kernels.valuation import add_projections
from xvalib.layers.cva.shares import chunk_products
from xvalib.layers.revaluation.margin import RevaluedMargin
from xvalib.layers.tree.outer import OuterPaths
from xvalib.models.gaussian import GaussianModel
from xvalib.pricing.linear.cash_flows import lognormal_flows, paid_late
from xvalib.pricing.pricer import LiveFlows
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.resources import Progress
from xvalib.snapshot.inputs import Inputs
from xvalib.studies.risk.adjoints import PATHWISE_METRICS, ROWS, add_by_set, adjoints_of, leg_logs, legs_of_pieces
from xvalib.studies.risk.bumps import PARALLEL, Bump
from xvalib.studies.risk.margins import MarginResponses
from xvalib.studies.risk.vegas import MovedModels

_BLOCK = 1024  # paths: whole ones with their adjoints are large
_SHARE = 0.1  # of a vega's bump, for a derivative


class Responses:
    """Derivatives of CVA and DVA to the logs of legs, discount factors and survival probabilities.

    The last two axes of every array are the metrics and the batches.
    """

    def __init__(
        self, outer: OuterPaths, with_market: bool, models: Sequence[Inputs], progress_of: Callable[[str], Progress]
    ) -> None:
        """Run both passes. `models` are the inputs with other volatilities. Unless `with_market`, only credit moves."""
        self._outer, self._tree, self._with_market = outer, outer.tree, with_market
        tree, shape = outer.tree, (len(PATHWISE_METRICS), len(outer.scheme.sizes))
        sets, self._models = len(tree.inputs.netting_sets), MovedModels(tree, models)
        self._discounts, self._survivals = np.zeros((2, sets, len(tree.timeline.days), *shape))
        self._vegas = np.zeros((len(models), sets, *shape))
        groups, steps = tree.groups if with_market else (), len(tree.timeline.grid) - 1
        self._weights = [self._allocate(group, steps * group.has_unpaid) for group in groups]
        self._to_margins = {group.mpor_days: self._allocate(group, 0) for group in groups if group.has_im}
        self._along_paths(progress_of("adjoints"))
        if not with_market:
            return
        flows = lognormal_flows(tree.inputs.book, tree.inputs.market, tree.model)
        self._legs = np.zeros((2 * len(flows.kind), *shape))
        # Unpaid cash flows: their numbers, the day to which they are put off, and the responses to their legs.
        late = [(flows.trade[:0], flows.trade[:0], self._legs[:0]), *self._by_date(progress_of("deltas"))]
        self._late, self._until, legs = map(np.concatenate, zip(*late, strict=True))
        self._legs = np.concatenate([self._legs, legs])
        self._sets = np.repeat(tree.inputs.book.netting_set[np.append(flows.trade, flows.trade[self._late])], 2)
        self._today, self._weights = self._logs(tree.inputs, tree.model), []
        for n, (inputs, moved) in enumerate(zip(models, self._models.scenarios, strict=True)):
            log_discounts = self._models.covariances[n, :, 1, 1] / -2
            base, days = inputs.market.base_currency, tree.timeline.days  # a volatility moves a curve of futures
            after, before = (each.market.discount_curve(base).log_at(days) for each in (inputs, tree.inputs))
            log_discounts = log_discounts + (after - before)
            self._vegas[n] += self._revalued(inputs, moved.path_covariance.model, log_discounts)
        self._margins = MarginResponses(outer, self._to_margins, progress_of("margins")) if self._to_margins else None
        if self._margins and models:
            self._vegas += self._margins.vegas(models, progress_of("vegas of margins"))

    def _allocate(self, group: MporGroup, steps: int) -> Floats:
        """Return an array for a group's adjoints. Shape `[its margin calls + steps, metrics * sets, paths]`."""
        host, rows = replace(self._outer.resources, backend=Backend()), len(PATHWISE_METRICS) * len(group.sets)
        dates = len(self._tree.timeline.calls(group.mpor_days)) + steps
        return host.columns(dates * rows, self._outer.paths, np.float32).reshape(dates, rows, -1)

    def _along_paths(self, progress: Progress) -> None:
        outer, tree, add = self._outer, self._tree, self._outer.scheme.add_to_batches
        rows = len(self._vegas) * 2 + ROWS * len(tree.timeline.grid)
        whole = outer.spans(rows * len(tree.inputs.netting_sets) + 2 * tree.scenarios.rows + tree.working_rows)
        size = max(_BLOCK // outer.chunk, 1) * outer.chunk
        spans = [slice(at, min(at + size, each.stop)) for each in whole for at in range(each.start, each.stop, size)]
        shapes = [
            (2, len(tree.timeline.calls(each.mpor_days)), len(PATHWISE_METRICS), len(each.sets)) for each in tree.groups
        ]
        totals = [np.zeros((*shape, len(outer.scheme.sizes))) for shape in shapes]
        for span, by_part in zip(spans, outer.resources.map(self._block_sums, spans), strict=True):
            for total, by_chunk in zip((self._vegas, *totals), by_part, strict=True):
                add(total, by_chunk, span.start)
            progress(span.stop, outer.paths)
        for group, total in zip(tree.groups, totals, strict=True):
            places = np.ix_(group.members, tree.timeline.calls(group.mpor_days))
            self._discounts[places], self._survivals[places] = total.transpose(0, 3, 1, 2, 4)

    def _block_sums(self, span: slice) -> list[Floats]:
        outer, tree = self._outer, self._tree
        block = outer.block(span, 0, tree.timeline.last)
        adjoints = [adjoints_of(outer, block, group) for group in tree.groups]
        block.forget(len(tree.timeline.days))
        for stored, found, group in zip(self._weights, adjoints, tree.groups, strict=False):
            if group.has_im:
                self._to_margins[group.mpor_days][..., span] = found.to_margins.reshape(-1, stored.shape[1], block.size)
            stored[: len(found.dates), :, span] = found.to_values.reshape(-1, stored.shape[1], block.size)
            stored[len(found.dates) :, :, span] = found.to_unpaid.reshape(-1, stored.shape[1], block.size)
        vegas = outer.scheme.chunk_sums(self._models.through_states(block, adjoints))
        return [vegas, *(found.sums for found in adjoints)]

    def _by_date(self, progress: Progress) -> list[tuple[Ints, Ints, Floats]]:
        tree, analytic, timeline, late = self._tree, self._tree.analytic, self._tree.timeline, []
        calls = [timeline.calls(group.mpor_days) for group in tree.groups]
        by_group = list(zip(tree.groups, self._weights, calls, strict=True))
        for index in range(len(timeline.days)):
            day, count = int(timeline.days[index]), len(analytic.flows.kind)
            readers = [(group, stored, dates) for group, stored, dates in by_group if index in dates]
            if readers:
                live = analytic.live_flows(index)
                numbers = np.arange(count - len(live.flows.kind), count)
                weights = {group: stored[dates.searchsorted(index)] for group, stored, dates in readers}
                basis_values = partial(analytic.basis_values, index=index)
                self._project(live, numbers, basis_values, weights, analytic.order[numbers], self._legs)
            for group, stored, dates in readers if index and timeline.on_grid(index) else ():
                if len(numbers := analytic.due_numbers(group, day - group.mpor_days, day)):
                    weights = {group: stored[len(dates) + timeline.grid.searchsorted(index) - 1]}
                    basis_values = partial(analytic.unpaid_basis_values, group=group, index=index)
                    legs = np.zeros((2 * len(numbers), *self._legs.shape[1:]))
                    live = analytic.overdue_flows(group, index)
                    self._project(live, numbers, basis_values, weights, np.arange(len(numbers)), legs)
                    own = live.flows.entry == 0
                    late.append((analytic.order[numbers[own]], np.full(own.sum(), day), legs[np.repeat(own, 2)]))
            progress(index + 1, len(timeline.days))
        return late

    def _project(
        self, live: LiveFlows, numbers: Ints, basis_values: Callable[[Block], Floats],
        weights: dict[MporGroup, Floats], places: Ints, legs: Floats,
    ) -> None:  # fmt: skip
        """Add a date's responses to `legs`. `numbers` index its cash flows in the pricer, and `places` in `legs`."""
        outer, tree, expansion = self._outer, self._tree, live.expansion
        size, batches = expansion.basis.size, len(outer.scheme.sizes)
        # A contract's value, which is among the basis functions, may read any earlier date.
        first = 0 if tree.inputs.book.contracts else expansion.basis.earliest

        def products(span: slice) -> list[Floats]:
            found = basis_values(outer.block(span, first, live.date))[:size]
            return [chunk_products(outer, tree.backend.put(w[:, span].astype(float)), found) for w in weights.values()]

        totals = [np.moveaxis(np.zeros((batches, len(each), size)), 0, -1) for each in weights.values()]
        spans = outer.spans(tree.working_rows + (live.date - first + 1) * tree.model.width)
        for span, by_group in zip(spans, outer.resources.map(products, spans), strict=True):
            for total, by_chunk in zip(totals, by_group, strict=True):
                outer.scheme.add_to_batches(total, by_chunk, span.start)
        leg_of_piece = legs_of_pieces(expansion, places)
        for group, total in zip(weights, totals, strict=True):
            shape = len(PATHWISE_METRICS), len(group.sets), size, batches
            rows = tree.analytic.rows(live.flows, group)
            sums = np.ascontiguousarray(total.reshape(shape).transpose(1, 2, 0, 3))
            sums = sums.reshape(len(group.sets), size, len(PATHWISE_METRICS) * batches)
            flat = legs.reshape(len(legs), sums.shape[2])
            add_projections(expansion.pieces, expansion.rows_of_value(rows), sums, leg_of_piece, flat)
            if len(self._vegas):
                changes = self._models.through_variances(live, numbers, rows, sums).transpose(1, 0, 2)
                self._vegas[:, group.members] += changes.reshape(len(changes), -1, *self._vegas.shape[2:])

    def _logs(self, inputs: Inputs, model: GaussianModel) -> Floats:
        flows = lognormal_flows(inputs.book, inputs.market, model)
        late = paid_late(flows.take(self._late), self._until, inputs.market, model)
        return np.append(leg_logs(flows), leg_logs(late))

    def _revalued(self, inputs: Inputs, model: GaussianModel, log_discounts: Floats) -> Floats:
        """Return the effect of the cash flows' new values today, and of changes in each date's log discount factor."""
        out, changes = np.tensordot(log_discounts, self._discounts, (0, 1)), self._logs(inputs, model) - self._today
        add_by_set(out, self._sets, changes, self._legs)
        return out

    def vegas(self) -> Floats:
        """Return the first-order change under each moved model. Shape `[models, sets, metrics, batches]`."""
        return self._vegas

    def change(self, inputs: Inputs) -> Floats:
        """Return the first-order change for other curves, spots or credit. Shape `[sets, metrics, batches]`."""
        old, days = self._tree.inputs, self._tree.timeline.days
        out = np.zeros(self._vegas.shape[1:])
        if inputs.market is not old.market:
            assert self._with_market
            base = old.market.base_currency
            after, before = (each.market.discount_curve(base).log_at(days) for each in (inputs, old))
            out += self._revalued(inputs, self._tree.model, after - before)
            out += self._margins.change(inputs, after - before) if self._margins else 0.0
        for n, netting_set in enumerate(old.netting_sets):
            client = [each.credit.counterparties[netting_set.counterparty] for each in (inputs, old)]
            for metric, (new, was) in enumerate((client, (inputs.credit.bank, old.credit.bank))):
                if new and was and new is not was:
                    growth = np.expm1(new.survival.log_at(days) - was.survival.log_at(days))
                    out[n, metric] += growth @ self._survivals[n, :, metric]
        return out


@dataclass(frozen=True)
class Pathwise:
    changes: Floats  # [bumps, sets, metrics, batches]
    with_direct_pricers: Ints  # the netting sets to revalue: with a `Contract`, or with terms that the adjoints lack


def serves(inputs: Inputs) -> bool:
    """Return whether the route serves: a short rate whose volatility starts at 0 has no basis function to move."""
    rates = [factor.volatilities for factor in inputs.dynamics.factors if factor.kind.is_short_rate]
    return not inputs.continuous and all(each[0] or not each.any() for each in rates)


def pathwise(outer: OuterPaths, bumps: list[Bump], progress_of: Callable[[str], Progress]) -> Pathwise:
    """Return the change in CVA and DVA for each bump, to first order, summed over each batch of paths."""
    inputs = outer.tree.inputs
    buckets: dict[int, list[int]] = {}  # a parallel vega is the sum of its buckets, if they are all wanted
    for n, bump in enumerate(bumps):
        if bump.is_vega and bump.bucket == PARALLEL:
            parts = [m for m, each in enumerate(bumps) if each.bucket != PARALLEL and each.quotes[0] in bump.quotes]
            buckets |= {n: parts} if len(parts) == len(bump.quotes) else {}
    models = {n: bump.applied(inputs, _SHARE) for n, bump in enumerate(bumps) if bump.is_vega and n not in buckets}
    with_market = any(not bump.is_credit for bump in bumps)
    responses = Responses(outer, with_market, [moved for moved, _ in models.values()], progress_of)

    changes = np.zeros((len(bumps), *responses.vegas().shape[1:]))
    for n, bump in enumerate(bumps):
        if not bump.is_vega:
            moved, share = bump.applied(inputs)
            changes[n] = responses.change(moved) / share
    for (n, (_, share)), change in zip(models.items(), responses.vegas(), strict=True):
        changes[n] = change / share
    for n, parts in buckets.items():
        changes[n] = changes[parts].sum(axis=0)
    trades = [each.trade for each in inputs.book.contracts]
    # A rounded balance moves only by jumps, foreign cash with a spot, and a gross exposure with each trade's own sign.
    special = [bool(each.rounding or each.csa_currency) or not each.netting_enforceable for each in inputs.netting_sets]
    apart = np.union1d(inputs.book.netting_set[trades], np.flatnonzero(special))
    if isinstance(margin := outer.tree.im, RevaluedMargin):  # the adjoints are those of delta and gamma
        apart = np.union1d(apart, margin.revalued_sets())
    return Pathwise(changes, apart)
