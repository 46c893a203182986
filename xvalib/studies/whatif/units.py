"""Fixed flows and coupons on all the dates of stored paths, planned in one pass and not date by date.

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
from xvalib.pricing.linear.cash_flows import LognormalFlows, paid_late
from xvalib.products.book import Book, FlowKind

_REACH, _TOLERANCE = 7.0, 1e-9  # a polynomial holds that share of a flow, out to that many deviations of the rate
_SLOTS = 12  # the short rate, its integral, the FX rate, the base currency's integral, and two bridges of four


class UnitPlan(NamedTuple):
    pieces: Exponentials
    columns: Ints  # of each row
    last_day: int


def is_linear(book: Book) -> bool:
    """Return whether the book has nothing but fixed flows and coupons."""
    return not (len(book.options.trade) or book.contracts or FlowKind.PRICE in book.flows.kind)


def plan_unit(flows: LognormalFlows, market: Market, tree: Tree, mpor_days: int) -> UnitPlan:
    """Return the flows' values on a set's margin call dates, and their unpaid amounts on its close-out dates."""
    timeline, covariance = tree.timeline, tree.scenarios.path_covariance
    calls, days = timeline.calls(mpor_days), timeline.days
    call, live = np.nonzero(flows.payment > days[calls, None])
    closeouts = days[timeline.grid, None]
    step, due = np.nonzero((flows.payment <= closeouts) & (flows.payment > closeouts - mpor_days))
    late = paid_late(flows.take(due), days[timeline.grid[step]], market, tree.model)
    pairs = LognormalFlows._make(map(np.append, flows.take(live), late))
    index = np.append(calls[call], timeline.grid[step])
    columns, row = np.unique(np.append(call, len(calls) + step), return_inverse=True)

    day, reversion = days[index], tree.model.reversions[pairs.rate]
    overnight, ahead = pairs.kind == FlowKind.OVERNIGHT, pairs.fixing >= day
    to_fixing = np.maximum(pairs.fixing - day, 0)
    slope = pairs.sensitivity * decay(reversion, to_fixing) * ahead - hull_white_b(reversion, pairs.payment - day)
    slope += overnight * (hull_white_b(reversion, np.maximum(pairs.end - day, 0)) - hull_white_b(reversion, to_fixing))
    in_flight = ~ahead & (pairs.kind != FlowKind.FIXED)

    parts = [
        make(pairs.take(chosen), row[chosen], index[chosen], slope[chosen], covariance)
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
    return UnitPlan(Exponentials._make(each[order] for each in pieces), columns, int(flows.payment.max(initial=0)))


def _forms(rate: Ints, index: Ints, slope: Floats, covariance: PathCovariance) -> tuple[Ints, Floats]:
    """Return the states and weights of the exponent that discounts and converts a payment. Shape `[forms, slots]`."""
    model, states, weights = (covariance.model, np.zeros((len(rate), _SLOTS), np.int64), np.zeros((len(rate), _SLOTS)))
    x, fx = model.state_of[rate], model.fx_of[rate]
    states[:, :3] = index[:, None] * model.width + np.column_stack([x, x + 1, model.state_of[fx]])
    weights[:, 0], weights[:, 1], weights[:, 2] = slope, -1.0, fx >= 0
    return states, weights


def _polynomials(
    flows: LognormalFlows, row: Ints, index: Ints, slope: Floats, covariance: PathCovariance
) -> Exponentials:
    _, first, piece = np.unique(row * covariance.model.rates + flows.rate, return_index=True, return_inverse=True)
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
    return Exponentials(row[first], -variances / 2, states, weights, polynomials, lengths)


def _coupons_in_flight(
    flows: LognormalFlows, row: Ints, index: Ints, slope: Floats, covariance: PathCovariance
) -> Exponentials:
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
    return Exponentials(row, -variances / 2, states, weights, flows.value[:, None], np.ones(len(row), np.int64))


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
