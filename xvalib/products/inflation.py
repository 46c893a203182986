"""Zero-coupon and year-on-year inflation swaps."""

from calendar import monthrange
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

from xvalib.errors import RowCheck
from xvalib.market.day_counts import year_fractions
from xvalib.market.forwards import InflationIndex, first_of, is_implausible, month_number
from xvalib.market.schedules import ScheduleRule, unrolled_periods
from xvalib.products.entries import Entry, entries
from xvalib.products.parts import Part, Payment, PricePayment
from xvalib.products.positions import Position, Size
from xvalib.products.trade import Amount, ReferenceData, Trade

DAY_COUNT = "30/360"


class _Level(NamedTuple):
    """The index on a date: a known amount, plus multiples of the index of unpublished months."""

    known: float
    months: dict[int, float]


class _Period(NamedTuple):
    start: date
    end: date
    payment: date
    years: float
    fixed: Payment
    floating: list[Part]


@dataclass(frozen=True)
class InflationSwap(Trade):
    type = "inflation_swap"
    asset_class = "rates"

    index: str
    own_currency: str
    size: float  # positive if the bank receives the fixed side
    start: date
    maturity: date
    fixed_rate: float
    rule: ScheduleRule  # with no frequency for a zero-coupon swap. Only its payments roll
    lag: int = 3  # months
    interpolates: bool = False
    base_index: float | None = None

    def dates(self) -> tuple[date | None, date]:
        return self.start, self.maturity

    def notional(self, data: ReferenceData) -> Amount:
        return Amount(abs(self.size), self.own_currency)

    def resolve(self, data: ReferenceData, row: RowCheck) -> Sequence[Part]:
        return [part for each in self.periods(data, row) for part in (each.fixed, *each.floating)]

    def positions(self, data: ReferenceData, row: RowCheck) -> Sequence[Position]:
        """Return a position in rates. The Basel Committee gives each currency's inflation a hedging set of its own."""
        sizes, period = (Size(abs(self.size), self.own_currency),), (self.start, self.maturity)
        sign, hedging_set = -1.0 if self.size > 0 else 1.0, f"{self.own_currency} inflation"
        return [Position("rates", sign, sizes, self.maturity, hedging_set, period=period)]

    def periods(self, data: ReferenceData, row: RowCheck) -> Iterator[_Period]:
        """Yield the periods that are paid after `data.as_of`. Faults are reported on `row`."""
        if not row.ok:
            return
        live = unrolled_periods(self.rule, self.start, self.maturity).paid_after(data.rates.today)
        if not len(live.leg) or (index := self._index(data, row)) is None:
            return
        columns, currency = (
            (live.start, live.end, live.payment, year_fractions(DAY_COUNT, live.start, live.end)),
            self.own_currency,
        )
        for start, end, payment, years in zip(*(each.tolist() for each in columns), strict=True):
            agreed = self.base_index if start == self.start else None
            if agreed:
                self._check_base(agreed, data, row)
            first = _Level(agreed, {}) if agreed else self._level(start, index, data, row)
            last = self._level(end, index, data, row)
            if row.ok and first_of(month := max(last.months, default=0)) > payment:
                row.fail(
                    "index_lag", f"is too short: the payment on {payment} reads the index of {first_of(month):%B %Y}"
                )
            if not row.ok:
                return
            if self.rule.frequency:
                fixed, amount, less = self.fixed_rate * years, -self.size * years, self.size * years
            else:
                fixed, amount, less = (1 + self.fixed_rate) ** years - 1, -self.size, self.size
            floating = [Payment(currency, less, payment), *self._ratio(amount, first, last, index, payment)]
            yield _Period(start, end, payment, years, Payment(currency, self.size * fixed, payment), floating)

    def _index(self, data: ReferenceData, row: RowCheck) -> InflationIndex | None:
        index = data.forwards.values.get(self.index)
        if not isinstance(index, InflationIndex):
            if index is not None or self.index in data.curves.names:
                row.fail(
                    "index", f'"{self.index}" is not an inflation index, whose rows of curves have an inflation_rate'
                )
            else:
                data.forwards.find(self.index, row, "index")
            return None
        if index.currency != self.own_currency:
            row.fail("index", f"{self.index} is not an index of the swap's currency, {self.own_currency}")
        data.require_currency(self.own_currency, row, "currency")
        return index if row.ok else None

    def _check_base(self, agreed: float, data: ReferenceData, row: RowCheck) -> None:
        """Note a `base_index` that is far from the nearest fixing, as it is once an index has a new base year."""
        month = month_number(self.start) - self.lag
        day, level = min(data.history(self.index).items(), key=lambda each: abs(month_number(each[0]) - month))
        if is_implausible(agreed, level, month_number(day) - month):
            row.note(
                "a base_index is far from the fixings, and may be on another base year", f"{level:g} in {day:%B %Y}"
            )

    def _level(self, day: date, index: InflationIndex, data: ReferenceData, row: RowCheck) -> _Level:
        month, share = month_number(day) - self.lag, (day.day - 1) / monthrange(day.year, day.month)[1]
        weights = {month: 1 - share, month + 1: share} if self.interpolates and share else {month: 1.0}
        published, history = [each for each in weights if each <= index.last_month], data.history(self.index)
        if missing := [first_of(each) for each in published if first_of(each) not in history]:
            data.report_missing_fixings(self.index, missing, row, "index")
            return _Level(1.0, {})
        return _Level(sum(weights.pop(each) * history[first_of(each)] for each in published), weights)

    def _ratio(
        self, amount: float, first: _Level, last: _Level, index: InflationIndex, payment: date
    ) -> Iterator[Part]:
        """Yield an amount times `last` over `first`.

        The reciprocal of a sum of two months is replaced by the sum of reciprocals that has its value and its slopes at
        today's forwards. That is exact for one month.
        """
        forwards = np.exp(index.log_forwards(np.array([*first.months], dtype=np.int64))).tolist()
        expected = first.known + sum(a * b for a, b in zip(first.months.values(), forwards, strict=True))
        bases: dict[date | None, float] = {None: first.known / expected**2} if first.known else {}
        for (month, weight), forward in zip(first.months.items(), forwards, strict=True):
            bases[first_of(month)] = weight * (forward / expected) ** 2
        for base, scale in bases.items():
            if last.known:  # which only a period of less than two months can divide by an unpublished month
                level = np.exp(index.log_forwards(np.array([month_number(base)])))[0] if base else 1.0
                yield Payment(self.own_currency, float(amount * scale * last.known / level), payment)
            for month, weight in last.months.items():
                days = max(first_of(month), index.as_of), payment, first_of(month), base
                yield PricePayment(self.own_currency, self.index, amount * scale * weight, *days)


@entries.register
def _entries(trade: InflationSwap, parts: Sequence[Part], data: ReferenceData, row: RowCheck) -> Iterator[Entry]:
    for start, end, payment, years, fixed, floating in trade.periods(data, row):
        coupon = Entry(
            [fixed], "fixed", "coupon", trade.own_currency, payment, "", start, end, None, abs(trade.size), years
        )
        yield coupon._replace(rate=trade.fixed_rate)
        yield coupon._replace(parts=floating, leg="inflation", underlying=trade.index, notional=-trade.size)
