"""ORE's `LegData`, as the periods that it stands for."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from xvalib.arrays import Floats
from xvalib.inputs.ore.elements import Node
from xvalib.inputs.ore.period_values import notionals, per_period
from xvalib.inputs.ore.schedules import Schedule, accruals, adjust, read_schedule
from xvalib.inputs.ore.spellings import one_of, parse_calendar, parse_day_count, parse_days, parse_flag, parse_roll
from xvalib.inputs.text.cells import parse_currency, parse_whole
from xvalib.market.calendars import Dates, calendar_of
from xvalib.market.day_counts import year_fractions
from xvalib.market.indices import Index, find_index

_PLAIN_FLOATING = ("IsAveraged", "HasSubPeriods", "IncludeSpread", "NakedOption", "LocalCapFloor")
# From these dates ORE replaces the index with its fallback rate.
_CESSATIONS = dict.fromkeys(("GBP-LIBOR", "CHF-LIBOR", "JPY-LIBOR", "EUR-EONIA"), date(2022, 1, 1))
_CESSATIONS["USD-LIBOR"] = date(2023, 7, 1)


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
        """How many periods are."""
        return int(np.searchsorted(self.payments, np.datetime64(day), "right"))

    def on_payment_dates(self) -> "OreLeg":
        """A fixed leg with the same flows, whose periods run from one payment to the next."""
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
            raise node.need("DayCounter").unfit(f"the engine accrues {index.name} on its own {index.day_count}")
        if index.currency != currency:
            raise node.need("Currency").unfit(f"is not that of {index.name}, and the engine has no quanto legs")
    payer, amounts = node.value("Payer", parse_flag), notionals(node, schedule.dates)
    return OreLeg(node, payer, currency, index, schedule, payments, calendar, roll, lag, day_count, amounts, rates)


def read_index(node: Node, as_of: date) -> Index:
    index = node.value("Index", find_index)
    if index.generic:
        raise node.need("Index").unfit(f"the engine does not know the conventions of {index.name}")
    if as_of >= _CESSATIONS.get("-".join(index.name.upper().split("-")[:2]), date.max):
        raise node.need("Index").unfit(f"{index.name} has ceased, and ORE's fallback rate is not carried over")
    return index


def _read_floating(node: Node, dates: Dates, as_of: date) -> tuple[Index, Floats]:
    index = read_index(node, as_of)
    timing = "a term rate fixes in advance" if index.months else "an overnight rate compounds in arrears"
    node.expect("IsInArrears", parse_flag, not index.months, f"in the engine {timing}")
    node.expect("FixingDays", parse_whole, index.fixing_lag, f"the engine's lag for {index.name} is {index.fixing_lag}")
    for name in _PLAIN_FLOATING:
        node.expect(name, parse_flag, False, "the engine's coupons are plain")
    for name in ("Lookback", "RateCutoff"):
        node.expect(name, parse_days, 0, "the engine's coupons have none")
    if (per_period(node, "Gearing", dates, 1.0) != 1.0).any():
        raise node.need("Gearings").unfit("the engine's coupons have no gearing")
    return index, per_period(node, "Spread", dates, 0.0)


def moves_notional(leg: OreLeg) -> bool:
    return any(exchanges(leg)) or leg.node.need("Notionals").child("FXReset") is not None


def exchanges(leg: OreLeg) -> tuple[bool, ...]:
    """Whether the notional changes hands at the start, at the end, and as it amortises."""
    node = leg.node.need("Notionals").child("Exchanges")
    names = ("NotionalInitialExchange", "NotionalFinalExchange", "NotionalAmortizingExchange")
    return tuple(node is not None and node.value(name, parse_flag, False) for name in names)
