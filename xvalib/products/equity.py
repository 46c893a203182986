"""Forwards and options on equities, settled in cash."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from xvalib.arrays import Floats
from xvalib.errors import RowCheck
from xvalib.market.curves import Equity
from xvalib.products.book import Average, Exercisable
from xvalib.products.dividends import with_ex_dates
from xvalib.products.parts import Part
from xvalib.products.positions import OptionTerms, Position, Size
from xvalib.products.price_trade import PriceTrade, Underlying
from xvalib.products.trade import Amount, ReferenceData, dates_ahead


@dataclass(frozen=True)
class EquityTrade(PriceTrade):
    asset_class = "equity"

    def notional(self, data: ReferenceData) -> Amount:
        """Return the shares at today's price of `underlying`; zero for a matured trade whose equity has no spot."""
        equity = data.equities.values.get(self.underlying)
        return Amount(abs(self.quantity) * equity.spot, equity.currency) if equity else Amount(0.0, "")

    def positions(self, data: ReferenceData, row: RowCheck) -> Sequence[Position]:
        return [self.share_position([self.underlying])]

    def share_position(self, names: Sequence[str]) -> Position:
        """Return the position in the mean of these equities, which is an entity of its own."""
        sizes, sign = (
            tuple(Size(abs(self.quantity) / len(names), name) for name in names),
            1.0 if self.quantity > 0 else -1.0,
        )
        return Position("equity", sign, sizes, self.payment, "", "|".join(names), lives=(date.min, self.payment))

    def live_equity(self, data: ReferenceData, row: RowCheck) -> Underlying | None:
        """Return its equity; None if the trade is at fault or has been paid."""
        if self.is_paid(data, row) or (equity := find_equity(name := self.underlying, data, row)) is None:
            return None
        fixing = data.history(name).get(self.maturity)
        return Underlying(name, name, equity.currency, equity.spot, fixing) if row.ok else None


@dataclass(frozen=True)
class EquityForward(EquityTrade):
    type = "equity_forward"

    def resolve(self, data: ReferenceData, row: RowCheck) -> Sequence[Part]:
        return self.cash_forward(equity, data, row) if (equity := self.live_equity(data, row)) else []


@dataclass(frozen=True)
class EquityOption(EquityTrade):
    """On `underlying`, or on the mean price of the equities in `basket`, of which that is the first."""

    type = "equity_option"

    sign: float  # 1 for a call, -1 for a put
    exercise: str = "european"  # or "bermudan", or "american"
    exercise_dates: tuple[date, ...] = ()  # of a Bermudan: in order, past ones too
    basket: tuple[str, ...] = ()

    def resolve(self, data: ReferenceData, row: RowCheck) -> Sequence[Part]:
        if self.exercise == "european" and not self.basket:
            return self.cash_option(self.sign, on, data, row) if (on := self.live_equity(data, row)) else []
        if row.ok and self.payment != self.maturity:
            cause = "an option with early exercise, or on an average, pays on the day of exercise. Leave it blank"
            row.fail("payment_date", cause)
        if self.is_paid(data, row):
            return []
        names = sorted(self.basket or [self.underlying])
        priced = {equity.currency: name for name in names if (equity := find_equity(name, data, row))}
        if len(priced) > 1:
            listed = " and ".join(f"{name} is in {currency}" for currency, name in priced.items())
            row.fail("underlying", f"the equities of an average must share a currency, but {listed}")
        if not row.ok:
            return []
        average = Average(tuple(names), self.sign, self.strike)
        days = self._exercise_days(data, row)
        return [Exercisable(0, next(iter(priced)), self.quantity, days, average, self.exercise == "american")]

    def positions(self, data: ReferenceData, row: RowCheck) -> Sequence[Position]:
        if (on := self.live_equity(data, row)) is None:
            return []
        names = sorted(self.basket or [self.underlying])
        forward = self.forward_price([on._replace(name=name, reference=name) for name in names], data, row)
        position = self.share_position(names)._replace(
            option=OptionTerms(self.sign, self.strike, self.maturity, forward)
        )
        return [position if self.exercise == "european" and not self.basket else position._replace(exercise="before")]

    def _exercise_days(self, data: ReferenceData, row: RowCheck) -> Floats:
        if self.exercise == "american":
            steps = data.sources.early_exercise.american_steps
            times = (self.maturity - data.as_of).days * np.arange(1, steps + 1) / steps
            return with_ex_dates(times, [data.equities.values[name] for name in self.basket or [self.underlying]])
        if (dates := self.exercise_dates or (self.maturity,))[-1] < self.maturity:
            row.note("a bermudan equity option may also be exercised at its maturity, which exercise_dates leaves out")
            dates = (*dates, self.maturity)
        return np.array([(day - data.as_of).days for day in dates_ahead(dates, data, row)], dtype=np.float64)


def find_equity(name: str, data: ReferenceData, row: RowCheck) -> Equity | None:
    """Return an equity that a live trade may be on; None if there is none, which is reported on `row`."""
    if (equity := data.equities.find(name, row, "underlying")) is None:
        return None
    if name in data.curves.names:
        row.fail("underlying", f'the equity "{name}" has the name of a curve. Rename it')
    data.require_currency(equity.currency, row, "underlying")
    return equity
