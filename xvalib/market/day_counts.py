"""Year fractions, on arrays of dates."""

import numpy as np

from xvalib.arrays import Floats
from xvalib.market.calendars import QUANTLIB_EPOCH, Dates

_ACTUAL = {"ACT/360": 360.0, "ACT/365F": 365.0}
_FROM_QUANTLIB = {
    "30/360": ("Thirty360", "BondBasis"),
    "30E/360": ("Thirty360", "European"),
    "ACT/ACT": ("ActualActual", "ISDA"),
}
DAY_COUNTS = (*_ACTUAL, *_FROM_QUANTLIB)


def year_fractions(day_count: str, starts: Dates, ends: Dates) -> Floats:
    if day_count in _ACTUAL:
        return (ends - starts).astype(np.int64) / _ACTUAL[day_count]
    import QuantLib as ql  # slow to import

    kind, convention = _FROM_QUANTLIB[day_count]
    maker = getattr(ql, kind)
    counter = maker(getattr(maker, convention))
    # Many trades share a period, so each distinct one is asked for once.
    first, last = (days.astype(np.int64) + QUANTLIB_EPOCH for days in (starts, ends))
    periods, where = np.unique(first << 32 | last, return_inverse=True)
    fractions = [counter.yearFraction(ql.Date(both >> 32), ql.Date(both & 0xFFFFFFFF)) for both in periods.tolist()]
    return np.array(fractions, dtype=np.float64)[where]
