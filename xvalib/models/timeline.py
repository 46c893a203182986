"""The simulated dates. An *index* is a position among them."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from xvalib.arrays import Ints
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.market.dates import add_months


@dataclass(frozen=True)
class Timeline:
    """The grid, each grid date's window end, a margin period of risk from each of those, and some fixings."""

    as_of: date
    days: Ints
    grid: Ints  # indices
    window_ends: Ints  # for each grid date, the index one calendar year on, or the last if that is sooner
    anchors: Ints  # days that number the draws. Those up to the last date are all simulated

    @classmethod
    def build(cls, as_of: date, grid: Ints, mpors: dict[int, bool], fixings: Ints, anchors: Ints) -> "Timeline":
        """Return the timeline of a grid. `mpors` says which margin periods have initial margin, which looks ahead.

        `fixings[2, n]` holds days to add, each if another date lies after it and before the second day.
        """
        year_on = [(add_months(as_of + timedelta(int(day)), 12) - as_of).days for day in grid]
        ends = np.minimum(year_on, grid[-1])
        closeouts = np.union1d(grid, ends)
        shifts = {0, *(-days for days in mpors), *(days for days, ahead in mpors.items() if ahead)}
        days = np.unique([np.clip(closeouts + shift, 0, grid[-1]) for shift in shifts])
        days = np.union1d(days, fixings[0, days.searchsorted(fixings[0], side="right") < days.searchsorted(fixings[1])])
        return cls(as_of, days, np.searchsorted(days, grid), np.searchsorted(days, ends), anchors)

    @property
    def last(self) -> int:
        return len(self.days) - 1

    @property
    def closeouts(self) -> list[int]:
        """The close-out dates: the grid, and the window ends that lie off it."""
        return np.union1d(self.grid, self.window_ends).tolist()

    def date(self, index: int) -> date:
        return self.as_of + timedelta(int(self.days[index]))

    def years(self, start: int, end: int) -> float:
        return float(self.days[end] - self.days[start]) / DAYS_PER_YEAR

    def lagged(self, index: int, mpor_days: int) -> int:
        """Return the date `mpor_days` days before a close-out date, or today if that is later."""
        return int(self.days.searchsorted(self.days[index] - mpor_days))

    def closeouts_and_calls(self, mpor_days: int) -> list[int]:
        return sorted({index for closeout in self.closeouts for index in (closeout, self.lagged(closeout, mpor_days))})

    def ahead(self, index: int, mpor_days: int) -> int:
        """Return the end of the margin period from a close-out date or its call, or the last date if that is sooner."""
        return min(int(self.days.searchsorted(self.days[index] + mpor_days)), self.last)

    def valuation_dates(self, mpor_days: int, with_im: bool) -> list[int]:
        dates = self.closeouts_and_calls(mpor_days)
        return sorted({*dates, *(self.ahead(index, mpor_days) for index in dates if with_im)})

    def calls(self, mpor_days: int) -> Ints:
        """Return the dates of a netting set's margin calls."""
        return np.union1d(self.grid, self.days.searchsorted(self.days[self.grid] - mpor_days))

    def on_grid(self, index: int) -> bool:
        return bool(self.grid[self.grid.searchsorted(index)] == index)

    def previous_on_grid(self, index: int) -> int:
        """Return the index of the previous grid date, or 0 for today."""
        return int(self.grid[max(int(self.grid.searchsorted(index)) - 1, 0)])

    def next_on_grid(self, index: int) -> int:
        return int(self.grid[self.grid.searchsorted(index, side="right")])

    def next_or_last(self, index: int) -> int:
        return index if index == self.last else self.next_on_grid(index)

    def window(self, index: int) -> list[int]:
        """Return the close-out dates of the capital window that opens on a grid date."""
        end = int(self.window_ends[self.grid.searchsorted(index)])
        return [*self.grid[(self.grid > index) & (self.grid < end)].tolist(), end]
