"""Readers of the columns that types of trade share. A second leg has those of a first, with a suffix."""

from datetime import date
from functools import lru_cache
from itertools import pairwise

from xvalib.errors import not_one_of
from xvalib.inputs.text.cells import parse_currency, parse_frequency, parse_number, parse_whole, split_list
from xvalib.inputs.text.rows import Row
from xvalib.market.calendars import CALENDARS, ROLLS
from xvalib.market.dates import DAY_COUNTS
from xvalib.market.indices import Index, currency_conventions, find_index
from xvalib.products.breaks import BREAK_COLUMN
from xvalib.products.legs import LegTerms
from xvalib.products.parts import Leg, NotionalSteps

FIXED_COLUMNS = ("fixed_rate", "fixed_frequency", "fixed_day_count")
FLOATING_COLUMNS = ("index", "spread", "float_frequency")
SCHEDULE_COLUMNS = ("currency", "notional", "start", "maturity", "calendar", "roll", "payment_lag")
LEG_COLUMNS = (*SCHEDULE_COLUMNS, "notional_steps", *FIXED_COLUMNS, *FLOATING_COLUMNS)
PRICE_COLUMNS = ("underlying", "strike", "maturity", "payment_date")
SIGN_HINT = ". The direction gives the sign"
_LONGEST_LAG = 30  # business days


def sign_of(row: Row, column: str, positive: str, choices: tuple[str, str]) -> float:
    return 1.0 if row.choice(column, choices) == positive else -1.0


def receiver_sign(row: Row, column: str = "direction") -> float:
    return sign_of(row, column, "receiver", ("payer", "receiver"))


def buyer_sign(row: Row) -> float:
    return sign_of(row, "direction", "buy", ("buy", "sell"))


def break_date(row: Row) -> date | None:
    return row.day(BREAK_COLUMN) if BREAK_COLUMN in row else None


def business_days(row: Row, column: str, default: int, longest: int) -> int:
    """Return a number of business days."""
    if not 0 <= (lag := row.figure(column, parse_whole, 0, default)) <= longest:
        row.fail(column, f"must be from 0 to {longest} business days, not {lag}")
    return lag


def leg_terms(
    row: Row, *, floats: bool, suffix: str = "", dates_of: LegTerms | None = None, conventions: Index | None = None,
    usual_roll: str = "modified_following", usual_notional: float | None = None,
) -> LegTerms:  # fmt: skip
    """Return what a leg's schedule columns say. Blank dates are those of `dates_of`, if it is given."""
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
    steps = _read_steps(row, column, start, maturity) if (column := "notional_steps" + suffix) in row else ()
    row.ok &= was_ok
    calendar: tuple[str, ...] = row.read("calendar" + suffix, _parse_calendars, (), ())
    roll = row.choice("roll" + suffix, ROLLS, usual_roll)
    lag = business_days(row, "payment_lag" + suffix, conventions.payment_lag, _LONGEST_LAG)
    return LegTerms(currency, notional, start, maturity, conventions, calendar, roll, lag, suffix, steps)


def fixed_leg(row: Row, terms: LegTerms, sign: float) -> Leg:
    months = row.read("fixed_frequency" + terms.suffix, parse_frequency, 12, 0)
    day_count = row.choice("fixed_day_count" + terms.suffix, DAY_COUNTS, terms.conventions.fixed_day_count)
    return terms.fixed(sign, row.rate("fixed_rate" + terms.suffix), months, day_count)


def floating_leg(row: Row, terms: LegTerms, sign: float) -> Leg:
    months = row.read("float_frequency" + terms.suffix, parse_frequency, 12, 0)
    return terms.floating(sign, row.rate("spread" + terms.suffix, 0.0), months)


def price_terms(row: Row, size_column: str, *, may_be_free: bool = False) -> tuple[float, float, date, date]:
    """Return the quantity, negative if sold, the strike, the maturity and the payment date."""
    sign, size = buyer_sign(row), row.positive(size_column, SIGN_HINT)
    strike = row.not_negative("strike") if may_be_free else row.positive("strike")
    maturity = row.day("maturity")
    payment = row.day("payment_date", maturity)
    if row.ok and payment < maturity:
        row.fail("payment_date", f"{payment} is before the maturity, {maturity}")
    return sign * size, strike, maturity, payment


def exercise_dates(row: Row, maturity: date) -> tuple[date, ...]:
    """Return the exercise dates in order, past ones too."""

    def parse(text: str) -> tuple[date, ...]:
        if not (dates := sorted(map(row.table.dates.parse, split_list(text)))):
            raise ValueError("lists no date")
        if repeated := [later for earlier, later in pairwise(dates) if earlier == later]:
            raise ValueError(f"lists {repeated[0]} twice")
        return tuple(dates)

    dates: tuple[date, ...] = row.read("exercise_dates", parse, ())
    if row.ok and (late := [day for day in dates if day > maturity]):
        row.fail("exercise_dates", f"{late[0]} is after the maturity, {maturity}")
    return dates


def _read_steps(row: Row, column: str, start: date, maturity: date) -> NotionalSteps:
    def parse(text: str) -> NotionalSteps:
        steps: dict[date, float] = {}
        for item in split_list(text) or [text]:
            written, equals, amount = (part.strip() for part in item.partition("="))
            if not equals:
                raise ValueError(f'"{item}" is not a date and a notional, as in 2027-03-16=8000000|2028-03-16=6000000')
            if (day := row.table.dates.parse(written)) in steps:
                raise ValueError(f"lists {day} twice")
            if row.ok and not start < day < maturity:
                raise ValueError(f"{day} is not between the start, {start}, and the maturity, {maturity}")
            steps[day] = parse_number(row.table.numbers.plain(amount))
            if steps[day] < 0.0:
                raise ValueError(f"the notional from {day} is negative. Give what is outstanding, not its change")
        return tuple(sorted(steps.items()))

    return row.read(column, parse, (), ())


@lru_cache(maxsize=256)
def _parse_calendars(text: str) -> tuple[str, ...]:
    names = tuple(sorted(split_list(text.upper())))
    for name in names or (text,):
        if name not in CALENDARS:
            raise ValueError(not_one_of(name, CALENDARS))
    return names
