"""Fixed and floating legs: their market conventions, and their checks against a date and a market."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import ClassVar, NamedTuple

import numpy as np

from xvalib.errors import RowCheck
from xvalib.market.calendars import as_dates
from xvalib.market.dates import Dates
from xvalib.market.indices import Index, currency_conventions
from xvalib.market.schedules import ScheduleRule, coupon_periods
from xvalib.products.parts import Leg, NotionalSteps
from xvalib.products.trade import Amount, AssetClass, ReferenceData, Trade

_LONGEST_ROLL = 14  # days: no market closes for longer


class LegTerms(NamedTuple):
    """What a fixed and a floating leg have in common. A convention left as None is that of `conventions`."""

    currency: str
    notional: float
    start: date
    maturity: date
    conventions: Index  # the index, or what stands for it if there is none
    calendar: tuple[str, ...] | None = None
    roll: str = "modified_following"
    payment_lag: int | None = None
    suffix: str = ""
    steps: NotionalSteps = ()

    def fixed(self, sign: float, rate: float, months: int | None = None, day_count: str | None = None) -> Leg:
        """Return a fixed leg, which the bank receives if `sign` is 1 and pays if it is -1."""
        day_count = self.conventions.fixed_day_count if day_count is None else day_count
        return self._leg(sign, months or self.conventions.fixed_months, day_count, rate, None)

    def floating(self, sign: float, spread: float = 0.0, months: int | None = None) -> Leg:
        """Return a floating leg, which the bank receives if `sign` is 1 and pays if it is -1."""
        index = self.conventions
        return self._leg(sign, months or index.months or 12, index.day_count, spread, index)

    def _leg(self, sign: float, months: int, day_count: str, rate: float, index: Index | None) -> Leg:
        lag = self.conventions.payment_lag if self.payment_lag is None else self.payment_lag
        rule = ScheduleRule(months, self.calendar or (self.conventions.calendar,), self.roll, lag)
        period, notional = (self.start, self.maturity), sign * self.notional
        return Leg(self.currency, notional, *period, rule, day_count, rate, index, False, self.suffix, self.steps)


def period_starts(leg: Leg) -> Dates:
    return coupon_periods(leg.rule, as_dates([leg.start]), as_dates([leg.maturity])).start


def live_legs(legs: Sequence[Leg], data: ReferenceData, row: RowCheck) -> Sequence[Leg]:
    """Return legs of one currency and period, with their market data checked; none if they have matured."""
    if not row.ok:
        return []
    first = legs[0]
    if min((first.maturity - data.as_of).days, (first.maturity - first.start).days) <= _LONGEST_ROLL:
        ends = first.rule.adjust(as_dates([first.start, first.maturity]))
        if ends[0] >= ends[1]:
            row.fail("maturity" + first.suffix, f"rolls to {ends[1]}, which is not after the start")
        if not row.ok or first.rule.payments(ends)[1].item() <= data.as_of:
            return []
    data.require_currency(first.currency, row, "currency" + first.suffix)
    for leg in legs:
        if leg.index is not None:
            data.curves.find(leg.index.name, row, "index" + leg.suffix)
        if leg.steps:
            days = leg.rule.adjust(as_dates([day for day, _ in leg.steps]))
            if len(within := np.flatnonzero(~np.isin(days, period_starts(leg)))):
                text = "a notional step within a leg's period counts for that leg from its next period"
                row.note(text, leg.steps[within[0]][0])
    _note_assumptions(legs[-1], row)
    return legs


def _note_assumptions(leg: Leg, row: RowCheck) -> None:
    notice, file, index = row.diagnostics.notice, row.origin.file, leg.index or currency_conventions(leg.currency)
    if index.generic and leg.index is None:
        notice(f"{file}: {index.name} has no known conventions. Blank ones are annual, ACT/360 and weekends only.")
    elif index.generic:
        style = f"a {index.months}M rate fixed {index.fixing_lag} days before" if index.months else "an overnight rate"
        notice(
            f"{file}: {index.name} is not a known index. Taken as {style}, {index.day_count}, "
            f"calendar {index.calendar}; a fixed leg is annual {index.fixed_day_count} where that is left blank."
        )
    if leg.index is not None and index.months not in (0, leg.rule.months):
        notice(f"{file}: some legs pay {index.name} every {leg.rule.months}M: one fixing a coupon, not compounded.")


@dataclass(frozen=True)
class LegTrade(Trade):
    """A trade on legs of coupons. A leg's notional is positive if the bank receives them, or owns an option on them."""

    asset_class: ClassVar[AssetClass] = "rates"

    legs: tuple[Leg, ...]

    def dates(self) -> tuple[date, date]:
        return min(leg.start for leg in self.legs), max(leg.maturity for leg in self.legs)

    def notional(self, data: ReferenceData) -> Amount:
        return Amount(abs(self.legs[0].notional), self.legs[0].currency)
