"""The results of independent runs on parts of a book, as those of the whole. The bank's figures add up."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import pyarrow as pa

from xvalib.estimators.rows import ErrorRow

ResultRow = dict[str, Any]

_FIGURES = ("value", "std_error", "ci_low", "ci_high")
_NOT_ADDITIVE = ("pfe", "peak_pfe", "eepe")


def pooled(tables: Sequence[pa.Table], order: Callable[[ResultRow], Any]) -> pa.Table:
    """Return one table, in which rows that differ only in their figures are summed. The report sets the intervals."""
    alike: dict[Hashable, list[ResultRow]] = {}
    for row in (row for table in tables for row in table.to_pylist()):
        alike.setdefault(tuple(cell for name, cell in row.items() if name not in _FIGURES), []).append(row)
    rows = [
        each[0] | {"value": sum(row["value"] for row in each), "std_error": _joint(row["std_error"] for row in each)}
        for each in alike.values()
        if len(each) == 1 or each[0]["metric"] not in _NOT_ADDITIVE
    ]
    return pa.Table.from_pylist(sorted(rows, key=order), tables[0].schema)


def pooled_errors(rows: Iterable[ErrorRow]) -> list[ErrorRow]:
    """Return the rows with their effects summed. So is the grid gap's size; any other size is the worst part's."""
    alike: dict[Hashable, list[ErrorRow]] = {}
    for row in rows:
        alike.setdefault((row.layer, row.source, row.metric, row.measure), []).append(row)
    found = []
    for each in alike.values():
        effects, sizes = [r.effect for r in each if r.effect is not None], [r.size for r in each if r.size is not None]
        size = sum(sizes) if each[0].source == "grid" else max(sizes, key=math.fabs) if sizes else None
        error = _joint(row.std_error for row in each)
        found.append(each[0]._replace(effect=sum(effects) if effects else None, std_error=error, size=size))
    return found


def _joint(errors: Iterable[float | None]) -> float | None:
    known = list(errors)
    return None if None in known else math.hypot(*filter(None, known))
