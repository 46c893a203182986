"""A credit default swap on one name."""

from collections.abc import Sequence

import numpy as np

from xvalib.inputs.text.tables import Row
from xvalib.market.calendars import as_dates
from xvalib.market.day_counts import year_fractions
from xvalib.market.indices import Index
from xvalib.market.schedules import coupon_periods
from xvalib.products.book import CdsContract
from xvalib.products.legs import FIXED_COLUMNS, FRAME_COLUMNS, buyer_sign, fixed_leg, read_frame
from xvalib.products.parts import DefaultSwap, Part
from xvalib.products.reference_data import ReferenceData

COLUMNS = ("underlying", *FRAME_COLUMNS, *FIXED_COLUMNS)
_CONVENTIONS = Index("CDS", "WEEKENDS", "ACT/360", "ACT/360", fixed_months=3)


def read(row: Row, data: ReferenceData) -> Sequence[Part]:
    bought, name = buyer_sign(row), row.text("underlying")
    frame = read_frame(row, floats=False, conventions=_CONVENTIONS, usual_roll="following")
    leg = fixed_leg(row, frame, bought)
    if leg.rate < 0.0:
        row.fail("fixed_rate", f"must not be negative, and is {row.cells['fixed_rate']}. The direction gives the sign")
    if name == data.sources.bank_name:
        row.fail("underlying", f'"{name}" is the bank itself (bank.name in {data.sources.run_name})')
    if row.ok and max(leg.maturity, leg.rule.payments(as_dates([leg.maturity]))[0].item()) <= data.as_of:
        return []
    data.credit.find(name, row, "underlying")
    if frame.currency:
        data.require_currency(frame.currency, row, "currency")
    return [DefaultSwap(name, leg)] if row.ok else []


def protection(trade: int, part: DefaultSwap, data: ReferenceData) -> CdsContract:
    """Protection runs from the start to the maturity as written. Only the dates between them, and payments, roll."""
    leg, today = part.premiums, np.datetime64(data.as_of, "D")
    first, last = as_dates([leg.start]), as_dates([leg.maturity])
    between = leg.rule.adjust(coupon_periods(leg.rule._replace(roll="unadjusted"), first, last).start[1:])
    edges = np.concatenate([first, between[(between > first) & (between < last)], last])
    starts, ends, payments = edges[:-1], edges[1:], leg.rule.payments(edges[1:])
    premiums = leg.rate * year_fractions(leg.day_count, starts, ends)
    # The last premium may have rolled back to today or before, while its protection has a day or two to run.
    paid = payments <= today
    premiums, payments = np.where(paid, 0.0, premiums), np.where(paid, ends, payments)
    live = payments > today
    opens, closes, pays = ((days[live] - today).astype(np.int64) for days in (starts, ends, payments))
    return CdsContract(trade, leg.currency, part.name, leg.notional, opens, closes, pays, premiums[live])
