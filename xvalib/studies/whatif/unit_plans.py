"""Which of a new linear trade's flows to value on which dates, for a netting set's margin calls and close-outs."""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Ints
from xvalib.kernels.population import Exponentials
from xvalib.layers.tree.tree import Tree
from xvalib.market.curves import Market
from xvalib.models.timeline import Timeline
from xvalib.pricing.linear.cash_flows import paid_late
from xvalib.pricing.linear.loadings import LognormalFlows
from xvalib.pricing.linear.sampled import Closing, sampled_flows, without_interest
from xvalib.products.agreements import NettingSet
from xvalib.products.book import Book, FlowKind
from xvalib.studies.whatif.exponentials import Valuations, exponentials


class UnitPlan(NamedTuple):
    pieces: Exponentials
    columns: Ints  # of each row
    last_day: int  # of its payments; in continuous time, no sooner than the market of its last close-out


class CallDates(NamedTuple):
    """The markets of a netting set's margin calls, in order of time. The last two are as for `CallSchedule`."""

    dates: Ints
    steps: Ints
    lagged: Ints


def is_linear(book: Book) -> bool:
    """Return whether the book has nothing but fixed flows and coupons."""
    return not (
        len(book.options.trade) or book.contracts or FlowKind.PRICE in book.flows.kind or book.flows.reset.any()
    )


def call_dates(timeline: Timeline, mpor_days: int) -> CallDates:
    if not timeline.integration:
        calls, behind = timeline.calls(mpor_days), [timeline.lagged(index, mpor_days) for index in timeline.grid]
        steps = np.where(np.isin(calls, timeline.grid), timeline.grid.searchsorted(calls), -1)
        return CallDates(calls, steps, calls.searchsorted(behind))
    closeouts = np.array([0, *map(timeline.middle, timeline.grid[1:].tolist())])
    met = np.array([timeline.lagged(index, mpor_days) for index in closeouts])
    own = np.flatnonzero(met * mpor_days)  # the steps whose last call met is neither today's nor the close-out's
    dates, steps = np.append(met[own], closeouts), np.append(np.full(len(own), -1), np.arange(len(closeouts)))
    order = np.argsort(dates, kind="stable")
    places = np.argsort(order)
    lagged = places[len(own) :] * (not mpor_days)
    lagged[own] = places[: len(own)]
    return CallDates(dates[order], steps[order], lagged)


class Sampled(NamedTuple):
    """Flows in the periods of continuous time. Their rows number those periods."""

    closeout: Valuations  # which include the unpaid ones
    call: Valuations
    due: Ints  # for each of those, the day on which initial margin stops counting its risk


class SetDates:
    """A netting set's dates. Each method returns flows whose rows number the dates that it was given."""

    def __init__(self, tree: Tree, terms: NettingSet) -> None:
        self._model, self._timeline, self.mpor_days = tree.model, (timeline := tree.timeline), terms.mpor_days
        ends = timeline.grid[1:].tolist() if timeline.integration else []
        periods = [(step, *each) for step, end in enumerate(ends, 1) for each in timeline.periods(end, terms.name)]
        self.periods = np.array(periods, dtype=np.int64).reshape(-1, 4).T  # steps, first days, last days and middles
        self._cuts = (timeline.integration.cuts if timeline.integration else {}).get(terms.name, timeline.days[:0])

    def held(self, flows: LognormalFlows, dates: Ints) -> Valuations:
        """Return the flows that are paid after each date."""
        row, live = np.nonzero(flows.payment > self._timeline.days[dates, None])
        return Valuations(flows.take(live), dates[row], row, np.zeros((len(row), 3), np.int64))

    def unpaid(self, flows: LognormalFlows, dates: Ints, market: Market) -> Valuations:
        """Return the flows due in the margin period of risk before each date, at face value."""
        days = self._timeline.days[dates]
        row, due = np.nonzero((flows.payment <= days[:, None]) & (flows.payment > days[:, None] - self.mpor_days))
        late = paid_late(flows.take(due), days[row], market, self._model)
        return Valuations(late, dates[row], row, np.zeros((len(row), 3), np.int64))

    def sampled(self, flows: LognormalFlows, market: Market, mpor_days: int) -> Sampled:
        """Return the flows at the close-outs of all the periods, and at the calls that many days before."""
        (steps, firsts, lasts, middles), days = self.periods, self._timeline.days
        closing = Closing(firsts, lasts, mpor_days, days[middles])
        period, live = np.nonzero(flows.payment > closing.paid_after[:, None])
        pairs = flows.take(live)
        sampled = sampled_flows(pairs, np.arange(len(live)), closing.of(period), lambda _, on: np.isin(on, self._cuts))
        period = period[sampled.numbers]
        step, (born, gone), edges = steps[period], sampled.lives, days[self._timeline.grid]
        lives = np.column_stack([step * ((born > edges[step - 1]) | (gone < edges[step])), born, gone])
        closed = without_interest(sampled, pairs, market, self._model) if mpor_days else sampled.flows
        at_call = Valuations(sampled.flows, days.searchsorted(closing.call_day)[period], period, lives)
        return Sampled(Valuations(closed, middles[period], period, lives), at_call, sampled.due)


class UnitPlanner:
    """Plans a netting set's new flows as `Units`: their values at its calls, and what its close-outs find unpaid."""

    def __init__(self, tree: Tree, terms: NettingSet, calls: CallDates) -> None:
        self._tree, self._dates, self._calls = tree, SetDates(tree, terms), calls

    def plan(self, flows: LognormalFlows, market: Market) -> UnitPlan:
        timeline, calls, last_day = self._tree.timeline, self._calls.dates, int(flows.payment.max(initial=0))
        if timeline.integration:
            parts = self._within_steps(flows, market)
            last_day = int(timeline.days[calls[parts[1].rows]].max(initial=last_day))
        else:
            unpaid = self._dates.unpaid(flows, timeline.grid, market)
            parts = [self._dates.held(flows, calls), unpaid._replace(rows=len(calls) + unpaid.rows)]
        valued = Valuations.joined(*parts)
        columns, rows = np.unique(valued.rows, return_inverse=True)
        return UnitPlan(exponentials(valued._replace(rows=rows), self._tree.scenarios, False), columns, last_day)

    def _within_steps(self, flows: LognormalFlows, market: Market) -> list[Valuations]:
        """Return the flows today, at the close-outs, and at any calls before those."""
        dates, calls = self._dates, self._calls
        closeout, call, _ = dates.sampled(flows, market, dates.mpor_days)
        step = dates.periods[0, closeout.rows]
        return [
            dates.held(flows, calls.dates[:1]),
            closeout._replace(rows=np.flatnonzero(calls.steps >= 0)[step]),
            call._replace(rows=calls.lagged[step]).take(np.flatnonzero(calls.lagged[step] * dates.mpor_days)),
        ]
