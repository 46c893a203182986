"""A loaded netting set with new linear flows, through the tree's own collateral, close-outs and weights.

The tree finds the set's values as it would in a stored cube, with those of the new flows added.
"""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import xxhash

from xvalib.arrays import Floats, Ints
from xvalib.layers.collateral.closeout import POSTED, Closeout, VariationMargin
from xvalib.layers.collateral.daily_calls import DailyCalls
from xvalib.layers.cva.weights import COLLATERAL, FLOWS, NEGATIVE, POSITIVE, POSTED_MARGIN, path_weights, step_flows
from xvalib.layers.tree.steps import GridSteps
from xvalib.layers.tree.tree import Tree
from xvalib.layers.tree.within import WithinSteps
from xvalib.market.curves import Market
from xvalib.pricing.linear.cash_flows import joined
from xvalib.pricing.linear.loadings import LognormalFlows
from xvalib.pricing.sampled import Moment
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup
from xvalib.studies.whatif.added_flows import AddedFlows, Amount, Asked
from xvalib.studies.whatif.loaded_sets import LoadedSet
from xvalib.studies.whatif.quoted_margin import QuotedFormula, QuotedRevaluation

_MOMENTS = {Moment.CLOSEOUT: Amount.CLOSEOUT, Moment.CALL: Amount.CALL, Moment.NOW: Amount.NOW}


def cost_changes(loaded: LoadedSet, flows: LognormalFlows, market: Market, metrics: Sequence[str]) -> Floats:
    """Return what some flows add to a set's metrics, summed over each batch of paths. Shape `[metrics, batches]`."""
    scheme, timeline = loaded.paths.scheme, loaded.tree.timeline
    own = [loaded.kept(("costs", metric), partial(_own_costs, loaded, metric)) for metric in metrics]
    quoted, sums = _QuotedSet(loaded, flows, market, {FLOWS[each] for each in metrics}), np.zeros_like(own)[:, 0]
    with quoted.paths() as (tree, block):
        for step, end in enumerate(timeline.grid[1:].tolist()):
            sums += _costs(loaded, tree, block, end, metrics) - [each[step] for each in own]
            if quoted.is_over(tree, end):
                break
    if not np.isfinite(sums).all():
        raise FloatingPointError("the value of a new trade is not finite")
    scheme.add_to_batches(total := np.zeros((len(metrics), len(scheme.sizes))), sums.T, 0)
    return total


def exposures(loaded: LoadedSet, flows: LognormalFlows | None, market: Market) -> Floats:
    """Return a set's exposure, with any new flows, on the dates of the profiles. Shape `[dates, paths]`."""

    def profile(tree: Tree, block: Block) -> Floats:
        found = np.empty((len(tree.timeline.profile), block.size))
        for n, index in enumerate(tree.timeline.profile.tolist()):
            found[n] = GridSteps(tree).exposure(block, loaded.group, index)[0]
            block.forget(tree.lagged(index))
        return found

    if flows is None:
        return loaded.kept(("exposures",), lambda: profile(loaded.tree, loaded.stored_paths()))
    with _QuotedSet(loaded, flows, market).paths() as (tree, block):
        return profile(tree, block)


def _own_costs(loaded: LoadedSet, metric: str) -> Floats:
    """Return a metric of the set as it is, by the sums that a change is then taken from. Shape `[steps, chunks]`."""
    tree, block = loaded.tree, loaded.stored_paths()
    return np.concatenate([_costs(loaded, tree, block, end, [metric]) for end in tree.timeline.grid[1:].tolist()])


def _own_balances(loaded: LoadedSet) -> dict[int, bytes]:
    """Return a digest of the set's own variation margin after each call on a grid."""
    tree, block, found = loaded.tree, loaded.stored_paths(), {}
    for index in tree.timeline.calls(loaded.group.mpor_days).tolist():
        found[index] = _digest(tree.vm.cash(block, loaded.group, index))
        block.forget(index)
    return found


def _digest(balances: Floats | None) -> bytes:
    assert balances is not None
    return xxhash.xxh3_128_digest(balances.data)


def _costs(loaded: LoadedSet, tree: Tree, block: Block, end: int, metrics: Sequence[str]) -> Floats:
    """Return what the next step adds to the metrics, summed over each chunk of paths. Shape `[metrics, chunks]`."""
    group, timeline, flows = loaded.group, tree.timeline, dict[int, Floats | None]()
    # In continuous time, the step's calls may start from one that ended before its margin period began.
    first = tree.lagged(timeline.previous_on_grid(end))
    block.forget(timeline.previous_on_grid(first) if timeline.integration else first)
    sums = np.zeros((len(metrics), len(loaded.paths.chunks)))
    for own, metric in zip(sums, metrics, strict=True):
        if (kind := FLOWS[metric]) not in flows:
            flows[kind] = _flow(tree, block, group, end, metric)
        if (flow := flows[kind]) is not None:
            weigh = partial(path_weights, metric, tree, block, group, end, loaded.paths.bank)
            weighted = flow[0] * tree.scenarios.discount(block, end)
            weighted *= (weigh() if kind == COLLATERAL else loaded.kept(("weights", metric, end), weigh))[0]
            np.add.reduceat(weighted, loaded.paths.chunks, out=own)
    return sums


def _flow(tree: Tree, block: Block, group: MporGroup, end: int, metric: str) -> Floats | None:
    """Return what a metric weighs in a step, without working out initial margins that only another one needs."""
    if (kind := FLOWS[metric]) in (POSITIVE, NEGATIVE):
        return (tree.steps.exposure if kind == POSITIVE else tree.steps.negative_exposure)(block, group, end)
    if kind == POSTED_MARGIN:
        margins = tree.steps.margins(block, group, end)
        return None if margins is None else margins[POSTED]
    return step_flows(tree.steps, block, group, end, [metric]).get(kind)


class _Payments(NamedTuple):
    """The cash flows of one netting set."""

    flows: LognormalFlows
    last_payments: Ints

    def rows(self, flows: LognormalFlows, group: MporGroup) -> Ints:
        return np.where(flows.entry > 0, -1, 0)


class _QuotedSet:
    """A set with new flows, planned for those `kinds` of `FLOWS` in its steps; with none, for its exposure profile."""

    def __init__(self, loaded: LoadedSet, flows: LognormalFlows, market: Market, kinds: Collection[int] = ()) -> None:
        self._loaded, self._flows, self._group, self._timeline = loaded, flows, loaded.group, loaded.tree.timeline
        self._last_payment, self._block = int(flows.payment.max(initial=0)), loaded.block.blank()
        asked = self._in_steps(market, kinds) if self._timeline.integration and kinds else self._on_grid(market, kinds)
        self._added, self._amounts = AddedFlows(asked, loaded.tree.scenarios), asked.keys()
        group, label = loaded.group, WithinSteps(loaded.tree).label
        self._by_date = {group.label("value"): Amount.VALUE, group.label("unpaid"): Amount.UNPAID}
        self._by_period = {label("value", group, moment): amount for moment, amount in _MOMENTS.items()}
        self._im, self._im_in_steps = group.label("im"), label("im", group, Moment.CALL)

    def is_over(self, tree: Tree, end: int) -> bool:
        """Return whether the flows change no later step. Under a minimum transfer, they linger in the balance."""
        loaded, group, call = self._loaded, self._group, self._timeline.lagged(end, self._group.mpor_days)
        if (paid := int(self._timeline.days[end]) - group.mpor_days) < self._last_payment or not group.has_minimums:
            return paid >= self._last_payment
        if self._timeline.integration:
            return loaded.terms.mta_at_end == "waived" and paid >= tree.analytic.last_payments[0, 0]
        own = loaded.kept(("balances",), partial(_own_balances, loaded))
        return _digest(tree.vm.cash(self._block, group, call)) == own[call]

    @contextmanager
    def paths(self) -> Iterator[tuple[Tree, Block]]:
        """Yield the set's tree with the flows, and all its paths."""
        loaded, own, tree = self._loaded, self._loaded.tree, copy(self._loaded.tree)
        last = np.maximum(own.analytic.last_payments[:, :1], self._last_payment)
        tree.delta_gamma = QuotedFormula(loaded, self)
        if self._group.has_minimums and self._timeline.integration:
            payments = _Payments(joined(own.analytic.flows, self._flows), last)
            context = own.context._replace(sampler=loaded.paths.sampler)
            tree.daily_calls = DailyCalls(context, payments, tree.delta_gamma, loaded.pilot)
        tree = tree.with_layers(im=QuotedRevaluation(tree, loaded, self) if loaded.revalued else tree.delta_gamma)
        longer = self._group.has_minimums and last[0, 0] > own.analytic.last_payments[0, 0]
        tree.vm = VariationMargin(own.mtm, last[:, 0], own.scenarios, own.observables) if longer else own.vm
        tree.closeout = Closeout(tree.vm, tree.im, own.analytic.unpaid, own.gross)
        self._block.stored = self._stored
        try:
            yield tree, self._block
        finally:
            self._block.forget(len(self._timeline.days))  # rather than wait for the cycle collector

    def _held(self, dates: Ints, risk_days: int = 0) -> Asked:
        held = self._loaded.dates.held(self._flows, dates)
        return Asked(held._replace(rows=held.dates), risk_days)

    def _calls_before(self, dates: Ints) -> Ints:
        return np.unique(self._timeline.days.searchsorted(self._timeline.days[dates] - self._group.mpor_days))

    def _on_grid(self, market: Market, kinds: Collection[int]) -> dict[Amount, Asked]:
        grid, lag = self._timeline.profile, self._group.mpor_days
        unpaid, calls = self._loaded.dates.unpaid(self._flows, grid, market), self._timeline.calls(lag)
        asked = {Amount.VALUE: self._held(calls), Amount.UNPAID: Asked(unpaid._replace(rows=unpaid.dates))}
        if self._group.has_im:
            at_closeouts = {*kinds} <= {POSITIVE, NEGATIVE}
            asked[Amount.GREEKS] = self._held(self._calls_before(grid) if at_closeouts else calls, lag)
        return asked

    def _in_steps(self, market: Market, kinds: Collection[int]) -> dict[Amount, Asked]:
        dates, group, lag = self._loaded.dates, self._group, self._group.mpor_days
        closeout, call, due = dates.sampled(self._flows, market, lag)
        asked = {Amount.VALUE: self._held(np.zeros(1, np.int64))}
        if not lag:
            return asked | {Amount.NOW: Asked(closeout)}
        asked |= {Amount.CLOSEOUT: Asked(closeout), Amount.CALL: Asked(call)}
        if group.has_minimums or not {*kinds} <= {POSITIVE, NEGATIVE, POSTED_MARGIN}:
            asked[Amount.NOW] = Asked(dates.sampled(self._flows, market, 0).closeout)
        if group.has_im:
            later = np.flatnonzero(call.dates)
            asked[Amount.CALL_GREEKS] = Asked(call.take(later), lag, due[later])
        return asked

    @cached_property
    def _on_whole_dates(self) -> AddedFlows:
        """The Greeks that continuous time reads on whole dates: today's, those of revaluation, and of daily calls."""
        middles = self._loaded.dates.periods[3]
        calls = np.union1d(0, self._calls_before(middles if self._loaded.revalued else middles[:0]))
        asked = {Amount.GREEKS: self._held(calls, self._group.mpor_days)} if self._group.has_im else {}
        if self._group.has_minimums:
            asked[Amount.DAILY_GREEKS] = self._held(self._timeline.grid, 1)
        return AddedFlows(asked, self._loaded.tree.scenarios)

    def _plan_of(self, amount: Amount) -> AddedFlows:
        return self._added if amount in self._amounts else self._on_whole_dates

    def kinds(self, amount: Amount, place: int) -> Ints:
        """Return the kinds of Greeks that the flows add on a date, or in a period."""
        return self._plan_of(amount).kinds(amount, place)

    def rows(self, amount: Amount, place: int, block: Block) -> Floats:
        """Return what the flows add on a block: of the outer paths, of a choice from those, or of any whole paths."""
        paths, rows = block, partial(self._plan_of(amount).rows, amount, place, days=self._loaded.paths.days)
        while paths is not self._block and paths.source is not None:
            paths = paths.source
        if paths.columns is not None:
            return rows(self._block).take(paths.columns, axis=1)
        return rows(paths if paths is self._block else block)

    def _stored(self, label: str, index: int) -> Floats | None:
        if label in (self._im, self._im_in_steps):  # the set's own once the flows are paid; until then, its layer's
            start = self._timeline.previous_on_grid(index) if label == self._im_in_steps else index
            ended = self._timeline.days[start] - self._group.mpor_days * (label != self._im) >= self._last_payment
            return self._loaded.stored(label, index) if ended else None
        if (values := self._loaded.stored(label, index)) is None:
            return None
        amount, places = self._by_date.get(label), range(index, index + 1)
        if amount is None and (amount := self._by_period.get(label)) is not None:
            step = self._timeline.grid.searchsorted(index)
            places = range(*self._loaded.dates.periods[0].searchsorted([step, step + 1]))
        for place in places:
            if amount is not None and self._plan_of(amount).has(amount, place):
                values = values + self.rows(amount, place, self._block)
        return values
