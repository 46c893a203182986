"""A new linear trade's values on stored paths, planned for all dates in one pass, and not date by date.

As in the tree, a discounted flow is `value * exp(form - variance / 2)`. Flows that have not begun to fix differ only in
their slope on the short rate, and add up to one polynomial in it. A coupon in flight has a piece of its own.
"""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.population import Exponentials
from xvalib.layers.tree.tree import Tree
from xvalib.market.curves import Market
from xvalib.models.factors import State
from xvalib.models.forms import PathCovariance
from xvalib.models.gaussian import decay, hull_white_b
from xvalib.models.timeline import Timeline
from xvalib.pricing.linear.cash_flows import LognormalFlows, joined, paid_late
from xvalib.pricing.linear.sampled import Closing, sampled_flows, without_interest
from xvalib.products.agreements import NettingSet
from xvalib.products.book import Book, FlowKind

_REACH, _TOLERANCE = 7.0, 1e-9  # a polynomial holds that share of a flow, out to that many deviations of the rate
_SLOTS = 12  # the short rate, its integral, the FX rate, the base currency's integral, and two bridges of four
_DAYS = 2**20  # more than any day number, for packing several in one key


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
    return not (len(book.options.trade) or book.contracts or FlowKind.PRICE in book.flows.kind)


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


class _Valuations(NamedTuple):
    """Flows, each to be valued on a date and added to a column of `Units`."""

    flows: LognormalFlows
    dates: Ints
    columns: Ints
    lives: Ints  # as for `Exponentials`


class UnitPlanner:
    """Plans a netting set's new flows: their values at its margin calls, and what its close-outs find unpaid."""

    def __init__(self, tree: Tree, terms: NettingSet, calls: CallDates) -> None:
        self._tree, self._mpor_days, self._calls, timeline = tree, terms.mpor_days, calls, tree.timeline
        ends = timeline.grid[1:].tolist() if timeline.integration else []
        periods = [(step, *each) for step, end in enumerate(ends, 1) for each in timeline.periods(end, terms.name)]
        self._periods = np.array(periods, dtype=np.int64).T
        self._cuts = (timeline.integration.cuts if timeline.integration else {}).get(terms.name, timeline.days[:0])

    def plan(self, flows: LognormalFlows, market: Market) -> UnitPlan:
        days, last_day = self._tree.timeline.days, int(flows.payment.max(initial=0))
        if self._tree.timeline.integration:
            parts = self._within_steps(flows, market)
            last_day = int(days[self._calls.dates[parts[1].columns]].max(initial=last_day))
        else:
            parts = [self._at_calls(flows, self._calls.dates), self._unpaid(flows, market)]
        each, *others = zip(*parts, strict=True)
        dates, columns, lives = map(np.concatenate, others)
        columns, rows = np.unique(columns, return_inverse=True)
        return UnitPlan(_pieces(_Valuations(joined(*each), dates, rows, lives), self._tree), columns, last_day)

    def _at_calls(self, flows: LognormalFlows, dates: Ints) -> _Valuations:
        call, live = np.nonzero(flows.payment > self._tree.timeline.days[dates, None])
        return _Valuations(flows.take(live), dates[call], call, np.zeros((len(call), 3), np.int64))

    def _unpaid(self, flows: LognormalFlows, market: Market) -> _Valuations:
        grid, days = self._tree.timeline.grid, self._tree.timeline.days[self._tree.timeline.grid]
        step, due = np.nonzero((flows.payment <= days[:, None]) & (flows.payment > days[:, None] - self._mpor_days))
        late = paid_late(flows.take(due), days[step], market, self._tree.model)
        return _Valuations(late, grid[step], len(self._calls.dates) + step, np.zeros((len(step), 3), np.int64))

    def _within_steps(self, flows: LognormalFlows, market: Market) -> list[_Valuations]:
        """Return the flows today, at the close-outs, which include the unpaid ones, and at any calls before those."""
        (steps, firsts, lasts, middles), calls, days = self._periods, self._calls, self._tree.timeline.days
        closing = Closing(firsts, lasts, self._mpor_days, days[middles])
        period, live = np.nonzero(flows.payment > closing.paid_after[:, None])
        pairs = flows.take(live)
        sampled = sampled_flows(pairs, np.arange(len(live)), closing.of(period), lambda _, on: np.isin(on, self._cuts))
        period = period[sampled.numbers]
        step, (born, gone) = steps[period], sampled.lives
        edges = days[self._tree.timeline.grid]
        lives = np.column_stack([step * ((born > edges[step - 1]) | (gone < edges[step])), born, gone])
        closed = without_interest(sampled, pairs, market, self._tree.model) if self._mpor_days else sampled.flows
        met = np.flatnonzero(calls.lagged[step] * self._mpor_days)
        call_days = closing.call_day[period[met]]
        return [
            self._at_calls(flows, calls.dates[:1]),
            _Valuations(closed, middles[period], np.flatnonzero(calls.steps >= 0)[step], lives),
            _Valuations(sampled.flows.take(met), days.searchsorted(call_days), calls.lagged[step[met]], lives[met]),
        ]


def _pieces(valued: _Valuations, tree: Tree) -> Exponentials:
    """Return the values, not discounted. The `columns` are numbered as the rows to add them to."""
    (pairs, index, row, lives), days, covariance = valued, tree.timeline.days, tree.scenarios.path_covariance
    day, reversion = days[index], tree.model.reversions[pairs.rate]
    overnight, ahead = pairs.kind == FlowKind.OVERNIGHT, pairs.fixing >= day
    to_fixing = np.maximum(pairs.fixing - day, 0)
    slope = pairs.sensitivity * decay(reversion, to_fixing) * ahead - hull_white_b(reversion, pairs.payment - day)
    slope += overnight * (hull_white_b(reversion, np.maximum(pairs.end - day, 0)) - hull_white_b(reversion, to_fixing))
    in_flight = ~ahead & (pairs.kind != FlowKind.FIXED)

    parts = [
        make(_Valuations(pairs.take(chosen), index[chosen], row[chosen], lives[chosen]), slope[chosen], covariance)
        for make, chosen in ((_polynomials, ~in_flight), (_coupons_in_flight, in_flight))
    ]
    powers = max(each.coefficients.shape[1] for each in parts)
    parts = [
        each._replace(coefficients=np.pad(each.coefficients, ((0, 0), (0, powers - each.coefficients.shape[1]))))
        for each in parts
    ]
    pieces = Exponentials._make(map(np.concatenate, zip(*parts, strict=True)))
    date = pieces.states[:, 0] // tree.model.width
    pieces.constants[:] -= tree.scenarios.base_curve.log_at(days[date]) - covariance.covariances[date, 1, 1] / 2
    pieces.states[:, 3], pieces.weights[:, 3] = date * tree.model.width + 1, 1.0  # undoes the discounting
    domestic = pieces.states[:, 1] == pieces.states[:, 3]
    pieces.weights[domestic, 1] += 1.0
    pieces.weights[domestic, 3] = 0.0
    order = np.argsort(date, kind="stable")
    return Exponentials._make(each[order] for each in pieces)


def _forms(rate: Ints, index: Ints, slope: Floats, covariance: PathCovariance) -> tuple[Ints, Floats]:
    """Return the states and weights of the exponent that discounts and converts a payment. Shape `[forms, slots]`."""
    model, states, weights = (covariance.model, np.zeros((len(rate), _SLOTS), np.int64), np.zeros((len(rate), _SLOTS)))
    x, fx = model.state_of[rate], model.fx_of[rate]
    states[:, :3] = index[:, None] * model.width + np.column_stack([x, x + 1, model.state_of[np.maximum(fx, 0)]])
    weights[:, 0], weights[:, 1], weights[:, 2] = slope, -1.0, fx >= 0
    return states, weights


def _polynomials(valued: _Valuations, slope: Floats, covariance: PathCovariance) -> Exponentials:
    flows, index, row, lives = valued
    keys = ((row * covariance.model.rates + flows.rate) * _DAYS + lives[:, 1]) * _DAYS + lives[:, 2]
    _, first, piece = np.unique(keys, return_index=True, return_inverse=True)
    low, high = np.full(len(first), np.inf), np.full(len(first), -np.inf)
    np.minimum.at(low, piece, slope)
    np.maximum.at(high, piece, slope)
    states, weights = _forms(flows.rate[first], index[first], (low + high) / 2, covariance)
    covariances, gap = _covariances(states[:, :3], covariance), slope - weights[piece, 0]
    with_form = np.einsum("nij,nj->ni", covariances, weights[:, :3])
    variances = (with_form * weights[:, :3]).sum(axis=1)
    parts = flows.value * np.exp(-gap * with_form[piece, 0] - gap**2 * covariances[piece, 0, 0] / 2)

    reach = _REACH * (high - low) / 2 * np.sqrt(covariances[:, 0, 0])
    coefficients, lengths, left_out = [np.bincount(piece, parts, len(first))], np.ones(len(first), np.int64), reach
    while (longer := left_out > _TOLERANCE).any() and np.isfinite(left_out).all():
        parts = parts * gap / len(coefficients)
        coefficients.append(np.bincount(piece, parts, len(first)))
        lengths, left_out = lengths + longer, left_out * reach / len(coefficients)
    polynomials = np.column_stack(coefficients).astype(float)
    return Exponentials(row[first], -variances / 2, states, weights, polynomials, lengths, lives[first])


def _coupons_in_flight(valued: _Valuations, slope: Floats, covariance: PathCovariance) -> Exponentials:
    flows, index, row, lives = valued
    model, days, overnight = covariance.model, covariance.timeline.days, flows.kind == FlowKind.OVERNIGHT
    states, weights = _forms(flows.rate, index, slope, covariance)
    ended = overnight & (flows.end < days[index])
    weights[:, 1] += overnight & ~ended
    state_loadings = (4, flows.fixing, flows.sensitivity - overnight), (8, flows.end * ended, 1.0 * ended)
    for slot, day, scale in state_loadings:
        later = days.searchsorted(day)
        sides = np.column_stack([np.maximum(later - 1, 0), later]) * model.width + model.state_of[flows.rate, None]
        states[:, slot : slot + 4] = (sides[:, :, None] + np.arange(2)).reshape(-1, 4)
        for rate in np.unique(flows.rate):
            own = flows.rate == rate
            bridge = covariance.bridge(int(rate))[day[own], 1 * overnight[own]].reshape(-1, 4)
            weights[own, slot : slot + 4] = bridge * scale[own, None]
    variances = np.einsum("ni,nij,nj->n", weights, _covariances(states, covariance), weights)
    return Exponentials(row, -variances / 2, states, weights, flows.value[:, None], np.ones(len(row), np.int64), lives)


def _covariances(rows: Ints, covariance: PathCovariance) -> Floats:
    """Return the covariances of states that are numbered over all dates. Shape `[forms, slots, slots]`."""
    model, pairs = covariance.model, (rows[:, :, None], rows[:, None, :])
    (date, state), (later_date, later) = (np.divmod(pick(*pairs), model.width) for pick in (np.minimum, np.maximum))
    reversion = model.reversions[model.factor_of[later]]
    gap = covariance.timeline.days[later_date] - covariance.timeline.days[date]
    kept = np.where(model.kinds[later] == State.RATE, decay(reversion, gap), 1.0)
    accrued = (model.kinds[later] == State.INTEGRAL) * hull_white_b(reversion, gap)
    table = covariance.covariances
    return kept * table[date, state, later] + accrued * table[date, state, later - 1]
