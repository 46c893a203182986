"""An equity's return against a floating leg."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

from xvalib.errors import RowCheck
from xvalib.market.calendars import as_dates
from xvalib.market.curves import DAYS_PER_YEAR, Equity
from xvalib.products.dividends import dividends_between
from xvalib.products.equity import find_equity
from xvalib.products.leg_positions import bound_positions
from xvalib.products.legs import LegTrade, leg_periods, live_legs, with_bounds
from xvalib.products.parts import Part, Payment, PricedLeg, PricePayment
from xvalib.products.positions import Position, Size
from xvalib.products.trade import Amount, ReferenceData


class EquityReturn(NamedTuple):
    start: date
    end: date
    payment: date
    first: float | None  # the price on `start`, if it is known
    shares: tuple[Part, Part]  # at the last price, and owed at the first
    dividends: list[Payment]


@dataclass(frozen=True)
class EquitySwap(LegTrade):
    """Its one leg is the floating one, whose periods and payments the equity's return shares."""

    type, asset_class = "equity_swap", "equity"

    underlying: str
    quantity: float  # of shares; positive if the bank receives their return
    is_total_return: bool = False
    first_price: float | None = None  # None: the price on the first period's start
    resets: bool = False  # each period's floating notional is the shares at its first price, and not the leg's

    def notional(self, data: ReferenceData) -> Amount:
        equity = data.equities.values.get(self.underlying)
        return Amount(abs(self.quantity) * equity.spot if equity else 0.0, self.legs[0].currency)

    def resolve(self, data: ReferenceData, row: RowCheck) -> Sequence[Part]:
        (leg,), name = self.legs, self.underlying
        if not live_legs([leg], data, row) or (equity := find_equity(name, data, row)) is None:
            return []
        if equity.currency != leg.currency:
            row.fail("index", f"the floating leg is in {leg.currency}, and {name} is priced in {equity.currency}")
        returns = self.returns(equity, data, row)
        parts = [part for each in returns for part in (*each.shares, *each.dividends)]
        if not self.resets:
            return [*parts, *with_bounds([leg])]
        quantities = -self.quantity * np.array([1.0 if each.first is None else each.first for each in returns])
        known, starts = np.array([each.first is not None for each in returns]), [each.start for each in returns]
        return [*parts, PricedLeg(leg._replace(notional=1.0), name, quantities, as_dates(starts), known)]

    def positions(self, data: ReferenceData, row: RowCheck) -> Sequence[Position]:
        sign, sizes = 1.0 if self.quantity > 0 else -1.0, (Size(abs(self.quantity), self.underlying),)
        return [
            Position("equity", sign, sizes, self.dates()[1], "", self.underlying),
            *bound_positions(self.legs, data),
        ]

    def returns(self, equity: Equity, data: ReferenceData, row: RowCheck) -> list[EquityReturn]:
        """Return the equity's side of each period that is still to be paid."""
        (leg,), name = self.legs, self.underlying
        whole = leg_periods(leg)
        periods = whole.paid_after(data.rates.today)
        starts, ends, payments = (days.tolist() for days in (periods.start, periods.end, periods.payment))
        agreed = {} if self.first_price is None else {whole.start[0].item(): self.first_price}
        prices = self._known_prices({*starts, *ends} - agreed.keys(), equity, data, row) | agreed

        def shares(quantity: float, day: date, payment: date) -> Part:
            if day in prices:
                return Payment(leg.currency, quantity * prices[day], payment)
            return PricePayment(leg.currency, name, quantity, day, payment)

        found = []
        for start, end, payment in zip(starts, ends, payments, strict=True):
            growth = math.exp(self.is_total_return * equity.dividend_yield * (end - start).days / DAYS_PER_YEAR)
            held = shares(self.quantity * growth, end, payment), shares(-self.quantity, start, payment)
            paid = dividends_between(equity, start, end, data.as_of) if self.is_total_return else []
            dividends = [Payment(leg.currency, self.quantity * amount, day) for day, amount in paid]
            found.append(EquityReturn(start, end, payment, prices.get(start), held, dividends))
        return found

    def _known_prices(self, days: set[date], equity: Equity, data: ReferenceData, row: RowCheck) -> dict[date, float]:
        """Return the prices of the days up to `as_of`. Today's is the spot, unless it is among the fixings."""
        history = {data.as_of: equity.spot, **data.history(self.underlying)}
        past = sorted(day for day in days if day <= data.as_of)
        if missing := [day for day in past if day not in history]:
            data.report_missing_fixings(self.underlying, missing, row, "underlying")
        return {day: history.get(day, math.nan) for day in past}
