"""Coupon periods of many legs at once."""

from typing import NamedTuple

import numpy as np

from xvalib.arrays import Ints
from xvalib.market.calendars import calendar_of, shift_months
from xvalib.market.dates import Dates


class ScheduleRule(NamedTuple):
    months: int
    calendar: tuple[str, ...]
    roll: str
    payment_lag: int  # business days

    def adjust(self, days: Dates) -> Dates:
        return calendar_of(self.calendar).adjust(days, self.roll)

    def payments(self, period_ends: Dates) -> Dates:
        return calendar_of(self.calendar).advance(period_ends, self.payment_lag, self.roll)


class Periods(NamedTuple):
    leg: Ints  # index into the starts and maturities that were asked for
    start: Dates
    end: Dates
    payment: Dates

    def paid_after(self, day: np.datetime64) -> "Periods":
        live = self.payment > day
        return Periods(self.leg[live], self.start[live], self.end[live], self.payment[live])


def coupon_periods(rule: ScheduleRule, starts: Dates, maturities: Dates) -> Periods:
    """Return periods counted backward from each maturity, so that a stub is short and first. No end-of-month rule."""
    months = (maturities.astype("datetime64[M]") - starts.astype("datetime64[M]")).astype(np.int64)
    counts = months // rule.months + 1
    leg = np.repeat(np.arange(len(starts)), counts)
    periods_left = np.repeat(np.cumsum(counts), counts) - np.arange(len(leg))
    start, end = (
        rule.adjust(np.maximum(shift_months(maturities[leg], -rule.months * back), starts[leg]))
        for back in (periods_left, periods_left - 1)
    )
    real = start < end  # there may be no stub, or one that rolling closes
    return Periods(leg[real], start[real], end[real], rule.payments(end[real]))
