"""A run's figures by name, and how they are held to reference values and to another back end's."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from xvalib.examples.cases import Reference
from xvalib.results import Results

Key = tuple[str, ...]  # the table, and then what names the row

# Back ends take the same paths, and differ by rounding. That may also tip a decision, such as to exercise, on one path.
_ROUNDING = 1e-7  # of the largest figure of a metric
_TIPPED = 0.01  # of the figure's standard error


class Figure(NamedTuple):
    value: float
    std_error: float  # 0 if it has none


def figures_of(results: Results) -> dict[Key, Figure]:
    """Return every figure of a run. A key starts with the table, the name, the metric and any date."""
    found: dict[Key, Figure] = {
        ("npv", row["id"], "npv", ""): Figure(_number(row["npv"]), 0.0) for row in results.npv.to_pylist()
    }
    tables = {"xva": results.xva, "profiles": results.profiles, "sensitivities": results.tables.get("sensitivities")}
    for name, table in tables.items():
        for row in [] if table is None else table.to_pylist():
            more = [row[column] for column in ("risk", "factor", "bucket") if column in row]
            more += [row["scope"]] * (row["scope"] == "counterparty")  # which may have a netting set's name
            key, error = (name, row["name"], row["metric"], str(row.get("date", "")), *more), _number(row["std_error"])
            found[key] = Figure(_number(row["value"]), error if math.isfinite(error) else 0.0)
    return found


def _number(cell: float | None) -> float:
    return math.nan if cell is None else cell


def _label(key: Key) -> str:
    table, name, metric, *more = key
    return f"{metric} of {name} ({', '.join(filter(None, [table, *more]))})"


def not_finite(found: dict[Key, Figure]) -> Iterator[str]:
    """Yield a line for each figure that is no number."""
    return (f"{_label(key)} is {figure.value}" for key, figure in found.items() if not math.isfinite(figure.value))


def off_references(found: dict[Key, Figure], references: Iterable[Reference]) -> Iterator[str]:
    """Yield a line for each reference value that the run misses."""
    for key, value, tolerance, source in references:
        if key not in found:
            yield f"{_label(key)} is missing"
        elif not abs(found[key].value - value) <= tolerance:
            yield f"{_label(key)} is {found[key].value:,.8g}, not {value:,.8g} within {tolerance:,.3g} ({source})"


def off_cpu(found: dict[Key, Figure], cpu: dict[Key, Figure]) -> Iterator[str]:
    """Yield a line for each figure whose value or standard error is not the CPU's."""
    sizes: dict[Key, float] = {}  # by table and metric
    for (table, _, metric, *_), expected in cpu.items():
        sizes[table, metric] = max(sizes.get((table, metric), 1.0), abs(expected.value))
    yield from (f"{_label(key)} is not among the CPU's figures" for key in found if key not in cpu)
    for key, expected in cpu.items():
        allowed = _ROUNDING * sizes[key[0], key[2]] + _TIPPED * expected.std_error
        if (figure := found.get(key)) is None:
            yield f"{_label(key)} is missing"
        elif not abs(figure.value - expected.value) <= allowed:
            yield f"{_label(key)} is {figure.value:,.10g}, and {expected.value:,.10g} on the CPU"
        elif not abs(figure.std_error - expected.std_error) <= allowed:
            errors = f"{figure.std_error:,.6g}, and {expected.std_error:,.6g} on the CPU"
            yield f"the standard error of {_label(key)} is {errors}"
