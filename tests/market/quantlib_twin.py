"""QuantLib's own objects for our names."""

from contextlib import contextmanager
from datetime import timedelta

import QuantLib as ql

CALENDARS = {"TARGET": ql.TARGET(), "US": ql.UnitedStates(ql.UnitedStates.SOFR), "UK": ql.UnitedKingdom()}
CALENDARS["TARGET|US"] = ql.JointCalendar(CALENDARS["TARGET"], CALENDARS["US"])
ROLLS = {
    "modified_following": ql.ModifiedFollowing,
    "following": ql.Following,
    "preceding": ql.Preceding,
    "unadjusted": ql.Unadjusted,
}
DAY_COUNTS = {
    "ACT/360": ql.Actual360(),
    "ACT/365F": ql.Actual365Fixed(),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
}


def ql_date(day):
    return ql.Date(day.day, day.month, day.year)


def schedule(start, maturity, months, calendar, roll):
    terms = ql.Period(months, ql.Months), CALENDARS[calendar], ROLLS[roll], ROLLS[roll], ql.DateGeneration.Backward
    return ql.Schedule(ql_date(start), ql_date(maturity), *terms, False)


def pillars(as_of, curve):
    return [ql_date(as_of + timedelta(day)) for day in (0, *curve.days.tolist())], [1.0, *curve.at(curve.days)]


def discount_curve(as_of, curve):
    return ql.YieldTermStructureHandle(ql.DiscountCurve(*pillars(as_of, curve), ql.Actual365Fixed()))


@contextmanager
def evaluation_date(day):
    settings = ql.Settings.instance()
    before, settings.evaluationDate = settings.evaluationDate, ql_date(day)
    try:
        yield
    finally:
        settings.evaluationDate = before
        ql.IndexManager.instance().clearHistories()
