"""Numbers as people write them: with a decimal comma, thousands separators, or a minus in brackets."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache

_PLAIN = re.compile(r"[-+]?\d+", re.ASCII)
_PARTS = re.compile(r"([-+]?) ?([.,]?\d[\d.,' ]*?)([eE][-+]?\d+)? ?(%|bps?)?", re.ASCII | re.IGNORECASE)
_READINGS = {  # groups are of three digits, or in India of two before the last
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}([{other}' ])(?:(?:\d{{3}}\2)*|(?:\d\d\2)+)\d{{3}})(?:[{mark}](\d*))?")
    for mark, other in (".,", ",.")
}
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2019", "--'")
MARKS = {"point": ".", "comma": ","}
_NAMES = {mark: name for name, mark in MARKS.items()}


class Exact(str):
    """A number that its file held as a number, so that its spelling is ours and tells nothing of the file's."""


class NumberParser:
    """One file's decimal mark. `1,234` is decided by the file's other numbers, or else by the setting."""

    def __init__(
        self, cells: Callable[[], Iterable[tuple[int, str]]], setting: str | None, key: str,
        separator: str = ",", notice: Callable[[str, str], None] = lambda remark, text: None,
    ) -> None:  # fmt: skip
        """`cells` come with their rows. `separator` is that of the file's columns, if it is text."""
        self._cells, self._setting, self._key, self._separator, self._notice = cells, setting, key, separator, notice

    def plain(self, text: str) -> str:
        """With a decimal point and no separators. What is no number is left for its parser to refuse."""
        if isinstance(text, Exact) or _PLAIN.fullmatch(text):
            return text
        readings = _readings(text)
        if len(set(readings.values())) == 2:
            return readings[self._decide(text, readings)]
        if len(readings) == 1 and self._clue and self._clue[0] not in readings:
            mark, row, hint = self._clue
            raise ValueError(f'"{text}" does not go with the decimal {_NAMES[mark]} of "{hint}" on row {row}')
        return next(iter(readings.values()), text)

    @property
    def mark(self) -> str | None:
        """The decimal mark, if any number may be read with it and need no remark."""
        if self._clue:
            return self._clue[0] if self._setting in (None, self._clue[0]) else None
        return self._setting or ("." if self._separator == "," else None)

    def _decide(self, text: str, readings: dict[str, str]) -> str:
        choice = f'"{text}" is {readings["."]} with a decimal point, and {readings[","]} with a decimal comma'
        if self._clue and self._setting not in (None, self._clue[0]):
            raise ValueError(f'{choice}. {self._key} contradicts "{self._clue[2]}" on row {self._clue[1]}')
        if self._setting:
            return self._setting
        if self._clue:
            mark, row, hint = self._clue
            if mark not in text:
                self._notice(
                    f'these are read as thousands, by the decimal {_NAMES[mark]} of "{hint}" on row {row}', text
                )
            return mark
        # Commas separate the columns where decimals have points, and semicolons mostly where they do not.
        if "." in text and self._separator != ";":
            if self._separator != ",":
                self._notice(f"these are read with a decimal point, unless {self._key} says otherwise", text)
            return "."
        raise ValueError(f'{choice}. Set {self._key} to "point" or "comma"')

    @cached_property
    def _clue(self) -> tuple[str, int, str] | None:
        """The mark of most numbers that show one, and the first of those with its row."""
        votes, firsts = Counter[str](), dict[str, tuple[int, str]]()
        for row, text in self._cells():
            if ("." in text or "," in text) and not isinstance(text, Exact) and len(readings := _readings(text)) == 1:
                votes.update(readings.keys())
                firsts.setdefault(next(iter(readings)), (row, text))
        return next(((mark, *firsts[mark]) for mark, _ in votes.most_common(1)), None)


@lru_cache(maxsize=4096)
def _readings(text: str) -> dict[str, str]:
    """The plain spelling under each decimal mark that makes sense of the text."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
    if text[:1] + text[-1:] == "()":
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    if not (parts := _PARTS.fullmatch(text)):
        return {}
    sign, digits, exponent, unit = parts.groups("")
    readings = {}
    for mark, pattern in _READINGS.items():
        # Nobody groups the digits of a percentage or a mantissa.
        if (match := pattern.fullmatch(digits)) and not (match[2] and (exponent or unit == "%")):
            whole = match[1].replace(match[2], "") if match[2] else match[1]
            readings[mark] = f"{sign}{whole}{'.' + match[3] if match[3] else ''}{exponent}{unit}"
    return readings
