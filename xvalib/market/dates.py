"""Calendar arithmetic that needs no holidays."""

import calendar
from dataclasses import dataclass
from datetime import date, timedelta

# Holidays are tabulated for a little more than this range.
FIRST_DATE = date(1970, 1, 1)
LAST_DATE = date(2150, 12, 31)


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
