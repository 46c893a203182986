"""Quoted cross-currency basis swaps, with the flows that the same trades would have in the book."""

from collections.abc import Callable, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from xvalib.market.calendars import as_dates, calendar_of
from xvalib.market.curves import DAYS_PER_YEAR, Curve
from xvalib.market.dates import Tenor
from xvalib.market.day_counts import BUSINESS_252
from xvalib.market.indices import History, Index
from xvalib.market.schedules import ScheduleRule
from xvalib.products.coupons import LegBatch
from xvalib.products.floating import RateData
from xvalib.products.parts import Leg

_SPOT_LAG = 2
_WIDEST_FORWARD = 1.0  # a year, either way


class BasisSwaps(NamedTuple):
    """Floating against floating, on constant notionals that are exchanged at the forward rate of their start."""

    indices: tuple[Index, Index]  # the first pays the spread
    own: int  # which of the two legs the curve discounts
    start: date
    maturities: list[date]  # increasing
    spreads: list[float]


class UnreachableBasis(ValueError):
    def __init__(self, position: int) -> None:
        super().__init__(position)
        self.position = position


def basis_start(first: Index, second: Index, as_of: date) -> date:
    """Return the spot date on both calendars, by the longer spot lag. Neither first rate fixes before `as_of`."""
    indices, today = (first, second), as_dates([as_of])
    calendar = calendar_of(_calendars(indices))
    start = calendar.advance(today, max(_SPOT_LAG if each.own_spot_lag is None else each.spot_lag for each in indices))
    while any(each.fixing_dates(start)[0] < today[0] for each in indices):
        start = calendar.advance(start, 1)
    return start[0].item()


def fit_discount_curve(
    swaps: BasisSwaps, as_of: date, projections: Sequence[Curve], other: Curve, histories: Sequence[History]
) -> Curve:
    """Return the discount curve, with a pillar on each swap's last payment. `other` discounts the other leg."""
    from scipy.optimize import brentq  # slow to import

    days, logs = [0], [0.0]

    def gap(log: float, value: Callable[[Curve], float], target: float) -> float:
        return value(Curve(np.array(days[1:], dtype=np.int64), np.array([*logs[1:], log]))) - target

    for position in range(len(swaps.maturities)):
        legs = [_leg(swaps, position, side, as_of, projections[side], histories[side]) for side in (0, 1)]
        (value, last), (other_value, _) = legs[swaps.own], legs[1 - swaps.own]
        reach = _WIDEST_FORWARD * (last - days[-1]) / DAYS_PER_YEAR
        days.append(last)
        try:
            logs.append(brentq(gap, logs[-1] - reach, logs[-1] + reach, (value, other_value(other)), xtol=1e-15))
        except ValueError:
            raise UnreachableBasis(position) from None
    return Curve(np.array(days[1:], dtype=np.int64), np.array(logs[1:]))


def _calendars(indices: Sequence[Index]) -> tuple[str, ...]:
    return tuple(sorted({name for index in indices for name in index.calendar}))


def _leg(
    swaps: BasisSwaps, position: int, side: int, as_of: date, projection: Curve, history: History
) -> tuple[Callable[[Curve], float], int]:
    """Return a unit leg's value at its start, as a function of the discount curve; and its last day."""
    index, today = swaps.indices[side], np.datetime64(as_of, "D")
    frequency = (index.tenor or Tenor(3)) if index.own_float_frequency is None else index.own_float_frequency
    # A leg counts business days on its calendar, so the other market's holidays would take interest from it.
    calendar = index.calendar if index.day_count == BUSINESS_252 else _calendars(swaps.indices)
    rule = ScheduleRule(frequency, calendar, index.roll, index.payment_lag)
    spread, maturity = 0.0 if side else swaps.spreads[position], swaps.maturities[position]
    leg = Leg(index.currency, 1.0, swaps.start, maturity, rule, index.day_count, spread, index, "both")
    amounts, payments = np.zeros(0), np.zeros(0, dtype=np.int64)
    for flows in LegBatch([leg], RateData(as_of, {index.name: history})).flows():
        start, end, payment = (
            ((flows.payment if days is None else days) - today).astype(np.int64)
            for days in (flows.start, flows.end, flows.payment)
        )
        amounts = np.append(amounts, flows.amount * projection.at(start) / projection.at(end))
        payments = np.append(payments, payment)
    first = (swaps.start - as_of).days
    return lambda discount: float(amounts @ discount.at(payments) / discount.at(first)), int(payments.max())
