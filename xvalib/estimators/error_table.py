"""The errors that the stages measured, set against the intervals of the bank's figures."""

import math
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from xvalib.estimators.rows import ErrorRow
from xvalib.results import ERRORS_SCHEMA

_ADVICE = {
    "grid": ("Summing on the grid, and not in continuous time,", "Use a finer simulation.grid"),
    "nested": ("The bias of the inner sample of layers.{layer}", "Raise layers.{layer}.inner_paths"),
    "regression": ("The regression of layers.{layer}", "Raise its paths, or make the layer nested"),
    "formula": ("The formula of layers.{layer}", "Make the layer nested"),
}


def _bank(xva: pa.Table) -> dict[str, dict[str, Any]]:
    rows = (xva.slice(n, 1).to_pylist()[0] for n, scope in enumerate(xva["scope"].to_pylist()) if scope == "bank")
    return {row["metric"]: row for row in rows}


def errors_table(rows: list[ErrorRow], xva: pa.Table) -> pa.Table:
    """An effect exceeds its figure's interval if it still does after two of its own standard errors are taken off."""
    bank, records = _bank(xva), []
    for row in rows:
        record: dict[str, Any] = row._asdict()
        error = record["std_error"] = None if row.std_error is None or math.isnan(row.std_error) else row.std_error
        figure = bank.get(row.metric or "")
        if row.effect is not None and figure and figure["ci_high"] is not None:
            reach = figure["ci_high"] - figure["value"] + 1e-9 * abs(figure["value"])
            record["exceeds_interval"] = abs(row.effect) - 2 * (error or 0.0) > reach
        records.append(record)
    return pa.Table.from_pylist(records, schema=ERRORS_SCHEMA)


def error_notices(errors: pa.Table, xva: pa.Table) -> Iterator[str]:
    bank, by_cause = _bank(xva), dict[tuple[str, str], list[str]]()
    for row in errors.to_pylist():
        if row["exceeds_interval"]:
            value = bank[row["metric"]]["value"]
            size = f"{row['effect'] / abs(value):+.1%}" if value else f"{row['effect']:+,.0f}"
            layer = "" if row["source"] == "grid" else row["layer"]
            by_cause.setdefault((row["source"], layer), []).append(f"{row['metric'].upper()} by {size}")
    for (source, layer), effects in by_cause.items():
        cause, remedy = (text.format(layer=layer) for text in _ADVICE[source])
        yield f"{cause} moves {', '.join(effects)}, which is more than the 95 % interval. {remedy}."
