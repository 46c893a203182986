"""The columns that describe a swap's legs. A second leg has the same ones with a suffix."""

from datetime import date
from functools import lru_cache
from typing import NamedTuple

from xvalib.errors import not_one_of
from xvalib.inputs.text.cells import parse_currency, parse_frequency, parse_whole, split_list
from xvalib.inputs.text.tables import Row
from xvalib.market.calendars import CALENDARS, ROLLS, as_dates
from xvalib.market.day_counts import DAY_COUNTS
from xvalib.market.indices import Index, currency_conventions, find_index
from xvalib.market.schedules import ScheduleRule
from xvalib.products.notionals import note_steps_within_periods, read_steps
from xvalib.products.parts import Leg, NotionalSteps
from xvalib.products.reference_data import ReferenceData

FIXED_COLUMNS = ("fixed_rate", "fixed_frequency", "fixed_day_count")
FLOATING_COLUMNS = ("index", "spread", "float_frequency")
FRAME_COLUMNS = ("currency", "notional", "start", "maturity", "calendar", "roll", "payment_lag")
LEG_COLUMNS = (*FRAME_COLUMNS, "notional_steps", *FIXED_COLUMNS, *FLOATING_COLUMNS)
SIGN_HINT = ". The direction gives the sign"
_LONGEST_LAG = 30
_LONGEST_ROLL = 14  # days: no market closes for longer


class LegFrame(NamedTuple):
    """What a fixed and a floating leg have in common."""

    currency: str
    notional: float
    start: date
    maturity: date
    calendar: tuple[str, ...]
    roll: str
    payment_lag: int
    conventions: Index  # the index, or what stands for it if there is none
    suffix: str
    steps: NotionalSteps

    def rule(self, months: int) -> ScheduleRule:
        return ScheduleRule(months, self.calendar, self.roll, self.payment_lag)


def receiver_sign(row: Row) -> float:
    return 1.0 if row.choice("direction", ("payer", "receiver")) == "receiver" else -1.0


def buyer_sign(row: Row) -> float:
    return 1.0 if row.choice("direction", ("buy", "sell")) == "buy" else -1.0


def read_frame(
    row: Row,
    *,
    floats: bool,
    suffix: str = "",
    dates_of: LegFrame | None = None,
    conventions: Index | None = None,
    usual_roll: str = "modified_following",
    usual_notional: float | None = None,
) -> LegFrame:
    currency = row.read("currency" + suffix, parse_currency, "")
    conventions = fallback = conventions or currency_conventions(currency)
    if floats:
        conventions = row.read("index" + suffix, find_index, fallback)
        if conventions is not fallback and currency and conventions.currency != currency:
            row.fail("index" + suffix, f"{conventions.name} is not an index of the leg's currency, {currency}")
    if "notional" + suffix in row or not (notional := usual_notional):
        notional = row.positive("notional" + suffix, SIGN_HINT)
    was_ok, row.ok = row.ok, True
    start = row.day("start" + suffix, dates_of.start if dates_of else None)
    maturity = row.day("maturity" + suffix, dates_of.maturity if dates_of else None)
    if row.ok and maturity <= start and ("start" + suffix in row or "maturity" + suffix in row):
        row.fail("maturity" + suffix, f"{maturity} is not after the start, {start}")
    steps = read_steps(row, column, start, maturity) if (column := "notional_steps" + suffix) in row else ()
    row.ok &= was_ok
    calendar = row.read("calendar" + suffix, _parse_calendars, (), (conventions.calendar,))
    roll = row.choice("roll" + suffix, ROLLS, usual_roll)
    lag = row.figure("payment_lag" + suffix, parse_whole, 0, conventions.payment_lag)
    if not 0 <= lag <= _LONGEST_LAG:
        row.fail("payment_lag" + suffix, f"must be from 0 to {_LONGEST_LAG} business days, not {lag}")
    return LegFrame(currency, notional, start, maturity, calendar, roll, lag, conventions, suffix, steps)


@lru_cache(maxsize=256)
def _parse_calendars(text: str) -> tuple[str, ...]:
    names = tuple(sorted(split_list(text.upper())))
    for name in names or (text,):
        if name not in CALENDARS:
            raise ValueError(not_one_of(name, CALENDARS))
    return names


def fixed_leg(row: Row, frame: LegFrame, sign: float) -> Leg:
    months = row.read("fixed_frequency" + frame.suffix, parse_frequency, 12, frame.conventions.fixed_months)
    day_count = row.choice("fixed_day_count" + frame.suffix, DAY_COUNTS, frame.conventions.fixed_day_count)
    rate, notional, rule = row.rate("fixed_rate" + frame.suffix), sign * frame.notional, frame.rule(months)
    return Leg(frame.currency, notional, frame.start, frame.maturity, rule, day_count, rate, steps=frame.steps)


def floating_leg(row: Row, frame: LegFrame, sign: float) -> Leg:
    index, suffix = frame.conventions, frame.suffix
    rule = frame.rule(row.read("float_frequency" + suffix, parse_frequency, 12, index.months or 12))
    spread, notional = row.rate("spread" + suffix, 0.0), sign * frame.notional
    return Leg(
        frame.currency, notional, frame.start, frame.maturity, rule, index.day_count, spread, index,
        index_column="index" + suffix, steps=frame.steps,
    )  # fmt: skip


def live_legs(row: Row, frame: LegFrame, legs: list[Leg], data: ReferenceData) -> list[Leg]:
    """The legs of one frame, with their market data checked; none if they have matured, which needs no market data."""
    if not row.ok:
        return []
    if min((frame.maturity - data.as_of).days, (frame.maturity - frame.start).days) <= _LONGEST_ROLL:
        rule = legs[0].rule
        ends = rule.adjust(as_dates([frame.start, frame.maturity]))
        if ends[0] >= ends[1]:
            row.fail("maturity" + frame.suffix, f"rolls to {ends[1]}, which is not after the start")
        if not row.ok or rule.payments(ends)[1].item() <= data.as_of:
            return []
    data.require_currency(frame.currency, row, "currency" + frame.suffix)
    for leg in legs:
        if leg.index is not None:
            data.curves.find(leg.index.name, row, leg.index_column)
        if leg.steps:
            note_steps_within_periods(row, leg)
    _note_assumptions(row, frame.conventions, legs[-1])
    return legs


def _note_assumptions(row: Row, index: Index, leg: Leg) -> None:
    notice, file = row.table.diagnostics.notice, row.table.file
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
