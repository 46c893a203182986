"""A leg whose notional is set anew each period by a price: an exchange rate, or an equity's."""

from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats
from xvalib.errors import RowCheck
from xvalib.market.calendars import calendar_of
from xvalib.market.dates import Dates
from xvalib.products.book import FlowKind
from xvalib.products.coupons import LegBatch, LegFlows
from xvalib.products.legs import leg_periods
from xvalib.products.parts import PricedLeg, ResettingLeg
from xvalib.products.trade import ReferenceData

RESET_COLUMN = "resetting_leg"


class ResetFlows(NamedTuple):
    """Where `resets` is given, the amounts are still to be multiplied by the price on those days."""

    flows: LegFlows
    resets: Dates | None


def priced_leg(part: ResettingLeg, row: RowCheck, data: ReferenceData) -> PricedLeg:
    """Return the leg with the other's notionals as its quantities, and the exchange rates that have fixed."""
    leg, today, periods = part.leg, data.rates.today, leg_periods(part.leg)
    first_start, periods = periods.start[0], periods.paid_after(today)
    resets = calendar_of(leg.rule.calendar).advance(periods.start, -part.fixing_lag, "preceding")
    other = part.other._replace(rule=leg.rule)  # so that its steps roll with these periods
    notionals = np.sign(leg.notional) * np.abs(LegBatch([other], data.rates).notionals(periods))
    agreed = (periods.start == first_start) & part.first_is_agreed
    notionals[agreed] = leg.notional
    past = (resets <= today) & ~agreed
    notionals[past] *= _fixings(part, resets[past].tolist(), row, data)
    return PricedLeg(leg, part.other.currency, notionals, resets, past | agreed)


def priced_flows(part: PricedLeg, row: RowCheck, data: ReferenceData) -> Iterator[ResetFlows]:
    """Yield the leg's flows. If it exchanges notionals, each period is a loan from its start to its end."""
    leg, known, today = part.leg, part.known, data.rates.today
    periods, unit = (
        leg_periods(leg).paid_after(today),
        LegBatch([leg._replace(notional=1.0, exchange="none")], data.rates),
    )
    loans = [
        LegFlows(
            FlowKind.FIXED, periods.leg, np.full(len(days), sign), days, period_start=periods.start, is_exchange=True
        )
        for sign, days in ((-1.0, periods.start), (1.0, periods.end))
        if leg.exchange == "both"
    ]
    for flows in (*unit.flows(), *loans):
        assert flows.period_start is not None
        period, live = periods.start.searchsorted(flows.period_start), flows.payment > today
        flows = flows._replace(amount=flows.amount * part.quantities[period])
        yield ResetFlows(flows.take(live & known[period]), None)
        yield ResetFlows(flows.take(live & ~known[period]), part.resets[period][live & ~known[period]])
    for (_, index), days in unit.missing_fixings.items():
        data.report_missing_fixings(index, days, row, "index" + leg.suffix)


def _fixings(part: ResettingLeg, days: list[date], row: RowCheck, data: ReferenceData) -> Floats:
    """Return the exchange rate on each day. Today's is the spot, unless it is among the fixings."""
    own, other, base = part.leg.currency, part.other.currency, data.sources.base_currency
    spot = data.fx.values.get(other + base, np.nan) / data.fx.values.get(own + base, np.nan)
    rates = [data.fx_fixing(other + own, day) or (spot if day == data.as_of else None) for day in days]
    if missing := [day for day, rate in zip(days, rates, strict=True) if rate is None]:
        data.report_missing_fixings(other + own, missing, row, RESET_COLUMN)
    return np.array(rates, dtype=np.float64)
