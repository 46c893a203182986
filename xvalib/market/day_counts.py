"""Year fractions by day count, on arrays of dates."""

from typing import Any

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.market.calendars import calendar_of, first_day, month_of
from xvalib.market.dates import QUANTLIB_EPOCH, Dates

BUSINESS_252 = "BUS/252"
# These need more than a period's two dates: the regular period around it, or the day on which its leg ends.
NEED_REGULAR_PERIOD = ("ACT/ACT-ICMA", "ACT/365-CANADIAN")
NEEDS_MATURITY = "30E/360-ISDA"
_ACTUAL = {"ACT/360": 360.0, "ACT/365F": 365.0, "ACT/364": 364.0, "ACT/365.25": 365.25, "ACT/366": 366.0}
_FROM_QUANTLIB = {  # its class and convention
    "30/360": ("Thirty360", "BondBasis"),
    "30E/360": ("Thirty360", "European"),
    "30U/360": ("Thirty360", "USA"),
    NEEDS_MATURITY: ("Thirty360", "ISDA"),
    "30/360-ITALIAN": ("Thirty360", "Italian"),
    "30/360-NASD": ("Thirty360", "NASD"),
    "30/365": ("Thirty365", None),
    "ACT/ACT": ("ActualActual", "ISDA"),
    "ACT/ACT-ICMA": ("ActualActual", "ISMA"),
    "ACT/ACT-AFB": ("ActualActual", "AFB"),
    "ACT/365-NL": ("Actual365Fixed", "NoLeap"),
    "ACT/365-CANADIAN": ("Actual365Fixed", "Canadian"),
    "1/1": ("OneDayCounter", None),
    "SIMPLE": ("SimpleDayCounter", None),
}
DAY_COUNTS = (*_ACTUAL, *_FROM_QUANTLIB, BUSINESS_252)
INDEX_DAY_COUNTS = tuple(each for each in DAY_COUNTS if each not in (*NEED_REGULAR_PERIOD, NEEDS_MATURITY, "1/1"))


def year_fractions(day_count: str, starts: Dates, ends: Dates, calendar: tuple[str, ...] = ("WEEKENDS",)) -> Floats:
    """Return each period's length in years. Only BUS/252 reads the calendar."""
    if day_count in _ACTUAL:
        return (ends - starts).astype(np.int64) / _ACTUAL[day_count]
    if day_count == BUSINESS_252:
        return calendar_of(calendar).count(starts, ends) / 252.0
    if day_count in ("30/360", "30E/360"):  # the common ones, for which a run need not wait for QuantLib
        (month, first), (later_month, last) = _month_and_day(starts), _month_and_day(ends)
        last = np.where((first >= 30) | (day_count == "30E/360"), np.minimum(last, 30), last)
        return (30 * (later_month - month) + last - np.minimum(first, 30)) / 360.0
    import QuantLib as ql  # slow to import

    # Many trades share a period, so each distinct one is asked for once.
    counter, (first, last) = quantlib_day_count(day_count), (_serials(days) for days in (starts, ends))
    periods, where = np.unique(first << 32 | last, return_inverse=True)
    fractions = [counter.yearFraction(ql.Date(both >> 32), ql.Date(both & 0xFFFFFFFF)) for both in periods.tolist()]
    return np.array(fractions, dtype=np.float64)[where]


def _month_and_day(days: Dates) -> tuple[Ints, Ints]:
    """Return the number of each date's month since 1970, and its day of that month from 1."""
    months = month_of(days)
    return months.astype(np.int64), (days - first_day(months)).astype(np.int64) + 1


def coupon_fractions(day_count: str, period: tuple[Dates, Dates], regular: tuple[Dates, Dates], ends: Dates) -> Floats:
    """Return each period's length in years, given the regular period that it is measured in and its leg's end."""
    import QuantLib as ql

    rows = zip(*(map(ql.Date, _serials(days).tolist()) for days in (ends, *period, *regular)), strict=True)
    return np.array([quantlib_day_count(day_count, end=end).yearFraction(*dates) for end, *dates in rows])


def quantlib_day_count(day_count: str, calendar: Any = None, end: Any = None) -> Any:
    """Return QuantLib's day counter. `calendar` is QuantLib's, for BUS/252, and `end` its date of the leg's end."""
    import QuantLib as ql

    if day_count == BUSINESS_252:
        return ql.Business252(calendar)
    if day_count in _ACTUAL:
        return getattr(ql, "Actual" + day_count[4:].replace("F", "Fixed").replace(".", ""))()
    kind, convention = _FROM_QUANTLIB[day_count]
    maker = getattr(ql, kind)
    if day_count == NEEDS_MATURITY and end is not None:
        return maker(maker.ISDA, end)
    return maker(getattr(maker, convention)) if convention else maker()


def _serials(days: Dates) -> Any:
    return days.astype(np.int64) + QUANTLIB_EPOCH
