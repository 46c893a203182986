"""Pathwise sensitivities of CVA and DVA, in two passes: along whole paths for the adjoints, and then by valuation.

Curves and spots enter a value only through each cash flow's value today, and credit curves only through survival. So
one weighted sum of each basis function gives the response to every cash flow, and a bump is a dot product.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.kernels.backend import Backend
from xvalib.kernels.daily import Lives, Weighted
from xvalib.layers.revaluation.margin import RevaluedMargin
from xvalib.layers.tree.outer import OuterPaths
from xvalib.layers.tree.tree import Tree
from xvalib.models.factors import FactorKind
from xvalib.models.gaussian import GaussianModel
from xvalib.pricing.linear.cash_flows import lognormal_flows
from xvalib.pricing.linear.expansion import OptionLeg
from xvalib.simulation.groups import MporGroup
from xvalib.simulation.resources import Progress
from xvalib.snapshot.inputs import Inputs
from xvalib.studies.risk.adjoints import PATHWISE_METRICS, ROWS, add_by_set, adjoints_of, leg_logs, legs_of_pieces
from xvalib.studies.risk.bumps import PARALLEL, Bump
from xvalib.studies.risk.margins import MarginResponses
from xvalib.studies.risk.projections import Terms, add_rows, fixed_spans, project
from xvalib.studies.risk.readings import ReadFlows, Reading, overdue, schedule_of
from xvalib.studies.risk.vegas import MovedModels

_BLOCK = 1024  # paths: whole ones with their adjoints are large
_SHARE = 0.1  # of a vega's bump, for a derivative
# Under daily calls, a minimum transfer amount may add this share to a counterparty's CVA or DVA, and keep a given
# initial balance for so many days. A sensitivity is off by up to about that share, and a percent for each day.
_HELD_SHARE, _HELD_DAYS = 0.1, 3.0

Readers = dict[MporGroup, Floats]  # the adjoints to one reading: each `[metrics, sets, paths]`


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
        self._vegas, self.served = np.zeros((len(models), sets, *shape)), _served_sets(tree)
        self._schedules = [schedule_of(tree, group) for group in tree.groups]
        by_group = list(zip(tree.groups, self._schedules, strict=True)) * with_market
        self._weights = [self._allocate(group, len(each.readings)) for group, each in by_group]
        self._to_margins = [self._allocate(group, each.calls * group.has_im) for group, each in by_group]
        self._along_paths(progress_of("adjoints"))
        if not with_market:
            return
        flows = lognormal_flows(tree.inputs.book, tree.inputs.market, tree.model)
        self._legs = np.zeros((2 * len(flows.kind), *shape))
        # Overdue cash flows: their numbers, the days until which they wait, and the responses to their legs.
        late = [(*[flows.trade[:0]] * 3, self._legs[:0]), *self._by_reading(progress_of("deltas"))]
        self._late, *waits, legs = map(np.concatenate, zip(*late, strict=True))
        self._legs, self._waits = np.concatenate([self._legs, legs]), Lives(*waits)
        self._sets = np.repeat(tree.inputs.book.netting_set[np.append(flows.trade, flows.trade[self._late])], 2)
        self._today, self._weights = self._logs(tree.inputs, tree.model), []
        for n, (inputs, moved) in enumerate(zip(models, self._models.scenarios, strict=True)):
            log_discounts = self._models.covariances[n, :, 1, 1] / -2
            base, days = inputs.market.base_currency, tree.timeline.days  # a volatility moves a curve of futures
            after, before = (each.market.discount_curve(base).log_at(days) for each in (inputs, tree.inputs))
            log_discounts = log_discounts + (after - before)
            self._vegas[n] += self._revalued(inputs, moved.path_covariance.model, log_discounts)
        calls = [
            (number, reading, weights)
            for number, (schedule, stored) in enumerate(zip(self._schedules, self._to_margins, strict=True))
            for reading, weights in zip(schedule.readings, stored, strict=False)
            if weights.any()
        ]
        self._margins = MarginResponses(outer, calls, progress_of("margins")) if calls else None
        if self._margins and models:
            self._vegas += self._margins.vegas(models, progress_of("vegas of margins"))

    def _allocate(self, group: MporGroup, readings: int) -> Floats:
        """Return an array for a group's adjoints. Shape `[readings, metrics, sets, paths]`."""
        host, shape = replace(self._outer.resources, backend=Backend()), (len(PATHWISE_METRICS), len(group.sets))
        columns = host.columns(readings * shape[0] * shape[1], self._outer.paths, np.float32)
        return columns.reshape(readings, *shape, self._outer.paths)

    def _along_paths(self, progress: Progress) -> None:
        outer, tree, add = self._outer, self._tree, self._outer.scheme.add_to_batches
        rows = len(self._vegas) * 2 + ROWS * len(tree.timeline.grid)
        whole = outer.spans(rows * len(tree.inputs.netting_sets) + 2 * tree.scenarios.rows + tree.working_rows)
        size = max(_BLOCK // outer.chunk, 1) * outer.chunk
        spans = [slice(at, min(at + size, each.stop)) for each in whole for at in range(each.start, each.stop, size)]
        dates, metrics, batches = self._discounts.shape[1:]
        totals = [np.zeros((2, dates, metrics, len(group.sets), batches)) for group in tree.groups]
        held = [np.zeros((3, metrics, len(group.sets), batches)) for group in tree.groups]
        for span, by_part in zip(spans, outer.resources.map(self._block_sums, spans), strict=True):
            for total, by_chunk in zip((self._vegas, *totals, *held), by_part, strict=True):
                add(total, by_chunk, span.start)
            progress(span.stop, outer.paths)
        by_set = np.zeros((3, metrics, len(self.served)))
        for group, total, own in zip(tree.groups, totals, held, strict=True):
            self._discounts[group.members], self._survivals[group.members] = total.transpose(0, 3, 1, 2, 4)
            by_set[..., group.members] = own.sum(axis=-1) / outer.paths
        self.held_shares = _held_shares(tree.inputs, by_set[0], by_set[1])
        given = np.array([each.initial_collateral is not None for each in tree.inputs.netting_sets])
        self.large_minimums = (self.held_shares > _HELD_SHARE) | (given * by_set[2, 0] > _HELD_DAYS)
        self.served &= ~self.large_minimums

    def _block_sums(self, span: slice) -> list[Floats]:
        outer, tree = self._outer, self._tree
        block = outer.block(span, 0, tree.timeline.last)
        adjoints = [
            adjoints_of(outer, block, group, schedule, self.served[group.members])
            for group, schedule in zip(tree.groups, self._schedules, strict=True)
        ]
        block.forget(len(tree.timeline.days))
        for to_values, to_margins, found in zip(self._weights, self._to_margins, adjoints, strict=False):
            to_values[..., span], to_margins[..., span] = found.to_values, found.to_margins
        vegas = outer.scheme.chunk_sums(self._models.through_states(block, self._schedules, adjoints))
        return [vegas, *(found.sums for found in adjoints), *(found.held for found in adjoints)]

    def _by_reading(self, progress: Progress) -> Iterator[tuple[Ints, Ints, Ints, Floats]]:
        """Add up the responses to the legs, and yield those of the overdue flows, with their numbers and waits."""
        tree, readers = self._tree, dict[Reading, Readers]()
        for group, schedule, stored in zip(tree.groups, self._schedules, self._weights, strict=True):
            for reading, weights in zip(schedule.readings, stored, strict=True):
                if weights.any():
                    readers.setdefault(reading, {})[group] = weights
        found = self._outer.resources.map(self._project, sorted(readers.items(), key=lambda each: each[0].date))
        for done, (read, sets, by_piece, vegas) in enumerate(found, 1):
            expansion, numbers, late = read.live.expansion, tree.analytic.order[read.numbers], read.late
            counts = 1.0 * ((sets >= 0) & (expansion.leg != OptionLeg.CURVATURE))
            add_rows(self._legs, legs_of_pieces(expansion, numbers), counts * ~late[expansion.flow], by_piece)
            if late.any():
                legs = np.zeros((2 * late.sum(), *self._legs.shape[1:]))
                add_rows(legs, legs_of_pieces(expansion, late.cumsum() - 1), counts * late[expansion.flow], by_piece)
                yield numbers[late], read.waits.firsts[late], read.waits.lasts[late], legs
            self._vegas += vegas
            progress(done, len(readers))

    def _project(self, item: tuple[Reading, Readers]) -> tuple[ReadFlows, Ints, Floats, Floats]:
        """Return a reading's flows, the row of each of their pieces and the response to it, and their part of vegas."""
        outer, tree, (reading, readers) = self._outer, self._tree, item
        group, members = next(iter(readers)), np.concatenate([each.members for each in readers])
        read, row_of = reading.flows(tree, group), np.full(len(self.served), -1)
        row_of[members] = np.where(self.served[members], np.arange(len(members)), -1)
        flows, expansion, vegas = read.live.flows, read.live.expansion, np.zeros_like(self._vegas)
        rows = np.where(flows.entry > 0, -1, row_of[tree.inputs.book.netting_set[flows.trade]])[expansion.flow]
        if not (rows >= 0).any():
            return read, rows, np.zeros((len(rows), *self._legs.shape[1:])), vegas
        # A contract's value, which is among the basis functions, may read any earlier date.
        first = 0 if tree.inputs.book.contracts else expansion.basis.earliest

        def weighted(span: slice) -> Weighted:
            block = outer.block(span, first, reading.date)
            basis_values = tree.backend.get(reading.basis_values(tree, block, group)[: expansion.basis.size])
            weights = np.concatenate([each[..., span] for each in readers.values()], axis=1, dtype=float)
            batches = outer.scheme.batch_of(np.arange(span.start, span.stop) // outer.chunk)
            return Weighted(weights, basis_values, reading.days(tree, block), batches)

        spans = fixed_spans(outer.paths, tree.working_rows + (reading.date - first + 1) * tree.model.width)
        terms = Terms(expansion, expansion.pieces, rows, expansion.flow)
        by_piece = project(terms, map(weighted, spans), len(outer.scheme.sizes))
        if len(vegas):
            changes = self._models.through_variances(read, rows, len(members), by_piece).transpose(1, 0, 2)
            vegas[:, members] = changes.reshape(len(changes), -1, *vegas.shape[2:])
        return read, rows, by_piece, vegas

    def _logs(self, inputs: Inputs, model: GaussianModel) -> Floats:
        flows, sampled = lognormal_flows(inputs.book, inputs.market, model), bool(self._tree.timeline.integration)
        late = overdue(flows.take(self._late), self._waits, inputs.market, model, sampled)
        return np.append(leg_logs(flows), leg_logs(late))

    def _revalued(self, inputs: Inputs, model: GaussianModel, log_discounts: Floats) -> Floats:
        """Return the effect of the cash flows' new values today, and of changes in each date's log discount factor."""
        out, changes = np.tensordot(log_discounts, self._discounts, (0, 1)), self._logs(inputs, model) - self._today
        add_by_set(out, self._sets, changes, self._legs)
        return out

    def vegas(self) -> Floats:
        """Return the first-order change under each moved model. Shape `[models, sets, metrics, batches]`."""
        return self._vegas

    def levels(self) -> Floats:
        """Return CVA and DVA, which are in proportion to survival. Shape `[sets, metrics, batches]`."""
        return np.asarray(self._survivals.sum(axis=1))

    def change(self, inputs: Inputs) -> Floats:
        """Return the change for other curves or spots, to first order, or credit. Shape `[sets, metrics, batches]`."""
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
                    if new.recovery != was.recovery:
                        growth = (1 + growth) * (1 - new.recovery) / (1 - was.recovery) - 1
                    out[n, metric] += growth @ self._survivals[n, :, metric]
        return out


@dataclass(frozen=True)
class Pathwise:
    changes: Floats  # [bumps, sets, metrics, batches]
    with_direct_pricers: Ints  # the netting sets to revalue: with a `Contract`, or with terms that the adjoints lack
    held_shares: Floats  # by set: what minimum transfers add to its counterparty's loss, where their effect is held
    with_large_minimums: Ints  # the sets that are revalued as that is too much
    levels: Floats  # [sets, metrics, batches]
    credit_changes: Floats  # [markets of other credit, sets, metrics, batches]


def serves(inputs: Inputs) -> bool:
    """Return whether the route serves: a short rate whose volatility starts at 0 has no basis function to move."""
    rates = [factor.volatilities for factor in inputs.dynamics.factors if factor.kind.is_short_rate]
    return all(each[0] or not each.any() for each in rates)


def follows(bump: Bump, inputs: Inputs) -> bool:
    """Return whether the route takes a bump. A vega's terms are those of a series in one rate factor."""
    return not (bump.is_vega and inputs.dynamics.named(FactorKind.SECOND_RATE))


def pathwise(
    outer: OuterPaths, bumps: list[Bump], credits: Iterable[Inputs], progress_of: Callable[[str], Progress]
) -> Pathwise:
    """Return the change in CVA and DVA for each bump to the market, to first order, summed over each batch of paths.

    `credits` are inputs with other credit curves or recoveries, whose changes are in full.
    """
    inputs = outer.tree.inputs
    buckets: dict[int, list[int]] = {}  # a parallel vega is the sum of its buckets, if they are all wanted
    for n, bump in enumerate(bumps):
        if bump.is_vega and bump.bucket == PARALLEL:
            parts = [m for m, each in enumerate(bumps) if each.bucket != PARALLEL and each.quotes[0] in bump.quotes]
            buckets |= {n: parts} if len(parts) == len(bump.quotes) else {}
    models = {n: bump.applied(inputs, _SHARE) for n, bump in enumerate(bumps) if bump.is_vega and n not in buckets}
    responses = Responses(outer, bool(bumps), [moved for moved, _ in models.values()], progress_of)

    changes = np.zeros((len(bumps), *responses.vegas().shape[1:]))
    for n, bump in enumerate(bumps):
        if not bump.is_vega:
            moved, share = bump.applied(inputs, bump.linear_share)
            changes[n] = responses.change(moved) / share
    for (n, (_, share)), change in zip(models.items(), responses.vegas(), strict=True):
        changes[n] = change / share
    for n, parts in buckets.items():
        changes[n] = changes[parts].sum(axis=0)
    apart, large = np.flatnonzero(~responses.served), np.flatnonzero(responses.large_minimums)
    moved_credit = np.reshape([responses.change(each) for each in credits], (-1, *changes.shape[1:]))
    return Pathwise(changes, apart, responses.held_shares * responses.served, large, responses.levels(), moved_credit)


def _served_sets(tree: Tree) -> Bools:
    """Return which netting sets have only trades and terms that the adjoints follow."""
    sets, book = tree.inputs.netting_sets, tree.inputs.book
    # A rounded balance moves only by jumps, foreign cash with a spot, and a gross exposure with each trade's own sign.
    served = np.array([each.netting_enforceable and not (each.rounding or each.csa_currency) for each in sets])
    served[book.netting_set[[each.trade for each in book.contracts]]] = False
    served[tree.smile_sets] = False  # whose scenarios move with the curves and spots
    if integration := tree.timeline.integration:  # the readings are of whole steps
        served &= [each.name not in integration.cuts for each in sets]
    served &= [not each.im_rule for each in sets]  # the adjoints of initial margin are those of delta and gamma
    if isinstance(tree.var_im, RevaluedMargin):
        served[tree.var_im.revalued_sets()] = False
    return served


def _held_shares(inputs: Inputs, losses: Floats, added: Floats) -> Floats:
    """Return the larger share of each set's counterparty's CVA and DVA that is `added`. Both are `[metrics, sets]`."""
    _, parties = np.unique([each.counterparty for each in inputs.netting_sets], return_inverse=True)
    totals = np.array([np.bincount(parties, each)[parties] for each in losses])
    return np.asarray(np.max(np.abs(added) / np.maximum(totals, np.abs(added) + 1e-300), axis=0))
