"""ORE's `LegData`, as the periods that it stands for."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from xvalib.arrays import Floats
from xvalib.inputs.ore.elements import Node
from xvalib.inputs.ore.parsers import (
    one_of,
    parse_calendar,
    parse_day,
    parse_day_count,
    parse_days,
    parse_flag,
    parse_real,
    parse_roll,
)
from xvalib.inputs.ore.schedules import Schedule, accruals, adjust, read_schedule
from xvalib.inputs.text.cells import parse_currency, parse_whole
from xvalib.market.calendars import calendar_of
from xvalib.market.dates import Dates, Tenor, parse_tenor
from xvalib.market.day_counts import year_fractions
from xvalib.market.indices import Index, built_in_index

_PLAIN_FLOATING = ("IsAveraged", "HasSubPeriods", "IncludeSpread", "NakedOption", "LocalCapFloor")
# From these dates ORE replaces the index with its fallback rate.
_CESSATIONS = dict.fromkeys(("GBP-LIBOR", "CHF-LIBOR", "JPY-LIBOR", "EUR-EONIA"), date(2022, 1, 1))
_CESSATIONS["USD-LIBOR"] = date(2023, 7, 1)
_AMORTISATIONS = ("FixedAmount", "RelativeToInitialNotional", "RelativeToPreviousNotional")
_ROLLING_SLACK = timedelta(4)  # ORE's allowance for holidays when it spaces amortisations


@dataclass(frozen=True)
class OreLeg:
    node: Node
    payer: bool
    currency: str
    index: Index | None
    schedule: Schedule
    payments: Dates
    payment_calendar: tuple[str, ...]
    payment_roll: str
    payment_lag: int
    day_count: str  # the engine's
    notionals: Floats
    rates: Floats  # fixed rates that give ORE's coupons on the engine's day count, or spreads

    @property
    def dates(self) -> Dates:
        return self.schedule.dates

    @cached_property
    def fixed_amounts(self) -> Floats:
        return self.notionals * self.rates * year_fractions(self.day_count, self.dates[:-1], self.dates[1:])

    def paid_by(self, day: date) -> int:
        """Return the number of periods that are paid on or before that day."""
        return int(np.searchsorted(self.payments, np.datetime64(day), "right"))

    def on_payment_dates(self) -> "OreLeg":
        """Return a fixed leg with the same flows, whose periods run from one payment to the next."""
        dates = adjust(self.dates, self.payment_calendar, self.payment_roll)
        fractions = year_fractions(self.day_count, dates[:-1], dates[1:])
        if self.index or (dates == self.dates).all() or not fractions.all():
            return self
        schedule = self.schedule._replace(dates=dates)
        return replace(self, schedule=schedule, rates=self.fixed_amounts / (self.notionals * fractions))


def read_leg(node: Node, as_of: date) -> OreLeg:
    kind, currency = node.value("LegType", one_of("Fixed", "Floating")), node.value("Currency", parse_currency)
    schedule, day_count = read_schedule(node.need("ScheduleData")), node.value("DayCounter", parse_day_count)
    calendar = node.value("PaymentCalendar", parse_calendar, schedule.calendar)
    roll, lag = node.value("PaymentConvention", parse_roll, "following"), node.value("PaymentLag", parse_days, 0)
    ends = schedule.dates[1:]
    payments = calendar_of(calendar).advance(ends, lag, roll) if calendar else ends + lag
    if kind == "Fixed":
        index, rates = None, per_period(node.need("FixedLegData"), "Rate", schedule.dates)
        if day_count == "30/360 US":  # it differs from the bond basis at the end of February
            theirs, ours = accruals(day_count, schedule.dates), accruals("30/360", schedule.dates)
            day_count, rates = "30/360", rates * np.divide(theirs, ours, np.ones_like(ours), where=ours > 0.0)
    else:
        index, rates = _read_floating(node.need("FloatingLegData"), schedule.dates, as_of)
        if day_count != index.day_count:
            raise node.need("DayCounter").error(f"the engine accrues {index.name} on its own {index.day_count}")
        if index.currency != currency:
            raise node.need("Currency").error(f"is not that of {index.name}, and the engine has no quanto legs")
    payer, amounts = node.value("Payer", parse_flag), notionals(node, schedule.dates)
    return OreLeg(node, payer, currency, index, schedule, payments, calendar, roll, lag, day_count, amounts, rates)


def read_index(node: Node, as_of: date) -> Index:
    index = node.value("Index", built_in_index)
    if index.generic:
        raise node.need("Index").error(f"the engine does not know the conventions of {index.name}")
    if as_of >= _CESSATIONS.get("-".join(index.name.upper().split("-")[:2]), date.max):
        raise node.need("Index").error(f"{index.name} has ceased, and ORE's fallback rate is not carried over")
    return index


def _read_floating(node: Node, dates: Dates, as_of: date) -> tuple[Index, Floats]:
    index = read_index(node, as_of)
    timing = "a term rate fixes in advance" if index.tenor.months else "an overnight rate compounds in arrears"
    node.expect("IsInArrears", parse_flag, not index.tenor.months, f"in the engine {timing}")
    node.expect("FixingDays", parse_whole, index.fixing_lag, f"the engine's lag for {index.name} is {index.fixing_lag}")
    for name in _PLAIN_FLOATING:
        node.expect(name, parse_flag, False, "the engine's coupons are plain")
    for name in ("Lookback", "RateCutoff"):
        node.expect(name, parse_days, 0, "the engine's coupons have none")
    if (per_period(node, "Gearing", dates, 1.0) != 1.0).any():
        raise node.need("Gearings").error("the engine's coupons have no gearing")
    return index, per_period(node, "Spread", dates, 0.0)


def moves_notional(leg: OreLeg) -> bool:
    return any(exchanges(leg)) or leg.node.need("Notionals").child("FXReset") is not None


def exchanges(leg: OreLeg) -> tuple[bool, ...]:
    """Return whether the notional changes hands at the start, at the end, and as it amortises."""
    node = leg.node.need("Notionals").child("Exchanges")
    names = ("NotionalInitialExchange", "NotionalFinalExchange", "NotionalAmortizingExchange")
    return tuple(node is not None and node.value(name, parse_flag, False) for name in names)


def per_period(parent: Node, name: str, dates: Dates, default: float | None = None) -> Floats:
    """Return a value for each period: in turn, or from each `startDate` on. The last one holds to the end."""
    starts, nodes = dates[:-1], parent.items(name + "s", name)
    if not nodes and default is None:
        raise parent.error(f"has no {name}")
    values = np.array([node.parsed(parse_real) for node in nodes] or [default or 0.0], dtype=np.float64)
    if not any(node.attributes.get("startDate") for node in nodes[1:]):
        if len(values) > len(starts):
            raise nodes[len(starts)].error(f"there are more of these than the leg's {len(starts)} periods")
        return values[np.minimum(np.arange(len(starts)), len(values) - 1)]
    changes = np.array([_start_date(node) for node in nodes[1:]], dtype="datetime64[D]")
    if (np.diff(changes) < np.timedelta64(0)).any():
        raise nodes[0].error("the startDates are not in order")
    return values[np.searchsorted(changes, starts, "right")]


def _start_date(node: Node) -> date:
    try:
        return parse_day(node.attributes.get("startDate", ""))
    except ValueError as error:
        raise node.error(f"its startDate: {error}") from None


def notionals(leg: Node, dates: Dates) -> Floats:
    resets = leg.need("Notionals").child("FXReset") is not None
    amounts = per_period(leg, "Notional", dates, 1.0 if resets else None)
    for node in leg.items("Amortizations", "AmortizationData"):
        _amortise(node, amounts, dates[:-1].tolist())
    if (amounts <= 0.0).any():
        day = dates[np.argmax(amounts <= 0.0)]
        raise leg.need("Notionals").error(f"the notional from {day} is not above 0, as the engine's must be")
    return amounts


def _amortise(node: Node, amounts: Floats, starts: list[date]) -> None:
    kind, size = node.value("Type", one_of(*_AMORTISATIONS)), node.value("Value", parse_real)
    first, last = node.value("StartDate", parse_day, date.min), node.value("EndDate", parse_day, date.max)
    step, latest = node.value("Frequency", parse_tenor, Tenor()), None
    node.value("Underflow", parse_flag, False)  # a notional that reaches zero is refused either way
    for at, start in enumerate(starts[1:], 1):
        if first <= start < last and (latest is None or start > step.after(latest) - _ROLLING_SLACK):
            basis = (1.0, amounts[0], amounts[at - 1])[_AMORTISATIONS.index(kind)]
            amounts[at], latest = amounts[at - 1] - size * basis, start
        elif latest is not None:
            amounts[at] = amounts[at - 1]
