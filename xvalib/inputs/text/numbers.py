"""Numbers as people write them: with a decimal comma, thousands separators, or a minus in brackets."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache

_PLAIN = re.compile(r"[-+]?\d+", re.ASCII)
_POINTED = re.compile(r"[-+]?(?![1-9]\d{0,2}\.\d{3}$)\d+\.\d+", re.ASCII)  # whose point cannot mark thousands
_PARTS = re.compile(r"([-+]?) ?([.,]?\d[\d.,' ]*?)([eE][-+]?\d+)? ?(%|bps?)?", re.ASCII | re.IGNORECASE)
_DIGITS = {  # groups are of three digits, or in India of two before the last
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}([{other}' ])(?:(?:\d{{3}}\2)*|(?:\d\d\2)+)\d{{3}})(?:[{mark}](\d*))?")
    for mark, other in (".,", ",.")
}
DOTTED = re.compile(r"[-+(]?[1-9]\d{0,2}\.\d{3}[-)]?", re.ASCII)  # thousands, where decimals have a comma
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2019", "--'")
MARKS = {"point": ".", "comma": ","}
_NAMES = {mark: name for name, mark in MARKS.items()}


class TypedNumber(str):
    """The text of a number that its file held as a number, which tells nothing of the file's decimal mark."""


class NumberParser:
    """One file's decimal mark. `1,234` is decided by the file's other numbers, or else by the setting."""

    def __init__(
        self, cells: Callable[[], Iterable[tuple[int, str]]], setting: str | None, key: str,
        separator: str = ",", notice: Callable[[str, str], None] = lambda remark, text: None,
        has_only_points: Callable[[], bool] = lambda: False,
    ) -> None:  # fmt: skip
        """Take the file's `cells` with their row numbers, and the `separator` of its columns if it is text.

        If `has_only_points`, no cell can show a decimal comma, so the first that shows a point decides.
        """
        self._has_only_points, self._known = has_only_points, dict[str, str]()
        self._cells, self._setting, self._key, self._separator, self._notice = cells, setting, key, separator, notice

    def plain(self, text: str) -> str:
        """Return `text` with a decimal point and no separators. What is no number is left for its parser to refuse."""
        if isinstance(text, TypedNumber):
            return text
        if (known := self._known.get(text)) is None:
            known = self._known[text] = self._plain(text)
        return known

    def _plain(self, text: str) -> str:
        if _PLAIN.fullmatch(text):
            return text
        parsed = _by_mark(text)
        if len(set(parsed.values())) == 2:
            return parsed[self._decide(text, parsed)]
        if len(parsed) == 1 and self._evidence and self._evidence[0] not in parsed:
            mark, row, example = self._evidence
            raise ValueError(f'"{text}" does not go with the decimal {_NAMES[mark]} of "{example}" on row {row}')
        return next(iter(parsed.values()), text)

    def amount(self, text: str) -> str:
        """Return an amount such as 500.000 for `plain`. Its point is decimal, with a notice, unless a comma is."""
        if self._setting or (self._evidence and self._evidence[0] == ","):
            return text
        self._notice(f"these are read with a decimal point, unless {self._key} says otherwise", text)
        return TypedNumber(_by_mark(text).get(".", text))

    @property
    def mark(self) -> str | None:
        """The decimal mark, if any number may be read with it and need no remark."""
        if self._evidence:
            return self._evidence[0] if self._setting in (None, self._evidence[0]) else None
        return self._setting or ("." if self._separator == "," else None)

    def _decide(self, text: str, parsed: dict[str, str]) -> str:
        choice = f'"{text}" is {parsed["."]} with a decimal point, and {parsed[","]} with a decimal comma'
        if self._evidence and self._setting not in (None, self._evidence[0]):
            raise ValueError(f'{choice}. {self._key} contradicts "{self._evidence[2]}" on row {self._evidence[1]}')
        if self._setting:
            return self._setting
        if self._evidence:
            mark, row, example = self._evidence
            if mark not in text:
                remark = f'these are read as thousands, by the decimal {_NAMES[mark]} of "{example}" on row {row}'
                self._notice(remark, text)
            return mark
        # Commas separate the columns where decimals have points, and semicolons mostly where they do not.
        if "." in text and self._separator != ";":
            if self._separator != ",":
                self._notice(f"these are read with a decimal point, unless {self._key} says otherwise", text)
            return "."
        raise ValueError(f'{choice}. Set {self._key} to "point" or "comma"')

    @cached_property
    def _evidence(self) -> tuple[str, int, str] | None:
        """The mark of most numbers that show one, and the first of those with its row."""
        votes, firsts = Counter[str](), dict[str, tuple[int, str]]()
        is_unanimous = self._has_only_points()
        for row, text in self._cells():
            if (
                ("." in text or "," in text)
                and not isinstance(text, TypedNumber)
                and len(parsed := _by_mark(text)) == 1
            ):
                (mark,) = parsed
                votes[mark] += 1
                firsts.setdefault(mark, (row, text))
                if is_unanimous:
                    break
        return next(((mark, *firsts[mark]) for mark, _ in votes.most_common(1)), None)


@lru_cache(maxsize=4096)
def _by_mark(text: str) -> dict[str, str]:
    """Return the plain number under each decimal mark that makes sense of the text."""
    if _POINTED.fullmatch(text):
        return {".": text}
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
    if text[:1] + text[-1:] == "()":
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    if not (parts := _PARTS.fullmatch(text)):
        return {}
    sign, digits, exponent, unit = parts.groups("")
    parsed = {}
    for mark, pattern in _DIGITS.items():
        # Nobody groups the digits of a percentage or a mantissa.
        if (match := pattern.fullmatch(digits)) and not (match[2] and (exponent or unit == "%")):
            whole = match[1].replace(match[2], "") if match[2] else match[1]
            parsed[mark] = f"{sign}{whole}{'.' + match[3] if match[3] else ''}{exponent}{unit}"
    return parsed
