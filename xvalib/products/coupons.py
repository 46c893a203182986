"""The flows of many legs that share their conventions, worked out together."""

from collections.abc import Hashable, Iterator, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.market.calendars import as_dates
from xvalib.market.dates import Dates
from xvalib.market.schedules import Periods, accruals, coupon_periods
from xvalib.products.book import FlowKind
from xvalib.products.floating import Coupons, RateData
from xvalib.products.overnight_coupons import overnight_coupons
from xvalib.products.parts import Leg, Steps
from xvalib.products.term_coupons import reset_coupons, reset_periods, term_coupons


class LegFlows(NamedTuple):
    """Flows of one kind, on one curve."""

    kind: FlowKind
    leg: Ints
    amount: Floats
    payment: Dates
    fixing: Dates | None = None
    start: Dates | None = None
    end: Dates | None = None
    period_start: Dates | None = None  # of a coupon
    curve: str = ""  # of a growth
    strike: Floats | None = None  # of options on the growth, whose quantity is then `amount`
    sign: float = 0.0  # of those options: 1 for calls, -1 for puts
    is_exchange: bool = False  # of notional, and not a coupon

    def take(self, chosen: Bools) -> "LegFlows":
        return LegFlows._make(each[chosen] if isinstance(each, np.ndarray) else each for each in self)


class CouponTerms(NamedTuple):
    """The periods that some legs still pay, and what sets each one's coupon."""

    periods: Periods
    notional: Floats  # negative if the bank pays the coupon
    accrual: Floats  # years
    rate: Floats  # the fixed rate, or the spread
    coupons: Coupons  # on a unit of notional


class LegBatch:
    """Legs that differ only in notionals, rates, start and maturity."""

    def __init__(self, legs: Sequence[Leg], data: RateData, since: date | None = None) -> None:
        """Take the legs' periods. Those that start before `since` are left out."""
        self._legs, self._model, self._data, self._since = legs, legs[0], data, since
        self._notionals = np.array([leg.notional for leg in legs])
        self._bounds = as_dates([leg.start for leg in legs]), as_dates([leg.maturity for leg in legs])
        self.missing_fixings: dict[tuple[int, str], list[date]] = {}  # by leg and index; filled in with the flows

    @staticmethod
    def key(leg: Leg) -> Hashable:
        """Return what the legs of one batch share."""
        return leg.currency, leg.index and leg.index.name, leg.day_count, leg.exchange, leg.rule, leg.coupon, leg.issuer

    def flows(self) -> list[LegFlows]:
        flows = self._flows(self.terms())
        return flows if self._model.exchange == "none" else [*flows, *self._exchanges()]

    def periods(self) -> Periods:
        """Return all the periods, past ones too."""
        return coupon_periods(self._model.rule, *self._bounds)

    def notionals(self, periods: Periods) -> Floats:
        """Return each period's notional."""
        notionals = self._notionals[periods.leg]
        return np.sign(notionals) * self._stepped(np.abs(notionals), [leg.steps for leg in self._legs], periods)

    def caplets(self, sign: float) -> list[LegFlows]:
        """Return options that pay `max(sign * coupon, 0)` on floating legs, and payments where the rate has fixed."""
        terms = self.terms()
        notional, coupons = terms.notional, terms.coupons
        coupons = coupons._replace(growths=[each.take(each.amount != 0.0) for each in coupons.growths])
        coupons, turn = coupons.with_one_growth(self._data), float(np.sign(self._model.coupon.gearing))
        *growths, rest = self._flows(terms._replace(coupons=coupons))
        bought, known = np.sign(notional), ~coupons.ahead()
        due = bought * np.maximum(sign * rest.amount * bought, 0.0)
        options = [
            flows._replace(
                amount=turn * flows.amount, strike=-rest.amount[each.period] / flows.amount, sign=turn * sign
            )
            for flows, each in zip(growths, coupons.growths, strict=True)
        ]
        return [*options, rest._replace(amount=due).take(known)]

    def _stepped(self, values: Floats, steps: Sequence[Steps], periods: Periods) -> Floats:
        """Return each period's value. A step's date rolls like the periods', so one on a start belongs to it."""
        if not any(steps):
            return values
        numbers, days, sizes = zip(*((n, *step) for n, own in enumerate(steps) for step in own), strict=True)
        legs, rolled = np.array(numbers), self._model.rule.adjust(as_dates(days))
        keys, wanted = (leg << 32 | day.astype(np.int64) for leg, day in ((legs, rolled), (periods.leg, periods.start)))
        latest = keys.searchsorted(wanted, side="right") - 1
        return np.where((latest >= 0) & (legs[latest] == periods.leg), np.array(sizes)[latest], values)

    def terms(self) -> CouponTerms:
        """Return the periods that still pay, with their notionals, rates and coupons."""
        model, periods = self._model, self.periods().paid_after(self._data.today)
        if self._since is not None:
            periods = periods.take(periods.start >= np.datetime64(self._since, "D"))
        accrual = accruals(model.day_count, model.rule, periods)
        if not (live := (notional := self.notionals(periods)) != 0.0).all():
            periods, notional, accrual = periods.take(live), notional[live], accrual[live]
        rates = np.array([leg.rate for leg in self._legs])[periods.leg]
        rates = self._stepped(rates, [leg.rate_steps for leg in self._legs], periods)
        coupons = self._unit_coupons(periods, rates, accrual)
        for period, index, day in coupons.missing:
            self.missing_fixings.setdefault((int(periods.leg[period]), index), []).append(day)
        return CouponTerms(periods, notional, accrual, rates, coupons)

    def _unit_coupons(self, periods: Periods, rates: Floats, accrual: Floats) -> Coupons:
        model, index, rule, data = self._model, self._model.index, self._model.coupon, self._data
        if index is None or not len(accrual):
            return Coupons((1.0 + rates) ** accrual - 1.0 if rule.annual else rates * accrual, [], [])
        if index.tenor and (rule.compounding or rule.averaging):
            parts = reset_periods(index, model.rule, self._bounds, periods)
            return reset_coupons(index, rule, (model.day_count, model.rule), parts, rates, accrual, data)
        coupons = (term_coupons if index.tenor else overnight_coupons)(index, rule, periods, accrual, data)
        return coupons._replace(constant=rates * accrual + coupons.constant)

    @staticmethod
    def _flows(terms: CouponTerms) -> list[LegFlows]:
        """Return the growth flows, and last a fixed flow for each period."""
        periods, notional, coupons, flows = terms.periods, terms.notional, terms.coupons, []
        for kind, curve, at, amount, fixing, start, end in coupons.growths:
            leg, payment, amounts = periods.leg[at], periods.payment[at], notional[at] * amount
            flows.append(LegFlows(kind, leg, amounts, payment, fixing, start, end, periods.start[at], curve))
        amounts = notional * coupons.constant
        return [*flows, LegFlows(FlowKind.FIXED, periods.leg, amounts, periods.payment, period_start=periods.start)]

    def _exchanges(self) -> Iterator[LegFlows]:
        """Yield the payment of each change of the notional as it takes effect, and of what is left at the end."""
        periods = self.periods()
        notional, first = self.notionals(periods), np.diff(periods.leg, prepend=-1) != 0
        repaid = np.where(first, notional * (self._model.exchange == "end"), np.roll(notional, 1)) - notional
        for amount, payment in ((repaid, periods.start), (notional * np.roll(first, -1), periods.end)):
            due = (amount != 0.0) & (payment > self._data.today)
            yield LegFlows(FlowKind.FIXED, periods.leg, amount, payment, is_exchange=True).take(due)
