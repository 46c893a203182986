"""Readers of a leg's columns. A second leg has those of a first, with a suffix."""

import math
from collections.abc import Callable
from datetime import date

from xvalib.inputs.text.cells import (
    parse_amount,
    parse_calendars,
    parse_currency,
    parse_frequency,
    parse_rate,
    split_list,
)
from xvalib.inputs.text.rows import Row
from xvalib.inputs.trades.columns import SIGN_HINT, listed_dates
from xvalib.market.calendars import ROLLS
from xvalib.market.dates import Tenor
from xvalib.market.day_counts import DAY_COUNTS, NEED_REGULAR_PERIOD
from xvalib.market.indices import Index
from xvalib.market.schedules import ROLL_DAYS, STUBS, Stubs
from xvalib.products.legs import LegTerms
from xvalib.products.parts import CouponRule, Leg, Steps

STUB_COLUMNS = ("stub", "roll_day", "first_regular_date", "last_regular_date")
DATE_COLUMNS = ("calendar", "roll", "payment_lag", *STUB_COLUMNS)
SCHEDULE_COLUMNS = ("currency", "notional", "start", "maturity", *DATE_COLUMNS)
PREMIUM_LEG_COLUMNS = ("fixed_rate", "fixed_frequency", "fixed_day_count", "fixed_dates")
FIXED_COLUMNS = (*PREMIUM_LEG_COLUMNS, "fixed_compounding", "fixed_rate_steps")
_TERM_COLUMNS = ("fixing_lag", "in_arrears", "stub_indices", "compounding")
_OVERNIGHT_COLUMNS = ("lookback_days", "observation_shift", "lockout_days")
COUPON_COLUMNS = ("gearing", "averaging", *_TERM_COLUMNS, *_OVERNIGHT_COLUMNS)  # named as in `CouponRule`
BOUND_COLUMNS = ("cap_rate", "floor_rate")
INDEX_COLUMNS = ("index", "float_frequency", "float_day_count", "float_dates")
FLOATING_COLUMNS = (*INDEX_COLUMNS, "spread", *COUPON_COLUMNS, *BOUND_COLUMNS)
LEG_COLUMNS = (*SCHEDULE_COLUMNS, "notional_steps", *FIXED_COLUMNS, *FLOATING_COLUMNS)

_COMPOUNDINGS = ("none", "straight", "spread_exclusive", "flat")
# By suffix: the columns that most rows leave blank, so that such a row skips them at once.
_STUBS, _FIXED_EXTRAS, _FLOATING_EXTRAS = (
    {suffix: frozenset(column + suffix for column in columns) for suffix in ("", "2")}
    for columns in (STUB_COLUMNS, FIXED_COLUMNS[3:], (*INDEX_COLUMNS[2:], *COUPON_COLUMNS, *BOUND_COLUMNS))
)


def leg_terms(
    row: Row, *, floats: bool, suffix: str = "", dates_of: LegTerms | None = None, conventions: Index | None = None,
    usual_notional: float | None = None, usual_currency: str | None = None,
) -> LegTerms:  # fmt: skip
    """Return what a leg's schedule columns say. A blank start and maturity are those of `dates_of`, if it is given."""
    currency = row.read("currency" + suffix, parse_currency, "", usual_currency)
    conventions = conventions or row.table.indices.of_currency(currency)
    if floats:
        conventions = read_index(row, "index" + suffix, currency, conventions)
    if "notional" + suffix in row or not (notional := usual_notional):
        notional = row.positive("notional" + suffix, SIGN_HINT)
    was_ok, row.ok = row.ok, True
    start = row.day("start" + suffix, dates_of.start if dates_of else None)
    maturity = row.day("maturity" + suffix, dates_of.maturity if dates_of else None)
    if row.ok and maturity <= start and ("start" + suffix in row or "maturity" + suffix in row):
        row.fail("maturity" + suffix, f"{maturity} is not after the start, {start}")
    terms = LegTerms(currency, notional, start, maturity, conventions, suffix=suffix)
    if (column := "notional_steps" + suffix) in row:
        terms = terms._replace(steps=_steps(row, column, terms, "notional", parse_amount))
    row.ok &= was_ok
    return with_date_columns(row, terms)


def read_index(row: Row, column: str, currency: str, placeholder: Index) -> Index:
    index = row.read(column, row.table.indices.find, placeholder)
    if index is not placeholder and currency and index.currency != currency:
        row.fail(column, f"{index.name} is not an index of the leg's currency, {currency}")
    return index


def with_date_columns(row: Row, terms: LegTerms) -> LegTerms:
    """Return the terms with what `DATE_COLUMNS` say, under their suffix. A blank leaves a term as it is."""
    suffix, cells = terms.suffix, row.cells
    calendar = row.read("calendar" + suffix, parse_calendars, (), terms.calendar or ())
    roll = row.choice("roll" + suffix, ROLLS, terms.roll or "")
    lag = row.business_days(column, 0) if (column := "payment_lag" + suffix) in cells else terms.payment_lag
    stubs = terms.stubs if _STUBS[suffix].isdisjoint(cells) else _stubs(row, terms)
    return LegTerms(*terms[:5], calendar, roll, lag, suffix, terms.steps, stubs)


def fixed_leg(row: Row, terms: LegTerms, sign: float) -> Leg:
    suffix, usual = terms.suffix, terms.conventions
    frequency = row.read("fixed_frequency" + suffix, parse_frequency, usual.fixed_frequency, usual.fixed_frequency)
    day_count = row.choice("fixed_day_count" + suffix, DAY_COUNTS, usual.fixed_day_count)
    leg = terms.fixed(sign, row.rate("fixed_rate" + suffix), frequency, day_count)
    if _FIXED_EXTRAS[suffix].isdisjoint(row.cells):
        return _checked(row, leg, "fixed")
    annual = row.choice("fixed_compounding" + suffix, ("simple", "annual"), usual.fixed_compounding) == "annual"
    steps = _steps(row, "fixed_rate_steps" + suffix, terms, "rate", parse_rate)
    if annual and min((leg.rate, *(rate for _, rate in steps))) <= -1.0:
        row.fail("fixed_compounding" + suffix, "a rate of -100% or less cannot compound")
    return _with_listed_dates(row, leg._replace(coupon=CouponRule(annual=annual), rate_steps=steps), "fixed")


def floating_leg(row: Row, terms: LegTerms, sign: float, usual_frequency: Tenor | None = None) -> Leg:
    suffix, index = terms.suffix, terms.conventions
    usual = usual_frequency or index.float_frequency
    frequency = row.read("float_frequency" + suffix, parse_frequency, usual, usual)
    leg = terms.floating(sign, row.rate("spread" + suffix, 0.0), frequency)
    if _FLOATING_EXTRAS[suffix].isdisjoint(row.cells):
        return _checked(row, leg, "float")
    day_count, coupon = row.choice("float_day_count" + suffix, DAY_COUNTS, index.day_count), _coupon_rule(row, terms)
    cap, floor = (row.rate(column + suffix) if column + suffix in row else None for column in BOUND_COLUMNS)
    if cap is not None and floor is not None and floor >= cap:
        row.fail(
            "floor_rate" + suffix, f"is not below the cap_rate, {row.cells['cap_rate' + suffix]}. A blank is no bound"
        )
    elif cap == 0.0:
        row.note("a cap_rate of 0 leaves no positive coupon. For no cap, leave it blank")
    leg = leg._replace(day_count=day_count, coupon=coupon, cap=cap, floor=floor)
    if cap is not None or floor is not None:
        require_one_fixing(row, leg, BOUND_COLUMNS[cap is None] + suffix)
    return _with_listed_dates(row, leg, "float")


def fixed_or_floating_leg(
    row: Row, sign: float, suffix: str = "", dates_of: LegTerms | None = None, usual_notional: float | None = None
) -> tuple[LegTerms, Leg]:
    """Return a leg that is fixed if the row gives it a `fixed_rate`, and floating if it gives an `index`."""
    coupon = row.one_of(("fixed_rate" + suffix, "index" + suffix)).removesuffix(suffix)
    terms = leg_terms(row, floats=coupon == "index", suffix=suffix, dates_of=dates_of, usual_notional=usual_notional)
    if not coupon:
        return terms, terms.fixed(sign, math.nan)
    if coupon == "index":
        row.refuse((column + suffix for column in FIXED_COLUMNS), "does not apply to a floating leg")
        return terms, floating_leg(row, terms, sign)
    row.refuse((column + suffix for column in FLOATING_COLUMNS), "does not apply to a fixed leg")
    return terms, fixed_leg(row, terms, sign)


def require_one_fixing(row: Row, leg: Leg, column: str) -> None:
    """Refuse an option on a coupon that holds several resets of a term rate."""
    if leg.index and leg.index.tenor and (leg.coupon.compounding or leg.coupon.averaging):
        row.fail(column, "an option on a term rate that compounds or averages within a coupon is not supported")


def _stubs(row: Row, terms: LegTerms) -> Stubs:
    suffix, usual = terms.suffix, terms.stubs
    stub, roll_day = (
        row.choice("stub" + suffix, STUBS, usual.stub),
        row.choice("roll_day" + suffix, ROLL_DAYS, usual.roll_day),
    )
    columns = [column + suffix for column in STUB_COLUMNS[2:]]
    first, last = (row.day(column) if column in row else day for column, day in zip(columns, usual[2:], strict=True))
    for column, day in zip(columns, (first, last), strict=True):
        if row.ok and day and not terms.start <= day <= terms.maturity:
            row.fail(column, f"{day} is not between the start, {terms.start}, and the maturity, {terms.maturity}")
    if row.ok and first and last and last < first:
        row.fail(columns[1], f"{last} is before the first regular date, {first}")
    return Stubs(stub, roll_day, first, last)


def _with_listed_dates(row: Row, leg: Leg, side: str) -> Leg:
    """Return the leg with its listed dates, of which the first may be its start and the last its maturity."""
    column, rule = f"{side}_dates{leg.suffix}", leg.rule
    if column in row:
        dates = listed_dates(row, column)
        if row.ok and (outside := [day for day in dates if not leg.start <= day <= leg.maturity]):
            row.fail(column, f"{outside[0]} is not between the start, {leg.start}, and the maturity, {leg.maturity}")
        leg = leg._replace(rule=rule._replace(dates=dates))
    return _checked(row, leg, side)


def _checked(row: Row, leg: Leg, side: str) -> Leg:
    """Return the leg, having reported any convention that its periods do not suit."""
    rule = leg.rule
    if row.ok and rule.frequency.days and rule.stubs.roll_day and not rule.dates:
        row.fail(
            "roll_day" + leg.suffix, f"needs periods of whole months, and the {side}_frequency is {rule.frequency}"
        )
    if row.ok and leg.day_count in NEED_REGULAR_PERIOD and (rule.dates or not rule.frequency.months):
        cause = (
            f"{leg.day_count} needs regular periods of whole months, and neither listed dates nor a frequency of zero"
        )
        row.fail(f"{side}_day_count{leg.suffix}", cause)
    return leg


def _coupon_rule(row: Row, terms: LegTerms) -> CouponRule:
    suffix, index = terms.suffix, terms.conventions
    compounding = row.choice("compounding" + suffix, _COMPOUNDINGS, "none").replace("none", "")
    rule = CouponRule(
        False, row.real("gearing" + suffix, 1.0), row.business_days("fixing_lag" + suffix, index.fixing_lag),
        row.flag("in_arrears" + suffix), _stub_indices(row, terms), compounding, row.flag("averaging" + suffix),
        row.business_days("lookback_days" + suffix, 0), row.flag("observation_shift" + suffix),
        row.business_days("lockout_days" + suffix, 0),
    )  # fmt: skip
    plain = CouponRule(fixing_lag=index.fixing_lag)
    if index.is_overnight:  # which is always in arrears, and compounds without its spread
        rule = rule._replace(in_arrears=False, compounding=compounding.replace("spread_exclusive", ""))

    def refuse(columns: tuple[str, ...], reason: str) -> None:
        row.refuse((each + suffix for each in columns if getattr(rule, each) != getattr(plain, each)), reason)

    if rule.gearing == 0.0:
        row.fail("gearing" + suffix, "must not be 0. Enter a fixed leg")
    if compounding:
        refuse(("averaging",), "cannot go with compounding")
    if not row.ok:
        return plain
    if index.is_overnight:
        refuse(_TERM_COLUMNS, f"applies only to a term rate, and {index.name} is overnight")
    else:
        refuse(_OVERNIGHT_COLUMNS, f"applies only to an overnight rate, and {index.name} is a term rate")
    if index.tenor and (rule.compounding or rule.averaging):
        refuse(("gearing", "in_arrears", "stub_indices"), "cannot go with several resets in a coupon")
    if index.is_overnight and not rule.lookback_days:
        refuse(("observation_shift",), "has no effect without lookback_days")
    return rule


def _stub_indices(row: Row, terms: LegTerms) -> tuple[Index, ...]:
    def parse(text: str) -> tuple[Index, ...]:
        if not 1 <= len(indices := tuple(map(row.table.indices.find, split_list(text)))) <= 2:
            raise ValueError(f"lists {len(indices)} indices. Give one, or two to interpolate")
        for each in indices:
            if each.is_overnight or (terms.currency and each.currency != terms.currency):
                raise ValueError(f"{each.name} is not a term rate of the leg's currency, {terms.currency}")
        if len(indices) == 2 and indices[0].tenor.years >= indices[1].tenor.years:
            raise ValueError("needs the shorter tenor first")
        return indices

    return row.read("stub_indices" + terms.suffix, parse, (), ())


def _steps(row: Row, column: str, terms: LegTerms, noun: str, parse_value: Callable[[str], float]) -> Steps:
    example = "2027-03-16=8000000|2028-03-16=6000000" if noun == "notional" else "2027-03-16=2.5%|2028-03-16=3%"

    def parse(text: str) -> Steps:
        steps: dict[date, float] = {}
        for item in split_list(text) or [text]:
            written, equals, amount = (part.strip() for part in item.partition("="))
            if not equals:
                raise ValueError(f'"{item}" is not a date and a {noun}, as in {example}')
            if (day := row.table.dates.parse(written)) in steps:
                raise ValueError(f"lists {day} twice")
            if row.ok and not terms.start < day < terms.maturity:
                raise ValueError(f"{day} is not between the start, {terms.start}, and the maturity, {terms.maturity}")
            steps[day] = parse_value(row.table.numbers.plain(amount))
            if noun == "notional" and steps[day] < 0.0:
                raise ValueError(f"the notional from {day} is negative. Give what is outstanding, not its change")
        return tuple(sorted(steps.items()))

    return row.read(column, parse, (), ())
