"""The valuations that the losses read. The pathwise route knows the two time integrations only through these.

A step's loss reads a value at the close-out, one at the last margin call, and on the grid the unpaid flows too. A
reading holds no tree, so it serves as well with another book or model on the same dates.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.kernels.daily import Lives
from xvalib.kernels.margin import MarginTerms
from xvalib.layers.collateral.closeout import Exposures
from xvalib.layers.collateral.delta_gamma import MarginPlan
from xvalib.layers.tree.steps import ContinuousSteps
from xvalib.layers.tree.tree import Tree
from xvalib.layers.tree.within import WithinSteps
from xvalib.market.curves import Market
from xvalib.models.gaussian import GaussianModel
from xvalib.pricing.linear.cash_flows import paid_late
from xvalib.pricing.linear.loadings import LognormalFlows
from xvalib.pricing.linear.sampled import SampledFlows, without_interest
from xvalib.pricing.pricer import LiveFlows
from xvalib.pricing.sampled import Moment, Part
from xvalib.simulation.block import Block
from xvalib.simulation.groups import MporGroup


class ReadFlows(NamedTuple):
    """The cash flows behind a reading."""

    live: LiveFlows
    numbers: Ints  # of each, among the analytic pricer's
    late: Bools  # whether it is overdue, and so has lost interest
    waits: Lives  # the days until which it has


@dataclass(frozen=True)
class Reading:
    """The clean values and margins on a date. The groups that have an equal reading share its basis functions."""

    date: int  # whose market it is in

    def stored_value(self, tree: Tree, block: Block, group: MporGroup) -> Floats:
        """Return the run's own values. Shape `[sets, paths]`."""
        return self.value(tree, block, group)

    def value(self, tree: Tree, block: Block, group: MporGroup) -> Floats:
        """Return the values by formula, at least of the sets that have no contract. Shape `[sets, paths]`."""
        return tree.analytic.value(block, group, self.date)

    def balance(self, tree: Tree, block: Block, group: MporGroup) -> Floats | None:
        """Return the variation margin after a call on these values. Shape `[sets, paths]`."""
        return tree.vm.balance(block, group, self.date)

    def flows(self, tree: Tree, group: MporGroup) -> ReadFlows:
        live, count = tree.analytic.live_flows(self.date), len(tree.analytic.order)
        numbers = np.arange(count - len(live.flows.kind), count)
        return ReadFlows(live, numbers, numbers < 0, Lives(numbers, numbers))

    def basis_values(self, tree: Tree, block: Block, group: MporGroup) -> Floats:
        """Return the basis functions of `flows`, and then any of the contracts. Shape `[basis, paths]`."""
        return tree.analytic.basis_values(block, self.date)

    def earliest(self, tree: Tree) -> int:
        """Return the first date whose states the values of a book with no contract read."""
        return tree.analytic.earliest(self.date)

    def days(self, tree: Tree, block: Block) -> Ints:
        """Return the day on which each path stands, on the host."""
        return np.full(block.size, tree.timeline.days[self.date])

    def stored_margins(self, tree: Tree, block: Block, group: MporGroup) -> Floats | None:
        """Return the run's own initial margins of this call. Shape `[2, sets, paths]`."""
        return self.margins(tree, block, group)

    def margins(self, tree: Tree, block: Block, group: MporGroup) -> Floats | None:
        """Return those by delta and gamma, at least of the sets that have no contract."""
        return tree.delta_gamma.margins(block, group, self.date)

    def margin_plan(self, tree: Tree, group: MporGroup) -> tuple[LiveFlows, MarginPlan, MarginTerms]:
        """Return `flows` as initial margin counts their risk, and its matrices and terms."""
        return tree.analytic.live_flows(self.date), *tree.delta_gamma.plan(group, self.date)


@dataclass(frozen=True)
class Unpaid(Reading):
    """The flows that fell due in the margin period before a close-out on the grid."""

    mpor_days: int

    def value(self, tree: Tree, block: Block, group: MporGroup) -> Floats:
        return tree.analytic.unpaid(block, group, self.date)

    def flows(self, tree: Tree, group: MporGroup) -> ReadFlows:
        day, live = int(tree.timeline.days[self.date]), tree.analytic.overdue_flows(group, self.date)
        numbers = tree.analytic.due_numbers(group, day - group.mpor_days, day)
        return ReadFlows(live, numbers, live.flows.entry == 0, Lives(0 * numbers + day, 0 * numbers + day))

    def basis_values(self, tree: Tree, block: Block, group: MporGroup) -> Floats:
        return tree.analytic.unpaid_basis_values(block, group, self.date)


@dataclass(frozen=True)
class OnOwnDays(Reading):
    """One moment of each path's own day, in the step of continuous time that ends on the date `end`."""

    mpor_days: int
    end: int
    moment: Moment

    def _part(self, tree: Tree) -> Part:
        return next(each for each in tree.sampled.parts(self.end) if not each.is_cut)

    def stored_value(self, tree: Tree, block: Block, group: MporGroup) -> Floats:
        return _within(tree).value(block, group, self.end, self.moment)

    def value(self, tree: Tree, block: Block, group: MporGroup) -> Floats:
        return tree.sampled.value(block, self._part(tree), group, self.moment)

    def balance(self, tree: Tree, block: Block, group: MporGroup) -> Floats | None:
        return _within(tree).balance(block, group, self.end, Moment.CALL)

    def flows(self, tree: Tree, group: MporGroup) -> ReadFlows:
        live, copies = tree.sampled.copies(self._part(tree), group, self.moment)
        due = tree.analytic.flows.payment[copies.numbers] <= copies.lives.firsts
        late = due & (live.flows.entry == 0) & (self.moment is Moment.CLOSEOUT)
        return ReadFlows(live, copies.numbers, late, copies.lives)

    def basis_values(self, tree: Tree, block: Block, group: MporGroup) -> Floats:
        return tree.sampled.basis_values(block, self._part(tree), group, self.moment)

    def earliest(self, tree: Tree) -> int:
        return tree.earliest(tree.timeline.previous_on_grid(self.end))

    def days(self, tree: Tree, block: Block) -> Ints:
        return tree.days.on_host(block, self.end)

    def stored_margins(self, tree: Tree, block: Block, group: MporGroup) -> Floats | None:
        return _within(tree).margins_held(block, group, self.end)

    def margins(self, tree: Tree, block: Block, group: MporGroup) -> Floats | None:
        return tree.delta_gamma.on_days(block, self._part(tree), group, tree.sampled).reshape(2, -1, block.size)

    def margin_plan(self, tree: Tree, group: MporGroup) -> tuple[LiveFlows, MarginPlan, MarginTerms]:
        live = tree.sampled.at_risk(part := self._part(tree), group)
        return live, *tree.delta_gamma.plan_on_days(part, group, tree.sampled, live.expansion.basis.size)


class Step(NamedTuple):
    """What one step's loss reads, as places among its group's readings."""

    end: int  # its grid date
    owed: tuple[int, ...]  # which add up to the close-out's value. The first has the date of its discount factor
    call: int


class Schedule(NamedTuple):
    """A group's readings: first those of its margin calls, in date order from today."""

    readings: list[Reading]
    calls: int  # their number
    steps: list[Step]
    closeouts: Exposures


def schedule_of(tree: Tree, group: MporGroup) -> Schedule:
    """Return what the group's losses read, under the tree's time integration."""
    timeline, lag, ends = tree.timeline, group.mpor_days, tree.timeline.grid[1:].tolist()
    calls: list[Reading]
    owed: list[list[Reading]]
    if timeline.integration:
        closing, calling = (Moment.CLOSEOUT, Moment.CALL) if lag else (Moment.NOW, Moment.NOW)
        owed = [[OnOwnDays(timeline.middle(end), lag, end, closing)] for end in ends]
        dates = [timeline.lagged(timeline.middle(end), lag) * (group.has_vm or group.has_im) for end in ends]
        met = [
            OnOwnDays(date, lag, end, calling) if date else Reading(0) for date, end in zip(dates, ends, strict=True)
        ]
        calls = list(dict.fromkeys([Reading(0), *met]))
    else:
        owed = [[Reading(end), *[Unpaid(end, lag)] * group.has_unpaid] for end in ends]
        met = [Reading(timeline.lagged(end, lag)) for end in ends]
        calls = [Reading(date) for date in timeline.calls(lag).tolist()]
    places = {each: n for n, each in enumerate(dict.fromkeys([*calls, *(one for both in owed for one in both)]))}
    steps = [
        Step(end, tuple(places[each] for each in own), places[call])
        for end, own, call in zip(ends, owed, met, strict=True)
    ]
    return Schedule(list(places), len(calls), steps, _within(tree) if timeline.integration else tree.closeout)


def overdue(flows: LognormalFlows, waits: Lives, market: Market, model: GaussianModel, sampled: bool) -> LognormalFlows:
    """Return `late` flows as a close-out values them: on `sampled` days, or else on the grid."""
    if not sampled:
        return paid_late(flows, waits.lasts, market, model)
    return without_interest(SampledFlows(flows, waits, np.arange(len(flows.kind)), flows.payment), flows, market, model)


def _within(tree: Tree) -> WithinSteps:
    assert isinstance(tree.steps, ContinuousSteps)
    return tree.steps.within
