"""The column `exercise_dates`."""

from datetime import date
from itertools import pairwise

from xvalib.inputs.text.cells import split_list
from xvalib.inputs.text.tables import Row


def read_exercise_dates(row: Row, maturity: date) -> list[date]:
    """In order, past ones too."""
    dates: list[date] = row.read("exercise_dates", lambda text: _parse_dates(text, row), [])
    if row.ok and dates[-1] > maturity:
        late = next(day for day in dates if day > maturity)
        row.fail("exercise_dates", f"{late} is after the maturity, {maturity}")
    return dates


def dates_ahead(row: Row, dates: list[date]) -> list[date]:
    """Those after `as_of`. Today's decision has been taken."""
    ahead = [day for day in dates if day > row.table.as_of]
    if 0 < len(ahead) < len(dates):
        note(row, "options with exercise dates on or before as_of are taken as not exercised so far")
    return ahead


def note(row: Row, text: str, day: date | None = None) -> None:
    row.table.diagnostics.notice_about(f"{row.table.file}: {text}", f"{row.label} ({day})" if day else f"{row.label}")


def _parse_dates(text: str, row: Row) -> list[date]:
    dates = sorted(map(row.table.dates.parse, split_list(text)))
    if not dates:
        raise ValueError("lists no date")
    for earlier, later in pairwise(dates):
        if earlier == later:
            raise ValueError(f"lists {later} twice")
    return dates
