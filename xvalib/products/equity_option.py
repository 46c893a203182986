"""A European option on one equity, settled in cash."""

from collections.abc import Sequence

from xvalib.inputs.tables import Row
from xvalib.products.reference_data import ReferenceData
from xvalib.products.terms import Part
from xvalib.products.underlyings import OPTION_COLUMNS, cash_option, live_equity, read_deal, read_option_sign

COLUMNS = ("quantity", *OPTION_COLUMNS)


def read(row: Row, data: ReferenceData) -> Sequence[Part]:
    deal, sign = read_deal(row, "quantity"), read_option_sign(row)
    equity = live_equity(row, deal, data)
    return cash_option(row, deal, sign, equity, data) if equity else []
