"""Forwards, European options and averaging swaps on a commodity, settled in cash."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

from xvalib.errors import RowCheck
from xvalib.market.calendars import calendar_of
from xvalib.market.dates import ONE_DAY
from xvalib.market.forwards import Commodity
from xvalib.market.schedules import Periods, ScheduleRule, unrolled_periods
from xvalib.products.entries import Entry, entries
from xvalib.products.parts import EuropeanOption, Part, Payment, PricePayment
from xvalib.products.positions import Forward, OptionTerms, Position, Size
from xvalib.products.trade import Amount, ReferenceData, Trade


@dataclass(frozen=True)
class CommodityTrade(Trade):
    asset_class = "commodity"

    underlying: str
    quantity: float  # negative when sold
    strike: float
    maturity: date

    def dates(self) -> tuple[date | None, date]:
        return None, self.maturity

    def notional(self, data: ReferenceData) -> Amount:
        """Return the quantity at today's spot; zero for a matured trade whose commodity has none."""
        own = data.forwards.values.get(self.underlying)
        return Amount(abs(self.quantity) * own.spot, own.currency) if isinstance(own, Commodity) else Amount(0.0, "")

    def commodity(self, data: ReferenceData, row: RowCheck) -> Commodity | None:
        """Return a live trade's commodity; None if there is none, which is reported on `row`."""
        if not isinstance(own := data.forwards.values.get(name := self.underlying), Commodity):
            if own is not None or name in data.equities.values:
                row.fail("underlying", f'"{name}" is not a commodity, which needs rows of curves with a price')
            else:
                data.forwards.find(name, row, "underlying")
            return None
        data.require_currency(own.currency, row, "underlying")
        return own if row.ok else None

    def position(self, last: date) -> Position:
        """Return the position in its quantity, until that day."""
        sign, sizes = 1.0 if self.quantity > 0 else -1.0, (Size(abs(self.quantity), self.underlying),)
        return Position("commodity", sign, sizes, last, "", self.underlying, lives=(date.min, last))


@dataclass(frozen=True)
class CommodityForward(CommodityTrade):
    """On the price, on `maturity`, for delivery on `contract_date`."""

    type = "commodity_forward"

    payment: date
    contract_date: date

    def resolve(self, data: ReferenceData, row: RowCheck) -> Sequence[Part]:
        if (row.ok and self.payment <= data.as_of) or (own := self.commodity(data, row)) is None:
            return []
        return self._pays(own.currency, self.price(self.quantity, own, data, row))

    def _pays(self, currency: str, price: Payment | PricePayment) -> list[Part]:
        return [price, Payment(currency, -self.quantity * self.strike, self.payment)]

    def price(self, quantity: float, own: Commodity, data: ReferenceData, row: RowCheck) -> Payment | PricePayment:
        """Return the payment of a quantity times the price."""
        if self.maturity > data.as_of:
            return PricePayment(
                own.currency, self.underlying, quantity, self.maturity, self.payment, self.contract_date
            )
        price, history = (
            float(np.exp(own.log_at((self.contract_date - data.as_of).days))),
            data.history(self.underlying),
        )
        if self.maturity < data.as_of:
            if self.maturity not in history:
                data.report_missing_fixings(self.underlying, [self.maturity], row, "maturity")
            elif self.contract_date > self.maturity:
                row.note("a commodity has one fixing a day, which is taken as the price of this contract_date")
            price = history.get(self.maturity, price)
        return Payment(own.currency, quantity * price, self.payment)

    def positions(self, data: ReferenceData, row: RowCheck) -> Sequence[Position]:
        return [self.position(self.payment)]


@dataclass(frozen=True)
class CommodityOption(CommodityForward):
    type = "commodity_option"

    sign: float  # 1 for a call, -1 for a put

    def _pays(self, currency: str, price: Payment | PricePayment) -> list[Part]:
        if isinstance(price, Payment):
            intrinsic = max(self.sign * (price.amount / self.quantity - self.strike), 0.0)
            return [price._replace(amount=self.quantity * intrinsic)]
        terms = self.quantity, self.sign, self.strike, self.maturity, self.payment, self.contract_date
        return [EuropeanOption(currency, self.underlying, *terms)]

    def positions(self, data: ReferenceData, row: RowCheck) -> Sequence[Position]:
        if self.payment <= data.as_of or (own := self.commodity(data, row)) is None:
            return []
        forward = Forward((self.price(1.0, own, data, row),), (Payment(own.currency, 1.0, self.payment),))
        return [
            self.position(self.payment)._replace(option=OptionTerms(self.sign, self.strike, self.maturity, forward))
        ]


class _Period(NamedTuple):
    start: date
    end: date
    fixed: Payment
    floating: list[Part]


@dataclass(frozen=True)
class CommoditySwap(CommodityTrade):
    """Each period pays the quantity times the mean of its business days' spots, less the strike."""

    type = "commodity_swap"

    start: date
    rule: ScheduleRule  # only its payments roll

    def dates(self) -> tuple[date | None, date]:
        return self.start, self.maturity

    def resolve(self, data: ReferenceData, row: RowCheck) -> Sequence[Part]:
        return [part for each in self.periods(data, row) for part in (each.fixed, *each.floating)]

    def positions(self, data: ReferenceData, row: RowCheck) -> Sequence[Position]:
        """Return a position for each period, so that the notional is the quantity that is still to be paid."""
        return [self.position(day)._replace(maturity=self.maturity) for day in self._schedule(data).payment.tolist()]

    def _schedule(self, data: ReferenceData) -> Periods:
        return unrolled_periods(self.rule, self.start, self.maturity).paid_after(data.rates.today)

    def periods(self, data: ReferenceData, row: RowCheck) -> Iterator[_Period]:
        """Yield the periods that are paid after `data.as_of`. Faults are reported on `row`."""
        if not row.ok or not len((live := self._schedule(data)).leg) or (own := self.commodity(data, row)) is None:
            return
        name, calendar, prices = self.underlying, calendar_of(self.rule.calendar), data.history(self.underlying)
        for start, end, payment in zip(live.start, live.end, live.payment.tolist(), strict=True):
            days = np.arange(start + ONE_DAY, end + ONE_DAY)
            if not (opened := days[calendar.is_open(days)].tolist()):
                row.fail("start", f"the period from {start} to {end} has no business day")
            elif missing := [day for day in opened if day < data.as_of and day not in prices]:
                data.report_missing_fixings(name, missing, row, "underlying")
            if not row.ok:
                return
            share = self.quantity / len(opened)
            known = sum(prices[day] if day < data.as_of else own.spot for day in opened if day <= data.as_of)
            floating: list[Part] = [Payment(own.currency, share * known, payment)] if known else []
            floating += [
                PricePayment(own.currency, name, share, day, payment, day) for day in opened if day > data.as_of
            ]
            yield _Period(
                start.item(), end.item(), Payment(own.currency, -self.quantity * self.strike, payment), floating
            )


def _at_forwards(parts: Sequence[Part], data: ReferenceData) -> float:
    """Return the sum of some payments of one commodity's prices, with those that are yet to fix at today's forwards."""
    total = sum(part.amount for part in parts if isinstance(part, Payment))
    if ahead := [part for part in parts if isinstance(part, PricePayment)]:
        own = data.forwards.values[ahead[0].reference]
        assert isinstance(own, Commodity)
        days = [((part.delivery or part.fixing) - data.as_of).days for part in ahead]
        total += float(np.exp(own.log_at(days)) @ [part.quantity for part in ahead])
    return total


@entries.register
def _of_swap(trade: CommoditySwap, parts: Sequence[Part], data: ReferenceData, row: RowCheck) -> Iterator[Entry]:
    for start, end, fixed, floating in trade.periods(data, row):
        coupon = Entry(
            [fixed], "fixed", "coupon", fixed.currency, fixed.payment, "", start, end, None, abs(trade.quantity)
        )
        yield coupon._replace(strike=trade.strike)
        mean = _at_forwards(floating, data) / trade.quantity
        yield coupon._replace(parts=floating, leg="floating", underlying=trade.underlying, fixing=mean)


@entries.register
def _of_forward(trade: CommodityForward, parts: Sequence[Part], data: ReferenceData, row: RowCheck) -> Iterator[Entry]:
    flow = "option" if isinstance(trade, CommodityOption) else "forward"
    entry = Entry(parts, flow, flow, trade.currency(data), trade.payment, trade.underlying, end=trade.contract_date)
    own = trade.commodity(data, row)
    assert own is not None
    price = _at_forwards([trade.price(1.0, own, data, row)], data)
    yield entry._replace(fixing_date=trade.maturity, notional=abs(trade.quantity), fixing=price, strike=trade.strike)
