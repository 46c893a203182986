"""A forward on one equity, settled in cash."""

from collections.abc import Sequence

from xvalib.inputs.text.tables import Row
from xvalib.products.parts import Part
from xvalib.products.reference_data import ReferenceData
from xvalib.products.underlyings import FORWARD_COLUMNS, cash_forward, live_equity, read_deal

COLUMNS = ("quantity", *FORWARD_COLUMNS)


def read(row: Row, data: ReferenceData) -> Sequence[Part]:
    deal = read_deal(row, "quantity", may_be_free=True)
    equity = live_equity(row, deal, data)
    return cash_forward(row, deal, equity, data) if equity else []
