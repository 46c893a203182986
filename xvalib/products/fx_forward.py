"""An exchange of two currencies; or, with a later payment date, its value at maturity paid in the second."""

from collections.abc import Sequence

from xvalib.inputs.text.tables import Row
from xvalib.products.breaks import BREAK_COLUMN, with_break
from xvalib.products.parts import Part, Payment
from xvalib.products.reference_data import ReferenceData
from xvalib.products.underlyings import FORWARD_COLUMNS, Deal, cash_forward, live_pair, read_deal

COLUMNS = ("notional", *FORWARD_COLUMNS, BREAK_COLUMN)


def read(row: Row, data: ReferenceData) -> Sequence[Part]:
    deal = read_deal(row, "notional")
    if deal.payment > deal.maturity:
        row.refuse([BREAK_COLUMN], "is not supported on a forward with a later payment_date")
    return with_break(row, deal.maturity, data, lambda: _payments(row, deal, data))


def _payments(row: Row, deal: Deal, data: ReferenceData) -> Sequence[Part]:
    if (pair := live_pair(row, deal, data)) is None:
        return []
    if deal.payment > deal.maturity:
        return cash_forward(row, deal, pair, data)
    return [
        Payment(pair.reference, deal.quantity, deal.payment),
        Payment(pair.currency, -deal.quantity * deal.strike, deal.payment),
    ]
