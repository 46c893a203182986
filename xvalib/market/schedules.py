"""Coupon periods of many legs at once."""

from datetime import date
from typing import Any, NamedTuple

import numpy as np

from xvalib.arrays import Bools, Floats, Ints
from xvalib.market.calendars import as_dates, calendar_of, month_end, shifted
from xvalib.market.dates import Dates, Tenor
from xvalib.market.day_counts import NEED_REGULAR_PERIOD, NEEDS_MATURITY, coupon_fractions, year_fractions

STUBS = ("short_front", "long_front", "short_back", "long_back")
ROLL_DAYS = ("eom", "imm")
FRONT_STUB, BACK_STUB = -1, 1


class Stubs(NamedTuple):
    """Where a schedule's regular periods lie."""

    stub: str = "short_front"
    roll_day: str = ""  # "eom": the month's last calendar day. "imm": its third Wednesday
    first_regular: date | None = None  # None: the start
    last_regular: date | None = None  # None: the maturity


class ScheduleRule(NamedTuple):
    frequency: Tenor  # empty: one period from start to maturity
    calendar: tuple[str, ...]
    roll: str
    payment_lag: int  # business days
    stubs: Stubs = Stubs()
    dates: tuple[date, ...] = ()  # listed between start and maturity, in place of the counted ones

    def adjust(self, days: Dates) -> Dates:
        return calendar_of(self.calendar).adjust(days, self.roll)

    def payments(self, period_ends: Dates) -> Dates:
        return calendar_of(self.calendar).advance(period_ends, self.payment_lag, self.roll)


class Periods(NamedTuple):
    leg: Ints  # index into the starts and maturities that were asked for
    start: Dates
    end: Dates
    payment: Dates
    stub: Ints  # FRONT_STUB, BACK_STUB, or 0 for a regular period

    def take(self, chosen: Bools | Ints) -> "Periods":
        return Periods._make(column[chosen] for column in self)

    def paid_after(self, day: np.datetime64) -> "Periods":
        return self.take(self.payment > day)


def coupon_periods(rule: ScheduleRule, starts: Dates, maturities: Dates) -> Periods:
    """Return the rolled periods of each leg, in order. A period that rolling closes is left out."""
    if rule.dates or not rule.frequency:
        leg = np.repeat(np.arange(len(starts)), len(rule.dates) + 2)
        edges = np.column_stack([starts, np.tile(as_dates(rule.dates), (len(starts), 1)), maturities]).ravel()
        stub = np.zeros_like(leg)
    else:
        leg, edges, stub = _counted_dates(rule, starts, maturities)
    edges = rule.adjust(edges)
    real = np.flatnonzero((leg[:-1] == leg[1:]) & (edges[:-1] < edges[1:]))
    return Periods(leg[real], edges[real], edges[real + 1], rule.payments(edges[real + 1]), stub[real])


def unrolled_periods(rule: ScheduleRule, start: date, maturity: date) -> Periods:
    """Return the periods of one leg whose payments alone are rolled."""
    whole = coupon_periods(rule._replace(roll="unadjusted"), as_dates([start]), as_dates([maturity]))
    return whole._replace(payment=rule.payments(whole.end))


def accruals(day_count: str, rule: ScheduleRule, periods: Periods) -> Floats:
    """Return each period's year fraction. The last of a leg's `periods` is taken to be the leg's last."""
    start, end = periods.start, periods.end
    if day_count not in (*NEED_REGULAR_PERIOD, NEEDS_MATURITY):
        return year_fractions(day_count, start, end, rule.calendar)
    before, after = (rule.adjust(_on_roll_day(shifted(*each), rule.stubs.roll_day)) for each in (
        (end, rule.frequency, -1), (start, rule.frequency, 1),
    ))  # fmt: skip
    regular = np.where(periods.stub == FRONT_STUB, before, start), np.where(periods.stub == BACK_STUB, after, end)
    return coupon_fractions(day_count, (start, end), regular, end[periods.leg.searchsorted(periods.leg, "right") - 1])


def _counted_dates(rule: ScheduleRule, starts: Dates, maturities: Dates) -> tuple[Ints, Dates, Ints]:
    """Return each leg's dates in order, not rolled and with repeats: the leg, the date, and the stub that it opens."""
    stubs, frequency, forward = rule.stubs, rule.frequency, rule.stubs.stub.endswith("back")
    first = np.full_like(starts, stubs.first_regular) if stubs.first_regular else starts
    last = np.full_like(starts, stubs.last_regular) if stubs.last_regular else maturities
    unit: Any = "datetime64[M]" if frequency.months else "datetime64[D]"
    counts = (last.astype(unit) - first.astype(unit)).astype(np.int64) // (frequency.months or frequency.days) + 2
    leg, ends = np.repeat(np.arange(len(starts)), counts), np.cumsum(counts)
    # Counted from the anchor, the last of them lies beyond the far end.
    steps = np.arange(len(leg)) - (ends - counts)[leg] if forward else np.arange(len(leg)) + 1 - ends[leg]
    anchor, low, high = (first if forward else last)[leg], first[leg], last[leg]
    days = np.where(steps == 0, anchor, _on_roll_day(shifted(anchor, frequency, steps), stubs.roll_day))
    inside = (days > low) & (days < high)
    if stubs.stub.startswith("long"):
        outer = np.roll(days, -1 if forward else 1)
        days = np.where(inside & ((outer > high) if forward else (outer < low)), outer, days)
    stub = BACK_STUB * (np.roll(days, -1) > high) if forward else FRONT_STUB * (days < low)
    days = np.minimum(np.maximum(days, low), high)
    if not (stubs.first_regular or stubs.last_regular):
        return leg, days, stub
    stub[ends - 1] = BACK_STUB
    places, numbers = np.column_stack([ends - counts, ends]).ravel(), np.repeat(np.arange(len(starts)), 2)
    outermost = np.column_stack([starts, maturities]).ravel()
    return np.insert(leg, places, numbers), np.insert(days, places, outermost), np.insert(stub, places, FRONT_STUB)


def _on_roll_day(days: Dates, roll_day: str) -> Dates:
    if roll_day == "imm":
        return np.busday_offset(days.astype("datetime64[M]"), 2, roll="forward", weekmask="Wed")
    return month_end(days) if roll_day else days
