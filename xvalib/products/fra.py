"""A forward rate agreement: one term rate against a fixed rate, discounted at that rate and paid at the start."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

from xvalib.errors import RowCheck
from xvalib.market.calendars import as_dates
from xvalib.products.leg_positions import rate_position
from xvalib.products.legs import LegTrade
from xvalib.products.parts import (
    Part,
    Payment,
    RatePayment,
)
from xvalib.products.positions import Position
from xvalib.products.trade import ReferenceData

_LARGEST_MISMATCH = 7  # days between its period and the index's


class FraPeriod(NamedTuple):
    fixing: date
    deposit_start: date  # of the index's own period
    deposit_end: date
    payment: date  # the start of the FRA's period
    maturity: date
    accrual: float  # years
    deposit_years: float


@dataclass(frozen=True)
class Fra(LegTrade):
    """Its one leg is the floating period, which the bank receives if it is the payer of `fixed_rate`."""

    type = "fra"

    fixed_rate: float

    def resolve(self, data: ReferenceData, row: RowCheck) -> Sequence[Part]:
        (leg,), rate = self.legs, self.fixed_rate
        index, currency, notional = leg.index, leg.currency, leg.notional
        assert index is not None
        if row.ok and index.is_overnight:
            row.fail("index", f"an fra needs a term rate, and {index.name} is overnight. Enter a swap of one period")
        if not row.ok:
            return []
        fixing, start, end, payment, maturity, accrual, own = self.period(data)
        usual_end = index.deposit_periods(as_dates([fixing]))[1][0].item()
        if abs((maturity - usual_end).days) > _LARGEST_MISMATCH:
            row.fail(
                "maturity", f"{index.name} runs from {start} to {usual_end}, and is not interpolated to {maturity}"
            )
        if payment <= data.as_of:
            return []
        data.require_currency(currency, row, "currency")
        data.curves.find(index.name, row, "index")
        if (fixed := self.fixed(fixing, own, data)) is not None:
            return [Payment(currency, notional * accrual * (fixed - rate) / (1.0 + accrual * fixed), payment)]
        if fixing < data.as_of:
            data.report_missing_fixings(index.name, [fixing], row, "index")
        # It pays `scaled * (1 - (1 + own * rate) * discount)`, where `discount` is that of the index's own period.
        scaled = notional * accrual / own
        discounted = RatePayment(currency, index.name, -scaled * (1.0 + own * rate), fixing, end, start, payment)
        return [Payment(currency, scaled, payment), discounted]

    def positions(self, data: ReferenceData, row: RowCheck) -> Sequence[Position]:
        return [rate_position(self.legs[0], self.legs[0].start)]

    def period(self, data: ReferenceData) -> FraPeriod:
        """Return its rolled dates, and those of the index's deposit."""
        (leg,) = self.legs
        index = leg.index
        assert index is not None
        period = leg.rule.adjust(as_dates([leg.start, leg.maturity]))
        fixings = index.fixing_dates(period[:1])
        deposit = index.deposit_periods(fixings, period[1:] if data.sources.par_coupons else None)
        fixing, start, end, payment, maturity = (days[0].item() for days in (fixings, *deposit, period, period[1:]))
        accrual, own = (float(index.year_fractions(*each)[0]) for each in ((period[:1], period[1:]), deposit))
        return FraPeriod(fixing, start, end, payment, maturity, accrual, own)

    def fixed(self, day: date, years: float, data: ReferenceData) -> float | None:
        """Return the simple rate that fixed on a day, for a deposit of that length; None if it is not given."""
        index = self.legs[0].index
        assert index is not None
        published = data.history(index.name).get(day)
        return None if published is None else index.simple_rates(np.array(published), years).item()
