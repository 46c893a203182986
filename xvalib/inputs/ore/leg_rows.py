"""ORE's legs as rows of the trades table, with exactly their flows.

A row counts its periods from a frequency if that gives ORE's dates, and lists them if not. The engine rolls accrual and
payment dates alike, so where ORE does not, a fixed rate is scaled to pay ORE's coupon.
"""

from collections.abc import Iterator, Sequence
from datetime import date
from itertools import product
from typing import NamedTuple

import numpy as np

from xvalib.arrays import Floats
from xvalib.inputs.ore.deals import Cells, OreTrade, cash_flow, rate_text
from xvalib.inputs.ore.legs import OreLeg, exchanges
from xvalib.inputs.ore.parsers import parse_days
from xvalib.inputs.ore.schedules import adjust
from xvalib.market.calendars import as_dates
from xvalib.market.dates import Dates, Tenor
from xvalib.market.day_counts import NEED_REGULAR_PERIOD
from xvalib.market.schedules import Periods, ScheduleRule, Stubs, accruals, coupon_periods

_SAME_RATE = 1e-13


class Frame(NamedTuple):
    """What the legs of one row share."""

    start: date
    maturity: date
    calendar: tuple[str, ...]
    roll: str
    payment_lag: int
    stub: str


class Fitted(NamedTuple):
    """A leg, and the engine's periods that stand for it."""

    leg: OreLeg
    frame: Frame
    rule: ScheduleRule
    periods: Periods


def swap_row(floating: OreLeg, fixed: OreLeg, as_of: date) -> Cells | None:
    """Return both legs as one `swap` row; None if they share no calendar, roll and lag, or the spread has steps."""
    if len(runs := floating.level_runs(as_of)) != 1 or not (both := _fit([runs[0], fixed], as_of)):
        return None
    own, other = both
    notionals = own.leg.notionals[own.periods.start[1:].searchsorted(other.periods.start, "right")]
    coupons = _fixed_cells(other, notionals, -1.0 if fixed.payer == floating.payer else 1.0)
    side: Cells = {"type": "swap", "direction": "receiver" if floating.payer else "payer"}
    return side | _frame_cells(own) | coupons | _floating_cells(own)


def leg_rows(leg: OreLeg, deal: OreTrade) -> list[Cells]:
    """Return a `leg` row for each run of level terms, and a `cashflow` for each exchange that they cannot hold."""
    fitted = [_fit_alone(run, deal.as_of) for run in leg.level_runs(deal.as_of)]
    side: Cells = {"type": "leg", "direction": "payer" if leg.payer else "receiver"}
    rows = [side | _frame_cells(each) | _coupon_cells(each) for each in fitted]
    if not any(flags := exchanges(leg)):
        return rows
    leg.node.expect("NotionalPaymentLag", parse_days, 0, "the engine exchanges notionals with no lag")
    days, today = adjust(leg.dates, leg.payment_calendar, leg.payment_roll), np.datetime64(deal.as_of)
    repaid = -np.diff(leg.notionals, prepend=0.0, append=0.0)
    made = np.array([flags[0], *[flags[2]] * (len(days) - 2), flags[1]])
    deal.falls_due(*days[made & (repaid != 0.0)].tolist())
    due = (days > today) & (repaid != 0.0)
    if len(fitted) == 1 and made[1:][due[1:]].all():
        edges = np.append(fitted[0].periods.start, fitted[0].periods.end[-1])
        if np.array_equal(edges[edges > today], days[days > today]):
            return [rows[0] | {"exchange": "both" if flags[0] or not due[0] else "end"}]
    flows = zip((repaid * (-1.0 if leg.payer else 1.0))[due & made].tolist(), days[due & made].tolist(), strict=True)
    return [*rows, *(cash_flow(leg.currency, amount, day) for amount, day in flows)]


def _fit_alone(leg: OreLeg, as_of: date) -> Fitted:
    if not (fitted := _fit([leg], as_of)):
        at = int(np.argmax(leg.payments != leg.dates[1:]))
        period = f"the period from {leg.dates[at]} to {leg.dates[at + 1]} is paid on {leg.payments[at]}"
        raise leg.node.error(f"{period}, but the engine rolls accrual and payment dates alike")
    return fitted[0]


def _fit(legs: Sequence[OreLeg], as_of: date) -> list[Fitted]:
    """Return the legs in the frame that lists the fewest dates; none if no frame gives their unpaid periods."""
    best: list[Fitted] = []
    for frame in _frames(legs):
        fitted = [each for leg in legs if (each := _in_frame(leg, frame, as_of))]
        if len(fitted) == len(legs) and (not best or _listed(fitted) < _listed(best)):
            best = fitted
        if best and not _listed(best):
            break
    return best


def _listed(fitted: Sequence[Fitted]) -> int:
    return sum(len(each.rule.dates) for each in fitted)


def _frames(legs: Sequence[OreLeg]) -> Iterator[Frame]:
    leg = legs[0]
    spans = dict.fromkeys((days[0].item(), days[-1].item()) for days in (leg.schedule.unadjusted, leg.dates))
    named = (calendar for each in legs for calendar in (each.schedule.calendar, each.payment_calendar))
    calendars = dict.fromkeys(calendar or ("NONE",) for calendar in named)
    rolls = dict.fromkeys(roll for each in legs for roll in (*each.schedule.rolls, each.payment_roll, "unadjusted"))
    for (start, maturity), calendar, roll, stub in product(spans, calendars, rolls, ("short_front", "short_back")):
        yield Frame(start, maturity, calendar, roll, leg.payment_lag, stub)


def _in_frame(leg: OreLeg, frame: Frame, as_of: date) -> Fitted | None:
    counted = ScheduleRule(leg.schedule.tenor, frame.calendar, frame.roll, frame.payment_lag, Stubs(frame.stub))
    rules, inner, paid = [counted], tuple(leg.dates[1:-1].tolist()), leg.paid_by(as_of)
    # Sub-periods are counted over the whole leg, so they are ORE's only if the periods are counted too.
    if not leg.has_sub_periods and (not inner or frame.start < inner[0] <= inner[-1] < frame.maturity):
        rules.append(counted._replace(frequency=Tenor(), dates=inner))
    for rule in rules:
        periods = coupon_periods(rule, as_dates([frame.start]), as_dates([frame.maturity]))
        if len(periods.leg) != len(leg.payments) or (periods.payment[:paid] > np.datetime64(as_of)).any():
            continue
        pairs = [(periods.payment, leg.payments), (periods.start, leg.dates[:-1]), (periods.end, leg.dates[1:])]
        if all((ours[paid:] == theirs[paid:]).all() for ours, theirs in (pairs if leg.index else pairs[:1])):
            return Fitted(leg, frame, rule, periods)
    return None


def _frame_cells(fitted: Fitted) -> Cells:
    leg, frame = fitted.leg, fitted.frame
    return {
        "currency": leg.currency,
        **_stepped("notional", leg.notionals, fitted.periods.start),
        "start": frame.start,
        "maturity": frame.maturity,
        "calendar": "|".join(frame.calendar),
        "roll": frame.roll,
        "payment_lag": frame.payment_lag,
        **({} if frame.stub == Stubs().stub else {"stub": frame.stub}),
    }


def _coupon_cells(fitted: Fitted) -> Cells:
    return _floating_cells(fitted) if fitted.leg.index else _fixed_cells(fitted, fitted.leg.notionals)


def _fixed_cells(fitted: Fitted, notionals: Floats, sign: float = 1.0) -> Cells:
    """Return the columns that pay ORE's fixed coupons, times `sign`, on these notionals."""
    leg, rule, day_count = fitted.leg, fitted.rule, fitted.leg.day_count
    is_undefined = day_count in NEED_REGULAR_PERIOD and not rule.frequency.months
    if is_undefined or not (fractions := accruals(day_count, rule, fitted.periods)).all():
        fractions = accruals(day_count := "ACT/365F", rule, fitted.periods)
    rates = leg.fixed_amounts / (notionals * fractions)
    rates = sign * np.where(np.abs(rates - leg.rates) <= _SAME_RATE, leg.rates, rates)
    rate_cells = _stepped("fixed_rate", rates, fitted.periods.start)
    return rate_cells | _period_cells("fixed", rule) | {"fixed_day_count": day_count}


def _floating_cells(fitted: Fitted) -> Cells:
    leg = fitted.leg
    assert leg.index is not None
    cells = {"index": leg.index.name, "spread": float(leg.rates[0])} | _period_cells("float", fitted.rule) | leg.terms
    cells |= {column: float(values[0]) for column, values in leg.varying.items()}
    return cells | ({} if leg.day_count == leg.index.day_count else {"float_day_count": leg.day_count})


def _period_cells(side: str, rule: ScheduleRule) -> Cells:
    if rule.dates:
        return {f"{side}_dates": "|".join(map(str, rule.dates))}
    return {f"{side}_frequency": f"{rule.frequency}" if rule.frequency else "zero"}


def _stepped(column: str, values: Floats, starts: Dates) -> Cells:
    text = rate_text if column == "fixed_rate" else "{:.15g}".format
    steps = "|".join(f"{starts[at]}={text(values[at])}" for at in 1 + np.flatnonzero(np.diff(values)))
    return {column: float(values[0]), **({column + "_steps": steps} if steps else {})}
