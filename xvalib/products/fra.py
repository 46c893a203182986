"""A forward rate agreement: one term rate against a fixed rate, discounted at that rate and paid at the start."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xvalib.errors import RowCheck
from xvalib.market.calendars import as_dates
from xvalib.products.legs import LegTrade
from xvalib.products.parts import (
    Part,
    Payment,
    RatePayment,
)
from xvalib.products.trade import ReferenceData

_LARGEST_MISMATCH = 7  # days between its period and the index's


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
        period = leg.rule.adjust(as_dates([leg.start, leg.maturity]))
        fixings = index.fixing_dates(period[:1])
        start, end = (days[0].item() for days in index.deposit_periods(fixings))
        if abs((period[1].item() - end).days) > _LARGEST_MISMATCH:
            row.fail("maturity", f"{index.name} runs from {start} to {end}, and is not interpolated to {period[1]}")
        deposit = index.deposit_periods(fixings, period[1:] if data.sources.par_coupons else None)
        fixing, start, end, payment = (days[0].item() for days in (fixings, *deposit, period))
        if payment <= data.as_of:
            return []
        data.require_currency(currency, row, "currency")
        data.curves.find(index.name, row, "index")
        accrual = float(index.year_fractions(period[:1], period[1:])[0])
        own = float(index.year_fractions(*deposit)[0])
        if (fixed := data.history(index.name).get(fixing)) is not None:
            fixed = index.simple_rates(np.array(fixed), own).item()
            return [Payment(currency, notional * accrual * (fixed - rate) / (1.0 + accrual * fixed), payment)]
        if fixing < data.as_of:
            data.report_missing_fixings(index.name, [fixing], row, "index")
        # It pays `scaled * (1 - (1 + own * rate) * discount)`, where `discount` is that of the index's own period.
        scaled = notional * accrual / own
        discounted = RatePayment(currency, index.name, -scaled * (1.0 + own * rate), fixing, end, start, payment)
        return [Payment(currency, scaled, payment), discounted]
