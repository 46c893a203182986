"""Calendar arithmetic that needs no holidays: tenors and months."""

import calendar
import re
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

Dates = NDArray[np.datetime64]
ONE_DAY = np.timedelta64(1, "D")  # NumPy is ceasing to add bare numbers to dates

# Holidays are tabulated for a little more than this range.
FIRST_DATE = date(1970, 1, 1)
LAST_DATE = date(2150, 12, 31)
QUANTLIB_EPOCH = 25569  # QuantLib's serial number of NumPy's day 0
_TENOR = re.compile(r"(?:(\d{1,3})Y)?(?:(\d{1,4})M)?(?:(\d{1,4})W)?(?:(\d{1,5})D)?")
_TENOR_WORD = re.compile(r"(?<=\d) ?(?:(Y)(?:EA)?RS?|(M)(?:O|TH|ONTH)S?|(W)(?:EE)?KS?|(D)AYS?)\b| ")


def add_months(day: date, months: int) -> date:
    """Return the same day of a later month, or that month's last day if it is shorter."""
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    return date(year, month + 1, min(day.day, calendar.monthrange(year, month + 1)[1]))


@dataclass(frozen=True)
class Tenor:
    """A length of time in months and days, never adjusted for holidays."""

    months: int = 0
    days: int = 0

    def after(self, day: date) -> date:
        return add_months(day, self.months) + timedelta(self.days)

    def __add__(self, other: "Tenor") -> "Tenor":
        return Tenor(self.months + other.months, self.days + other.days)

    def __bool__(self) -> bool:
        return bool(self.months or self.days)

    def __str__(self) -> str:
        return f"{self.months}M" * bool(self.months) + f"{self.days}D" * bool(self.days) or "zero"

    @property
    def years(self) -> float:
        """Its length, to compare it with another."""
        return self.months / 12 + self.days / 365


@lru_cache(maxsize=256)
def parse_tenor(text: str) -> Tenor:
    match = _TENOR.fullmatch(_TENOR_WORD.sub(r"\1\2\3\4", text.upper()))
    if not match or not text:
        raise ValueError(f'"{text}" is not a tenor such as 10D, 2W, 6M or 10Y')
    years, months, weeks, days = (int(count or 0) for count in match.groups())
    return Tenor(12 * years + months, 7 * weeks + days)
