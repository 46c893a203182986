"""The short cuts of a large book's dates: tables of days, 30/360 in NumPy, and holidays kept on disk."""

import sys
from datetime import date

import numpy as np
import pytest
import QuantLib as ql

from xvalib.market import calendars
from xvalib.market.calendars import ROLLS, as_dates, calendar_of, quantlib_calendar, shift_months
from xvalib.market.day_counts import quantlib_day_count, year_fractions

DAYS = np.datetime64("2027-11-20") + np.random.default_rng(1).integers(0, 200, 1500)  # far more dates than days
THEIRS = [ql.Date.from_date(day) for day in DAYS.tolist()]


def ours(days):
    return as_dates([day.to_date() for day in days])


@pytest.mark.parametrize("roll", ROLLS)
def test_many_dates_roll_as_quantlib_rolls_each(roll):
    theirs, convention = quantlib_calendar("UK"), getattr(ql, roll.title().replace("_", ""))
    for lag in (-2, 0, 3):
        expected = ours(theirs.advance(day, lag, ql.Days, convention) for day in THEIRS)
        assert (calendar_of(("UK",)).advance(DAYS, lag, roll) == expected).all()


def test_many_dates_shift_by_months_as_quantlib_shifts_each():
    months = np.random.default_rng(2).integers(-30, 30, len(DAYS))
    expected = ours(day + ql.Period(count, ql.Months) for day, count in zip(THEIRS, months.tolist(), strict=True))
    assert (shift_months(DAYS, months) == expected).all()


@pytest.mark.parametrize("day_count", ["30/360", "30E/360"])
def test_thirty_360_is_quantlibs_between_any_ends_of_months(day_count):
    days = [day for day in np.unique(DAYS).tolist() if day.day >= 28 or day.day == 1]
    pairs, counter = [(start, end) for start in days for end in days], quantlib_day_count(day_count)
    expected = [counter.yearFraction(*map(ql.Date.from_date, pair)) for pair in pairs]
    assert year_fractions(day_count, *map(as_dates, zip(*pairs, strict=True))).tolist() == expected


def test_kept_holidays_are_quantlibs_own_and_need_no_import(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    holidays, calendar, added = calendars._holidays.__wrapped__, ql.Norway(), date(2030, 3, 5)
    calendar.addHoliday(ql.Date.from_date(added))
    try:
        assert added in holidays("NO", False).tolist()
    finally:
        calendar.resetAddedAndRemovedHolidays()
    assert not list(tmp_path.rglob("*.days"))

    expected = holidays("NO", False).tolist()
    assert date(2030, 5, 17) in expected and added not in expected
    monkeypatch.delitem(sys.modules, "QuantLib")
    assert holidays("NO", False).tolist() == expected
    assert "QuantLib" not in sys.modules
