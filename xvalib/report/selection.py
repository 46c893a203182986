"""Pick from the result tables what a summary shows."""

import math
from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

import pyarrow as pa

from xvalib.metrics import METRICS
from xvalib.report.labels import METRIC_NAMES


class Estimate(NamedTuple):
    value: float | None
    std_error: float | None
    ci_low: float | None
    ci_high: float | None
    method: str | None


class ProfilePoint(NamedTuple):
    day: date
    value: float | None
    std_error: float | None


class Listing(NamedTuple):
    """A table of plain text, for both the terminal and the page."""

    title: str
    columns: dict[str, str]  # each heading's CSS class; a `number` is set to the right
    rows: list[list[str]]


ByMetric = dict[str, Estimate]  # by metric
Z_95 = 1.959964
_PER_SET_FIRST = sorted(METRICS.values(), key=lambda each: not each.per_netting_set)
VARIANTS = {each.name: each.variant_of for each in _PER_SET_FIRST if each.variant_of}  # to the metric that each varies
MEMBER_METRICS = ("default_fund", "default_fund_by_im", "member_mva")  # in the table of a clearing house's members


def figures_by_scope(xva: pa.Table) -> dict[str, dict[str, ByMetric]]:
    """Return the XVA table as scope -> name -> metric -> estimate."""
    scopes: dict[str, dict[str, ByMetric]] = {}
    columns = [xva[column].to_pylist() for column in ("scope", "name", "metric", *Estimate._fields)]
    for scope, name, metric, *estimate in zip(*columns, strict=True):
        scopes.setdefault(scope, {}).setdefault(name, {})[metric] = Estimate(*estimate)
    return scopes


def metrics_of(rows: Iterable[Iterable[str]]) -> list[str]:
    """Return the metrics that any of the rows has: in the order of `METRICS`, then any others."""
    present = dict.fromkeys(metric for figures in rows for metric in figures)
    return [m for m in METRIC_NAMES if m in present] + [m for m in present if m not in METRIC_NAMES]


def main_metrics(rows: Iterable[ByMetric]) -> list[str]:
    """Return the rows' metrics, without the variants that can be shown against the metric that they vary."""
    metrics = metrics_of(rows)
    return [metric for metric in metrics if VARIANTS.get(metric) not in metrics]


def counterparty_metrics(rows: dict[str, ByMetric]) -> list[str]:
    """Return the counterparties' metrics that have no table of their own."""
    return [metric for metric in main_metrics(rows.values()) if metric not in MEMBER_METRICS]


def value_of(figures: ByMetric, metric: str) -> float | None:
    return figures[metric].value if metric in figures else None


def difference(value: float | None, other: float | None) -> float | None:
    return None if value is None or other is None else value - other


def size(value: float | None) -> float:
    """Return a value's weight in a ranking. A broken number ranks first, so that no cut-off hides it."""
    if value is None:
        return 0.0
    return math.inf if math.isnan(value) else abs(value)


def largest(rows: dict[str, ByMetric], metric: str, count: int) -> list[str]:
    """Return the names of the `count` rows in which the metric is largest in size."""
    return sorted(rows, key=lambda name: (-size(value_of(rows[name], metric)), name))[:count]


class Profiles:
    """The profiles table by scope, name and metric. Dates become Python objects only for the curves that are drawn."""

    def __init__(self, table: pa.Table) -> None:
        self._rows: dict[tuple[str, str, str], list[int]] = {}
        keys = zip(*(table[column].to_pylist() for column in ("scope", "name", "metric")), strict=True)
        for row, key in enumerate(keys):
            self._rows.setdefault(key, []).append(row)
        self._dates = table["date"].combine_chunks()
        self._values: list[float | None] = table["value"].to_pylist()
        self._errors: list[float | None] = table["std_error"].to_pylist()

    def names(self, scope: str) -> list[str]:
        return list(dict.fromkeys(name for of, name, _ in self._rows if of == scope))

    def peak(self, scope: str, name: str, metric: str) -> float:
        return max((size(self._values[row]) for row in self._rows.get((scope, name, metric), [])), default=0.0)

    def curve(self, scope: str, name: str, metric: str) -> list[ProfilePoint]:
        """Return a profile in date order; empty if the run has no such profile."""
        rows = self._rows.get((scope, name, metric), [])
        points = [ProfilePoint(self._dates[row].as_py(), self._values[row], self._errors[row]) for row in rows]
        return sorted(points, key=lambda point: point.day)
