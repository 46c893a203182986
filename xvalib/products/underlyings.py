"""What forwards and options on a currency pair or an equity share."""

from datetime import date
from typing import NamedTuple

from xvalib.inputs.text.cells import is_pair
from xvalib.inputs.text.tables import Row
from xvalib.market.curves import Equity
from xvalib.products.legs import SIGN_HINT, buyer_sign
from xvalib.products.parts import EuropeanOption, Part, Payment, PricePayment
from xvalib.products.reference_data import ReferenceData
from xvalib.products.strikes import note_odd_strike

FORWARD_COLUMNS = ("underlying", "strike", "maturity", "payment_date")
OPTION_COLUMNS = (*FORWARD_COLUMNS, "option_type", "exercise")
EXERCISES = ("european", "bermudan", "american")


class Deal(NamedTuple):
    quantity: float  # negative when sold
    strike: float
    maturity: date
    payment: date


class Underlying(NamedTuple):
    name: str  # as written
    reference: str  # the equity, or the pair's first currency
    currency: str  # of its price
    spot: float
    fixing: float | None  # its price on the deal's maturity, if that is among the fixings


def read_deal(row: Row, size_column: str, *, may_be_free: bool = False) -> Deal:
    sign, size = buyer_sign(row), row.positive(size_column, SIGN_HINT)
    strike = row.not_negative("strike") if may_be_free else row.positive("strike")
    maturity = row.day("maturity")
    payment = row.day("payment_date", maturity)
    if row.ok and payment < maturity:
        row.fail("payment_date", f"{payment} is before the maturity, {maturity}")
    return Deal(sign * size, strike, maturity, payment)


def read_option_sign(row: Row) -> float:
    return 1.0 if row.choice("option_type", ("call", "put")) == "call" else -1.0


def live_pair(row: Row, deal: Deal, data: ReferenceData) -> Underlying | None:
    """The row's currency pair; None if the row is at fault or the deal has been paid."""
    name = row.text("underlying")
    if name and not is_pair(name):
        row.fail("underlying", f'"{name}" is not a currency pair such as USDEUR, which is EUR per USD')
    if not is_pair(name) or (row.ok and deal.payment <= data.as_of):
        return None
    first, second = (data.require_currency(currency, row, "underlying") for currency in (name[:3], name[3:]))
    if first is None or second is None or not row.ok:
        return None
    spot = first / second
    note_odd_strike(row, name, deal.strike, deal.maturity, spot, data)
    return Underlying(name, name[:3], name[3:], spot, data.fx_fixing(name, deal.maturity))


def live_equity(row: Row, deal: Deal, data: ReferenceData) -> Underlying | None:
    """The row's equity; None if the row is at fault or the deal has been paid."""
    name = row.text("underlying")
    if "|" in name:
        row.fail("underlying", "only an equity_option may be on an average. Enter a forward on each equity")
        return None
    if (row.ok and deal.payment <= data.as_of) or (equity := find_equity(row, name, data)) is None:
        return None
    fixing = data.history(name).get(deal.maturity)
    return Underlying(name, name, equity.currency, equity.spot, fixing) if row.ok else None


def find_equity(row: Row, name: str, data: ReferenceData) -> Equity | None:
    if (equity := data.equities.find(name, row, "underlying")) is None:
        return None
    if name in data.curves.names:
        row.fail("underlying", f'the equity "{name}" has the name of a curve. Rename it')
    data.require_currency(equity.currency, row, "underlying")
    return equity


def cash_forward(row: Row, deal: Deal, underlying: Underlying, data: ReferenceData) -> list[Part]:
    currency = underlying.currency
    if (price := _fixed_price(row, deal, underlying, data)) is not None:
        return [Payment(currency, deal.quantity * (price - deal.strike), deal.payment)]
    return [
        PricePayment(currency, underlying.reference, deal.quantity, deal.maturity, deal.payment),
        Payment(currency, -deal.quantity * deal.strike, deal.payment),
    ]


def cash_option(row: Row, deal: Deal, sign: float, underlying: Underlying, data: ReferenceData) -> list[Part]:
    currency, reference = underlying.currency, underlying.reference
    if (price := _fixed_price(row, deal, underlying, data)) is not None:
        return [Payment(currency, deal.quantity * max(sign * (price - deal.strike), 0.0), deal.payment)]
    return [EuropeanOption(currency, reference, deal.quantity, sign, deal.strike, deal.maturity, deal.payment)]


def _fixed_price(row: Row, deal: Deal, underlying: Underlying, data: ReferenceData) -> float | None:
    """The price that the deal has fixed on, if it has. Today's is the spot, unless it is among the fixings."""
    if deal.maturity > data.as_of:
        return None
    if underlying.fixing is not None:
        return underlying.fixing
    if deal.maturity < data.as_of:
        data.report_missing_fixings(underlying.name, [deal.maturity], row, "maturity")
    return underlying.spot
