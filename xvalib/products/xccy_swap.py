"""Two legs in two currencies, each fixed or floating, with notionals exchanged at start and maturity."""

from collections.abc import Sequence
from dataclasses import replace

from xvalib.inputs.tables import Row
from xvalib.products.legs import (
    FIXED_COLUMNS,
    FLOATING_COLUMNS,
    LEG_COLUMNS,
    LegFrame,
    fixed_leg,
    floating_leg,
    live_legs,
    read_frame,
    receiver_sign,
)
from xvalib.products.reference_data import ReferenceData
from xvalib.products.terms import Leg, Part

COLUMNS = (*LEG_COLUMNS, *(column + "2" for column in LEG_COLUMNS))


def read(row: Row, data: ReferenceData) -> Sequence[Part]:
    sign = receiver_sign(row)
    first, first_legs = _read_leg(row, sign, "", None)
    second, second_legs = _read_leg(row, -sign, "2", first)
    if first.currency and first.currency == second.currency:
        row.fail("currency2", f"both legs are in {first.currency}")
    return live_legs(row, first, first_legs, data) + live_legs(row, second, second_legs, data)


def _read_leg(row: Row, sign: float, suffix: str, dates_of: LegFrame | None) -> tuple[LegFrame, list[Leg]]:
    coupon = row.one_of(("fixed_rate" + suffix, "index" + suffix)).removesuffix(suffix)
    frame = read_frame(row, floats=coupon == "index", suffix=suffix, dates_of=dates_of)
    if not coupon:
        return frame, []
    if coupon == "index":
        row.refuse((column + suffix for column in FIXED_COLUMNS), "does not apply to a floating leg")
        leg = floating_leg(row, frame, sign)
    else:
        row.refuse((column + suffix for column in FLOATING_COLUMNS), "does not apply to a fixed leg")
        leg = fixed_leg(row, frame, sign)
    return frame, [replace(leg, exchanges_notional=True)]
