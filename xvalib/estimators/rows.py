"""Estimates as rows of the result tables, and the measured errors set against the intervals of the bank's figures."""

import math
from collections.abc import Iterator, Sequence
from datetime import date
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from xvalib.arrays import Floats
from xvalib.columns import among, taken
from xvalib.estimators.means import Estimates
from xvalib.metrics import METRICS
from xvalib.results import ERRORS_SCHEMA, PROFILES_SCHEMA, XVA_SCHEMA

Scope = tuple[str, str]  # its kind, and its name
BANK: Scope = ("bank", "total")

RELATIVE_ERROR = "root mean square error, as a share of the root mean square value"
EXCEEDANCES = "share of fresh outcomes beyond the quantile, over the share expected"

_REACH = NormalDist().inv_cdf(0.975)  # of a 95 % interval, in standard errors
_ADVICE = {
    "grid": (
        "Summing on the grid, and not in continuous time,",
        'Set simulation.time_integration = "continuous", or use a finer simulation.grid',
    ),
    "nested": ("The bias of the inner sample of layers.{layer}", "Raise layers.{layer}.inner_paths"),
    "regression": ("The regression of layers.{layer}", "Raise its paths, or make the layer nested"),
    "formula": ("The formula of layers.{layer}", "Make the layer nested"),
}


class ErrorRow(NamedTuple):
    """Something that the intervals leave out: its effect on one of the bank's figures, or a measure of its size."""

    layer: str
    source: str
    metric: str | None = None
    effect: float | None = None
    std_error: float | None = None
    measure: str | None = None
    size: float | None = None

    @classmethod
    def of(cls, layer: str, source: str, metric: str, effect: Estimates) -> "ErrorRow":
        return cls(layer, source, metric, float(effect.values), float(effect.errors))

    @classmethod
    def of_grid(cls, layer: str, metric: str, gap: Estimates) -> "ErrorRow":
        """Return the time-step bias: half the gap between the sums on the steps' right and left ends."""
        value, error = float(gap.values), float(gap.errors)
        measure = f"{METRICS[metric].heading} on the right ends of the steps, less on their left"
        return cls(layer, "grid", metric, value / 2, error / 2, measure, value)


def xva_rows(scopes: Sequence[Scope], metric: str, estimates: Estimates, method: str) -> pa.Table:
    values, errors = _checked(estimates, metric)
    kinds, names = [kind for kind, _ in scopes], [name for _, name in scopes]
    spreads = map(_blank_if_unknown, (errors, values - _REACH * errors, values + _REACH * errors))
    return pa.table([kinds, names, [metric] * len(scopes), values, *spreads, [method] * len(scopes)], schema=XVA_SCHEMA)


def with_reach(xva: pa.Table, reach: float) -> pa.Table:
    """Return the table with intervals of that many standard errors either side."""
    values, errors = (xva[name].to_numpy() for name in ("value", "std_error"))
    for name, side in (("ci_low", -reach), ("ci_high", reach)):
        xva = xva.set_column(xva.column_names.index(name), name, _blank_if_unknown(values + side * errors))
    return xva


def with_relative_errors(xva: pa.Table, shares: Floats) -> pa.Table:
    """Return the table with a further error in each row's standard error: that share of its value. Blanks stay."""
    errors = np.hypot(xva["std_error"].to_numpy(), shares * xva["value"].to_numpy())
    return xva.set_column(xva.column_names.index("std_error"), "std_error", _blank_if_unknown(errors))


def profile_rows(scopes: Sequence[Scope], metric: str, dates: Sequence[date], estimates: Estimates) -> pa.Table:
    """Return the profile table's rows, from estimates of shape `[scopes, dates]`."""
    values, errors = _checked(estimates, metric)
    scope, day = np.divmod(np.arange(len(values)), len(dates))
    kinds, names = (taken(pa.array(column, pa.string()), scope) for column in zip(*scopes, strict=True))
    columns = [
        kinds,
        names,
        pa.repeat(pa.scalar(metric, pa.string()), len(values)),
        taken(pa.array(dates, pa.date32()), day),
    ]
    return pa.table([*columns, values, _blank_if_unknown(errors)], schema=PROFILES_SCHEMA)


def _checked(estimates: Estimates, metric: str) -> tuple[Floats, Floats]:
    if not np.isfinite(estimates.values).all() or np.isinf(estimates.errors).any():
        raise FloatingPointError(f"{metric} is not finite")
    return np.ravel(estimates.values) + 0.0, np.ravel(estimates.errors)  # adding zero turns -0.0 into 0.0


def _blank_if_unknown(values: Floats) -> pa.Array:
    return pa.array(values, pa.float64(), mask=np.isnan(values))


def _bank(xva: pa.Table) -> dict[str, dict[str, Any]]:
    return {row["metric"]: row for row in taken(xva, np.flatnonzero(among(xva["scope"], ["bank"]))).to_pylist()}


def errors_table(rows: list[ErrorRow], xva: pa.Table) -> pa.Table:
    """Return the table. An effect exceeds an interval if it still does less two of its own standard errors."""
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
            by_cause.setdefault((row["source"], layer), []).append(f"{METRICS[row['metric']].heading} by {size}")
    for (source, layer), effects in by_cause.items():
        cause, remedy = (text.format(layer=layer) for text in _ADVICE[source])
        yield f"{cause} moves {', '.join(effects)}, which is more than the 95 % interval. {remedy}."
