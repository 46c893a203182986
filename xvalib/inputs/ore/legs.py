"""ORE's `LegData`, as the periods that it stands for."""

from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from itertools import pairwise

import numpy as np

from xvalib.arrays import Floats
from xvalib.inputs.ore.deals import Cells
from xvalib.inputs.ore.indices import read_index
from xvalib.inputs.ore.parsers import (
    one_of,
    parse_calendar,
    parse_day,
    parse_day_count,
    parse_days,
    parse_flag,
    parse_roll,
)
from xvalib.inputs.ore.schedules import Schedule, accruals, read_schedule
from xvalib.inputs.text.cells import parse_currency, parse_whole
from xvalib.inputs.text.xml_tree import Node, parse_real
from xvalib.market.calendars import calendar_of
from xvalib.market.dates import ONE_DAY, Dates, Tenor, parse_tenor
from xvalib.market.indices import Index

COUPON_KINDS = ("Fixed", "Floating", "ZeroCouponFixed")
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
    rates: Floats  # simple fixed rates, or spreads
    terms: Cells = field(default_factory=dict)  # a floating coupon's other columns
    varying: dict[str, Floats] = field(default_factory=dict)  # those that may change from period to period
    redeems: bool = False  # as a bond does, whatever its Exchanges say

    @property
    def dates(self) -> Dates:
        return self.schedule.dates

    @property
    def fixed_amounts(self) -> Floats:
        return self.notionals * self.rates * accruals(self.day_count, self.schedule)

    @property
    def has_sub_periods(self) -> bool:
        return bool(self.index and self.index.tenor and self.terms.keys() & {"compounding", "averaging"})

    def paid_by(self, day: date) -> int:
        """Return the number of periods that are paid on or before that day."""
        return int(np.searchsorted(self.payments, np.datetime64(day), "right"))

    def level_runs(self, as_of: date) -> list["OreLeg"]:
        """Return the leg cut where a floating coupon's terms change, without the parts that are wholly paid."""
        changes = np.diff([self.rates, *self.varying.values()]).any(axis=0) & (self.index is not None)
        edges, paid = [0, *(1 + np.flatnonzero(changes)).tolist(), len(self.payments)], self.paid_by(as_of)
        return [self._part(first, stop) for first, stop in pairwise(edges) if stop > paid]

    def _part(self, first: int, stop: int) -> "OreLeg":
        edges, periods = slice(first, stop + 1), slice(first, stop)
        return replace(
            self,
            schedule=self.schedule._replace(dates=self.dates[edges], unadjusted=self.schedule.unadjusted[edges]),
            payments=self.payments[periods],
            notionals=self.notionals[periods],
            rates=self.rates[periods],
            varying={column: values[periods] for column, values in self.varying.items()},
        )


def read_leg(node: Node, as_of: date, payer: bool | None = None, kinds: tuple[str, ...] = COUPON_KINDS) -> OreLeg:
    """Return the leg. `payer` stands in for an absent `Payer`. An `Equity` leg has rates of 0."""
    kind, currency = node.value("LegType", one_of(*kinds)), node.value("Currency", parse_currency)
    schedule, day_count = read_schedule(node.need("ScheduleData")), node.value("DayCounter", parse_day_count)
    calendar = node.value("PaymentCalendar", parse_calendar, schedule.calendar)
    roll, lag = node.value("PaymentConvention", parse_roll, "following"), node.value("PaymentLag", parse_days, 0)
    ends = schedule.dates[1:]
    payments = calendar_of(calendar).advance(ends, lag, roll) if calendar else ends + lag * ONE_DAY
    payer = node.value("Payer", parse_flag) if payer is None else node.value("Payer", parse_flag, payer)
    timing = schedule, payments, calendar, roll, lag, day_count
    leg = OreLeg(node, payer, currency, None, *timing, notionals(node, schedule.dates), np.zeros(len(ends)))
    if kind == "Floating":
        return _floating(leg, node.need("FloatingLegData"), as_of)
    if kind == "ZeroCouponFixed":
        return replace(leg, rates=_zero_coupon_rate(leg, node.need("ZeroCouponFixedLegData")))
    if kind == "Equity":
        return leg
    return replace(leg, rates=per_period(node.need("FixedLegData"), "Rate", schedule.dates))


def _zero_coupon_rate(leg: OreLeg, node: Node) -> Floats:
    """Return the simple rate that pays the one coupon."""
    rate, years = per_period(node, "Rate", leg.dates), accruals(leg.day_count, leg.schedule)
    if len(rate) > 1 or rate[0] <= -1.0 or years[0] <= 0.0:
        raise node.error("the engine's zero-coupon leg has one period, and a rate above -100%")
    node.expect("SubtractNotional", parse_flag, True, "the engine's coupon is without the notional")
    is_simple = node.value("Compounding", one_of("Simple", "Compounded"), "Compounded") == "Simple"
    return rate if is_simple else np.expm1(years * np.log1p(rate)) / years


def _floating(leg: OreLeg, node: Node, as_of: date) -> OreLeg:
    if (index := read_index(node, as_of)).currency != leg.currency:
        raise leg.node.need("Currency").error(f"is not that of {index.name}, and the engine has no quanto legs")
    for name in ("NakedOption", "LocalCapFloor"):
        node.expect(name, parse_flag, False, "the engine's bounds are on a whole coupon, which is paid too")
    varying = {
        column: per_period(node, name, leg.dates)
        for column, name in (("gearing", "Gearing"), ("cap_rate", "Cap"), ("floor_rate", "Floor"))
        if node.items(name + "s", name)
    }
    if (varying.get("gearing", np.zeros(1)) == 1.0).all():
        del varying["gearing"]
    spreads = per_period(node, "Spread", leg.dates, 0.0)
    terms = _overnight_terms(node, bool(spreads.any())) if index.is_overnight else _term_rate_terms(node, index)
    filled = {column: cell for column, cell in terms.items() if cell is not False}
    return replace(leg, index=index, rates=spreads, terms=filled, varying=varying)


def _term_rate_terms(node: Node, index: Index) -> Cells:
    for name in ("Lookback", "RateCutoff"):
        node.expect(name, parse_days, 0, "the engine has that only on an overnight rate")
    lag, averages = node.value("FixingDays", parse_whole, index.fixing_lag), node.value("IsAveraged", parse_flag, False)
    terms: Cells = {"fixing_lag": lag != index.fixing_lag and lag}
    terms["in_arrears"] = node.value("IsInArrears", parse_flag, False)
    with_spread = node.value("IncludeSpread", parse_flag, False)
    if node.value("HasSubPeriods", parse_flag, False):  # without which ORE reads neither of the two flags
        compounding = "straight" if with_spread else "spread_exclusive"
        terms |= {"averaging": True} if averages else {"compounding": compounding}
    return terms


def _overnight_terms(node: Node, has_spread: bool) -> Cells:
    node.expect("IsInArrears", parse_flag, True, "in the engine an overnight rate compounds in arrears")
    node.expect("HasSubPeriods", parse_flag, False, "the engine has those only on a term rate")
    averages = node.value("IsAveraged", parse_flag, False)
    if node.value("IncludeSpread", parse_flag, False) and has_spread and not averages:
        raise node.need("IncludeSpread").error("the engine does not compound the spread on an overnight rate")
    lookback, lag = node.value("Lookback", parse_days, 0), node.value("FixingDays", parse_whole, 0)
    if (shifts := node.value("ObservationShift", parse_flag, True) and lookback > 0) and lag:
        raise node.need("FixingDays").error("the engine has no fixing lag on top of an observation shift")
    terms: Cells = {"averaging": averages, "lookback_days": lookback + lag or False, "observation_shift": shifts}
    return terms | {"lockout_days": node.value("RateCutoff", parse_days, 0) or False}


def fx_reset(leg: Node) -> Node | None:
    return (leg.child("Notionals") or leg).child("FXReset")


def moves_notional(leg: OreLeg) -> bool:
    return any(exchanges(leg)) or fx_reset(leg.node) is not None


def exchanges(leg: OreLeg) -> tuple[bool, ...]:
    """Return whether the notional changes hands at the start, at the end, and as it amortises."""
    node = (leg.node.child("Notionals") or leg.node).child("Exchanges")
    names = ("NotionalInitialExchange", "NotionalFinalExchange", "NotionalAmortizingExchange")
    written = tuple(node is not None and node.value(name, parse_flag, False) for name in names)
    return (False, True, True) if leg.redeems else written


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
    changes = np.array([node.attribute("startDate", parse_day) for node in nodes[1:]], dtype="datetime64[D]")
    if (np.diff(changes) < 0 * ONE_DAY).any():
        raise nodes[0].error("the startDates are not in order")
    return values[np.searchsorted(changes, starts, "right")]


def notionals(leg: Node, dates: Dates) -> Floats:
    follows_price = fx_reset(leg) or leg.child("EquityLegData") or leg.child("Indexings")
    amounts = per_period(leg, "Notional", dates, 1.0 if follows_price else None)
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
