"""The steps over which continuous time is integrated. They depend on nothing but `as_of`.

Any day of a step is valued in the market of its middle. The error of that is under a tenth of the square of the step
over the time from today, so the steps lengthen with that time, and are about a tenth of it.
"""

from datetime import date

import numpy as np

from xvalib.arrays import Ints
from xvalib.market.dates import add_months

_FIRST_DAYS = (0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 26)
_PARTS = {1: 8, 2: 4, 3: 4, 4: 2, 5: 2, 6: 2, 7: 2, 8: 2}  # of the month that starts after that many
_MONTHS = (*range(9, 36), *range(36, 72, 3))  # and then half years
_YEARS = 64  # at least, so that the book's end does not change the numbers of the draws
_FIXING = 0.46  # of a margin period. Its gain then has the mean size, and the mean variance, of a fixing on any day


def edges(as_of: date, reach: int) -> Ints:
    """Return the days that start and end the steps, from 0 to `reach` or beyond. Every step has two days or more."""

    def day(months: int) -> int:
        return (add_months(as_of, months) - as_of).days

    days = list(_FIRST_DAYS)
    for month, parts in _PARTS.items():
        first, length = day(month), day(month + 1) - day(month)
        days += [first + 2 * round(part * length / parts / 2) for part in range(parts)]
    months = *_MONTHS, *range(72, 12 * max(_YEARS, reach // 365 + 1) + 1, 6)
    return np.array([*days, *map(day, months)], dtype=np.int64)


def centres(days: Ints) -> Ints:
    """Return the middle of each period between these days, rounded down."""
    return (days[:-1] + days[1:]) // 2


def anchors(as_of: date, reach: int) -> Ints:
    """Return the `edges`, and between each two their middle. Half days round up and down in turn, and so cancel."""
    days = edges(as_of, reach)
    odd = np.diff(days) % 2
    return np.union1d(days, centres(days) + odd * (odd.cumsum() % 2))


def lags(mpor_days: int) -> tuple[int, int, int]:
    """Return the days before a close-out of: itself, any fixing within its margin period, and its margin call."""
    return 0, mpor_days - int(_FIXING * mpor_days + 0.5), mpor_days
