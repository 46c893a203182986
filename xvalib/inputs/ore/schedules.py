"""A leg's dates as ORE makes them, which is with QuantLib's schedules."""

from datetime import date
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from xvalib.arrays import Floats
from xvalib.inputs.ore.elements import Node
from xvalib.inputs.ore.parsers import one_of, parse_calendar, parse_day, parse_flag, parse_roll
from xvalib.market.calendars import as_dates, calendar_of, quantlib_calendar
from xvalib.market.dates import QUANTLIB_EPOCH, Dates, parse_tenor
from xvalib.market.day_counts import year_fractions

_RULES = ("Forward", "Backward", "Zero", "ThirdWednesday", "Twentieth", "TwentiethIMM", "OldCDS", "CDS", "CDS2015")
_ROLLS = {
    "following": ql.Following,
    "modified_following": ql.ModifiedFollowing,
    "preceding": ql.Preceding,
    "unadjusted": ql.Unadjusted,
}


class Schedule(NamedTuple):
    dates: Dates  # one more than there are periods
    unadjusted: Dates  # the same before rolling
    months: int  # 0 if it has no tenor
    calendar: tuple[str, ...]
    rolls: tuple[str, ...]
    rule: str = ""


def read_schedule(node: Node, fewest: int = 2) -> Schedule:
    parts = [*node.all("Rules"), *node.all("Dates")]
    if len(parts) != 1:
        raise node.error("must have one Rules or one Dates, as a schedule in parts is not carried over")
    schedule = _from_rules(parts[0]) if parts[0].tag == "Rules" else _from_dates(parts[0])
    if len(schedule.dates) < fewest or (np.diff(schedule.dates) <= np.timedelta64(0)).any():
        raise node.error(f"needs {fewest} dates or more, each after the one before")
    return schedule


def adjust(days: Dates, calendar: tuple[str, ...], roll: str) -> Dates:
    return calendar_of(calendar).adjust(days, roll) if calendar else days


def accruals(day_count: str, dates: Dates) -> Floats:
    if day_count != "30/360 US":
        return year_fractions(day_count, dates[:-1], dates[1:])
    counter, days = ql.Thirty360(ql.Thirty360.USA), [_date(day) for day in dates.tolist()]
    return np.array([counter.yearFraction(*days[at : at + 2]) for at in range(len(days) - 1)])


def _parse_months(text: str) -> int:
    tenor = parse_tenor("0D" if text == "1T" else text)
    if tenor.days:
        raise ValueError(f'"{text}" is not a whole number of months, which the engine\'s periods are')
    return tenor.months


def _from_dates(node: Node) -> Schedule:
    calendar, roll = node.value("Calendar", parse_calendar, ()), node.value("Convention", parse_roll, "unadjusted")
    node.ignore("EndOfMonth")
    unadjusted = as_dates(sorted(each.parsed(parse_day) for each in node.items("Dates", "Date")))
    months = node.value("Tenor", _parse_months, 0)
    return Schedule(adjust(unadjusted, calendar, roll), unadjusted, months, calendar, (roll,))


def _from_rules(node: Node) -> Schedule:
    start, end = node.value("StartDate", parse_day), node.value("EndDate", parse_day)
    if end <= start:
        raise node.need("EndDate").error(f"{end} is not after the StartDate, {start}")
    months, calendar = node.value("Tenor", _parse_months), node.value("Calendar", parse_calendar)
    roll = node.value("Convention", parse_roll)
    rolls = roll, node.value("TermConvention", parse_roll, roll)
    rule, month_ends = node.value("Rule", one_of(*_RULES), "Forward"), node.value("EndOfMonth", parse_flag, False)
    stubs = node.value("FirstDate", parse_day, None), node.value("LastDate", parse_day, None)
    if any(stubs) and rule in ("CDS", "CDS2015"):
        raise node.error(f"a FirstDate or LastDate with the rule {rule} is not carried over")
    for name in ("RemoveFirstDate", "RemoveLastDate", "AdjustEndDateToPreviousMonthEnd"):
        node.expect(name, parse_flag, False, "that is not carried over")
    try:
        dates, unadjusted = (
            _generate(start, end, months, calendar, each, rule, month_ends, stubs)
            for each in (rolls, ("unadjusted", "unadjusted"))
        )
    except RuntimeError as error:
        raise node.error(f"make no schedule: {error}") from None
    return Schedule(dates, unadjusted if len(unadjusted) == len(dates) else dates, months, calendar, rolls, rule)


@lru_cache(maxsize=4096)
def _generate(
    start: date, end: date, months: int, calendar: tuple[str, ...], rolls: tuple[str, str], rule: str,
    month_ends: bool, stubs: tuple[date | None, date | None],
) -> Dates:  # fmt: skip
    schedule = ql.Schedule(
        _date(start), _date(end), ql.Period(months, ql.Months), _joint_calendar(calendar),
        *(_ROLLS[roll] for roll in rolls), getattr(ql.DateGeneration, rule), month_ends, *map(_date, stubs),
    )  # fmt: skip
    return np.array([day.serialNumber() - QUANTLIB_EPOCH for day in schedule.dates()]).astype("datetime64[D]")


@lru_cache(maxsize=256)
def _joint_calendar(names: tuple[str, ...]) -> Any:
    return ql.JointCalendar([quantlib_calendar(name) for name in names]) if names else ql.NullCalendar()


def _date(day: date | None) -> Any:
    return ql.Date(day.day, day.month, day.year) if day else ql.Date()
