"""Parsers of single values. Each raises ValueError with a cause that is fit to show."""

import math
import re
from datetime import date
from decimal import Decimal
from functools import lru_cache

from xvalib.errors import not_one_of
from xvalib.market.calendars import CALENDARS
from xvalib.market.dates import FIRST_DATE, LAST_DATE, Tenor, parse_tenor

USUAL_RATE = 0.25  # a bare number beyond it is more often a percentage than a rate

_UNITS = {"%": -2, "bp": -4, "bps": -4}
# Text that already starts with the guard is guarded again, so that two names never become one.
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@])")
_FREQUENCIES = {
    "annual": "1Y",
    "year": "1Y",
    "semiannual": "6M",
    "semi": "6M",
    "quarter": "3M",
    "month": "1M",
    "week": "1W",
}


def parse_number(text: str) -> float:
    """Return a finite number, from `0.025`, `2.5%` or `250bp`."""
    try:
        value = float(text)
    except ValueError:
        value = _with_unit(text)
    if not math.isfinite(value):
        raise ValueError(f'"{text}" is not a finite number')
    return value


def _with_unit(text: str) -> float:
    for unit, exponent in _UNITS.items():
        if text.lower().endswith(unit):
            try:  # in decimal, so that 2.6% and 0.026 are the same float
                return float(Decimal(text[: -len(unit)]).scaleb(exponent))
            except (ArithmeticError, ValueError):
                break
    hint = ". Use a decimal point, and no thousands separator" if "," in text else ""
    if re.search("[$€£¥]", text):
        hint = ". Leave out the currency sign"
    raise ValueError(f'"{text}" is not a number{hint}')


def parse_rate(text: str, plausible: float = 1.0) -> float:
    """Return a number. One with no unit beyond `plausible` is refused, as a mistaken percentage."""
    value = parse_number(text)
    if abs(value) > plausible and not has_unit(text):
        raise ValueError(f"{text} would be {value * 100:g}%. Write {text}% or {text}bp, or {value * 100:g}% if meant")
    return value


def parse_not_negative(text: str, plausible: float = 1.0) -> float:
    if parse_number(text) < 0.0:
        raise ValueError(f"must not be negative, and is {text}")
    return parse_rate(text, plausible)


def parse_share(text: str) -> float:
    """Return a fraction from 0 to 1, such as a recovery rate."""
    value = parse_not_negative(text, math.inf)
    if value > 1.0:
        advice = f". Write {text}% or {value / 100:g}" if value <= 100.0 and not has_unit(text) else ""
        raise ValueError(f"must be at most 100%, and {text} is {value * 100:g}%{advice}")
    return value


def parse_confidence(text: str) -> float:
    value = parse_number(text)
    if not 0.5 <= value < 1.0:
        advice = f". Write {text}% or {value / 100:g}" if 50.0 <= value < 100.0 and not has_unit(text) else ""
        raise ValueError(f"must be at least 0.5 and below 1, not {text}{advice}")
    return value


def has_unit(text: str) -> bool:
    return text.lower().endswith(tuple(_UNITS))


def without_unit(text: str) -> str:
    """Return the text of an amount or a price. Raises ValueError for % or bp, which would make it tiny."""
    if has_unit(text) and any(digit in text for digit in "123456789"):
        raise ValueError(f'"{text}" is a share of something. Give the amount, the price or the level itself')
    return text


def parse_amount(text: str) -> float:
    return parse_number(without_unit(text))


def parse_whole(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        value = parse_number(text)
    if not value.is_integer():
        raise ValueError(f'"{text}" is not a whole number')
    return int(value)


def parse_date(text: str) -> date:
    try:
        day = date.fromisoformat(text.removesuffix(" 00:00:00").removesuffix("T00:00:00"))
    except ValueError:
        raise ValueError(f'"{text}" is not a date. Write it as YYYY-MM-DD') from None
    if not FIRST_DATE <= day <= LAST_DATE:
        raise ValueError(f"{day} is outside the years {FIRST_DATE.year} to {LAST_DATE.year}")
    return day


@lru_cache(maxsize=256)
def parse_frequency(text: str) -> Tenor:
    """Return the time between two coupons; empty for `zero`, which is one period."""
    if text.lower() in ("zero", "once"):
        return Tenor()
    tenor = parse_tenor(_FREQUENCIES.get(re.sub(r"[- ]|ly$", "", text.lower()), text))
    if not tenor or (tenor.days and tenor.months):
        raise ValueError(f'"{text}" is not a number of days, weeks, months or years, or zero for one period')
    return tenor


@lru_cache(maxsize=256)
def parse_calendars(text: str) -> tuple[str, ...]:
    """Return the names of the calendars that a cell lists, sorted."""
    names = tuple(sorted(split_list(text.upper())))
    for name in names or (text,):
        if name not in CALENDARS:
            raise ValueError(not_one_of(name, sorted(CALENDARS)))
    return names


@lru_cache(maxsize=256)
def parse_currency(text: str) -> str:
    if not is_currency(text.upper()):
        raise ValueError(f'"{text}" is not a currency code of three letters')
    return text.upper()


def is_currency(text: str) -> bool:
    return len(text) == 3 and text.isascii() and text.isalpha() and text.isupper()


def is_pair(text: str) -> bool:
    return is_currency(text[:3]) and is_currency(text[3:]) and text[:3] != text[3:]


def guarded(text: str) -> str:
    """Return `text`, behind an apostrophe if a spreadsheet would run it as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def split_list(text: str) -> list[str]:
    return [item.strip() for item in text.split("|") if item.strip()]


def parse_months(text: str) -> int:
    """Return the months of a lag such as 3M."""
    tenor = Tenor() if text == "0" else parse_tenor(text)
    if tenor.days or not 0 <= tenor.months <= 24:
        raise ValueError(f'"{text}" is not a whole number of months up to 24M, such as 3M')
    return tenor.months
