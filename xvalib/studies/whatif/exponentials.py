"""Linear flows on any number of dates, as exponentials of the states: one plan for all dates, and not one for each.

As in the tree, a discounted flow is `value * exp(form - variance / 2)`. Flows that share a factor on a date differ only
in their slope on the short rate, and add up to that factor times a polynomial in it.
"""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.kernels.forms import FormEntries, add_form_moments
from xvalib.kernels.linear import Sparse, sparse_from_entries
from xvalib.kernels.population import POWERS, Exponentials
from xvalib.models.forms import PathCovariance
from xvalib.pricing.linear.cash_flows import joined
from xvalib.pricing.linear.expansion import coupon_shares, rate_slopes, stand_alone, unit_flows
from xvalib.pricing.linear.loadings import LognormalFlows
from xvalib.products.book import FlowKind
from xvalib.simulation.scenarios import Scenarios

_REACH, _TOLERANCE = 7.0, 1e-9  # a polynomial holds that share of a flow, out to that many deviations of the rate
_DAYS = 2**20  # more than any day number, for packing several in one key


class Valuations(NamedTuple):
    """Flows, each to be valued on a date and added to a row."""

    flows: LognormalFlows
    dates: Ints
    rows: Ints
    lives: Ints  # as for `Exponentials`

    def take(self, chosen: Ints) -> "Valuations":
        return Valuations(self.flows.take(chosen), self.dates[chosen], self.rows[chosen], self.lives[chosen])

    @classmethod
    def joined(cls, *parts: "Valuations") -> "Valuations":
        flows, dates, rows, lives = zip(*parts, strict=True)
        return cls(joined(*flows), np.concatenate(dates), np.concatenate(rows), np.concatenate(lives))


class _Pieces(NamedTuple):
    """The parts of some flows on shared factors, which are in the order of their dates."""

    units: LognormalFlows  # the factors
    dates: Ints
    factor: Ints  # of each piece
    flow: Ints
    share: Floats
    slope: Floats


def exponentials(valued: Valuations, scenarios: Scenarios, interpolated: bool) -> Exponentials:
    """Return the values, not discounted, with the factors in the order of their dates.

    A coupon in flight is `interpolated` between a few fixing days, as in the tree; or else has a factor of its own,
    which is quicker.
    """
    covariance = scenarios.path_covariance
    units, dates, factor, flow, share, slope = _pieces(valued, covariance, interpolated)
    low, high = np.full(len(dates), np.inf), np.full(len(dates), -np.inf)
    np.minimum.at(low, factor, slope)
    np.maximum.at(high, factor, slope)
    centre, x = (low + high) / 2, covariance.model.state_of[units.rate]
    logs, with_rate = _logs(units, dates, centre, scenarios)
    of_rate, gap = covariance.covariances[dates, x, x], slope - centre[factor]
    parts = valued.flows.value[flow] * share * np.exp(-gap * (with_rate[factor] + gap * of_rate[factor] / 2))

    sums, first = _numbered(valued.rows * _DAYS**2 + valued.lives[:, 1] * _DAYS + valued.lives[:, 2])
    term, first = _numbered(factor * len(first) + sums[flow])
    reach = (_REACH * (high - centre) * np.sqrt(of_rate))[factor[first]]
    coefficients, lengths, left_out = [np.bincount(term, parts, len(first))], np.ones(len(first), np.int64), reach
    while ((longer := left_out > _TOLERANCE).any() or len(coefficients) % POWERS) and np.isfinite(left_out).all():
        parts = parts * gap / len(coefficients)
        coefficients.append(np.bincount(term, parts, len(first)))
        lengths, left_out = lengths + longer, left_out * reach / len(coefficients)
    if not np.isfinite(left_out).all():
        raise FloatingPointError("the value of a new trade is not finite")
    starts, owner = factor[first].searchsorted(np.arange(len(dates) + 1)), flow[first]
    polynomials, rates = np.column_stack(coefficients).astype(float), dates * covariance.model.width + x
    return Exponentials(logs, rates, starts, valued.rows[owner], polynomials, lengths, valued.lives[owner])


def _numbered(keys: Ints) -> tuple[Ints, Ints]:
    """Return each key's rank among the distinct ones, and a place where each of those is."""
    distinct, ranks = np.unique(keys, return_inverse=True)
    places = np.empty(len(distinct), np.int64)
    places[ranks] = np.arange(len(keys))
    return ranks, places


def _pieces(valued: Valuations, covariance: PathCovariance, interpolated: bool) -> _Pieces:
    flows, days = valued.flows, covariance.timeline.days[valued.dates]
    is_alone = stand_alone(flows, days) if interpolated else (flows.kind != FlowKind.FIXED) & (flows.fixing < days)
    alone, others = np.flatnonzero(is_alone), np.flatnonzero(~is_alone)
    shared, lone = (
        coupon_shares(flows.take(others) if len(alone) else flows, covariance, days[others]),
        flows.take(alone),
    )
    flow, (kinds, places) = np.append(others[shared.flow], alone), _numbered(shared.keys)
    kinds = np.append(kinds, len(places) + np.arange(len(alone)))
    factor, first = _numbered(valued.dates[flow] * (len(places) + len(alone)) + kinds)
    is_shared = first < len(shared.keys)
    units = unit_flows(shared.keys[first[is_shared]], days[flow[first[is_shared]]])
    if len(alone):
        order = np.where(is_shared, is_shared.cumsum() - 1, first - len(shared.keys) + is_shared.sum())
        units = joined(units, lone).take(order)
    slope = np.append(shared.slope, rate_slopes(lone, covariance.model, days[alone]) - lone.sensitivity)
    return _Pieces(units, valued.dates[flow[first]], factor, flow, np.append(shared.share, np.ones(len(alone))), slope)


def _logs(units: LognormalFlows, dates: Ints, slope: Floats, scenarios: Scenarios) -> tuple[Sparse, Floats]:
    """Return the factors' logs at these slopes, and the covariance of each discounted one with its short rate."""
    covariance, model, days = scenarios.path_covariance, scenarios.model, scenarios.timeline.days
    today, x, fx = dates * model.width, model.state_of[units.rate], model.fx_of[units.rate]
    overnight = units.kind == FlowKind.OVERNIGHT
    ended = overnight & (units.end < days[dates])
    # The short rate, its integral, the FX rate, the base currency's integral, and two bridges of four.
    states, weights = np.zeros((len(dates), 12), np.int64), np.zeros((len(dates), 12))
    states[:, :4] = today[:, None] + np.column_stack([x, x + 1, model.state_of[np.maximum(fx, 0)], 0 * x + 1])
    weights[:, 0], weights[:, 1], weights[:, 2] = slope, (overnight & ~ended) - 1.0, fx >= 0
    for first, day, scale in (4, units.fixing, units.sensitivity - overnight), (8, units.end * ended, 1.0 * ended):
        later = days.searchsorted(day)
        sides = np.column_stack([np.maximum(later - 1, 0), later]) * model.width + x[:, None]
        states[:, first : first + 4] = (sides[:, :, None] + np.arange(2)).reshape(-1, 4)
        for rate in set(units.rate[scale != 0].tolist()):
            own = (units.rate == rate) & (scale != 0)
            bridge = covariance.bridge(rate)[day[own], 1 * overnight[own]].reshape(-1, 4)
            weights[own, first : first + 4] = bridge * scale[own, None]

    used, size = weights != 0, len(days) * model.width
    used[:, [0, 3]] = True
    form, slot = np.nonzero(used)
    keys, entry = np.unique(form * size + states[form, slot], return_inverse=True)
    (forms, columns), sums = np.divmod(keys, size), np.bincount(entry, weights[form, slot], len(keys)).astype(float)
    up, down = np.zeros((2, len(dates)))  # the variances with one more of the short rate, and one less
    for variance, sign in (up, 1.0), (down, -1.0):
        entries = FormEntries(forms, *np.divmod(columns, model.width), sums.copy())
        entries.weights[entry[slot == 0]] += sign
        add_form_moments(entries, covariance.law, 0, variance, np.zeros((len(dates), 0)))
    variances = (up + down) / 2 - covariance.covariances[dates, x, x]
    drifts = scenarios.base_curve.log_at(days[dates]) - covariance.covariances[dates, 1, 1] / 2
    sums[entry[slot == 3]] += 1.0  # undoes the discounting
    kept = sums != 0
    return sparse_from_entries(forms[kept], columns[kept], sums[kept], -variances / 2 - drifts), (up - down) / 4
