"""Two legs in two currencies, each fixed or floating, with notionals exchanged at start and maturity."""

from collections.abc import Sequence
from dataclasses import replace

from xvalib.inputs.text.cells import parse_whole
from xvalib.inputs.text.tables import Row
from xvalib.products.breaks import BREAK_COLUMN, with_break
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
from xvalib.products.parts import Leg, Part, ResettingLeg
from xvalib.products.reference_data import ReferenceData
from xvalib.products.resets import RESET_COLUMN

COLUMNS = (*LEG_COLUMNS, *(column + "2" for column in LEG_COLUMNS), RESET_COLUMN, "fx_fixing_lag", BREAK_COLUMN)
_USUAL_LAG, _LONGEST_LAG = 2, 10  # business days


def read(row: Row, data: ReferenceData) -> Sequence[Part]:
    sign, resetting = receiver_sign(row), row.choice(RESET_COLUMN, ("none", "1", "2"), "none")
    first, first_legs = _read_leg(row, sign, "", None, resetting == "1")
    second, second_legs = _read_leg(row, -sign, "2", first, resetting == "2")
    if first.currency and first.currency == second.currency:
        row.fail("currency2", f"both legs are in {first.currency}")
    lag = row.figure("fx_fixing_lag", parse_whole, 0, _USUAL_LAG)
    if not 0 <= lag <= _LONGEST_LAG:
        row.fail("fx_fixing_lag", f"must be from 0 to {_LONGEST_LAG} business days, not {lag}")
    if resetting == "none":
        row.refuse(["fx_fixing_lag"], f"has no effect without a {RESET_COLUMN}")
    else:
        row.refuse([BREAK_COLUMN], "is not supported on a swap with a resetting leg")

    def parts() -> list[Part]:
        legs: list[Part] = []
        for side, frame, own, other in (("1", first, first_legs, second_legs), ("2", second, second_legs, first_legs)):
            if (live := live_legs(row, frame, own, data)) and side == resetting:
                data.require_currency(other[0].currency, row, RESET_COLUMN)
                legs.append(ResettingLeg(live[0], other[0], lag, "notional" + frame.suffix in row))
            else:
                legs += live
        return legs

    return with_break(row, max(first.maturity, second.maturity), data, parts)


def _read_leg(
    row: Row, sign: float, suffix: str, dates_of: LegFrame | None, resets: bool
) -> tuple[LegFrame, list[Leg]]:
    coupon = row.one_of(("fixed_rate" + suffix, "index" + suffix)).removesuffix(suffix)
    size = 1.0 if resets else None
    frame = read_frame(row, floats=coupon == "index", suffix=suffix, dates_of=dates_of, usual_notional=size)
    if resets:
        row.refuse(["notional_steps" + suffix], "does not apply to a resetting leg, which follows the other's steps")
    if not coupon:
        return frame, []
    if coupon == "index":
        row.refuse((column + suffix for column in FIXED_COLUMNS), "does not apply to a floating leg")
        leg = floating_leg(row, frame, sign)
    else:
        row.refuse((column + suffix for column in FLOATING_COLUMNS), "does not apply to a fixed leg")
        leg = fixed_leg(row, frame, sign)
    return frame, [replace(leg, exchanges_notional=True)]
