"""A leg's dates as ORE makes them, which is with QuantLib's schedules."""

from datetime import date
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from xvalib.arrays import Floats
from xvalib.inputs.ore.parsers import one_of, parse_calendar, parse_day, parse_flag, parse_roll
from xvalib.inputs.text.xml_tree import Node
from xvalib.market.calendars import as_dates, calendar_of, quantlib_calendar, shifted
from xvalib.market.dates import QUANTLIB_EPOCH, Dates, Tenor, parse_tenor
from xvalib.market.day_counts import NEED_REGULAR_PERIOD, coupon_fractions, year_fractions

_RULES = ("Forward", "Backward", "Zero", "ThirdWednesday", "Twentieth", "TwentiethIMM", "OldCDS", "CDS", "CDS2015")
_ROLLS = {
    "following": ql.Following,
    "modified_following": ql.ModifiedFollowing,
    "preceding": ql.Preceding,
    "unadjusted": ql.Unadjusted,
}
_LONGEST_ROLL = np.timedelta64(5, "D")


class Schedule(NamedTuple):
    dates: Dates  # one more than there are periods
    unadjusted: Dates  # the same before rolling
    tenor: Tenor  # empty if it has none
    calendar: tuple[str, ...]
    rolls: tuple[str, ...]
    rule: str = ""


def read_schedule(node: Node, fewest: int = 2) -> Schedule:
    parts = [*node.all("Rules"), *node.all("Dates")]
    if not parts:
        raise node.error("has no Rules and no Dates")
    made = (_from_rules(part) if part.tag == "Rules" else _from_dates(part) for part in parts)
    schedule, *later = sorted(made, key=lambda each: each.dates[:1].tolist())
    for each in later:
        if not np.array_equal(each.dates[:1], schedule.dates[-1:]):
            raise node.error("in a schedule in parts, each must start where the one before it ends")
        dates, unadjusted = (np.append(one, other[1:]) for one, other in zip(schedule[:2], each[:2], strict=True))
        schedule = schedule._replace(dates=dates, unadjusted=unadjusted)
    if len(schedule.dates) < fewest or (np.diff(schedule.dates) <= np.timedelta64(0, "D")).any():
        raise node.error(f"needs {fewest} dates or more, each after the one before")
    return schedule


def adjust(days: Dates, calendar: tuple[str, ...], roll: str) -> Dates:
    return calendar_of(calendar).adjust(days, roll) if calendar else days


def accruals(day_count: str, schedule: Schedule) -> Floats:
    """Return each period's year fraction. A stub is measured against the regular period that it lies in."""
    starts, ends = schedule.dates[:-1], schedule.dates[1:]
    if day_count not in NEED_REGULAR_PERIOD:
        return year_fractions(day_count, starts, ends)
    regular = starts.copy(), ends.copy()
    if schedule.tenor:
        for at, side, sign in ((0, 0, -1), (-1, 1, 1))[: len(starts)]:
            anchor = (ends, starts)[side][[at]]
            whole = adjust(shifted(anchor, schedule.tenor, sign), schedule.calendar, schedule.rolls[0])[0]
            if abs(whole - regular[side][at]) > _LONGEST_ROLL:
                regular[side][at] = whole
    return coupon_fractions(day_count, (starts, ends), regular, np.full_like(ends, ends[-1]))


def _parse_period(text: str) -> Tenor:
    if (tenor := parse_tenor("0D" if text == "1T" else text)).months and tenor.days:
        raise ValueError(f'"{text}" mixes months and days')
    return tenor


def _from_dates(node: Node) -> Schedule:
    calendar, roll = node.value("Calendar", parse_calendar, ()), node.value("Convention", parse_roll, "unadjusted")
    node.ignore("EndOfMonth")
    unadjusted = as_dates(sorted(each.parsed(parse_day) for each in node.items("Dates", "Date")))
    tenor = node.value("Tenor", _parse_period, Tenor())
    return Schedule(adjust(unadjusted, calendar, roll), unadjusted, tenor, calendar, (roll,))


def _from_rules(node: Node) -> Schedule:
    start, end = node.value("StartDate", parse_day), node.value("EndDate", parse_day)
    if end <= start:
        raise node.need("EndDate").error(f"{end} is not after the StartDate, {start}")
    tenor, calendar = node.value("Tenor", _parse_period), node.value("Calendar", parse_calendar)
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
            _generate(start, end, tenor, calendar, each, rule, month_ends, stubs)
            for each in (rolls, ("unadjusted", "unadjusted"))
        )
    except RuntimeError as error:
        raise node.error(f"make no schedule: {error}") from None
    return Schedule(dates, unadjusted if len(unadjusted) == len(dates) else dates, tenor, calendar, rolls, rule)


@lru_cache(maxsize=4096)
def _generate(
    start: date, end: date, tenor: Tenor, calendar: tuple[str, ...], rolls: tuple[str, str], rule: str,
    month_ends: bool, stubs: tuple[date | None, date | None],
) -> Dates:  # fmt: skip
    period = ql.Period(tenor.days, ql.Days) if tenor.days else ql.Period(tenor.months, ql.Months)
    schedule = ql.Schedule(
        _date(start), _date(end), period, _joint_calendar(calendar),
        *(_ROLLS[roll] for roll in rolls), getattr(ql.DateGeneration, rule), month_ends, *map(_date, stubs),
    )  # fmt: skip
    return np.array([day.serialNumber() - QUANTLIB_EPOCH for day in schedule.dates()]).astype("datetime64[D]")


@lru_cache(maxsize=256)
def _joint_calendar(names: tuple[str, ...]) -> Any:
    return ql.JointCalendar([quantlib_calendar(name) for name in names]) if names else ql.NullCalendar()


def _date(day: date | None) -> Any:
    return ql.Date(day.day, day.month, day.year) if day else ql.Date()
