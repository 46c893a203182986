"""An exchange of two currencies; or, with a later payment date, its value at maturity paid in the second."""

from collections.abc import Sequence

from xvalib.inputs.tables import Row
from xvalib.products.reference_data import ReferenceData
from xvalib.products.terms import Part, Payment
from xvalib.products.underlyings import FORWARD_COLUMNS, cash_forward, live_pair, read_deal

COLUMNS = ("notional", *FORWARD_COLUMNS)


def read(row: Row, data: ReferenceData) -> Sequence[Part]:
    deal = read_deal(row, "notional")
    if (pair := live_pair(row, deal, data)) is None:
        return []
    if deal.payment > deal.maturity:
        return cash_forward(row, deal, pair, data)
    return [
        Payment(pair.reference, deal.quantity, deal.payment),
        Payment(pair.currency, -deal.quantity * deal.strike, deal.payment),
    ]
