"""The notices of input that was dropped or is missing, which `--strict` refuses and `xva check` counts.

The store keeps a notice as text, so each kind has one wording, by which it is both written and recognised.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from string import Formatter
from typing import NamedTuple

from xvalib.errors import InputError, Problem


class Wording(NamedTuple):
    text: str  # after the file's name. The fields {row} and {count} are numbers
    noun: str  # of what is counted

    def notice(self, file: str, **fields: object) -> str:
        return f"{file}: {self.text.format(**fields)}"


COLUMN = Wording('column "{column}" is not known, and was not used{hint} It is filled in {count} row{rows}.', "column")
SHEET = Wording('the {hidden}sheet "{sheet}" has the columns of this table too, and was not used.', "sheet")
ABOVE_HEADER = Wording("the header is on row {row}, and what is above it was not used.", "heading")
TOTAL = Wording("row {row} is a total, and was not used.", "total")
SHORT_ROWS = Wording("fewer cells than the header, so the rest are taken as blank, in {count} row{rows}.", "short row")
SMILE = Wording(  # counted, but no fault of the file's, so `--strict` takes it
    "a cross has no smile and is fitted at the money, so its rr and bf quotes were not used, in {count} row{rows}.",
    "smile quote",
)
NAMED_ROWS = 5  # in a notice
_NUMBER = r"\d[\d,]*"


class Unused(NamedTuple):
    kind: str  # the noun of its wording
    amount: int  # of that kind
    problem: Problem  # that it is under `--strict`


def _pattern(wording: Wording) -> re.Pattern[str]:
    parts = (
        re.escape(text) + (f"(?P<{name}>{_NUMBER if name in ('row', 'count') else '.*?'})" if name else "")
        for text, name, _, _ in Formatter().parse(wording.text)
    )
    return re.compile(f"(?P<file>.+?): (?P<cause>{''.join(parts)})", re.DOTALL)


_PATTERNS = {each: _pattern(each) for each in (COLUMN, SHEET, ABOVE_HEADER, TOTAL, SHORT_ROWS, SMILE)}


def some_rows(names: Sequence[str], count: int) -> dict[str, str]:
    """Return the fields `count` and `rows` of a wording, from the names of the first rows."""
    more = f" and {count - len(names):,} more" if count > len(names) else ""
    return {"count": f"{count:,}", "rows": f"{'s' * (count != 1)}: {', '.join(names)}{more}"}


def column_notice(file: str, column: str, hint: str, names: Sequence[str], count: int | None) -> str:
    """Return the notice of an unknown column that `count` rows fill; None if no row was read."""
    if not count:
        blank = " It is blank." * (count == 0)
        return f'{file}: column "{column}" is not known, and was not used{hint or "."}{blank}'
    return COLUMN.notice(file, column=column, hint=hint or ".", **some_rows(names, count))


def unused_in(notices: Iterable[str]) -> Iterator[Unused]:
    for notice in dict.fromkeys(notices):
        for wording, pattern in _PATTERNS.items():
            if match := pattern.fullmatch(notice):
                amount = int(match["count"].replace(",", "")) if wording in (SHORT_ROWS, SMILE) else 1
                cause = f"{match['cause']} That is an error under --strict"
                yield Unused(wording.noun, amount, Problem(match["file"], cause=cause))
                break


def refuse_unused(notices: Iterable[str]) -> None:
    """Raise InputError if any notice tells of input that was dropped or is missing."""
    if problems := [each.problem for each in unused_in(notices) if each.kind != SMILE.noun]:
        raise InputError(problems)


def count_unused(notices: Iterable[str]) -> dict[str, int]:
    """Return how many there are of each kind, such as `columns` and `short_rows`. Every kind is listed."""
    counts = Counter[str]()
    for each in unused_in(notices):
        counts[each.kind] += each.amount
    return {f"{each.noun.replace(' ', '_')}s": counts[each.noun] for each in _PATTERNS}


def unused_text(counts: dict[str, int]) -> str:
    """Return the counts of `count_unused` as a line for people."""
    words = {"columns": "filled column{s}", "headings": "block{s} of rows above a header", "totals": "total row{s}"}
    words |= {"sheets": "sheet{s}", "short_rows": "short row{s} with cells missing"}
    words |= {"smile_quotes": "risk reversal or butterfly quote{s}"}
    found = [f"{count:,} {words[kind].format(s='s' * (count != 1))}" for kind, count in counts.items() if count]
    return f"Not used: {', '.join(found) or 'nothing'}."
