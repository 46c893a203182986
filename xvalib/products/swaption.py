"""European and Bermudan swaptions."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from xvalib.errors import RowCheck
from xvalib.market.calendars import as_dates
from xvalib.products.legs import LegTrade, live_legs, period_starts
from xvalib.products.parts import (
    Part,
    SwapEntry,
)
from xvalib.products.trade import ReferenceData, dates_ahead

_NEAR_MISS = np.timedelta64(7, "D")  # an exercise date so soon after a period's start was probably meant to enter it


@dataclass(frozen=True)
class Swaption(LegTrade):
    """Exercise enters the periods that start on or after that day. `legs` are as the option's holder sees them."""

    type = "swaption"

    quantity: float  # 1 if bought, -1 if sold
    exercise_dates: tuple[date, ...]  # in order, past ones too
    physical: bool = True

    def resolve(self, data: ReferenceData, row: RowCheck) -> Sequence[Part]:
        if not row.ok or not (dates := self._useful_dates(row)):
            return []
        if not (ahead := dates_ahead(dates, data, row)):
            if self.physical and self.dates()[1] > data.as_of:
                text = "swaptions with no exercise date left are taken as lapsed. If one was exercised, enter its swap"
                row.note(text, dates[-1])
            return []
        self._note_broken_periods(ahead, row)
        entry = SwapEntry(self.legs, self.quantity, tuple(ahead), self.physical)
        return [entry] if live_legs(self.legs, data, row) else []

    def _useful_dates(self, row: RowCheck) -> list[date]:
        """Return the exercise dates that enter some period."""
        last_start = max((day for leg in self.legs for day in period_starts(leg).tolist()), default=date.min)
        dates = self.exercise_dates
        if not (useful := [day for day in dates if day <= last_start]):
            cause = f"no period of the swap starts on or after {dates[0]}, so exercise enters nothing"
            row.fail("exercise_dates", cause)
        elif len(useful) < len(dates):
            row.note("exercise dates after the start of the swap's last period enter nothing", dates[len(useful)])
        return useful

    def _note_broken_periods(self, dates: list[date], row: RowCheck) -> None:
        days, entered = as_dates(dates), []
        for starts in map(period_starts, self.legs):
            first = starts.searchsorted(days)
            entered.append(np.append(starts, as_dates([date.max]))[first])
            if len(late := np.flatnonzero((first > 0) & (days - starts[first - 1] <= _NEAR_MISS))):
                row.note("an exercise date just after the start of a period does not enter that period", dates[late[0]])
        if len(uneven := np.flatnonzero(entered[0] != entered[1])):
            row.note("exercise enters whole periods, so the two legs begin on different dates", dates[uneven[0]])
