"""Business days, on arrays of dates.

QuantLib supplies the holidays and nothing else, so its process-wide evaluation date and fixings never matter.
"""

from collections.abc import Sequence
from datetime import date
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from xvalib.market.dates import FIRST_DATE, LAST_DATE, QUANTLIB_EPOCH, Dates, Tenor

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
_EPOCH = date(1970, 1, 1).toordinal()


def as_dates(days: Sequence[date]) -> Dates:
    return (np.array([day.toordinal() for day in days], dtype=np.int64) - _EPOCH).astype("datetime64[D]")


def shift_months(days: Dates, months: ArrayLike) -> Dates:
    """Return the same days so many months later, or the ends of shorter months: `add_months` for arrays."""
    month = days.astype("datetime64[M]")
    target = month + np.asarray(months, dtype=np.int64)
    return np.minimum(target.astype("datetime64[D]") + (days - month.astype("datetime64[D]")), month_end(target))


def shifted(days: Dates, tenor: Tenor, times: ArrayLike = 1) -> Dates:
    """Return the days so many tenors later, not rolled."""
    counts = np.asarray(times, dtype=np.int64)
    return shift_months(days, tenor.months * counts) + tenor.days * counts


def month_end(days: Dates) -> Dates:
    return (days.astype("datetime64[M]") + 1).astype("datetime64[D]") - 1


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
    import QuantLib as ql

    first, last = ql.Date(1, 1, FIRST_DATE.year - 1), ql.Date(31, 12, LAST_DATE.year + 2)
    holidays = quantlib_calendar(name).holidayList(first, last, with_weekends)
    return np.array([day.serialNumber() - QUANTLIB_EPOCH for day in holidays], dtype=np.int64).astype("datetime64[D]")
