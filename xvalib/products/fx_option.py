"""A European option on a currency pair, settled in cash in the second currency."""

from collections.abc import Sequence

from xvalib.inputs.text.tables import Row
from xvalib.products.parts import Part
from xvalib.products.reference_data import ReferenceData
from xvalib.products.underlyings import EXERCISES, OPTION_COLUMNS, cash_option, live_pair, read_deal, read_option_sign

COLUMNS = ("notional", *OPTION_COLUMNS)


def read(row: Row, data: ReferenceData) -> Sequence[Part]:
    deal, sign = read_deal(row, "notional"), read_option_sign(row)
    if (style := row.choice("exercise", EXERCISES, "european")) in EXERCISES[1:]:
        row.fail("exercise", f"an fx_option cannot be {style}, only european")
    pair = live_pair(row, deal, data)
    return cash_option(row, deal, sign, pair, data) if pair else []
