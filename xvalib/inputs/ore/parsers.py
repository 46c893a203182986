"""Parsers of single values as ORE writes them. Each raises ValueError with a cause that is fit to show."""

import re
from collections.abc import Callable, Mapping
from datetime import date, timedelta
from functools import lru_cache

from xvalib.errors import did_you_mean, not_one_of
from xvalib.inputs.text.cells import parse_date
from xvalib.inputs.text.xml_tree import parse_real
from xvalib.market.dates import parse_tenor

_YEAR_FIRST = re.compile(r"(\d{4})[-/.:]?(\d\d)[-/.:]?(\d\d)")
_DAY_FIRST = re.compile(r"(\d\d)[-/.:](\d\d)[-/.:](\d{4}|\d\d)")
_SERIAL_ZERO = date(1899, 12, 30)


def _by_alias(aliases: Mapping[str, str], separator: str = " ") -> dict[str, str]:
    return {alias: name for name, listed in aliases.items() for alias in listed.split(separator)}


_CALENDARS = _by_alias(
    {
        "TARGET": "TARGET TGT EUR EUTA",
        "US-SETTLEMENT": "US USA USD USNY US-SET NYB",
        "US": "US-SOFR",
        "US-FED": "US-FED",
        "US-GOV": "US-GOV",
        "UK": "UK GB GBR GBP GBLO LNB",
        "JP": "JP JPN JPY JPTO TKB Japan",
        "CH": "CH CHE CHF CHZU ZUB Switzerland",
        "CA": "CA CAN CAD CATO TRB Canada",
        "AU": "AU AUS AUD SYB Australia",
        "NZ": "NZ NZL NZD",
        "SE": "SE SWE SEK SEST SS Sweden",
        "NO": "NO NOR NOK Norway",
        "DK": "DK DNK DKK DEN Denmark",
        "PL": "PL POL PLN",
        "CZ": "CZ CZE CZK",
        "ZA": "ZA ZAF ZAR SA",
        "BR": "BR BRA BRL",
        "FI": "FI FIN",
        "HK": "HK HKG HKD",
        "HU": "HU HUN HUF",
        "IN": "IN IND INR",
        "MX": "MX MEX MXN",
        "SG": "SG SGP SGD",
        "TR": "TR TUR TRY",
        "WEEKENDS": "WeekendsOnly UNMAPPED",
    }
)
_ROLLS = _by_alias(
    {
        "following": "F|Following|FOLLOWING",
        "modified_following": "MF|ModifiedFollowing|Modified Following|MODIFIEDF|MODFOLLOWING",
        "preceding": "P|Preceding|PRECEDING",
        "unadjusted": "U|Unadjusted|INDIFF|NONE|NotApplicable",
    },
    "|",
)
_DAY_COUNTS = _by_alias(
    {
        "ACT/360": "A360|Actual/360|ACT/360|Act/360",
        "ACT/365F": "A365|A365F|Actual/365 (Fixed)|Actual/365 (fixed)|ACT/365.FIXED|ACT/365|Act/365",
        "30U/360": "T360|30/360|30/360 US|30U/360|30US/360|ACT/nACT",
        "30/360": "30/360 (Bond Basis)",
        "30E/360": "30E/360|30E/360 (Eurobond Basis)|30/360 AIBD (Euro)|30E/360.ICMA",
        "ACT/ACT-ICMA": "ActActISMA|ActActICMA|ACT/ACT.ISMA|ACT/ACT.ICMA|Actual/Actual (ISMA)|Actual/Actual (ICMA)",
        "ACT/ACT-AFB": "ActActAFB|ACT/ACT.AFB|Actual/Actual (AFB)",
        "ACT/364": "A364|Actual/364|ACT/364|Act/364",
        "ACT/365-NL": "NL/365|Actual/365 (NL)|Actual/365 (No Leap)|Actual/365 (JGB)",
        "ACT/ACT": "ActActISDA|ACT/ACT.ISDA|Actual/Actual (ISDA)|ActualActual (ISDA)|ACT/ACT|Act/Act|ACT",
    },
    "|",
)


def one_of(*choices: str) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if text not in choices:
            raise ValueError(not_one_of(text, choices))
        return text

    return parse


def parse_flag(text: str) -> bool:
    if text.lower() not in ("y", "yes", "true", "1", "n", "no", "false", "0"):
        raise ValueError(f'"{text}" is neither true nor false')
    return text.lower() in ("y", "yes", "true", "1")


def parse_reals(text: str) -> list[float]:
    return [parse_real(each) for each in split_commas(text)]


def split_commas(text: str) -> list[str]:
    return [each.strip() for each in text.split(",") if each.strip()]


@lru_cache(maxsize=1 << 16)
def parse_day(text: str) -> date:
    """Return the date. As in ORE, the day comes before the month unless the year comes first."""
    try:
        if match := _YEAR_FIRST.fullmatch(text):
            day = date(*map(int, match.groups()))
        elif match := _DAY_FIRST.fullmatch(text):
            year = int(match[3])
            day = date(year + (0 if len(match[3]) == 4 else 1900 if year > 80 else 2000), int(match[2]), int(match[1]))
        elif len(text) == 5 and text.isdecimal():
            day = _SERIAL_ZERO + timedelta(int(text))
        else:
            raise ValueError
    except ValueError:
        raise ValueError(f'"{text}" is not a date. Write it as YYYY-MM-DD') from None
    return parse_date(str(day))  # which checks its range


def parse_days(text: str) -> int:
    """Return the days in `2`, `2D` or `2W`."""
    tenor = parse_tenor(text + "D" if text.isdecimal() else text)
    if tenor.months:
        raise ValueError(f'"{text}" is not a number of days or weeks')
    return tenor.days


@lru_cache(maxsize=256)
def parse_calendar(text: str) -> tuple[str, ...]:
    """Return the engine's names for a joint calendar: none for the one on which even weekends are business days."""
    names = [name for name in split_commas(text) if name != "NullCalendar"]
    return tuple(sorted({_known(name, _CALENDARS, "calendar") for name in names}))


def parse_fx_index(text: str) -> str:
    if not re.fullmatch(r"FX-[^-]+-[A-Z]{3}-[A-Z]{3}", text):
        raise ValueError(f'"{text}" is not an FX index such as FX-ECB-EUR-USD')
    return text.upper()


def parse_roll(text: str) -> str:
    return _known(text, _ROLLS, "business day convention")


def parse_day_count(text: str) -> str:
    return _known(text, _DAY_COUNTS, "day counter")


def _known(text: str, aliases: Mapping[str, str], what: str) -> str:
    if text not in aliases:
        raise ValueError(f'the engine has no {what} "{text}"{did_you_mean(text, aliases)}')
    return aliases[text]
