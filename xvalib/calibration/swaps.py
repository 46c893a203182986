"""An index's standard swap, with the flows that the same trade would have in the book."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats
from xvalib.calibration.records import Swaps
from xvalib.market.calendars import as_dates, calendar_of
from xvalib.market.curves import Curve
from xvalib.market.indices import Index
from xvalib.products.coupons import LegBatch
from xvalib.products.floating import RateData
from xvalib.products.legs import LegTerms
from xvalib.products.parts import Leg


class SwapTerms(NamedTuple):
    start: date
    maturity: date  # not yet rolled
    fixing: float | None = None  # today's, if it is known and the swap is to use it


def rolled(index: Index, day: date) -> date:
    return calendar_of(index.calendar).adjust(as_dates([day]), index.roll)[0].item()


def spot_date(index: Index, dealt: date) -> date:
    """Return when a swap starts. Its first rate is never one that fixed before it was dealt."""
    calendar, lag = calendar_of(index.calendar), index.spot_lag
    return calendar.advance(calendar.adjust(as_dates([dealt]), "following"), lag)[0].item()


def standard_swaps(index: Index, as_of: date, terms: Sequence[SwapTerms]) -> Swaps:
    today, parts = np.datetime64(as_of, "D"), []
    for fixing in dict.fromkeys(each.fixing for each in terms):
        numbers = np.flatnonzero([each.fixing == fixing for each in terms])
        for floats in (True, False):
            legs = [_leg(index, terms[number], floats) for number in numbers.tolist()]
            for flows in LegBatch(
                legs, RateData(as_of, {} if fixing is None else {index.name: {as_of: fixing}})
            ).flows():
                dates = (flows.payment if each is None else each for each in (flows.start, flows.end, flows.payment))
                days = [(each - today).astype(np.int64) for each in dates]
                parts.append((numbers[flows.leg], flows.amount * floats, flows.amount * (not floats), *days))
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    return Swaps._make(column[order] for column in columns)


def _leg(index: Index, terms: SwapTerms, floats: bool) -> Leg:
    legs = LegTerms(index.currency, 1.0, terms.start, terms.maturity, index)
    return legs.floating(1.0) if floats else legs.fixed(1.0, 1.0)


def unit_values(swaps: Swaps, projection: Curve, discount: Curve) -> Floats:
    """Return today's value of each flow, for an amount of one."""
    return np.exp(projection.log_at(swaps.start) - projection.log_at(swaps.end) + discount.log_at(swaps.payment))


def rates_and_annuities(swaps: Swaps, units: Floats) -> tuple[Floats, Floats]:
    """Return each swap's par rate, and the value of a unit of its fixed rate."""
    annuities = np.bincount(swaps.swap, swaps.fixed * units).astype(float)
    return np.bincount(swaps.swap, swaps.floating * units) / annuities, annuities
