"""The flows of many legs that share their conventions, worked out together."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.market.calendars import Dates, as_dates
from xvalib.market.day_counts import year_fractions
from xvalib.market.fixings import History, OvernightHistory
from xvalib.market.indices import Index
from xvalib.market.schedules import Periods, coupon_periods
from xvalib.products.book import FlowKind
from xvalib.products.terms import Leg


class LegFlows(NamedTuple):
    """Flows of one kind. Those that are not fixed refer to the legs' index."""

    kind: FlowKind
    leg: Ints
    amount: Floats
    payment: Dates
    fixing: Dates | None = None
    start: Dates | None = None
    end: Dates | None = None


class LegBatch:
    """Legs that differ only in notional, rate, start and maturity."""

    def __init__(self, legs: Sequence[Leg], as_of: date, history: History) -> None:
        self._model, self._as_of, self._history = legs[0], as_of, history
        self._today = np.datetime64(as_of, "D")
        self._notionals = np.array([leg.notional for leg in legs])
        self._rates = np.array([leg.rate for leg in legs])
        self._starts = as_dates([leg.start for leg in legs])
        self._maturities = as_dates([leg.maturity for leg in legs])
        self.missing_fixings: dict[int, list[date]] = {}  # by leg; filled in by `flows`

    @staticmethod
    def key(leg: Leg) -> tuple[str, ...]:
        index = leg.index.name if leg.index else ""
        return leg.currency, index, leg.day_count, str(leg.exchanges_notional), str(tuple(leg.rule))

    def flows(self) -> list[LegFlows]:
        model = self._model
        periods = coupon_periods(model.rule, self._starts, self._maturities).paid_after(self._today)
        accrual = year_fractions(model.day_count, periods.start, periods.end)
        notional = self._notionals[periods.leg]
        known, flows = self._rates[periods.leg] * accrual, []
        if model.index is not None and len(accrual):
            project = self._term_coupons if model.index.months else self._overnight_coupons
            growth, constant = project(model.index, periods, accrual, notional)
            known += constant
            flows.append(growth)
        flows.append(LegFlows(FlowKind.FIXED, periods.leg, notional * known, periods.payment))
        return [*flows, *self._exchanges()] if model.exchanges_notional else flows

    def _exchanges(self) -> Iterator[LegFlows]:
        for sign, days in ((-1.0, self._starts), (1.0, self._maturities)):
            payment = self._model.rule.adjust(days)
            due = np.flatnonzero(payment > self._today)
            yield LegFlows(FlowKind.FIXED, due, sign * self._notionals[due], payment[due])

    def _term_coupons(
        self, index: Index, periods: Periods, accrual: Floats, notional: Floats
    ) -> tuple[LegFlows, Floats]:
        """A coupon is `scale * (growth - 1)` a unit of notional. Gives the growth flows, and the rest a unit."""
        fixing = index.fixing_dates(periods.start)
        start, end = index.deposit_periods(fixing)
        scale = accrual / year_fractions(index.day_count, start, end)
        constant = -scale
        fixed = fixing <= self._today if self._as_of in self._history else fixing < self._today
        for at, day in zip(np.flatnonzero(fixed).tolist(), fixing[fixed].tolist(), strict=True):
            if day not in self._history:
                self.missing_fixings.setdefault(int(periods.leg[at]), []).append(day)
            constant[at] = accrual[at] * self._history.get(day, np.nan)
        ahead = ~fixed
        leg, amount, payment = periods.leg[ahead], (notional * scale)[ahead], periods.payment[ahead]
        return LegFlows(FlowKind.TERM_RATE, leg, amount, payment, fixing[ahead], start[ahead], end[ahead]), constant

    def _overnight_coupons(
        self, index: Index, periods: Periods, accrual: Floats, notional: Floats
    ) -> tuple[LegFlows, Floats]:
        """A coupon is `accrued * growth - 1` a unit of notional. Gives the growth flows, and the rest a unit."""
        history = OvernightHistory(index, self._history, self._as_of, periods.start.min())
        accrued = np.ones(len(accrual))
        for at in np.flatnonzero(periods.start < history.known_until):
            accrued[at], missing = history.growth(periods.start[at], min(periods.end[at], history.known_until))
            if len(missing):
                self.missing_fixings.setdefault(int(periods.leg[at]), []).extend(missing.tolist())
        ahead = periods.end > history.known_until
        leg, amount, payment = periods.leg[ahead], (notional * accrued)[ahead], periods.payment[ahead]
        start = np.maximum(periods.start[ahead], history.known_until)
        growth = LegFlows(FlowKind.OVERNIGHT, leg, amount, payment, None, start, periods.end[ahead])
        return growth, np.where(ahead, 0.0, accrued) - 1.0
