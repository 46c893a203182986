"""A table's cells as text, which is what the reader of each file type returns."""

from collections.abc import Collection, Mapping, Sequence
from datetime import datetime, time
from decimal import Decimal
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from xvalib import limits
from xvalib.inputs.text.decoding import tidy
from xvalib.inputs.text.numbers import TypedNumber

Lines = list[list[str]]  # every row of the file, empty ones too, so that row numbers are the user's

FROM_PYTHON = b"xva.from_python"  # in a Parquet file's metadata: the version of this way to hold a table from Python
TYPED_ROWS = b"xva.numbers"  # in the metadata of one of its text columns: the places of the cells that were numbers
_MAY_BE_NAN = (float, Decimal, datetime, np.generic)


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


def is_blank(value: object) -> bool:
    """Return whether a value from Python is missing: None, a NaN, a NaT or pandas' NA."""
    if isinstance(value, _MAY_BE_NAN):
        return bool(value != value)
    return value is None or type(value).__name__ == "NAType"


def plain_value(value: Any) -> Any:
    """Return a NumPy scalar or a member of an enum as Python's own value, and a time of midnight as its date."""
    if isinstance(value, Enum):
        value = value.value
    if isinstance(value, np.floating):
        return float(str(value))  # its shortest text, so that a 32-bit 0.026 is not 0.026000000536
    if isinstance(value, np.generic):
        value = (value.astype("datetime64[us]") if isinstance(value, np.datetime64) else value).item()
    return value.date() if isinstance(value, datetime) and value == value and value.time() == time() else value


def text_of(value: Any) -> str:
    """Return a typed cell as a user would write it. A list gets `|` between its items, and a pair `=`."""
    if type(value) is str:
        return tidy(value)
    if value is None:
        return ""
    if isinstance(value := plain_value(value), float | Decimal):
        return TypedNumber(int(value) if float(value).is_integer() else value)
    if isinstance(value, str | bytes):
        return tidy(value.decode() if isinstance(value, bytes) else value)
    if isinstance(value, Collection) and getattr(value, "ndim", None) != 0:
        return "|".join(map(_item_text, value.items() if isinstance(value, Mapping) else value))
    return tidy(str(value))


def _item_text(item: object) -> str:
    if isinstance(item, Mapping):  # as Arrow holds a pair
        item = list(item.values())
    return "=".join(map(text_of, item)) if isinstance(item, list | tuple) else text_of(item)
