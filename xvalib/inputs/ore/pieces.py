"""ORE's periods, covered by rows of the trades table.

A row has one rate, and counts its periods backward from its maturity. A leg that does not is cut
into several such pieces, which together have exactly its flows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import product

import numpy as np

from xvalib.inputs.ore.legs import OreLeg
from xvalib.market.calendars import shift_months
from xvalib.market.dates import Tenor
from xvalib.market.day_counts import year_fractions
from xvalib.market.schedules import ScheduleRule

Cells = dict[str, object]

_DAYS_PER_MONTH = 30.4375


@dataclass(frozen=True)
class Piece:
    """The periods of a leg from `first` up to, but without, `stop`."""

    leg: OreLeg
    first: int
    stop: int
    maturity: np.datetime64
    rule: ScheduleRule

    @property
    def rate(self) -> float:
        return float(self.leg.rates[self.first])

    @property
    def notional(self) -> float:
        return float(self.leg.notionals[self.first])

    def frame(self) -> Cells:
        leg, first = self.leg, self.first
        unadjusted, rolled = leg.schedule.unadjusted[first : first + 1], leg.dates[first : first + 1]
        start = unadjusted if self.rule.adjust(unadjusted) == rolled else rolled
        changes = first + 1 + np.flatnonzero(np.diff(leg.notionals[first : self.stop]))
        steps = "|".join(f"{leg.dates[at]}={leg.notionals[at]:.15g}" for at in changes)
        return {
            "currency": leg.currency,
            "notional": self.notional,
            **({"notional_steps": steps} if steps else {}),
            "start": start[0].item(),
            "maturity": self.maturity.item(),
            "calendar": "|".join(self.rule.calendar),
            "roll": self.rule.roll,
            "payment_lag": self.rule.payment_lag,
        }

    def coupon(self) -> Cells:
        frequency = f"{self.rule.frequency}"
        if self.leg.index is None:
            return {"fixed_rate": self.rate, "fixed_frequency": frequency, "fixed_day_count": self.leg.day_count}
        return {"index": self.leg.index.name, "spread": self.rate, "float_frequency": frequency}


def cover_leg(leg: OreLeg, as_of: date, at_least: int = 1, is_cds: bool = False) -> list[Piece]:
    """Return pieces, in order, for the unpaid periods. A CDS has one notional, and an unadjusted start and maturity."""
    paid, stop = leg.paid_by(as_of), len(leg.payments)
    pieces: list[Piece] = []
    while stop > paid:
        to_come = at_least - len(pieces) - 1
        pieces.append(_longest(leg, stop, min(paid + to_come, stop - 1) if to_come > 0 else 0, paid, is_cds))
        stop = pieces[-1].first
    return pieces[::-1]


def cover_swap(floating: OreLeg, fixed: OreLeg, as_of: date) -> list[Cells]:
    """Return swap rows, in order, whose fixed leg is on the other side from the floating one."""
    fixed = _on_notionals_of(floating, fixed)
    paid, fixed_paid = floating.paid_by(as_of), fixed.paid_by(as_of)
    stop, fixed_stop, rows = len(floating.payments), len(fixed.payments), []
    while stop > paid:
        if fixed_stop and (both := _longest_pair(floating, stop, fixed, fixed_stop, paid)):
            piece, other = both
            coupon, fixed_stop = other.coupon(), other.first
        elif fixed_stop > fixed_paid and fixed.payments[fixed_stop - 1] == floating.payments[stop - 1]:
            # The fixed coupon accrues over other dates, so it takes the rate that pays as much over these.
            piece, fixed_stop = _longest(floating, stop, stop - 1, paid), fixed_stop - 1
            years = year_fractions("ACT/360", floating.dates[stop - 1 : stop], floating.dates[stop : stop + 1])[0]
            rate = float(fixed.fixed_amounts[fixed_stop] / (piece.notional * years))
            coupon = {"fixed_rate": rate, "fixed_frequency": f"{piece.rule.frequency}", "fixed_day_count": "ACT/360"}
        else:
            due = floating.paid_by(fixed.payments[fixed_stop - 1].item()) if fixed_stop > fixed_paid else 0
            if due >= stop:
                break
            piece, coupon = _longest(floating, stop, due, paid), {"fixed_rate": 0.0}
        rows.append(piece.frame() | coupon | piece.coupon())
        stop = piece.first
    if fixed_stop > fixed_paid:
        day = fixed.payments[fixed_stop - 1]
        raise fixed.node.error(f"pays on {day} and the floating leg does not, but the engine's legs share their rolls")
    return rows[::-1]


def _on_notionals_of(floating: OreLeg, fixed: OreLeg) -> OreLeg:
    """Return the same fixed flows, as rates on the floating leg's notional and on the other side from it."""
    periods = floating.dates[1:-1].searchsorted(fixed.dates[:-1], "right")
    notionals, sign = floating.notionals[periods], -1.0 if fixed.payer == floating.payer else 1.0
    return replace(fixed, notionals=notionals, rates=sign * fixed.rates * (fixed.notionals / notionals))


def _candidate_rules(legs: Sequence[OreLeg], stop: int) -> Iterator[tuple[np.datetime64, ScheduleRule]]:
    """Yield the maturities and conventions that might give the first leg's periods before `stop`."""
    leg = legs[0]
    maturities = dict.fromkeys((leg.schedule.unadjusted[stop], leg.dates[stop]))
    named = (calendar for each in legs for calendar in (each.schedule.calendar, each.payment_calendar))
    calendars = dict.fromkeys(calendar or ("WEEKENDS",) for calendar in named)
    rolls = dict.fromkeys(
        roll if each.schedule.calendar else "unadjusted" for each in legs for roll in each.schedule.rolls
    ) | dict.fromkeys(each.payment_roll for each in legs)
    for maturity, calendar, roll in product(maturities, calendars, rolls):
        yield maturity, ScheduleRule(Tenor(), calendar, roll, leg.payment_lag)


def _longest(leg: OreLeg, stop: int, earliest: int, paid: int, is_cds: bool = False) -> Piece:
    best: Piece | None = None
    for maturity, rule in _candidate_rules([leg], stop):
        piece = _fit_piece(leg, stop, maturity, rule, is_cds)
        if piece.first < (best.first if best else stop):
            best = piece
        if best and best.first <= max(earliest, paid):
            break
    if best is None:
        period = f"the period from {leg.dates[stop - 1]} to {leg.dates[stop]} is paid on {leg.payments[stop - 1]}"
        raise leg.node.error(f"{period}, but the engine rolls accrual and payment dates alike")
    return replace(best, first=max(best.first, earliest))


def _longest_pair(floating: OreLeg, stop: int, fixed: OreLeg, fixed_stop: int, paid: int) -> tuple[Piece, Piece] | None:
    if floating.dates[stop] != fixed.dates[fixed_stop]:
        return None
    best = None
    for maturity, rule in _candidate_rules([floating, fixed], stop):
        one, other = _fit_piece(floating, stop, maturity, rule), _fit_piece(fixed, fixed_stop, maturity, rule)
        shared = np.intersect1d(floating.dates[one.first : stop], fixed.dates[other.first : fixed_stop], True)
        if len(shared):
            first, fixed_first = (int(leg.dates.searchsorted(shared[0])) for leg in (floating, fixed))
            if best is None or first < best[0].first:
                best = replace(one, first=first), replace(other, first=fixed_first)
            if first <= paid:
                break
    return best


def _fit_piece(leg: OreLeg, stop: int, maturity: np.datetime64, rule: ScheduleRule, is_cds: bool = False) -> Piece:
    """Return the longest piece with this maturity and these conventions. It may have no period."""
    dates = leg.dates[stop::-1]
    starts, ends = dates[1:], dates[:-1]
    alike = rule.payments(ends) == leg.payments[:stop][::-1]
    for values in (leg.rates, leg.notionals) if is_cds else (leg.rates,):
        alike &= np.abs(values[:stop][::-1] - values[stop - 1]) <= 1e-14 * abs(values[stop - 1])
    may_start = (rule.adjust(starts) == starts) | is_cds
    span = max(round(int((ends[0] - starts[0]).astype(np.int64)) / _DAYS_PER_MONTH), 1)
    best = Piece(leg, stop, stop, maturity, rule)
    for months in dict.fromkeys((leg.schedule.months or span, span, span + 1)):
        grid = rule.adjust(shift_months(np.array([maturity]), -months * np.arange(stop + 1)))
        if is_cds:
            grid[0] = maturity
        ends_well = alike & (grid[:-1] == ends)
        count = int(np.argmin(np.append(ends_well & (grid[1:] == starts), False)))
        if count < stop and ends_well[count] and may_start[count] and starts[count] > grid[count + 1]:
            count += 1  # a short first period
        if stop - count < best.first:
            best = Piece(leg, stop - count, stop, maturity, rule._replace(frequency=Tenor(months)))
        if count > 1 or count == stop:
            break
    return best
