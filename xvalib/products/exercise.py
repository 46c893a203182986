"""American exercise into a swap: the days of a window, and the broken periods that exercise on each enters."""

from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np

from xvalib.arrays import Floats
from xvalib.market.dates import Dates
from xvalib.market.schedules import FRONT_STUB, Periods
from xvalib.products.coupons import LegBatch
from xvalib.products.floating import RateData
from xvalib.products.legs import leg_periods
from xvalib.products.parts import Leg, Steps


def window_days(first: date, last: date, steps: int) -> list[date]:
    """Return the first and the last day, and whole days that cut the time between into at most `steps` even steps."""
    offsets = np.unique(np.rint(np.linspace(0, (last - first).days, steps + 1)))
    return [first + timedelta(offset) for offset in offsets.tolist()]


class BrokenPeriods(LegBatch):
    """For each of some days, a leg of one front stub: from that day to the end of the period that runs over it."""

    def __init__(self, leg: Leg, running: Periods, days: Dates, data: RateData) -> None:
        if not leg.coupon.in_arrears:  # no rate fixes before the holder has decided
            leg = leg._replace(coupon=leg.coupon._replace(fixing_lag=0))
        super().__init__([leg] * len(days), data)
        self._running, self._days = running._replace(leg=np.arange(len(days))), days

    @staticmethod
    def of(leg: Leg, days: Dates, data: RateData) -> "BrokenPeriods | None":
        """Return those of the days that lie strictly within a period; None if none does."""
        periods = leg_periods(leg)
        running = periods.start.searchsorted(days) - 1
        within = (running >= 0) & (days < periods.end[running])
        return BrokenPeriods(leg, periods.take(running[within]), days[within], data) if within.any() else None

    def periods(self) -> Periods:
        stub = self._running.stub
        return self._running._replace(start=self._days, stub=np.where(stub, stub, FRONT_STUB))

    def _stepped(self, values: Floats, steps: Sequence[Steps], periods: Periods) -> Floats:
        """Return the notional or the rate of the whole period, which a step within it does not change."""
        return super()._stepped(values, steps, self._running.take(periods.leg))
