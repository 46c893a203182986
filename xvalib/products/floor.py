"""A put on each coupon of a floating leg."""

from collections.abc import Sequence

from xvalib.inputs.text.tables import Row
from xvalib.products import cap
from xvalib.products.parts import Part
from xvalib.products.reference_data import ReferenceData

COLUMNS = cap.COLUMNS


def read(row: Row, data: ReferenceData) -> Sequence[Part]:
    return cap.read(row, data, sign=-1.0)
