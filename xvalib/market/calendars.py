"""Business days, on arrays of dates.

QuantLib supplies the holidays and nothing else, so its process-wide evaluation date and fixings never matter.
"""

import sys
from collections.abc import Callable, Sequence
from datetime import date
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from xvalib.installation import installed_version, keep, kept, writable_cache
from xvalib.market.dates import FIRST_DATE, LAST_DATE, ONE_DAY, QUANTLIB_EPOCH, Dates, Tenor

_MARKETS = """
    TARGET=TARGET WEEKENDS=WeekendsOnly US=UnitedStates.SOFR US-FED=UnitedStates.FederalReserve
    US-SETTLEMENT=UnitedStates.Settlement US-GOV=UnitedStates.GovernmentBond US-NYSE=UnitedStates.NYSE
    US-NERC=UnitedStates.NERC US-LIBOR=UnitedStates.LiborImpact UK=UnitedKingdom UK-EXCHANGE=UnitedKingdom.Exchange
    UK-METALS=UnitedKingdom.Metals AR=Argentina AT=Austria AT-EXCHANGE=Austria.Exchange AU=Australia
    AU-ASX=Australia.ASX BR=Brazil BR-EXCHANGE=Brazil.Exchange BW=Botswana CA=Canada CA-TSX=Canada.TSX CH=Switzerland
    CL=Chile CN=China CN-IB=China.IB CZ=CzechRepublic DE=Germany DE-SETTLEMENT=Germany.Settlement
    DE-EUREX=Germany.Eurex DE-XETRA=Germany.Xetra DK=Denmark FI=Finland FR=France FR-EXCHANGE=France.Exchange
    HK=HongKong HR=Croatia HU=Hungary ID=Indonesia IL=Israel IL-SHIR=Israel.SHIR IL-TELBOR=Israel.Telbor IN=India
    IS=Iceland IT=Italy IT-EXCHANGE=Italy.Exchange JP=Japan KR=SouthKorea KR-SETTLEMENT=SouthKorea.Settlement
    ME=Montenegro MK=NorthMacedonia MT=Malta MX=Mexico MY=Malaysia NO=Norway NZ=NewZealand
    NZ-AUCKLAND=NewZealand.Auckland PH=Philippines PL=Poland PL-WSE=Poland.WSE RO=Romania RO-PUBLIC=Romania.Public
    RS=Serbia RU=Russia SA=SaudiArabia SE=Sweden SG=Singapore SI=Slovenia SK=Slovakia TH=Thailand TR=Turkey TW=Taiwan
    UA=Ukraine UZ=Uzbekistan ZA=SouthAfrica NONE=NullCalendar
"""
CALENDARS = dict(each.split("=") for each in _MARKETS.split())  # our name -> QuantLib's class, and any market
_OPEN_AT_WEEKENDS = frozenset({"CN-IB", "IL", "MT", "SA", "NONE"})  # on some, at least
ROLLS = ("modified_following", "following", "preceding", "unadjusted")
_FEW = 256  # dates, for which a table cannot pay
_ONE_MONTH = np.timedelta64(1, "M")
_EPOCH = date(1970, 1, 1).toordinal()


def as_dates(days: Sequence[date]) -> Dates:
    return (np.fromiter(map(date.toordinal, days), np.int64) - _EPOCH).astype("datetime64[D]")


def tabulated(function: Callable[[Any], Any], values: NDArray[Any]) -> NDArray[Any]:
    """Return `function(values)`, for an elementwise function of days or months.

    A book has far more coupons than there are days, so each day from the first to the last is worked out just once.
    """
    if np.size(values) < _FEW:
        return function(values)
    numbers = values.view(np.int64)
    first, last = int(numbers.min()), int(numbers.max())
    if last - first >= values.size // 2:  # as with NaT
        return function(values)
    return function(np.arange(first, last + 1).view(values.dtype))[numbers - first]


def month_of(days: Dates) -> Dates:
    return tabulated(lambda each: each.astype("datetime64[M]"), days)


def first_day(months: Dates) -> Dates:
    return tabulated(lambda each: each.astype("datetime64[D]"), months)


def shift_months(days: Dates, months: ArrayLike) -> Dates:
    """Return the same days so many months later, or the ends of shorter months: `add_months` for arrays."""
    month = month_of(days)
    target = month + _ONE_MONTH * np.asarray(months, dtype=np.int64)
    return np.minimum(first_day(target) + (days - first_day(month)), first_day(target + _ONE_MONTH) - ONE_DAY)


def shifted(days: Dates, tenor: Tenor, times: ArrayLike = 1) -> Dates:
    """Return the days so many tenors later, not rolled."""
    counts = np.asarray(times, dtype=np.int64)
    return shift_months(days, tenor.months * counts) + ONE_DAY * (tenor.days * counts)


def month_end(days: Dates) -> Dates:
    return first_day(month_of(days) + _ONE_MONTH) - ONE_DAY


class Calendar:
    """The days on which all of some markets are open."""

    def __init__(self, names: tuple[str, ...]) -> None:
        whole_week = _OPEN_AT_WEEKENDS.issuperset(names)
        closed = np.concatenate([_holidays(name, name in _OPEN_AT_WEEKENDS) for name in names])
        self._open = np.busdaycalendar(weekmask="1111111" if whole_week else "1111100", holidays=closed)

    def count(self, starts: Dates, ends: Dates) -> NDArray[np.int64]:
        """Return the business days from each start to the day before its end."""
        return np.busday_count(starts, ends, busdaycal=self._open)

    def is_open(self, days: Dates) -> NDArray[np.bool_]:
        return np.is_busday(days, busdaycal=self._open)

    def adjust(self, days: Dates, roll: str) -> Dates:
        if roll == "unadjusted":
            return days
        numpy_roll: Any = roll.replace("_", "")
        return tabulated(lambda each: np.busday_offset(each, 0, roll=numpy_roll, busdaycal=self._open), days)

    def advance(self, days: Dates, business_days: int, roll: str = "following") -> Dates:
        """Return the days so many business days later, or earlier if negative. `roll` matters only for zero."""
        if business_days == 0:
            return self.adjust(days, roll)
        back: Any = "preceding" if business_days > 0 else "following"
        return tabulated(lambda each: np.busday_offset(each, business_days, roll=back, busdaycal=self._open), days)


@cache
def calendar_of(names: tuple[str, ...]) -> Calendar:
    return Calendar(names)


def quantlib_calendar(*names: str) -> Any:
    """Return QuantLib's calendar of the days on which all these markets are open."""
    import QuantLib as ql  # slow to import, and a book without coupons never needs it

    if len(names) > 1:
        return ql.JointCalendar([quantlib_calendar(name) for name in names])
    kind, _, market = CALENDARS[names[0]].partition(".")
    maker: Any = getattr(ql, kind)
    return maker(getattr(maker, market)) if market else maker()


@cache
def _holidays(name: str, with_weekends: bool) -> Dates:
    """Return QuantLib's holidays. They are kept on disk for each of its versions, as it is slow to import."""
    years, version, folder = (FIRST_DATE.year - 1, LAST_DATE.year + 2), installed_version("QuantLib"), None
    if version:
        folder = writable_cache("holidays", f"{version}-{years[0]}-{years[1]}")
    file = folder and folder / f"{CALENDARS[name]}{'-with-weekends' * with_weekends}.days"
    content = kept(file) if file else None
    if content is not None and "QuantLib" not in sys.modules:  # or else its user may have changed the calendar
        return np.frombuffer(content, "<i8").astype("datetime64[D]")
    import QuantLib as ql

    calendar = quantlib_calendar(name)
    holidays = calendar.holidayList(ql.Date(1, 1, years[0]), ql.Date(31, 12, years[1]), with_weekends)
    days = np.array([day.serialNumber() - QUANTLIB_EPOCH for day in holidays], dtype="<i8")
    if file and content is None and not (calendar.addedHolidays() or calendar.removedHolidays()):
        keep(file, days.tobytes())
    return days.astype("datetime64[D]")
