"""A credit default swap on one name."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xvalib.errors import RowCheck
from xvalib.market.calendars import as_dates
from xvalib.market.dates import ONE_DAY
from xvalib.market.schedules import Periods, accruals, coupon_periods
from xvalib.products.book import CdsContract
from xvalib.products.legs import LegTrade
from xvalib.products.parts import (
    Leg,
    Part,
)
from xvalib.products.positions import Position, Size
from xvalib.products.trade import ReferenceData


@dataclass(frozen=True)
class CreditDefaultSwap(LegTrade):
    """Its one leg is the premiums, whose notional is positive when the bank buys protection."""

    type, asset_class = "cds", "credit"

    reference_name: str
    includes_last_day: bool = False  # the last premium accrues one more day

    def resolve(self, data: ReferenceData, row: RowCheck) -> Sequence[Part]:
        (leg,), name = self.legs, self.reference_name
        if name == data.sources.bank_name:
            row.fail("underlying", f'"{name}" is the bank itself (bank.name in {data.sources.run_name})')
        if row.ok and max(leg.maturity, leg.rule.payments(as_dates([leg.maturity]))[0].item()) <= data.as_of:
            return []
        data.credit.find(name, row, "underlying")
        if leg.currency:
            data.require_currency(leg.currency, row, "currency")
        return [_contract(name, leg, self.includes_last_day, data)] if row.ok else []

    def positions(self, data: ReferenceData, row: RowCheck) -> Sequence[Position]:
        (leg,), live = self.legs, self.resolve(data, row)
        sign, sizes = 1.0 if leg.notional > 0 else -1.0, (Size(abs(leg.notional), leg.currency),)
        return [Position("credit", sign, sizes, leg.maturity, "", self.reference_name, self.dates())] if live else []


def _contract(name: str, leg: Leg, last_day: bool, data: ReferenceData) -> CdsContract:
    """Return what is left of a CDS. Its payments and inner dates roll, but not its start or maturity."""
    today = np.datetime64(data.as_of, "D")
    first, last = as_dates([leg.start]), as_dates([leg.maturity])
    unrolled = coupon_periods(leg.rule._replace(roll="unadjusted"), first, last)
    between = leg.rule.adjust(unrolled.start[1:])
    inner = (between > first) & (between < last)
    edges, stubs = np.concatenate([first, between[inner], last]), unrolled.stub[np.append(True, inner)]
    starts, ends, payments = edges[:-1], edges[1:], leg.rule.payments(edges[1:])
    accrued = Periods(0 * stubs, starts, ends + ONE_DAY * (last_day & (ends == last)), payments, stubs)
    premiums = leg.rate * accruals(leg.day_count, leg.rule, accrued)
    # The last premium may have rolled back to today or before, while its protection has a day or two to run.
    paid = payments <= today
    premiums, payments = np.where(paid, 0.0, premiums), np.where(paid, ends, payments)
    live = payments > today
    opens, closes, pays = ((days[live] - today).astype(np.int64) for days in (starts, ends, payments))
    return CdsContract(0, leg.currency, name, leg.notional, opens, closes, pays, premiums[live])
