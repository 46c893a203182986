"""A leg whose notional is set anew each period, to the other leg's at the day's exchange rate."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats
from xvalib.errors import RowCheck
from xvalib.market.calendars import as_dates, calendar_of
from xvalib.market.dates import Dates
from xvalib.market.schedules import coupon_periods
from xvalib.products.book import FlowKind
from xvalib.products.coupons import LegBatch, LegFlows
from xvalib.products.parts import ResettingLeg
from xvalib.products.trade import ReferenceData

RESET_COLUMN = "resetting_leg"


class ResetFlows(NamedTuple):
    """Where `resets` is given, the amounts are still to be multiplied by the exchange rate on those days."""

    flows: LegFlows
    resets: Dates | None


def resetting_flows(part: ResettingLeg, row: RowCheck, data: ReferenceData) -> Iterator[ResetFlows]:
    """Yield the leg's flows. Each period is a loan of its own notional, made at its start and repaid at its end."""
    leg, today = part.leg, np.datetime64(data.as_of, "D")
    periods = coupon_periods(leg.rule, as_dates([leg.start]), as_dates([leg.maturity]))
    first_start, periods = periods.start[0], periods.paid_after(today)
    resets = calendar_of(leg.rule.calendar).advance(periods.start, -part.fixing_lag, "preceding")
    notionals = np.sign(leg.notional) * np.abs(LegBatch([part.other], data.as_of, {}).notionals(periods))
    agreed = (periods.start == first_start) & part.first_is_agreed
    notionals[agreed] = leg.notional
    past = (resets <= today) & ~agreed
    notionals[past] *= _fixings(part, resets[past].tolist(), row, data)
    known = past | agreed

    index = leg.index.name if leg.index else ""
    coupons = replace(leg, notional=1.0, exchanges_notional=False)
    unit = LegBatch([coupons], data.as_of, data.history(index), par_coupons=data.sources.par_coupons)
    loans = [
        LegFlows(FlowKind.FIXED, periods.leg, np.full(len(days), sign), days, period_start=periods.start)
        for sign, days in ((-1.0, periods.start), (1.0, periods.end))
    ]
    for flows in (*unit.flows(), *loans):
        assert flows.period_start is not None
        period, live = periods.start.searchsorted(flows.period_start), flows.payment > today
        flows = flows._replace(amount=flows.amount * notionals[period])
        yield ResetFlows(flows.take(live & known[period]), None)
        yield ResetFlows(flows.take(live & ~known[period]), resets[period][live & ~known[period]])
    for days in unit.missing_fixings.values():
        data.report_missing_fixings(index, days, row, "index" + leg.suffix)


def _fixings(part: ResettingLeg, days: list[date], row: RowCheck, data: ReferenceData) -> Floats:
    """Return the exchange rate on each day. Today's is the spot, unless it is among the fixings."""
    own, other, base = part.leg.currency, part.other.currency, data.sources.base_currency
    spot = data.fx.values.get(other + base, np.nan) / data.fx.values.get(own + base, np.nan)
    rates = [data.fx_fixing(other + own, day) or (spot if day == data.as_of else None) for day in days]
    if missing := [day for day, rate in zip(days, rates, strict=True) if rate is None]:
        data.report_missing_fixings(other + own, missing, row, RESET_COLUMN)
    return np.array(rates, dtype=np.float64)
