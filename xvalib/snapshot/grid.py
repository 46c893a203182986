"""The simulation grid."""

from collections.abc import Iterator
from datetime import date, timedelta
from itertools import count

import numpy as np

from xvalib.arrays import Ints
from xvalib.errors import Diagnostics
from xvalib.market.dates import Tenor, add_months, parse_tenor
from xvalib.models.timeline import NOMINAL_DATE, Anchors

_HORIZON = 50 * 365  # days: past the last level of the Sobol bridge


def parse_steps(text: str) -> list[tuple[int | None, Tenor]]:
    """Return `12x1M,1Y` as counts and steps. A last step with no count repeats for as long as needed."""
    steps: list[tuple[int | None, Tenor]] = []
    for part in text.lower().replace(" ", "").split(","):
        times, cross, tenor = part.rpartition("x")
        if steps and steps[-1][0] is None:
            raise ValueError('only the last step may come without a count, as in "12x1M,8x3M,1Y"')
        if cross and not (times.isdecimal() and int(times) > 0):
            raise ValueError(f'"{part}" is not a count and a step such as 12x1M')
        if (step := parse_tenor(tenor.upper())) == Tenor():
            raise ValueError("a step must be longer than zero")
        steps.append((int(times) if cross else None, step))
    return steps


def build_grid(as_of: date, grid: str | tuple[date, ...] | None, last_payment: int, diagnostics: Diagnostics) -> Ints:
    """Return day 0, then the grid's days up to the first one on or after `last_payment`."""
    return np.unique(_days(as_of, grid, last_payment, diagnostics))


def build_anchors(as_of: date, grid: str | tuple[date, ...] | None, last_payment: int) -> Anchors:
    """Return the days that number the draws: the grid, continued to a horizon that does not depend on the book.

    A date that has passed, or that falls on the one before it, stays as a step of no days. So a roll of `as_of`
    renumbers no other step.
    """
    start = min(grid) - timedelta(1) if grid and not isinstance(grid, str) else NOMINAL_DATE
    nominal = _days(start, grid, _HORIZON, Diagnostics())
    return Anchors(_days(as_of, grid, max(last_payment, _HORIZON), Diagnostics()), nominal)


def _days(as_of: date, grid: str | tuple[date, ...] | None, last: int, diagnostics: Diagnostics) -> Ints:
    if grid is None:
        dates = _default_dates(as_of)
    elif isinstance(grid, str):
        dates = _stepped_dates(as_of, grid, diagnostics)
    else:
        dates = _listed_dates(as_of, grid, diagnostics)
    days = [0]
    while days[-1] < last:
        days.append(max((next(dates) - as_of).days, days[-1]))
    return np.array(days, dtype=np.int64)


def _default_dates(as_of: date) -> Iterator[date]:
    yield from (as_of + timedelta(weeks=week) for week in range(1, 5))
    yield from (add_months(as_of, month) for month in range(1, 12))
    yield from (add_months(as_of, month) for month in count(12, 3))


def _stepped_dates(as_of: date, text: str, diagnostics: Diagnostics) -> Iterator[date]:
    offset = Tenor()  # always added to `as_of`, so that a 31st does not drift to the 28th
    for times, step in parse_steps(text):
        for _ in count() if times is None else range(times):
            offset += step
            yield offset.after(as_of)
    diagnostics.notice(f"The grid ends on {offset.after(as_of)}, before the book does: extended with its last step.")
    while True:
        offset += step
        yield offset.after(as_of)


def _listed_dates(as_of: date, dates: tuple[date, ...], diagnostics: Diagnostics) -> Iterator[date]:
    if past := sum(day < as_of for day in dates):
        diagnostics.notice(f"Grid dates before as_of were left out ({past} of them).")
    yield from sorted(dates)
    last = max((as_of, *dates))
    diagnostics.notice(f"The grid ends on {last}, before the book does: extended quarterly.")
    yield from (add_months(last, month) for month in count(3, 3))
