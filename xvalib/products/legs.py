"""Fixed and floating legs: their market conventions, and their checks against a date and a market."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from xvalib.errors import RowCheck
from xvalib.market.calendars import as_dates
from xvalib.market.dates import Dates, Tenor
from xvalib.market.indices import Index
from xvalib.market.schedules import Periods, ScheduleRule, Stubs, coupon_periods
from xvalib.products.parts import Caplets, CouponRule, Leg, Part, Steps
from xvalib.products.trade import Amount, AssetClass, ReferenceData, Trade

_LONGEST_ROLL = 14  # days: no market closes for longer
_shared_rule = lru_cache(maxsize=1024)(ScheduleRule)  # a large book has few distinct ones
_PLAIN, _ANNUAL = CouponRule(), CouponRule(annual=True)


class LegTerms(NamedTuple):
    """What a fixed and a floating leg have in common. A convention left as None is that of `conventions`."""

    currency: str
    notional: float
    start: date
    maturity: date
    conventions: Index  # the index, or what stands for it if there is none
    calendar: tuple[str, ...] | None = None
    roll: str | None = None
    payment_lag: int | None = None
    suffix: str = ""
    steps: Steps = ()
    stubs: Stubs = Stubs()

    def fixed(self, sign: float, rate: float, frequency: Tenor | None = None, day_count: str | None = None) -> Leg:
        """Return a fixed leg, which the bank receives if `sign` is 1 and pays if it is -1."""
        index = self.conventions
        frequency = index.fixed_frequency if frequency is None else frequency
        coupon = _ANNUAL if index.fixed_compounding == "annual" else _PLAIN
        return self._leg(sign, frequency, index.fixed_day_count if day_count is None else day_count, rate, None, coupon)

    def floating(self, sign: float, spread: float = 0.0, frequency: Tenor | None = None) -> Leg:
        """Return a floating leg, which the bank receives if `sign` is 1 and pays if it is -1."""
        index = self.conventions
        frequency = index.float_frequency if frequency is None else frequency
        return self._leg(sign, frequency, index.day_count, spread, index, _PLAIN)

    def _leg(
        self, sign: float, frequency: Tenor, day_count: str, rate: float, index: Index | None, coupon: CouponRule
    ) -> Leg:
        usual, period, notional = self.conventions, (self.start, self.maturity), sign * self.notional
        lag = usual.payment_lag if self.payment_lag is None else self.payment_lag
        rule = _shared_rule(frequency, self.calendar or usual.calendar, self.roll or usual.roll, lag, self.stubs)
        return Leg(
            self.currency, notional, *period, rule, day_count, rate, index, "none", self.suffix, self.steps, coupon
        )


def leg_periods(leg: Leg) -> Periods:
    """Return all of a leg's periods, past ones too."""
    return coupon_periods(leg.rule, as_dates([leg.start]), as_dates([leg.maturity]))


def period_starts(leg: Leg) -> Dates:
    return leg_periods(leg).start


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
        if leg.coupon.stub_indices:
            _check_stubs(leg, data, row)
        if leg.steps:
            _note_steps("notional", leg.steps, leg, row)
        if leg.rate_steps:
            _note_steps("fixed rate", leg.rate_steps, leg, row)
    for leg in [leg for leg in legs if leg.index] or legs:
        _note_assumptions(leg, row, data)
    return legs


def with_bounds(legs: Sequence[Leg]) -> list[Part]:
    """Return the legs, and the options that hold their coupons below any cap and above any floor."""
    parts: list[Part] = [*legs]
    for leg in legs:
        if leg.cap is None and leg.floor is None:
            continue
        for bound, sign, column in ((leg.cap, 1.0, "cap_rate"), (leg.floor, -1.0, "floor_rate")):
            if bound is not None:
                excess = leg._replace(notional=-sign * leg.notional, rate=leg.rate - bound, exchange="none")
                parts.append(Caplets(excess, sign, column + leg.suffix))
    return parts


def _note_steps(noun: str, steps: Steps, leg: Leg, row: RowCheck) -> None:
    days = leg.rule.adjust(as_dates([day for day, _ in steps]))
    if len(within := np.flatnonzero(~np.isin(days, period_starts(leg)))):
        row.note(f"a {noun} step within a leg's period counts for that leg from its next period", steps[within[0]][0])


def _check_stubs(leg: Leg, data: ReferenceData, row: RowCheck) -> None:
    periods, indices = leg_periods(leg), leg.coupon.stub_indices
    if not periods.stub.any():
        row.note("stub_indices have no effect on a leg with no stub")
    if not len((stubs := periods.take(periods.stub != 0).paid_after(data.rates.today)).leg):
        return
    for index in indices:
        data.curves.find(index.name, row, "stub_indices" + leg.suffix)
    short, long = (each.deposit_ends(stubs.start) for each in (indices[0], indices[-1]))
    if len(indices) > 1 and ((stubs.end < short) | (stubs.end > long)).any():
        row.note("a stub that is not between the tenors of its stub_indices has its rate extrapolated")


def _note_assumptions(leg: Leg, row: RowCheck, data: ReferenceData) -> None:
    notice, file = row.diagnostics.notice, row.origin.file
    index, rule = leg.index or data.indices.of_currency(leg.currency), leg.rule
    if index.generic and leg.index is None:
        notice(f"{file}: {index.name} has no known conventions. Blank ones are annual, ACT/360 and weekends only.")
    elif index.generic:
        style = f"a {index.tenor} rate fixed {index.fixing_lag} days before" if index.tenor else "an overnight rate"
        notice(
            f"{file}: {index.name} is not a known index. Taken as {style}, {index.day_count}, "
            f"calendar {'|'.join(index.calendar)}; a fixed leg is annual {index.fixed_day_count} where that is left "
            "blank."
        )
    resets = leg.coupon.compounding or leg.coupon.averaging
    if leg.index is not None and index.tenor and index.tenor != rule.frequency and not (resets or rule.dates):
        when = f"every {rule.frequency}" if rule.frequency else "once"
        notice(f"{file}: some legs pay {index.name} {when}: one fixing a coupon, not compounded.")


@dataclass(frozen=True)
class LegTrade(Trade):
    """A trade on legs of coupons. A leg's notional is positive if the bank receives them, or owns an option on them."""

    asset_class: ClassVar[AssetClass] = "rates"

    legs: tuple[Leg, ...]

    def dates(self) -> tuple[date, date]:
        start, maturity = self.legs[0].start, self.legs[0].maturity
        for leg in self.legs[1:]:  # far quicker than `min` and `max`, and every trade of a run is asked
            start = leg.start if leg.start < start else start
            maturity = leg.maturity if leg.maturity > maturity else maturity
        return start, maturity

    def notional(self, data: ReferenceData) -> Amount:
        return Amount(abs(self.legs[0].notional), self.legs[0].currency)
