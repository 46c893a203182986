"""Fixed flows and coupons, as multiples of a few lognormal factors that a whole currency shares.

A flow that has not begun to fix is its currency's shared factor times `exp(slope * x)`. A coupon in flight also depends
on the state on its own fixing day. That is smooth between two simulated dates, so it is interpolated from a few fixing
nodes, and the number of shared factors does not grow with the book.
"""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.models.forms import PathCovariance
from xvalib.models.gaussian import GaussianModel, decay, hull_white_b
from xvalib.pricing.linear.cash_flows import LognormalFlows
from xvalib.products.book import FlowKind as Kind

_DAYS = 2**20  # more than any day number, for packing several in one key


class SharedFactors(NamedTuple):
    """Shared factors, as flows of unit value paid on the date itself, and the part of each real flow on each."""

    units: LognormalFlows
    term: Ints
    shared_factor: Ints
    share: Floats  # of the flow's value
    slope: Floats  # on its currency's `x`


def rate_slopes(flows: LognormalFlows, model: GaussianModel, day: int) -> Floats:
    """Return the slope of each flow's log value on a day in its currency's `x`. A fixed rate counts as fixing."""
    reversion, to_fixing = model.reversions[flows.rate], np.maximum(flows.fixing - day, 0)
    slope = flows.sensitivity * decay(reversion, to_fixing) - hull_white_b(reversion, flows.payment - day)
    accruing = np.flatnonzero((flows.kind == Kind.OVERNIGHT) & (flows.end > day))
    slope[accruing] += hull_white_b(reversion[accruing], flows.end[accruing] - day)
    slope[accruing] -= hull_white_b(reversion[accruing], to_fixing[accruing])
    return slope


def stand_alone(flows: LognormalFlows, day: int) -> Bools:
    """Return which flows need a factor of their own: prices, resets, and discount factors that a break has fixed."""
    settled = (flows.sensitivity < 0) & (flows.fixing < day)
    return (flows.sign == 0) & ((flows.kind == Kind.PRICE) | (flows.reset > 0) | settled)


def coupon_factors(flows: LognormalFlows, path_covariance: PathCovariance, day: int) -> SharedFactors:
    """Return the shared factors of the flows that do not stand alone. The currencies' own come first."""
    model, linear = path_covariance.model, (flows.sign == 0) & ~stand_alone(flows, day)
    term_rate, slope = flows.kind == Kind.TERM_RATE, rate_slopes(flows, model, day)
    in_flight = linear & (flows.kind != Kind.FIXED) & (flows.fixing < day)
    slope[in_flight & term_rate] -= flows.sensitivity[in_flight & term_rate]

    # A fixed term rate loads on the shared factor of the nearest whole month, and the difference on the currency's own.
    flying = np.flatnonzero(in_flight)
    coupons, fixed_rate = flows.take(flying), term_rate[flying]
    months = np.maximum(np.rint(12 * coupons.sensitivity), 1).astype(np.int64)
    ratio = np.where(fixed_rate, 12 * coupons.sensitivity / months, 1.0)
    plain_share = 1.0 * linear
    plain_share[flying] = 1 - ratio
    plain = np.flatnonzero(plain_share)

    finished = ~fixed_rate & (coupons.end < day)
    coupon, fixing_node, weight = _interpolate(coupons.fixing, fixed_rate, finished, path_covariance.timeline.days)
    length = np.where(fixed_rate, months, np.minimum(coupons.end, day))[coupon]
    keys = ((coupons.rate[coupon] * 4 + coupons.kind[coupon]) * _DAYS + fixing_node) * _DAYS + length
    keys, shared_factor = np.unique(keys, return_inverse=True)
    flow = np.append(plain, flying[coupon])
    return SharedFactors(
        _units(keys, model.rates, day), flow, np.append(flows.rate[plain], model.rates + shared_factor),
        np.append(plain_share[plain], weight * ratio[coupon]), slope[flow],
    )  # fmt: skip


def _interpolate(days: Ints, term_rate: Bools, exact: Bools, dates: Ints) -> tuple[Ints, Ints, Floats]:
    """Return Lagrange weights on evenly spaced nodes within each day's step: which day, its node, its weight."""
    later = np.maximum(dates.searchsorted(days), 1)
    start, length = dates[later - 1], dates[later] - dates[later - 1]
    # The bridge of `x` is nearly a parabola, and that of its integral is nearly a line over a short step.
    degrees = np.where(length > 100, 3 + length // 730, 1 + (term_rate | (length > 20)))
    degrees = np.where(exact, 0, np.minimum(degrees, length))
    found = [(np.flatnonzero(exact), days[exact], np.ones(exact.sum()))]
    for degree in np.unique(degrees[~exact]):
        chosen = np.flatnonzero(degrees == degree)
        fixing_nodes = start[chosen] + np.arange(degree + 1)[:, None] * length[chosen] // degree
        for n, fixing_node in enumerate(fixing_nodes):
            others = np.delete(fixing_nodes, n, axis=0)
            weight = ((days[chosen] - others) / (fixing_node - others)).prod(axis=0)
            found.append((chosen[weight != 0], fixing_node[weight != 0], weight[weight != 0]))
    which, fixing_nodes, weights = zip(*found, strict=True)
    return np.concatenate(which), np.concatenate(fixing_nodes), np.concatenate(weights)


def _units(keys: Ints, currencies: int, day: int) -> LognormalFlows:
    keys = np.append(np.arange(currencies) * 4 * _DAYS**2, keys)
    rate, kind, fixing_node, length = keys // _DAYS**2 // 4, keys // _DAYS**2 % 4, keys // _DAYS % _DAYS, keys % _DAYS
    none, zeros = np.zeros_like(keys), np.zeros(len(keys))
    sensitivity = length / 12 * (kind == Kind.TERM_RATE)
    return LognormalFlows(
        none, kind, rate, none, zeros + 1, fixing_node, length, none + day, sensitivity, zeros, zeros, none, none
    )
