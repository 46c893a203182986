"""The steps over which continuous time is integrated. They depend on no trade, and not on the run file's grid.

Any day of a step is valued in the market of one date near its middle. For a lone trade, that misses by about 0.03 of
the square of the step over the time from today, either way. So the steps lengthen with that time.
"""

from datetime import date
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Ints
from xvalib.market.dates import add_months

ERROR = 2e-4  # of a figure of one trade on the fine lattice, typically
_YEARS = 64  # at least, so that the book's end does not change the numbers of the draws
_FIXING = 0.46  # of a margin period. Its gain then has the mean size, and the mean variance, of a fixing on any day


class _Lattice(NamedTuple):
    days: tuple[int, ...]  # within the first month
    parts: tuple[int, ...]  # of each month after that
    months: tuple[int, ...]  # the edges from then on. The last step repeats


_LATTICES = {  # whose steps are up to about a quarter, and an eighth, of the time from today
    "coarse": _Lattice(
        (0, 2, 4, 6, 8, 12, 16, 22), (3, 2), (3, 4, 5, 6, 7, 9, 10, *range(12, 30, 3), *range(30, 72, 6), 72, 84)
    ),
    "fine": _Lattice((*range(0, 24, 2), 26), (7, 4, 3, 2, 2, 2, 2), (*range(8, 30), *range(30, 72, 3), 72, 78)),
}  # fmt: skip


def anchors(name: str, as_of: date, reach: int) -> Ints:
    """Return in turn the days that start each step and those of its market, from 0 to `reach` or beyond."""
    lattice = _LATTICES[name]

    def day(months: int) -> int:
        """Return the day of an edge. In the first year it ignores the calendar, so that a roll moves no short step."""
        return (add_months(as_of, months) - as_of).days if months >= 12 else round(months * 365 / 12)

    days, (before, last) = list(lattice.days), lattice.months[-2:]
    for month, parts in enumerate(lattice.parts, 1):
        days += [day(month) + part * (day(month + 1) - day(month)) // parts for part in range(parts)]
    months = *lattice.months[:-1], *range(last, 12 * max(_YEARS, reach // 365 + 2) + 1, last - before)
    edges = np.array([*days, *map(day, months)], dtype=np.int64)
    return np.union1d(edges, _market_days(edges))


def _market_days(edges: Ints) -> Ints:
    """Return each step's middle, moved so that a deviation like the root of time has no bias over trades' maturities.

    A trade that ends within a step has its days early in it, on average, and lengthening steps leave that uncancelled.
    What rounding to a day leaves over is carried to the next step.
    """
    lengths, middles = np.diff(edges), (edges[:-1] + edges[1:]) / 2
    squares = np.pad(lengths**2, 1, mode="edge")
    ideal = middles - (squares[2:] - squares[:-2]) / (24 * lengths) + lengths**2 / (48 * middles)
    days, owed = np.zeros_like(lengths), 0.0
    for step, weight in enumerate(lengths / np.sqrt(middles)):
        wanted = ideal[step] + owed / weight
        days[step] = min(max(round(wanted), edges[step] + 1), edges[step + 1] - 1)
        owed = (wanted - days[step]) * weight
    return days


def centres(days: Ints) -> Ints:
    """Return the middle of each period between these days, rounded down."""
    return (days[:-1] + days[1:]) // 2


def lags(mpor_days: int) -> tuple[int, int, int]:
    """Return the days before a close-out of: itself, any fixing within its margin period, and its margin call."""
    return 0, mpor_days - int(_FIXING * mpor_days + 0.5), mpor_days
