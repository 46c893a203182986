"""A table's cells as text, which is what the reader of each file type returns."""

from collections.abc import Collection, Sequence
from datetime import datetime, time
from decimal import Decimal
from typing import NamedTuple

from xvalib import limits
from xvalib.inputs.text.decoding import tidy
from xvalib.inputs.text.numbers import TypedNumber

Lines = list[list[str]]  # every row of the file, empty ones too, so that row numbers are the user's


class TableSpec(NamedTuple):
    table: str
    columns: Sequence[str]  # the first names a row
    code_page: str | None


class Merge(NamedTuple):
    """A range of merged cells. Rows count from 1, and columns from 0."""

    name: str  # such as C2:C3
    rows: range
    columns: range


class Sheet(NamedTuple):
    lines: Lines
    separator: str = ""  # of a text file
    ends_in_line: bool = False  # whether a text file's last line has no line end
    merges: Collection[Merge] = ()


class DateCell(str):
    """The text of a date that a workbook held as a date."""


class Unreadable(Exception):
    """The file cannot be taken as a table."""


def within(what: str, limit: int, count: int) -> None:
    if count > limit:
        raise Unreadable(limits.too_many(what, limit, count))


def row_limit(table: str) -> tuple[str, int]:
    """Return what the table's rows are called, and how many it may have."""
    return ("trades", limits.TRADES) if table == "trades" and limits.TRADES < limits.ROWS else ("rows", limits.ROWS)


def text_of(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    if isinstance(value, float | Decimal):
        return TypedNumber(int(value) if float(value).is_integer() else value)
    if isinstance(value, list):
        return "|".join(map(text_of, value))
    return tidy(value.decode() if isinstance(value, bytes) else str(value))
