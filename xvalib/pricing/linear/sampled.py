"""Cash flows as they stand on each day of a period, to be valued in the market of one date within it.

A discounted flow is a martingale, so its mean is the same in the market of any date. What changes abruptly from day to
day is which flows are still owed, and which have fixed. So a flow becomes a few copies, each for the days between two
of its events. A copy's dates are moved just far enough to lie on the same side of the market's date as they do of
those days.
"""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Bools, Ints
from xvalib.kernels.daily import Lives
from xvalib.market.curves import Market
from xvalib.models.gaussian import GaussianModel
from xvalib.pricing.linear.cash_flows import LognormalFlows
from xvalib.products.book import FlowKind


class Closing(NamedTuple):
    """A close-out on any of some days, and the days of the market that stand for it and for its margin period."""

    days: range
    mpor_days: int
    market_day: int
    fixing_day: int  # for whatever fixes in the margin period
    call_day: int  # 0 if the call that stands is today's, whatever the day


class SampledFlows(NamedTuple):
    flows: LognormalFlows  # none is paid before the market's day
    lives: Lives
    numbers: Ints  # of the flow that each is a copy of
    due: Ints  # the day that stands for its payment, at which initial margin stops counting its risk


def sampled_flows(flows: LognormalFlows, chosen: Ints, closing: Closing, exact: Bools) -> SampledFlows:
    """Return copies of the `chosen` flows. Each counts until a margin period after its payment.

    The flows that are `exact` have no event within the period, so they keep their own days.
    """
    days, lag, now = closing.days, closing.mpor_days, closing.market_day
    early, late, moved = days.start - lag, days.stop, flows.payment[chosen] < days.stop
    for column in (flows.fixing, flows.end, flows.reset):
        moved |= ((day := column[chosen]) > early) & (day < late)
    near, far = chosen[moved], chosen[~moved]

    ends = np.minimum(flows.payment[near] + lag, late) if closing.call_day or not lag else np.full(len(near), late)
    events = [flows.fixing[near], flows.reset[near]]
    events += [*(each + lag * (each > 0) for each in events), flows.payment[near]] if lag else []
    edges = np.sort(np.clip([0 * near, *events, ends], days.start, ends), axis=0)
    phase, flow = np.nonzero(edges[1:] > edges[:-1])
    first, numbers = edges[phase, flow], np.append(far, near[flow])
    copies, own = flows.take(numbers), slice(len(far), None)

    def standing(day: Ints) -> Ints:
        within = np.where(exact[near[flow]] | (not closing.call_day), np.minimum(day, now), closing.fixing_day)
        past = np.where(day > first - lag, within, np.minimum(day, closing.call_day if lag else now))
        return np.where(day > first, np.maximum(day, now), past * (day > 0))

    # Compounding has no jump in its risk. Its start moves with the end of the coupon before, so the two never overlap.
    start, end, compounds = copies.fixing[own], copies.end[own], copies.kind[own] == FlowKind.OVERNIGHT
    delayed = np.where(start > np.maximum(first - lag, 0), np.maximum(start, now), start)
    start[:] = np.where(compounds, delayed, standing(start))
    end[:] = np.where(compounds & (end > early), np.maximum(end, np.maximum(start, now)), end)
    copies.reset[own] = standing(copies.reset[own])
    due = np.append(copies.payment[: len(far)], standing(copies.payment[own]))
    np.maximum(copies.payment, now, out=copies.payment)
    firsts, lasts = (np.full(len(numbers), day) for day in (days.start, late))
    firsts[own], lasts[own] = first, edges[phase + 1, flow]
    return SampledFlows(copies, Lives(firsts, lasts), numbers, due)


def without_interest(
    sampled: SampledFlows, flows: LognormalFlows, market: Market, model: GaussianModel
) -> LognormalFlows:
    """Return the copies of `flows` at a close-out, where one that is due has earned no interest since."""
    payments, copies = flows.payment[sampled.numbers], sampled.flows
    late, values = np.flatnonzero(payments <= sampled.lives.firsts), copies.value.copy()
    for rate in np.unique(copies.rate[late]).tolist():
        own, curve = late[copies.rate[late] == rate], market.discount_curve(model.factors[rate].currency)
        waited = (sampled.lives.firsts[own] + sampled.lives.lasts[own]) / 2
        values[own] *= np.exp(curve.log_at(waited) - curve.log_at(payments[own]))
    return copies._replace(value=values)
