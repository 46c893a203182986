"""What forwards and options on a currency pair or an equity share."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from xvalib.errors import RowCheck
from xvalib.products.parts import (
    EuropeanOption,
    Part,
    Payment,
    PricePayment,
)
from xvalib.products.positions import Forward
from xvalib.products.trade import ReferenceData, Trade


class Underlying(NamedTuple):
    name: str  # as written
    reference: str  # the equity, or the pair's first currency
    currency: str  # of its price
    spot: float
    fixing: float | None  # its price on the trade's maturity, if that is among the fixings


def as_quoted(price: float) -> float:
    """Return a known price without the rounding of an inversion or a mean, so that one on a level is exactly on it."""
    return float(f"{price:.14g}")


@dataclass(frozen=True)
class PriceTrade(Trade):
    """A trade on a price, which fixes on `maturity` and is paid on `payment`."""

    underlying: str  # a pair such as USDEUR, which is EUR per USD; or an equity
    quantity: float  # of the pair's first currency, or of shares; negative when sold
    strike: float
    maturity: date
    payment: date

    def dates(self) -> tuple[date | None, date]:
        return None, self.maturity

    def is_paid(self, data: ReferenceData, row: RowCheck) -> bool:
        """Return whether it has been paid, and so needs no market data."""
        return row.ok and self.payment <= data.as_of

    def cash_forward(self, on: Underlying, data: ReferenceData, row: RowCheck) -> list[Part]:
        if (price := self.fixed_price(on, data, row)) is not None:
            return [Payment(on.currency, self.quantity * (price - self.strike), self.payment)]
        return [
            PricePayment(on.currency, on.reference, self.quantity, self.maturity, self.payment),
            Payment(on.currency, -self.quantity * self.strike, self.payment),
        ]

    def cash_option(self, sign: float, on: Underlying, data: ReferenceData, row: RowCheck) -> list[Part]:
        """Return a European call if `sign` is 1, or a put if it is -1."""
        if (price := self.fixed_price(on, data, row)) is not None:
            return [Payment(on.currency, self.quantity * max(sign * (price - self.strike), 0.0), self.payment)]
        terms = self.quantity, sign, self.strike, self.maturity, self.payment
        return [EuropeanOption(on.currency, on.reference, *terms)]

    def forward_price(self, underlyings: Sequence[Underlying], data: ReferenceData, row: RowCheck) -> Forward:
        """Return the forward of the mean price of underlyings in one currency: that price, once it has fixed."""
        parts, share = list[Part](), 1 / len(underlyings)
        for on in underlyings:
            if (price := self.fixed_price(on, data, row)) is None:
                parts.append(PricePayment(on.currency, on.reference, share, self.maturity, self.payment))
            else:
                parts.append(Payment(on.currency, share * price, self.payment))
        return Forward(tuple(parts), (Payment(underlyings[0].currency, 1.0, self.payment),))

    def fixed_price(self, on: Underlying, data: ReferenceData, row: RowCheck) -> float | None:
        """Return the price that it has fixed on, if it has. Today's is the spot, unless it is among the fixings."""
        if self.maturity > data.as_of:
            return None
        if on.fixing is not None:
            return on.fixing
        if self.maturity < data.as_of:
            data.report_missing_fixings(on.name, [self.maturity], row, "maturity")
        return on.spot
