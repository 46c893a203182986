"""A call on each coupon of a floating leg."""

from collections.abc import Sequence
from dataclasses import replace

from xvalib.inputs.text.tables import Row
from xvalib.products.legs import FRAME_COLUMNS, buyer_sign, floating_leg, live_legs, read_frame
from xvalib.products.parts import Caplets, Part
from xvalib.products.reference_data import ReferenceData

COLUMNS = (*FRAME_COLUMNS, "notional_steps", "index", "float_frequency", "strike")


def read(row: Row, data: ReferenceData, sign: float = 1.0) -> Sequence[Part]:
    bought, frame = buyer_sign(row), read_frame(row, floats=True)
    leg = replace(floating_leg(row, frame, bought), rate=-row.rate("strike"))
    return [Caplets(each, sign) for each in live_legs(row, frame, [leg], data)]
