"""Barrier, digital, touch and Asian options on a currency pair or an equity, and target redemption forwards."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

import numpy as np

from xvalib.errors import RowCheck
from xvalib.products.entries import Entry, entries
from xvalib.products.equity import EquityOption
from xvalib.products.fx import FxOption, FxTrade
from xvalib.products.parts import Part, Payment
from xvalib.products.path_payoffs import Barrier, Due, Memory, Observation, OptionPayoff, PathOption, TargetRedemption
from xvalib.products.positions import Position
from xvalib.products.price_trade import PriceTrade, Underlying, as_quoted
from xvalib.products.trade import Amount, ReferenceData, Trade

_COLLAR = 0.05  # of a digital's strike, either side: the options that stand for it in SA-CCR (Basel, CRE52)
_ROUNDING = 1e-13  # of a strike: what is left of a target that the gains meet exactly


class ExoticTerms(NamedTuple):
    """What sets an option apart from a plain European one. Amounts are as its buyer sees them."""

    payoff: str = "vanilla"  # or "digital", or "touch"
    payout: float = 0.0
    barrier: float = 0.0  # 0 for none
    barrier_type: str = ""
    barrier_dates: tuple[date, ...] = ()
    rebate: float = 0.0
    fixing_dates: tuple[date, ...] = ()

    @property
    def side(self) -> float:
        return 1.0 if self.barrier_type.startswith("up") else -1.0

    @property
    def knocks_in(self) -> bool:
        return self.barrier_type.endswith("in")


@dataclass(frozen=True)
class ExoticFxOption(FxOption):
    """A digital's or a touch's `quantity` is 1 or -1. A touch has its barrier as its `strike`."""

    exotic: ExoticTerms

    def notional(self, data: ReferenceData) -> Amount:
        return Amount(self.exotic.payout, self.currency(data)) if self.exotic.payout else super().notional(data)

    def resolve(self, data: ReferenceData, row: RowCheck) -> Sequence[Part]:
        return _Option(self, pair, data, row).parts() if (pair := self.live_pair(data, row)) else []

    def positions(self, data: ReferenceData, row: RowCheck) -> Sequence[Position]:
        return _Option(self, pair, data, row).positions() if (pair := self.live_pair(data, row)) else []

    def plain(self, quantity: float, strike: float, sign: float, maturity: date) -> FxOption:
        return FxOption(self.underlying, quantity, strike, maturity, self.payment, sign)


@dataclass(frozen=True)
class ExoticEquityOption(EquityOption):
    """Its terms are as for an `ExoticFxOption`."""

    exotic: ExoticTerms = ExoticTerms()  # noqa: RUF009 (it is immutable)

    def notional(self, data: ReferenceData) -> Amount:
        shares = super().notional(data)
        return shares._replace(value=self.exotic.payout or shares.value)

    def resolve(self, data: ReferenceData, row: RowCheck) -> Sequence[Part]:
        return _Option(self, equity, data, row).parts() if (equity := self.live_equity(data, row)) else []

    def positions(self, data: ReferenceData, row: RowCheck) -> Sequence[Position]:
        return _Option(self, equity, data, row).positions() if (equity := self.live_equity(data, row)) else []

    def plain(self, quantity: float, strike: float, sign: float, maturity: date) -> EquityOption:
        return EquityOption(self.underlying, quantity, strike, maturity, self.payment, sign)


def past_price(on: Underlying, day: date, data: ReferenceData) -> float | None:
    """Return a fixing on or before `as_of`; None if there is none. Today's is the spot, unless it is given."""
    fixing = data.history(on.name).get(day) if on.name == on.reference else data.fx_fixing(on.name, day)
    price = on.spot if fixing is None and day == data.as_of else fixing
    return None if price is None else as_quoted(price)


class _Option:
    """A live exotic option in a market. Whatever knocks in is the same without a barrier, less its knock-out."""

    def __init__(
        self, trade: ExoticFxOption | ExoticEquityOption, on: Underlying, data: ReferenceData, row: RowCheck
    ) -> None:
        self._trade, self._terms, self._on, self._data, self._row = trade, trade.exotic, on, data, row
        self._direction, self._fixings = (
            math.copysign(1.0, trade.quantity),
            self._terms.fixing_dates or (trade.maturity,),
        )
        payout, kind = self._direction * self._terms.payout, self._terms.payoff
        amounts = trade.quantity * (kind == "vanilla"), payout * (kind == "digital"), payout * (kind == "touch")
        self._payoff = OptionPayoff(trade.sign, trade.strike, *amounts)

    def parts(self) -> list[Part]:
        terms, payoff, rebate = self._terms, self._payoff, self._direction * self._terms.rebate
        if not terms.barrier:
            return self._paying(payoff, None)
        touched, barrier = self._barrier()
        if terms.knocks_in:
            at_touch, sign = self._paying(payoff, None), -1.0
        else:
            at_touch, sign = self._paying(OptionPayoff(payoff.sign, payoff.strike, cash=rebate), None), 1.0
        amounts = (sign * each for each in (payoff.quantity, payoff.digital, payoff.cash - rebate))
        untouched = [] if touched else self._paying(OptionPayoff(payoff.sign, payoff.strike, *amounts), barrier)
        return [part for part in (*at_touch, *untouched) if not isinstance(part, Payment) or part.amount]

    def _barrier(self) -> tuple[bool, Barrier | None]:
        """Return whether it is known to have been touched, and the barrier that is still to be watched."""
        terms, data, row, maturity = self._terms, self._data, self._row, self._trade.maturity
        barrier = Barrier(terms.barrier, terms.side, self._days(terms.barrier_dates))
        if terms.barrier_dates:
            prices = [past_price(self._on, day, data) for day in terms.barrier_dates if day <= data.as_of]
        else:
            prices = [as_quoted(self._on.spot) if maturity >= data.as_of else past_price(self._on, maturity, data)]
        if touched := bool(barrier.is_touched(np.array([each for each in prices if each is not None])).any()):
            row.note("these barriers have been touched, by today's spot or by a fixing", f"{terms.barrier:g}")
        elif None in prices:
            row.note("a barrier is taken as not touched on a past date that has no fixing")
        is_watched = barrier.days if terms.barrier_dates else maturity > data.as_of
        equity = data.equities.values.get(self._on.name)
        if is_watched and not (touched or barrier.days) and equity and equity.dividends:
            cause = "cannot be watched continuously on an equity with cash dividends. List its barrier_dates"
            row.fail("barrier", cause)
        return touched, barrier if is_watched else None

    def _days(self, dates: Sequence[date]) -> tuple[int, ...]:
        return tuple((day - self._data.as_of).days for day in dates if day > self._data.as_of)

    def _paying(self, payoff: OptionPayoff, barrier: Barrier | None) -> list[Part]:
        """Return the simplest parts that pay this, unless the barrier is touched."""
        trade, on, data = self._trade, self._on, self._data
        if not (barrier or payoff.quantity or payoff.digital):
            return [Payment(on.currency, payoff.cash, trade.payment)]
        past = {day: past_price(on, day, data) for day in self._fixings if day <= data.as_of}
        if missing := [day for day, price in past.items() if price is None]:
            if self._row.ok:
                column = "fixing_dates" if self._terms.fixing_dates else "maturity"
                data.report_missing_fixings(on.name, missing, self._row, column)
            return []
        known, averaged, count = sum(filter(None, past.values())), self._days(self._fixings), len(self._fixings)
        if not (days := sorted({*averaged, *(barrier.days if barrier else ())})):
            return [Payment(on.currency, float(payoff.at(np.array(as_quoted(known / count)))), trade.payment)]
        if not (barrier or payoff.digital or count > 1):
            plain = trade.plain(payoff.quantity, payoff.strike, payoff.sign, self._fixings[0])
            return [
                *plain.resolve(data, self._row),
                *[Payment(on.currency, payoff.cash, trade.payment)] * bool(payoff.cash),
            ]
        observations = tuple(Observation(on.reference, on.currency, day) for day in days)
        due = Due(on.currency, (trade.payment - data.as_of).days, days[-1])
        memories = tuple(Memory(day) for day in averaged if day < days[-1])
        return [PathOption(0, on.currency, observations, (due,), memories, payoff, barrier, averaged, count, known)]

    def positions(self) -> list[Position]:
        """Return those of the plain option; for a digital or a touch, of a collar around its strike or its barrier."""
        trade, terms, data = self._trade, self._terms, self._data
        touched, barrier = self._barrier() if terms.barrier else (False, None)
        is_touch = terms.payoff == "touch"
        if (touched and not terms.knocks_in) or (terms.barrier and not barrier and not touched and terms.knocks_in):
            return []
        if is_touch and (touched or not barrier):
            return []

        def plain(quantity: float, strike: float, sign: float) -> Position:
            expiry = self._fixings[-1] if self._fixings[-1] > data.as_of else max(trade.maturity, data.as_of)
            expiry = expiry if terms.fixing_dates or is_touch else trade.maturity
            (position,) = trade.plain(quantity, strike, sign, expiry).positions(data, self._row)
            return (
                position._replace(exercise="untouched") if barrier and (is_touch or not terms.knocks_in) else position
            )

        if not terms.payout:
            return [plain(trade.quantity, trade.strike, trade.sign)]
        sign = (terms.side if terms.knocks_in else -terms.side) if is_touch else trade.sign
        quantity = self._direction * terms.payout / (2 * _COLLAR * trade.strike)
        collar = [plain(side * quantity, trade.strike * (1 - side * sign * _COLLAR), sign) for side in (1, -1)]
        principal = plain(terms.payout / trade.strike, trade.strike, sign)._replace(sign=0.0, option=None)
        return [principal, *(each._replace(is_principal=False) for each in collar)]


@dataclass(frozen=True)
class FxTarf(FxTrade):
    """A target redemption forward. Its `quantity` is that of each fixing, and its `maturity` the last of those."""

    type = "fx_tarf"

    sign: float  # 1 if its buyer gains above the strike, -1 if below
    fixing_dates: tuple[date, ...]
    target: float
    leverage: float = 1.0
    accumulated: float = 0.0
    last_payment: str = "full"

    def resolve(self, data: ReferenceData, row: RowCheck) -> Sequence[Part]:
        if (pair := self.live_pair(data, row)) is None:
            return []
        left = self.target - self.accumulated
        if data.as_of in self.fixing_dates:
            left -= max(self.sign * ((past_price(pair, data.as_of, data) or pair.spot) - self.strike), 0.0)
        if left <= _ROUNDING * self.strike:
            row.note("these target redemption forwards have reached their target, and pay nothing more")
            return []
        if self.fixing_dates[0] < data.as_of and not self.accumulated:
            row.note("the gains of a target redemption forward's past fixings are its accumulated, which is zero here")
        days = [(day - data.as_of).days for day in self.fixing_dates if day > data.as_of]
        observations = tuple(Observation(pair.reference, pair.currency, day) for day in days)
        dues, memories = tuple(Due(pair.currency, day, day) for day in days), tuple(map(Memory, days[:-1]))
        terms = self.quantity, self.sign, self.strike, left, self.leverage, self.last_payment
        return [TargetRedemption(0, pair.currency, observations, dues, memories, *terms)]

    def positions(self, data: ReferenceData, row: RowCheck) -> Sequence[Position]:
        """Return, for each fixing, a bought option and the opposite one sold with leverage, until it is redeemed."""
        found = []
        for day in (day for day in self.fixing_dates if day > data.as_of):
            gain = FxOption(self.underlying, self.quantity, self.strike, day, day, self.sign)
            loss = replace(gain, quantity=-self.leverage * self.quantity, sign=-self.sign)
            principal = loss if self.leverage > 1 else gain
            for option in (each for each in (gain, loss) if each.quantity):
                (position,) = option.positions(data, row)
                found.append(position._replace(exercise="untouched", is_principal=option is principal))
        return found


@entries.register(ExoticFxOption)
@entries.register(ExoticEquityOption)
@entries.register(FxTarf)
def _entries(trade: Trade, parts: Sequence[Part], data: ReferenceData, row: RowCheck) -> Iterator[Entry]:
    """Yield one entry: the amounts of such a trade are known only together."""
    assert isinstance(trade, PriceTrade)
    terms = trade.exotic if isinstance(trade, ExoticFxOption | ExoticEquityOption) else ExoticTerms()
    yield Entry(
        parts, "option", "option", trade.currency(data), trade.payment, trade.underlying, fixing_date=trade.maturity,
        notional=terms.payout or abs(trade.quantity), strike=math.nan if terms.payoff == "touch" else trade.strike,
    )  # fmt: skip
