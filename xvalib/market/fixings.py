"""What past fixings have already earned."""

from collections.abc import Mapping
from datetime import date

import numpy as np

from xvalib.market.calendars import Dates, as_dates, calendar_of
from xvalib.market.day_counts import year_fractions
from xvalib.market.indices import Index

History = Mapping[date, float]  # the fixings of one index, none of them after `as_of`


class OvernightHistory:
    """The published rates of an overnight index. Each one runs until the next business day."""

    def __init__(self, index: Index, history: History, as_of: date, earliest: np.datetime64) -> None:
        calendar = calendar_of((index.calendar,))
        today = as_dates([as_of])
        self._day_count = index.day_count
        # Today's rate is projected unless it is given.
        self.known_until: np.datetime64 = calendar.advance(today, 1 if as_of in history else 0)[0]
        first = calendar.adjust(np.minimum(today, earliest), "preceding")[0]
        days = np.arange(first, self.known_until + 1)
        self._days = days[calendar.is_open(days)]
        self._rates = np.array([history.get(day, np.nan) for day in self._days.tolist()])

    def growth(self, start: np.datetime64, end: np.datetime64) -> tuple[float, Dates]:
        """One unit compounded from `start` to `end`, at most `known_until`, and the dates whose rates are missing."""
        first, last = int(np.searchsorted(self._days, start, "right")) - 1, int(np.searchsorted(self._days, end))
        edges = np.minimum(np.maximum(self._days[first : last + 1], start), end)
        rates = self._rates[first:last]
        growth = np.prod(1.0 + rates * year_fractions(self._day_count, edges[:-1], edges[1:]))
        return float(growth), self._days[first:last][np.isnan(rates)]
