"""Swaptions, and swaps that one side may cancel."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise

import numpy as np

from xvalib.errors import RowCheck
from xvalib.market.calendars import as_dates
from xvalib.market.dates import Tenor
from xvalib.market.schedules import Stubs, accruals
from xvalib.products.book import ParYield
from xvalib.products.breaks import BREAK_COLUMN
from xvalib.products.exercise import window_days
from xvalib.products.leg_positions import annuity_of, rate_position
from xvalib.products.legs import LegTrade, leg_periods, live_legs, period_starts
from xvalib.products.parts import Break, Leg, Part, SwapEntry
from xvalib.products.positions import Forward, OptionTerms, Position, each_period
from xvalib.products.swap import BreakableLegs
from xvalib.products.trade import ReferenceData, dates_ahead

_NEAR_MISS = np.timedelta64(7, "D")  # an exercise date so soon after a period's start was probably meant to enter it


@dataclass(frozen=True)
class Swaption(LegTrade):
    """Exercise enters the periods that start on or after that day. `legs` are as the option's holder sees them."""

    type = "swaption"

    quantity: float  # 1 if bought, -1 if sold
    exercise_dates: tuple[date, ...]  # in order, past ones too
    physical: bool = True
    is_american: bool = False  # the dates then bound a window, and exercise enters the rest of the running periods too
    par_yield: bool = False  # of a European's cash settlement

    def resolve(self, data: ReferenceData, row: RowCheck) -> Sequence[Part]:
        if not row.ok or not (dates := self._window(row) if self.is_american else _useful_dates(self, row, "enter")):
            return []
        if dates[-1] <= data.as_of:
            if self.physical and self.dates()[1] > data.as_of:
                text = "swaptions with no exercise date left are taken as lapsed. If one was exercised, enter its swap"
                row.note(text, dates[-1])
            return []
        ahead = dates_ahead(dates, data, row)
        if self.is_american:
            ahead = window_days(max(dates[0], data.as_of), dates[-1], data.sources.early_exercise.american_steps)
        else:
            _note_broken_periods(self.legs, ahead, row, "enter")
        par_yield = _par_yield(self.legs[0], ahead[0], data, row) if self.par_yield else None
        entry = SwapEntry(self.legs, self.quantity, tuple(ahead), self.physical, self.is_american, par_yield)
        return [entry] if live_legs(self.legs, data, row) else []

    def positions(self, data: ReferenceData, row: RowCheck) -> Sequence[Position]:
        entries = (part for part in self.resolve(data, row) if isinstance(part, SwapEntry))
        is_european = len(self.exercise_dates) == 1
        return [position for entry in entries for position in _entry_positions(entry, is_european)]

    def _window(self, row: RowCheck) -> list[date]:
        """Return the first and the last day on which exercise enters something."""
        (first, last), leg = self.exercise_dates, self.legs[0]
        if first >= (end := leg.rule.adjust(as_dates([leg.maturity]))[0].item()):
            row.fail("exercise_dates", f"the swap ends on {end}, so exercise from {first} enters nothing")
        return [first, min(last, end - timedelta(1))] if row.ok else []


@dataclass(frozen=True)
class CallableSwap(BreakableLegs):
    """A swap, and a Bermudan option to enter its opposite. After exercise the two cancel on that path."""

    type = "swap"

    holder: float = 1.0  # of the right to cancel: 1 for the bank, -1 for the counterparty
    exercise_dates: tuple[date, ...] = ()  # in order, past ones too

    def resolve(self, data: ReferenceData, row: RowCheck) -> Sequence[Part]:
        if not (parts := super().resolve(data, row)) or not row.ok or not (dates := _useful_dates(self, row, "cancel")):
            return parts
        if not (ahead := dates_ahead(dates, data, row)):
            row.note("callable swaps with no exercise date left are taken as not cancelled", dates[-1])
            return parts
        if any(isinstance(part, Break) for part in parts):
            row.fail(BREAK_COLUMN, "is not supported on a swap that may still be cancelled. Leave it blank")
        for leg in self.legs:
            for column, bound in (("cap_rate", leg.cap), ("floor_rate", leg.floor)):
                if bound is not None:
                    row.fail(column, "is not supported on a swap that may still be cancelled")
        _note_broken_periods(self.legs, ahead, row, "cancel")
        opposite = tuple(leg._replace(notional=-self.holder * leg.notional) for leg in self.legs)
        return [*parts, SwapEntry(opposite, self.holder, tuple(ahead), physical=True, cancels=True)]

    def positions(self, data: ReferenceData, row: RowCheck) -> Sequence[Position]:
        """Return the swap and the option to enter its opposite, both of which end when it is cancelled."""
        swap, parts = super().positions(data, row), self.resolve(data, row)
        if not (parts and isinstance(entry := parts[-1], SwapEntry)):
            return swap
        options = (each for each in _entry_positions(entry, len(self.exercise_dates) == 1) if each.option)
        return [swap[0]._replace(exercise="before"), *(each._replace(is_principal=False) for each in options)]


def _entry_positions(entry: SwapEntry, is_european: bool) -> Iterator[Position]:
    """Yield an option up to each exercise date, on the swap that this date enters; and the swap after any exercise."""
    (fixed, floating), expiry, dates = entry.legs, entry.dates[-1], list(entry.dates)
    swap = rate_position(floating, fixed.maturity)
    if entry.is_american:  # the next whole periods stand for the swap
        dates = [*(day for day in period_starts(floating).tolist() if dates[0] <= day < expiry), expiry]
    sides = [_entered(leg, dates[0]) for leg in (floating._replace(notional=abs(floating.notional)), annuity_of(fixed))]
    forward, periods = Forward((sides[0],), (sides[1],)), [list(each_period(leg_periods(leg))) for leg in sides]
    for first, until in pairwise([date.min, *dates]):
        entered = [next((each for each in own if each[0] >= until), own[-1]) for own in periods]
        strike = next((rate for day, rate in reversed(fixed.rate_steps) if day <= entered[1][0]), fixed.rate)
        option = OptionTerms(swap.sign, strike, expiry, forward, (entered[0][3], entered[1][3]))
        start = fixed.start if is_european else entry.dates[0] if entry.is_american else until
        yield swap._replace(
            sign=entry.quantity, maturity=fixed.maturity if entry.physical else expiry, period=(start, fixed.maturity),
            option=option, lives=(first, until), exercise="before",
        )  # fmt: skip
    if entry.physical:
        yield swap._replace(sign=swap.sign * entry.quantity, exercise="after")


def _entered(leg: Leg, day: date) -> Leg:
    """Return the leg from its first period that starts on or after a day, or else from its last."""
    starts = period_starts(leg).tolist()
    if (start := next((each for each in starts if each >= day), starts[-1])) == starts[0]:
        return leg
    later = tuple(each for each in starts if each > start)
    return leg._replace(
        start=start,
        rule=leg.rule._replace(dates=later, stubs=Stubs(), frequency=leg.rule.frequency if later else Tenor()),
    )


def _useful_dates(trade: Swaption | CallableSwap, row: RowCheck, verb: str) -> list[date]:
    """Return the exercise dates on or after which some period starts."""
    last_start = max((day for leg in trade.legs for day in period_starts(leg).tolist()), default=date.min)
    dates = trade.exercise_dates
    if not (useful := [day for day in dates if day <= last_start]):
        cause = f"no period of the swap starts on or after {dates[0]}, so exercise {verb}s nothing"
        row.fail("exercise_dates", cause)
    elif len(useful) < len(dates):
        row.note(f"exercise dates after the start of the swap's last period {verb} nothing", dates[len(useful)])
    return useful


def _note_broken_periods(legs: Sequence[Leg], dates: list[date], row: RowCheck, verb: str) -> None:
    days, entered = as_dates(dates), []
    for starts in map(period_starts, legs):
        first = starts.searchsorted(days)
        entered.append(np.append(starts, as_dates([date.max]))[first])
        if len(late := np.flatnonzero((first > 0) & (days - starts[first - 1] <= _NEAR_MISS))):
            row.note(f"an exercise date just after the start of a period does not {verb} that period", dates[late[0]])
    if len(uneven := np.flatnonzero(entered[0] != entered[1])):
        change = "begin" if verb == "enter" else "end"
        row.note(f"exercise {verb}s whole periods, so the two legs {change} on different dates", dates[uneven[0]])


def _par_yield(fixed: Leg, day: date, data: ReferenceData, row: RowCheck) -> ParYield | None:
    """Return the fixed periods that exercise on a day enters; None if there are none, which is reported on `row`."""
    periods, days = leg_periods(fixed), data.rates.days
    if not len((periods := periods.take(periods.start >= np.datetime64(day, "D"))).leg):
        row.fail("cash_method", f"no fixed period starts on or after {day}, so the swap has no par rate")
        return None
    fractions, per_year = accruals(fixed.day_count, fixed.rule, periods), 1.0 / fixed.rule.frequency.years
    return ParYield(
        -fixed.notional, fixed.rate, per_year, int(days(periods.start)[0]), fractions, days(periods.payment)
    )
