"""How a stored table differs from the same table computed again, as CSV or as Parquet."""

import csv
import math
from collections import defaultdict, deque
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from xvalib.errors import name_some

TOLERANCE = 1e-9  # relative: far above rounding on another processor, and far below any Monte Carlo error
_FLOOR = 1e-12  # of the largest figure of a column, below which a difference is rounding too
_ROWS_NAMED = 3
_LABELS = 4  # the leading cells of text that name a row
_VERDICTS = ("method", "exceeds_interval", "breach")  # columns that hold no figure, and do not name a row either

_Rows = Iterator[list[Any]]  # the titles, and then each row


def table_differences(stored: Path, fresh: Path, may_grow: bool) -> list[str]:
    """Return, in words, where the stored file's figures and labels are not those of the fresh one.

    If it `may_grow`, as under a later engine, further rows and columns are passed over. `fresh` has a Parquet twin.
    """
    try:
        return list(_differences(stored, fresh, may_grow))
    except (OSError, ValueError, csv.Error, pa.ArrowException) as error:
        return [f"it cannot be read: {error}"]


def _differences(stored: Path, fresh: Path, may_grow: bool) -> Iterator[str]:
    old, new, scales = _rows(stored), _rows(fresh), _scales(fresh.with_suffix(".parquet"))
    titles, known = next(old, []), next(new, [])
    if not titles or not set(titles) <= set(known) or (titles != known and not may_grow):
        yield f"its columns are not the run's: {name_some(sorted({*titles} ^ {*known}) or titles)}"
        return
    places = [known.index(title) for title in titles]
    labels = [n for n, title in enumerate(titles) if title not in scales and title not in _VERDICTS]
    count, largest = 0, 0.0
    for number, was, now in _matched(old, ([row[n] for n in places] for row in new), labels):
        if was == now or (was is None and may_grow):
            continue
        if was is None or now is None or len(was) != len(now):
            fault = "is missing" if was is None else "is not one that the run gives"
        elif faults := [each for each in zip(titles, was, now, strict=True) if not _agree(*each, scales)]:
            fault = "has {} {}, and the run gives {}".format(*("a blank" if c in ("", None) else c for c in faults[0]))
            largest = max(largest, _in_errors(*(dict(zip(titles, each, strict=True)) for each in (was, now))))
        else:
            continue
        if (count := count + 1) <= _ROWS_NAMED:
            label = ", ".join(cell for cell in _key(was or now or [], labels)[:_LABELS] if cell not in ("", "None"))
            yield f"{f'row {number}' if number else 'the row'} ({label}) {fault}"
    if count > _ROWS_NAMED:
        yield f"{count:,} rows differ in all"
    if largest:
        yield f"the largest gap in value is {largest:.2g} standard errors of the difference between independent runs"


def _key(row: list[Any], labels: list[int]) -> tuple[str, ...]:
    return tuple(str(row[n]) for n in labels if n < len(row))


def _matched(old: _Rows, new: _Rows, labels: list[int]) -> Iterator[tuple[int, list[Any] | None, list[Any] | None]]:
    """Yield each old row, with its number and the new row of the same labels; and then the new rows that are left.

    Rows that come in the same order are not held in memory.
    """
    passed: defaultdict[tuple[str, ...], deque[list[Any]]] = defaultdict(deque)
    for number, was in enumerate(old, 2):
        key = _key(was, labels)
        while key not in passed and (row := next(new, None)) is not None:
            passed[_key(row, labels)].append(row)
        yield number, was, passed[key].popleft() if key in passed else None
        if key in passed and not passed[key]:
            del passed[key]
    yield from ((0, None, row) for row in chain(*passed.values(), new))


def _rows(path: Path) -> _Rows:
    if path.suffix == ".csv":
        with path.open(newline="", encoding="utf-8") as stream:
            yield from csv.reader(stream)
        return
    with pq.ParquetFile(path) as file:
        yield file.schema_arrow.names
        for batch in file.iter_batches(4096, use_threads=False):
            yield from map(list, zip(*(column.to_pylist() for column in batch.columns), strict=True))


def _scales(parquet: Path) -> dict[str, float]:
    """Return the largest size in each column of figures."""
    with pq.ParquetFile(parquet) as file:
        scales = {each.name: 0.0 for each in file.schema_arrow if pa.types.is_floating(each.type)}
        for batch in file.iter_batches(columns=list(scales), use_threads=False):
            for name in scales:
                sizes = np.abs(batch[name].to_numpy(zero_copy_only=False))
                scales[name] = float(sizes.max(initial=scales[name], where=np.isfinite(sizes)))
    return scales


def _number(cell: Any) -> float:
    try:
        return float(cell)
    except (TypeError, ValueError):
        return math.nan


def _agree(title: str, old: Any, new: Any, scales: dict[str, float]) -> bool:
    if title not in scales or str(old) == str(new):
        return str(old) == str(new)
    return math.isclose(_number(old), _number(new), rel_tol=TOLERANCE, abs_tol=_FLOOR * scales[title])


def _in_errors(old: dict[str, Any], new: dict[str, Any]) -> float:
    """Return the gap between two rows' values in standard errors; 0 if they have none."""
    noise = math.hypot(*(_number(row.get("std_error")) for row in (old, new)))
    gap = abs(_number(old.get("value")) - _number(new.get("value")))
    return gap / noise if noise > 0 and gap > 0 else 0.0
