"""The flows of many legs that share their conventions, worked out together."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xvalib.arrays import Floats, Ints
from xvalib.market.calendars import as_dates
from xvalib.market.dates import Dates, year_fractions
from xvalib.market.indices import History, Index, OvernightHistory
from xvalib.market.schedules import Periods, coupon_periods
from xvalib.products.book import FlowKind
from xvalib.products.parts import Leg

Mask = NDArray[np.bool_]


class LegFlows(NamedTuple):
    """Flows of one kind. Those that are not fixed refer to the legs' index."""

    kind: FlowKind
    leg: Ints
    amount: Floats
    payment: Dates
    fixing: Dates | None = None
    start: Dates | None = None
    end: Dates | None = None
    period_start: Dates | None = None  # of a coupon
    strike: Floats | None = None  # of options on the growth, whose quantity is then `amount`

    def take(self, chosen: Mask) -> "LegFlows":
        return LegFlows._make(each[chosen] if isinstance(each, np.ndarray) else each for each in self)


class LegBatch:
    """Legs that differ only in notionals, rate, start and maturity."""

    def __init__(
        self, legs: Sequence[Leg], as_of: date, history: History, since: date | None = None, par_coupons: bool = False
    ) -> None:
        """Take the legs' periods. Those that start before `since` are left out."""
        self._model, self._as_of, self._history, self._since = legs[0], as_of, history, since
        self._today, self._par_coupons = np.datetime64(as_of, "D"), par_coupons
        self._notionals = np.array([leg.notional for leg in legs])
        self._rates = np.array([leg.rate for leg in legs])
        self._starts = as_dates([leg.start for leg in legs])
        self._maturities = as_dates([leg.maturity for leg in legs])
        self._steps = [(number, *step) for number, leg in enumerate(legs) for step in leg.steps]
        self.missing_fixings: dict[int, list[date]] = {}  # by leg; filled in by `flows`

    @staticmethod
    def key(leg: Leg) -> tuple[str, ...]:
        index = leg.index.name if leg.index else ""
        return leg.currency, index, leg.day_count, str(leg.exchanges_notional), str(tuple(leg.rule))

    def flows(self) -> list[LegFlows]:
        flows, _ = self._coupons()
        return [*flows, *self._exchanges()] if self._model.exchanges_notional else flows

    def notionals(self, periods: Periods) -> Floats:
        """Return each period's notional. A step's date rolls like the periods', so one on a start belongs to it."""
        notionals = self._notionals[periods.leg]
        if not self._steps:
            return notionals
        numbers, days, sizes = zip(*self._steps, strict=True)
        legs, rolled = np.array(numbers), self._model.rule.adjust(as_dates(days))
        keys, wanted = (leg << 32 | day.astype(np.int64) for leg, day in ((legs, rolled), (periods.leg, periods.start)))
        latest = keys.searchsorted(wanted, side="right") - 1
        stepped = (latest >= 0) & (legs[latest] == periods.leg)
        return np.where(stepped, np.sign(notionals) * np.array(sizes)[latest], notionals)

    def caplets(self, sign: float) -> list[LegFlows]:
        """Return options that pay `max(sign * coupon, 0)` on floating legs, and payments where the rate has fixed."""
        (*growth, rest), ahead = self._coupons()
        bought = np.sign(self._notionals[rest.leg])
        due = (bought * np.maximum(sign * rest.amount * bought, 0.0))[~ahead]
        options = [each._replace(strike=-rest.amount[ahead] / each.amount) for each in growth]
        return [*options, LegFlows(FlowKind.FIXED, rest.leg[~ahead], due, rest.payment[~ahead])]

    def _coupons(self) -> tuple[list[LegFlows], Mask]:
        """Return any growth flows, then a fixed flow for each period; and which periods have a growth flow."""
        model = self._model
        periods = coupon_periods(model.rule, self._starts, self._maturities).paid_after(self._today)
        if self._since is not None:
            entered = periods.start >= np.datetime64(self._since, "D")
            periods = Periods._make(column[entered] for column in periods)
        if not (notional := self.notionals(periods)).all():
            periods, notional = Periods._make(column[notional != 0.0] for column in periods), notional[notional != 0.0]
        accrual = year_fractions(model.day_count, periods.start, periods.end)
        known, flows = self._rates[periods.leg] * accrual, []
        ahead = np.zeros(len(accrual), dtype=bool)
        if model.index is not None and len(accrual):
            project = self._term_coupons if model.index.months else self._overnight_coupons
            growth, constant, ahead = project(model.index, periods, accrual, notional)
            known += constant
            flows.append(growth._replace(period_start=periods.start[ahead]))
        fixed = LegFlows(FlowKind.FIXED, periods.leg, notional * known, periods.payment, period_start=periods.start)
        return [*flows, fixed], ahead

    def _exchanges(self) -> Iterator[LegFlows]:
        """Yield the payment of each change of the notional as it takes effect, and of what is left at the end."""
        periods = coupon_periods(self._model.rule, self._starts, self._maturities)
        notional, first = self.notionals(periods), np.diff(periods.leg, prepend=-1) != 0
        repaid = np.where(first, 0.0, np.roll(notional, 1)) - notional
        for amount, payment in ((repaid, periods.start), (notional * np.roll(first, -1), periods.end)):
            yield LegFlows(FlowKind.FIXED, periods.leg, amount, payment).take((amount != 0.0) & (payment > self._today))

    def _term_coupons(
        self, index: Index, periods: Periods, accrual: Floats, notional: Floats
    ) -> tuple[LegFlows, Floats, Mask]:
        """Return the growth flows of coupons `scale * (growth - 1)`, their fixed part a unit, and which have growth."""
        fixing = index.fixing_dates(periods.start)
        start, end = index.deposit_periods(fixing, periods.end if self._par_coupons else None)
        scale = accrual / year_fractions(index.day_count, start, end)
        constant = -scale
        fixed = fixing <= self._today if self._as_of in self._history else fixing < self._today
        for at, day in zip(np.flatnonzero(fixed).tolist(), fixing[fixed].tolist(), strict=True):
            if day not in self._history:
                self.missing_fixings.setdefault(int(periods.leg[at]), []).append(day)
            constant[at] = accrual[at] * self._history.get(day, np.nan)
        ahead = ~fixed
        leg, amount, payment = periods.leg[ahead], (notional * scale)[ahead], periods.payment[ahead]
        growth = LegFlows(FlowKind.TERM_RATE, leg, amount, payment, fixing[ahead], start[ahead], end[ahead])
        return growth, constant, ahead

    def _overnight_coupons(
        self, index: Index, periods: Periods, accrual: Floats, notional: Floats
    ) -> tuple[LegFlows, Floats, Mask]:
        """Return the growth flows of coupons `accrued * growth - 1`, their fixed part a unit, and which have growth."""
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
        return growth, np.where(ahead, 0.0, accrued) - 1.0, ahead
