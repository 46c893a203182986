"""Dates as people and spreadsheets write them."""

import re
from collections.abc import Callable, Iterable
from datetime import date, timedelta
from functools import cached_property

from xvalib.inputs.text.cells import parse_date

ORDERS = {"dmy": "day first", "mdy": "month first"}
_MONTHS = "january february march april may june july august september october november december"
_MONTH_OF = {name[:size]: number for number, name in enumerate(_MONTHS.split(), 1) for size in (3, 4, 9)}
_TIME = re.compile(r"[T ](\d\d?):(\d\d)(?::(\d\d)(?:\.0+)?)? ?([AP]M)? ?(?:Z|UTC|[-+]\d\d:?\d\d)?$", re.IGNORECASE)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_YEAR_FIRST = re.compile(r"(\d{4})([-/. ])(\d\d?|[a-z]+)\2(\d\d?)")
_FIGURES = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)")
_DAY, _MONTH, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?", r"(?P<month>[a-z]{3,9})\.?", r"(?P<year>\d{4}|\d\d)"
_NAMED = re.compile(rf"{_DAY}[-/ ]?{_MONTH},?[-/ ]?{_YEAR}"), re.compile(rf"{_MONTH}[-/ ]{_DAY}(?:, ?|[-/ ]){_YEAR}")
_SERIAL, _SERIAL_ZERO = re.compile(r"(\d{5})(?:[.,]0+)?"), date(1899, 12, 30)
_YEARS_BACK = 30  # a year of two digits is in the century that starts so long before `as_of`


class DateParser:
    """One file's order of day and month. `03/04/2026` is decided by the file's other dates, or else by the setting."""

    def __init__(
        self, cells: Callable[[], Iterable[tuple[int, str]]], setting: str | None, key: str, year: int,
        notice: Callable[[str], None],
    ) -> None:  # fmt: skip
        """Take the file's `cells` with their row numbers, and the `year` of `as_of`."""
        self._cells, self._setting, self._key, self._notice = cells, setting, key, notice
        self._first_year, self._known = year - _YEARS_BACK, dict[str, date]()

    def parse(self, text: str) -> date:
        if text not in self._known:
            self._known[text] = parse_date(self._plain(text))
        return self._known[text]

    def _plain(self, written: str) -> str:
        """Return the date as YYYY-MM-DD. What is no date is left for its parser to refuse."""
        text = _WEEKDAY.sub("", _without_midnight(written).lower())
        if match := _SERIAL.fullmatch(text):
            self._notice("dates that are numbers are read as a spreadsheet's, in which 46023 is 2026-01-01")
            return str(_SERIAL_ZERO + timedelta(int(match[1])))
        if match := _YEAR_FIRST.fullmatch(text):
            year, month, day = match.group(1, 3, 4)
        elif match := _FIGURES.fullmatch(text):
            day, month, year = match.group(1, 3, 4) if self._order(match) == "dmy" else match.group(3, 1, 4)
        elif match := _NAMED[0].fullmatch(text) or _NAMED[1].fullmatch(text):
            day, month, year = match.group("day", "month", "year")
        else:
            return text if text.isdecimal() else written
        if len(year) == 2:
            self._notice(f"a year of two digits is read as one from {self._first_year} to {self._first_year + 99}")
            year = str(self._first_year + (int(year) - self._first_year) % 100)
        try:
            return str(date(int(year), _MONTH_OF.get(month) or int(month), int(day)))
        except ValueError:
            return written

    def _order(self, match: re.Match[str]) -> str:
        text, shown = match[0], _shown_order(match)
        if int(match[1]) == int(match[3]) or min(int(match[1]), int(match[3])) > 12:
            return "dmy"
        if shown:
            if (first := next(iter(self._evidence), shown)) != shown:
                raise ValueError(f'"{text}" is {ORDERS[shown]}, but {self._evidence[first]} is {ORDERS[first]}')
            return shown
        doubt = f'"{text}" may have its day or its month first'
        if not self._evidence:
            if self._setting is None and match[2] != ".":
                raise ValueError(f'{doubt}. Set {self._key} to "dmy" or "mdy", or write YYYY-MM-DD')
            if self._setting is None:
                self._notice(f"dates with dots are read day first. {self._key} changes that")
            return self._setting or "dmy"
        order, example = next(iter(self._evidence.items()))
        if self._setting not in (None, order):
            raise ValueError(f"{doubt}. {self._key} contradicts {example}")
        if self._setting is None:
            self._notice(f"dates are read {ORDERS[order]}, like {example}")
        return order

    @cached_property
    def _evidence(self) -> dict[str, str]:
        """The first date that shows each order."""
        examples: dict[str, str] = {}
        for row, text in self._cells():
            if (match := _FIGURES.fullmatch(_TIME.sub("", text))) and (order := _shown_order(match)):
                examples.setdefault(order, f'"{text}" on row {row}')
        return examples


def shown_order(text: str) -> str | None:
    """Return the order that a date such as 22/11/2022 shows; empty if it could be either, and None for other text."""
    match = _FIGURES.fullmatch(_TIME.sub("", text)) if text[:1].isdigit() else None
    return (_shown_order(match) or "") if match else None


def _shown_order(match: re.Match[str]) -> str | None:
    first, second = int(match[1]) > 12, int(match[3]) > 12
    return None if first == second else "dmy" if first else "mdy"


def _without_midnight(text: str) -> str:
    """Return the text without a time of midnight. Any other is refused: it may be another zone's, and another day."""
    if not (time := _TIME.search(text)):
        return text
    hour = int(time[1]) - 12 * ((time[4] or "").upper() == "AM")
    if hour or int(time[2]) or int(time[3] or 0) or (time[4] or "").upper() == "PM":
        raise ValueError(f'"{text}" has a time of day. Give the date alone, as YYYY-MM-DD')
    return text[: time.start()]
