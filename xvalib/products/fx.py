"""FX forwards, FX swaps, non-deliverable forwards and European FX options."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from xvalib.errors import RowCheck
from xvalib.market.curves import DAYS_PER_YEAR
from xvalib.products.breaks import BREAK_COLUMN, BreakClause, last_day, with_break
from xvalib.products.parts import (
    Part,
    Payment,
    PricePayment,
)
from xvalib.products.positions import Forward, OptionTerms, Position, Size, currency_position, is_inverted
from xvalib.products.price_trade import PriceTrade, Underlying
from xvalib.products.trade import Amount, ReferenceData, SimmScope

_FURTHEST = 5.0  # times the spot, either way
_MUCH_NEARER = 3.0
# In logarithms, times 1 + sqrt(years). Within it a strike is ordinary, however near the inverse of a spot close to 1.
_ORDINARY = 0.05


@dataclass(frozen=True)
class FxTrade(PriceTrade):
    asset_class = "fx"

    def notional(self, data: ReferenceData) -> Amount:
        return Amount(abs(self.quantity), self.underlying[:3])

    def currency(self, data: ReferenceData) -> str:
        return self.underlying[3:]

    def exchange(self, quantity: float, rate: float, day: date) -> list[Payment]:
        """Return the payments that buy `quantity` of the pair's first currency at a rate."""
        return [Payment(self.underlying[:3], quantity, day), Payment(self.underlying[3:], -quantity * rate, day)]

    def positions(self, data: ReferenceData, row: RowCheck) -> Sequence[Position]:
        return [self.exchange_position(self.quantity, self.strike, self.payment, data)]

    def exchange_position(self, quantity: float, rate: float, day: date, data: ReferenceData) -> Position:
        """Return the position that buys `quantity` of the pair's first currency at a rate, up to a day."""
        first, second = Size(abs(quantity), self.underlying[:3]), Size(abs(quantity) * rate, self.underlying[3:])
        position = currency_position(data.sources.base_currency, first, second, math.copysign(1.0, quantity), day)
        return position._replace(lives=(date.min, day))

    def live_pair(self, data: ReferenceData, row: RowCheck) -> Underlying | None:
        """Return its currency pair; None if the trade is at fault or has been paid."""
        if not (name := self.underlying) or self.is_paid(data, row):
            return None
        first, second = (data.require_currency(currency, row, "underlying") for currency in (name[:3], name[3:]))
        if first is None or second is None or not row.ok:
            return None
        if oddity := self._odd_strike(spot := first / second, data):
            row.note(f"strikes that are {oddity}, are read as {name[3:]} per {name[:3]}", f"{self.strike:g}")
        return Underlying(name, name[:3], name[3:], spot, data.fx_fixing(name, self.maturity))

    def _odd_strike(self, spot: float, data: ReferenceData) -> str:
        """Return why the strike may be that of the inverse pair; empty if it looks right."""
        pair, days = self.underlying, max((self.maturity - data.as_of).days, 0)
        if _looks_inverted(pair, self.strike, days, spot, data):
            return f"much nearer the inverse of the {pair} spot, {1 / spot:.6g}, than the spot, {spot:.6g}"
        return "" if 1.0 / _FURTHEST < self.strike / spot < _FURTHEST else f"far from the {pair} spot of {spot:.6g}"


@dataclass(frozen=True)
class FxForward(FxTrade):
    """An exchange of two currencies; or, with a later payment date, its value at maturity paid in the second."""

    type = "fx_forward"

    break_clause: BreakClause | None = None

    @property
    def simm_scope(self) -> SimmScope:
        return "whole" if self.payment > self.maturity else "none"

    def resolve(self, data: ReferenceData, row: RowCheck) -> Sequence[Part]:
        if self.break_clause and self.payment > self.maturity:
            row.fail(BREAK_COLUMN, "is not supported on a forward with a later payment_date. Leave it blank")
        return with_break(self.break_clause, self.maturity, data, row, lambda: self._payments(data, row))

    def positions(self, data: ReferenceData, row: RowCheck) -> Sequence[Position]:
        return [
            self.exchange_position(self.quantity, self.strike, last_day(self.break_clause, self.payment, data), data)
        ]

    def _payments(self, data: ReferenceData, row: RowCheck) -> Sequence[Part]:
        if (pair := self.live_pair(data, row)) is None:
            return []
        if self.payment > self.maturity:
            return self.cash_forward(pair, data, row)
        return self.exchange(self.quantity, self.strike, self.payment)


@dataclass(frozen=True)
class FxSwap(FxTrade):
    """The pair's first currency is sold for `start` at `near_strike`, and bought back for `maturity` at `strike`."""

    type = "fx_swap"

    start: date
    near_strike: float
    break_clause: BreakClause | None = None

    @property
    def simm_scope(self) -> SimmScope:
        return "none"

    def dates(self) -> tuple[date, date]:
        return self.start, self.maturity

    def resolve(self, data: ReferenceData, row: RowCheck) -> Sequence[Part]:
        return with_break(self.break_clause, self.maturity, data, row, lambda: self._payments(data, row))

    def positions(self, data: ReferenceData, row: RowCheck) -> Sequence[Position]:
        end = last_day(self.break_clause, self.maturity, data)
        near = self.exchange_position(-self.quantity, self.near_strike, min(self.start, end), data)
        return [self.exchange_position(self.quantity, self.strike, end, data), near._replace(is_principal=False)]

    def _payments(self, data: ReferenceData, row: RowCheck) -> Sequence[Part]:
        far = FxForward(self.underlying, self.quantity, self.strike, self.maturity, self.payment).resolve(data, row)
        near = self.exchange(-self.quantity, self.near_strike, self.start)
        return [*near, *far] if far and self.start > data.as_of else far


@dataclass(frozen=True)
class NonDeliverableForward(FxTrade):
    """It pays `quantity * (1 - strike / rate)` in the pair's first currency, at the rate of `maturity`."""

    type = "ndf"

    def currency(self, data: ReferenceData) -> str:
        return self.underlying[:3]

    def resolve(self, data: ReferenceData, row: RowCheck) -> Sequence[Part]:
        if (pair := self.live_pair(data, row)) is None:
            return []
        if (rate := self.fixed_price(pair, data, row)) is not None:
            return [Payment(pair.reference, self.quantity * (1.0 - self.strike / rate), self.payment)]
        owed = PricePayment(pair.reference, pair.currency, -self.quantity * self.strike, self.maturity, self.payment)
        return [owed, Payment(pair.reference, self.quantity, self.payment)]


@dataclass(frozen=True)
class FxOption(FxTrade):
    """Settled in cash, in the pair's second currency."""

    type = "fx_option"

    sign: float  # 1 for a call, -1 for a put

    def resolve(self, data: ReferenceData, row: RowCheck) -> Sequence[Part]:
        return self.cash_option(self.sign, pair, data, row) if (pair := self.live_pair(data, row)) else []

    def positions(self, data: ReferenceData, row: RowCheck) -> Sequence[Position]:
        """Return its option. On the inverse pair, a call is a put at the inverse strike."""
        if (pair := self.live_pair(data, row)) is None:
            return []
        option = OptionTerms(self.sign, self.strike, self.maturity, self.forward_price([pair], data, row))
        if is_inverted(data.sources.base_currency, pair.reference, pair.currency):
            option = OptionTerms(-self.sign, 1 / self.strike, self.maturity, Forward(*option.forward[::-1]))
        (forward,) = super().positions(data, row)
        return [forward._replace(sign=math.copysign(1.0, self.quantity), option=option)]


def _looks_inverted(pair: str, strike: float, days: int, spot: float, data: ReferenceData) -> bool:
    log_strike, log_spot = math.log(strike), math.log(spot)
    ordinary = _ORDINARY * (1.0 + math.sqrt(days / DAYS_PER_YEAR))
    if abs(log_strike - log_spot) <= ordinary:
        return False
    first, second = data.discount_curve(pair[:3]), data.discount_curve(pair[3:])
    if first is None or second is None:
        return False
    # Carry can take a long forward past the inverse of the spot, so all from the spot to the forward is at the money.
    at = np.array([days], dtype=np.int64)
    low, high = sorted((log_spot, log_spot + float(first.log_at(at)[0] - second.log_at(at)[0])))
    as_written, inverted = (max(low - each, each - high, 0.0) for each in (log_strike, -log_strike))
    return as_written > max(ordinary, _MUCH_NEARER * inverted)
