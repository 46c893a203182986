"""Fixed against floating, in one currency."""

from collections.abc import Sequence

from xvalib.inputs.text.tables import Row
from xvalib.products.breaks import BREAK_COLUMN, with_break
from xvalib.products.legs import LEG_COLUMNS, fixed_leg, floating_leg, live_legs, read_frame, receiver_sign
from xvalib.products.parts import Part
from xvalib.products.reference_data import ReferenceData

COLUMNS = (*LEG_COLUMNS, BREAK_COLUMN)


def read(row: Row, data: ReferenceData) -> Sequence[Part]:
    sign, frame = receiver_sign(row), read_frame(row, floats=True)
    legs = [fixed_leg(row, frame, sign), floating_leg(row, frame, -sign)]
    return with_break(row, frame.maturity, data, lambda: live_legs(row, frame, legs, data))
