import random
from datetime import date, timedelta

import numpy as np
import pytest
import QuantLib as ql

from tests.market import quantlib_twin as twin
from xvalib.market.calendars import CALENDARS, as_dates, calendar_of, quantlib_calendar
from xvalib.market.dates import Tenor
from xvalib.market.day_counts import year_fractions
from xvalib.market.indices import built_in_index
from xvalib.market.schedules import ScheduleRule, coupon_periods

DAYS = [date(2027, 1, 1) + timedelta(day) for day in range(731)]
INDICES = {
    "EUR-ESTR": ql.Estr,
    "USD-SOFR": ql.Sofr,
    "USD-FEDFUNDS": ql.FedFunds,
    "GBP-SONIA": ql.Sonia,
    "JPY-TONA": ql.Tonar,
    "CHF-SARON": ql.Saron,
    "CAD-CORRA": ql.Corra,
    "AUD-AONIA": ql.Aonia,
    "SEK-SWESTR": ql.Swestr,
    "DKK-DESTR": ql.Destr,
    "EUR-EURIBOR-1M": ql.Euribor1M,
    "EUR-EURIBOR-6M": ql.Euribor6M,
    "EUR-EURIBOR-1Y": ql.Euribor1Y,
    "AUD-BBSW-3M": ql.Bbsw3M,
    "NZD-BKBM-3M": ql.Bkbm3M,
    "JPY-TIBOR-3M": lambda: ql.Tibor(ql.Period("3M")),
    "PLN-WIBOR-6M": lambda: ql.Wibor(ql.Period("6M")),
    "CZK-PRIBOR-6M": lambda: ql.Pribor(ql.Period("6M")),
    "ZAR-JIBAR-3M": lambda: ql.Jibar(ql.Period("3M")),
}


@pytest.mark.parametrize("roll", twin.ROLLS)
@pytest.mark.parametrize("calendar", twin.CALENDARS)
def test_schedules_and_payment_dates_are_quantlibs(calendar, roll):
    rng = random.Random(calendar + roll)
    for months, lag in ((1, 0), (3, 2), (6, 0), (12, 1)):
        starts = rng.sample(DAYS, 20)
        maturities = [start + timedelta(rng.choice([365, 730, 731, rng.randint(20, 1500)])) for start in starts]
        rule = ScheduleRule(Tenor(months), tuple(calendar.split("|")), roll, lag)
        periods = coupon_periods(rule, as_dates(starts), as_dates(maturities))
        for leg, (start, maturity) in enumerate(zip(starts, maturities, strict=True)):
            dates, mine = list(twin.schedule(start, maturity, months, calendar, roll)), periods.leg == leg
            paid = [twin.CALENDARS[calendar].advance(day, lag, ql.Days, twin.ROLLS[roll]) for day in dates[1:]]
            assert periods.start[mine].tolist() == [day.to_date() for day in dates[:-1]]
            assert periods.end[mine].tolist() == [day.to_date() for day in dates[1:]]
            assert periods.payment[mine].tolist() == [day.to_date() for day in paid]


@pytest.mark.parametrize("name", INDICES)
def test_an_index_fixes_and_accrues_as_quantlibs_does(name):
    index, expected = built_in_index(name), INDICES[name]()
    calendar, lag = expected.fixingCalendar(), expected.fixingDays()
    fixings = [calendar.advance(twin.ql_date(day), -lag, ql.Days, ql.Preceding) for day in DAYS]  # as its coupons do
    ours = index.fixing_dates(as_dates(DAYS))
    assert ours.tolist() == [day.to_date() for day in fixings]
    year = year_fractions(index.day_count, as_dates(DAYS[:1]), as_dates(DAYS[365:366]))
    assert year == expected.dayCounter().yearFraction(twin.ql_date(DAYS[0]), twin.ql_date(DAYS[365]))
    if index.tenor.months:
        starts, ends = index.deposit_periods(ours)
        assert starts.tolist() == [expected.valueDate(day).to_date() for day in fixings]
        assert ends.tolist() == [expected.maturityDate(expected.valueDate(day)).to_date() for day in fixings]


@pytest.mark.parametrize(
    ("day_count", "fraction"),
    [
        ("ACT/360", 168 / 360),
        ("ACT/365F", 168 / 365),
        ("30/360", 166 / 360),
        ("30E/360", 165 / 360),
        ("ACT/ACT", 78 / 365 + 90 / 366),
    ],
)
def test_day_counts(day_count, fraction):
    starts, ends = as_dates([date(2027, 10, 15)]), as_dates([date(2028, 3, 31)])
    assert year_fractions(day_count, starts, ends) == pytest.approx([fraction], rel=1e-14)


@pytest.mark.parametrize("name", sorted(CALENDARS.keys() - {"WEEKENDS", "NONE", "IL", "IN", "SA"}))
def test_a_calendar_closes_on_new_years_day(name):
    assert calendar_of((name,)).is_open(as_dates([date(2030, 1, 1), date(2030, 1, 9)])).tolist() == [False, True]


def test_a_term_rate_without_its_tenor_is_not_taken_for_an_overnight_rate():
    with pytest.raises(ValueError, match="needs a tenor"):
        built_in_index("EUR-EURIBOR")
    assert built_in_index("USD-TERMSOFR-3M").tenor.months == 3


@pytest.mark.parametrize("names", [*((name,) for name in CALENDARS), ("IL", "SA"), ("IL", "TARGET"), ("CN-IB", "NONE")])
def test_every_calendar_is_open_when_quantlibs_is(names):
    days, twin = np.arange("2024-01-01", "2027-01-01", dtype="datetime64[D]"), quantlib_calendar(*names)
    expected = [twin.isBusinessDay(ql.Date(day.day, day.month, day.year)) for day in days.tolist()]
    assert calendar_of(names).is_open(days).tolist() == expected
