"""Business days, on arrays of dates.

QuantLib supplies the holidays and nothing else, so its process-wide evaluation date and fixings never matter.
"""

from collections.abc import Sequence
from datetime import date
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from xvalib.market.dates import FIRST_DATE, LAST_DATE, QUANTLIB_EPOCH, Dates

# Our name -> QuantLib's class and market.
CALENDARS: dict[str, tuple[str, str | None]] = {
    "TARGET": ("TARGET", None),
    "US": ("UnitedStates", "SOFR"),
    "US-FED": ("UnitedStates", "FederalReserve"),
    "US-SETTLEMENT": ("UnitedStates", "Settlement"),
    "US-GOV": ("UnitedStates", "GovernmentBond"),
    "UK": ("UnitedKingdom", None),
    "JP": ("Japan", None),
    "CH": ("Switzerland", None),
    "CA": ("Canada", None),
    "AU": ("Australia", None),
    "NZ": ("NewZealand", None),
    "SE": ("Sweden", None),
    "NO": ("Norway", None),
    "DK": ("Denmark", None),
    "PL": ("Poland", None),
    "CZ": ("CzechRepublic", None),
    "ZA": ("SouthAfrica", None),
    "WEEKENDS": ("WeekendsOnly", None),
}
ROLLS = ("modified_following", "following", "preceding", "unadjusted")
_EPOCH = date(1970, 1, 1).toordinal()


def as_dates(days: Sequence[date]) -> Dates:
    return (np.array([day.toordinal() for day in days], dtype=np.int64) - _EPOCH).astype("datetime64[D]")


def shift_months(days: Dates, months: ArrayLike) -> Dates:
    """Return the same days so many months later, or the ends of shorter months: `add_months` for arrays."""
    month = days.astype("datetime64[M]")
    target = month + np.asarray(months, dtype=np.int64)
    return np.minimum(target.astype("datetime64[D]") + (days - month.astype("datetime64[D]")), month_end(target))


def month_end(days: Dates) -> Dates:
    return (days.astype("datetime64[M]") + 1).astype("datetime64[D]") - 1


class Calendar:
    """The days on which all of some markets are open."""

    def __init__(self, names: tuple[str, ...]) -> None:
        self._open = np.busdaycalendar(holidays=np.concatenate([_holidays(name) for name in names]))

    def is_open(self, days: Dates) -> NDArray[np.bool_]:
        return np.is_busday(days, busdaycal=self._open)

    def adjust(self, days: Dates, roll: str) -> Dates:
        if roll == "unadjusted":
            return days
        numpy_roll: Any = roll.replace("_", "")
        return np.busday_offset(days, 0, roll=numpy_roll, busdaycal=self._open)

    def advance(self, days: Dates, business_days: int, roll: str = "following") -> Dates:
        """Return the days so many business days later, or earlier if negative. `roll` matters only for zero."""
        if business_days == 0:
            return self.adjust(days, roll)
        origin = self.adjust(days, "preceding" if business_days > 0 else "following")
        return np.busday_offset(origin, business_days, busdaycal=self._open)


@cache
def calendar_of(names: tuple[str, ...]) -> Calendar:
    return Calendar(names)


def quantlib_calendar(name: str) -> Any:
    import QuantLib as ql  # slow to import, and a book without coupons never needs it

    kind, market = CALENDARS[name]
    maker: Any = getattr(ql, kind)
    return maker(getattr(maker, market)) if market else maker()


@cache
def _holidays(name: str) -> Dates:
    import QuantLib as ql

    first, last = ql.Date(1, 1, FIRST_DATE.year - 1), ql.Date(31, 12, LAST_DATE.year + 2)
    holidays = quantlib_calendar(name).holidayList(first, last)
    return np.array([day.serialNumber() - QUANTLIB_EPOCH for day in holidays], dtype=np.int64).astype("datetime64[D]")
