"""Rows that together make one term structure."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from xvalib.inputs.text.tables import Row

T = TypeVar("T")

UNDATED = 365  # a lone row holds at all times, so any pillar will do


def in_date_order(
    rows: Sequence[Row],
    *,
    may_be_undated: bool = False,
    may_be_today: bool = False,
    pillar: Callable[[Row], int] = Row.pillar,
) -> dict[int, Row]:
    """Return the rows by their days after `as_of`, without those whose date is at fault."""
    if may_be_undated and len(rows) == 1 and not rows[0].is_dated:
        return {UNDATED: rows[0]}
    dated: dict[int, Row] = {}
    for row in rows:
        if may_be_undated and not row.is_dated:
            row.fail(row.date_column, f'"{row.label}" has several rows, so each needs a date or a tenor')
            continue
        was_ok, row.ok = row.ok, True
        day = pillar(row)
        if not row.ok:
            continue
        row.ok = was_ok
        if day < 0 or (day == 0 and not may_be_today):
            row.fail(row.date_column, f"must be after as_of, {row.table.as_of}. Is this an earlier day's file?")
        elif day in dated:
            row.fail(row.date_column, f"the same date is already on row {dated[day].number}")
        else:
            dated[day] = row
    return dict(sorted(dated.items()))


def shared_value(rows: Sequence[Row], column: str, read: Callable[[Row], T]) -> T:
    """Return a value of the whole term structure. Rows may leave it blank, and may not disagree."""
    first, *others = [row for row in rows if column in row] or rows[:1]
    value = read(first)
    for row in others:
        if read(row) != value and row.ok and first.ok:
            row.fail(column, f"differs from row {first.number}, and must be the same on all rows of {row.label}")
    return value


def all_ok(rows: Sequence[Row]) -> bool:
    return all(row.ok for row in rows)
