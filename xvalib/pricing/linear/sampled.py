"""Cash flows as they stand on each day of a period, to be valued in the market of one date within it.

A discounted flow is a martingale, so its mean is the same in the market of any date. What changes abruptly from day to
day is which flows are still owed, and which have fixed. So a flow becomes a few copies, each for the days between two
of its events. A copy's dates are moved just far enough to lie on the same side of the market's date as they do of
those days.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Bools, Ints
from xvalib.kernels.daily import Lives
from xvalib.market.curves import Market
from xvalib.models import lattice
from xvalib.models.gaussian import GaussianModel
from xvalib.pricing.linear.loadings import LognormalFlows
from xvalib.products.book import FlowKind

IsCut = Callable[[Ints, Ints], Bools]  # given flows and a day of each, whether their sets' steps are cut on it


class Closing(NamedTuple):
    """A close-out on any of some days, and the days of the market that stand for it and for its margin period.

    The days are the same for all the flows, or else there is one of each for every flow.
    """

    first: int | Ints
    last: int | Ints  # which is left out
    mpor_days: int
    market_day: int | Ints

    @property
    def days(self) -> range:
        return range(int(self.first), int(self.last))

    @property
    def fixing_day(self) -> Ints:
        """The day that stands for any fixing in the margin period."""
        return np.maximum(self.market_day - lattice.lags(self.mpor_days)[1], 0)

    @property
    def call_day(self) -> Ints:
        """The day of the last margin call met; 0 if that is today's, whatever the day of the close-out."""
        return np.maximum(self.market_day - self.mpor_days, 0)

    @property
    def paid_after(self) -> Ints:
        """The day after which a flow must be paid to count."""
        return np.where(self.call_day > 0, self.first - self.mpor_days, 0)

    def of(self, flows: Ints) -> "Closing":
        return Closing._make(each[flows] if isinstance(each, np.ndarray) else each for each in self)


class SampledFlows(NamedTuple):
    flows: LognormalFlows  # none is paid before the market's day
    lives: Lives
    numbers: Ints  # of the flow that each is a copy of
    due: Ints  # the day that stands for its payment, at which initial margin stops counting its risk


def sampled_flows(flows: LognormalFlows, chosen: Ints, closing: Closing, is_cut: IsCut) -> SampledFlows:
    """Return copies of the `chosen` flows. Each counts until a margin period after its payment.

    An event needs no stand-in where it cuts the steps, or falls in the first margin period, whose steps are short.
    """
    lag, period = closing.mpor_days, closing.of(chosen)
    moved = flows.payment[chosen] < period.last
    for column in (flows.fixing, flows.end, flows.reset):
        moved |= ((day := column[chosen]) > period.first - lag) & (day < period.last)
    near, far = chosen[moved], chosen[~moved]

    period = closing.of(near)
    ends = np.where((period.call_day > 0) | (not lag), np.minimum(flows.payment[near] + lag, period.last), period.last)
    events = [flows.fixing[near], flows.reset[near]]
    events += [*(each + lag * (each > 0) for each in events), flows.payment[near]] if lag else []
    edges = np.sort(np.clip([0 * near, *events, ends], period.first, ends), axis=0)
    phase, flow = np.nonzero(edges[1:] > edges[:-1])
    first, numbers = edges[phase, flow], np.append(far, near[flow])
    copies, own, period = flows.take(numbers), slice(len(far), None), closing.of(near[flow])
    now, call_day = period.market_day, period.call_day

    def standing(day: Ints, is_simulated: Bools | bool = True) -> Ints:
        exact = (call_day == 0) | (day <= lag) | (is_cut(near[flow], day) & is_simulated)
        within = np.where(exact, np.minimum(day, now), period.fixing_day)
        past = np.where(day > first - lag, within, np.minimum(day, call_day))
        return np.where(day > first, np.maximum(day, now), past * (day > 0))

    # Compounding has no jump in its risk. Its start moves with the end of the coupon before, so the two never overlap.
    start, end, compounds = copies.fixing[own], copies.end[own], copies.kind[own] == FlowKind.OVERNIGHT
    delayed = np.where(start > np.maximum(first - lag, 0), np.maximum(start, now), start)
    start[:] = np.where(compounds, delayed, standing(start, copies.kind[own] == FlowKind.PRICE))
    end[:] = np.where(compounds & (end > period.first - lag), np.maximum(end, np.maximum(start, now)), end)
    copies.reset[own] = standing(copies.reset[own])
    due, whole = np.append(copies.payment[: len(far)], standing(copies.payment[own])), closing.of(numbers)
    np.maximum(copies.payment, whole.market_day, out=copies.payment)
    firsts, lasts = (np.full(len(numbers), day) for day in (whole.first, whole.last))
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
