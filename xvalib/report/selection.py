"""Pick from the result tables what a summary shows."""

import math
from collections.abc import Container, Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from xvalib.arrays import Floats, Ints
from xvalib.columns import among, coded, filled, taken
from xvalib.metrics import METRICS, SCOPES
from xvalib.report.labels import METRIC_NAMES, plus_minus


class Estimate(NamedTuple):
    value: float | None
    std_error: float | None
    ci_low: float | None
    ci_high: float | None
    method: str | None

    @property
    def half_width(self) -> float | None:
        """Half the 95 % interval."""
        return None if self.ci_low is None or self.ci_high is None else (self.ci_high - self.ci_low) / 2


class Curve(NamedTuple):
    """A profile in date order. What is blank is NaN."""

    days: Ints  # since 1970
    values: Floats
    errors: Floats  # standard errors


class Listing(NamedTuple):
    """A table of plain text, for both the terminal and the page."""

    title: str
    columns: dict[str, str]  # each heading's CSS class; a `number` is set to the right
    rows: list[list[str]]


ByMetric = dict[str, Estimate]  # by metric
BANK = ("bank", "total")  # its scope and name
Z_95 = 1.959964
_PER_SET_FIRST = sorted(METRICS.values(), key=lambda each: not each.per_netting_set)
VARIANTS = {each.name: each.variant_of for each in _PER_SET_FIRST if each.variant_of}  # to the metric that each varies
_SHOWN = sorted(METRIC_NAMES, key=lambda name: METRICS[name].part_of == "exposure")
MEMBER_METRICS = ("default_fund", "default_fund_by_im", "member_mva")  # in the table of a clearing house's members


def figures_by_scope(xva: pa.Table, *wanted: str) -> dict[str, dict[str, ByMetric]]:
    """Return the rows of the `wanted` scopes as scope -> name -> metric -> estimate."""
    xva = rows_with(xva, "scope", wanted)
    scopes: dict[str, dict[str, ByMetric]] = {}
    columns = [xva[column].to_pylist() for column in ("scope", "name", "metric", *Estimate._fields)]
    for scope, name, metric, *estimate in zip(*columns, strict=True):
        scopes.setdefault(scope, {}).setdefault(name, {})[metric] = Estimate(*estimate)
    return scopes


def bank_figures(xva: pa.Table) -> ByMetric:
    return figures_by_scope(xva, "bank").get("bank", {}).get("total", {})


def group_scopes(xva: pa.Table) -> list[str]:
    """Return the scopes that the user's own columns name, in the order of the table."""
    return [scope for scope in coded(xva["scope"])[0] if scope not in SCOPES]


def rows_with(table: pa.Table, column: str, wanted: Container[object]) -> pa.Table:
    """Return the rows whose cell in that column is one of those `wanted`."""
    return taken(table, np.flatnonzero(among(table[column], wanted)))


def metrics_of(rows: Iterable[Iterable[str]]) -> list[str]:
    """Return the metrics that any of the rows has: the adjustments, then measures of exposure, then any others."""
    present = dict.fromkeys(metric for figures in rows for metric in figures)
    return [m for m in _SHOWN if m in present] + [m for m in present if m not in METRIC_NAMES]


def main_metrics(rows: Iterable[Iterable[str]]) -> list[str]:
    """Return the rows' metrics, without the variants that can be shown against the metric that they vary."""
    metrics = metrics_of(rows)
    return [metric for metric in metrics if VARIANTS.get(metric) not in metrics]


def counterparty_metrics(rows: dict[str, ByMetric]) -> list[str]:
    """Return the metrics of counterparties or groups that have no table of their own, and are no sum of the others."""
    return [metric for metric in main_metrics(rows.values()) if metric not in (*MEMBER_METRICS, "ca")]


def value_of(figures: ByMetric, metric: str) -> float | None:
    return figures[metric].value if metric in figures else None


def estimate(figures: ByMetric, metric: str) -> str:
    """Return a metric's cell: its value, ± half its 95 % interval."""
    return plus_minus(value_of(figures, metric), figures[metric].half_width if metric in figures else None)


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
    """The profiles table by scope, name and metric."""

    def __init__(self, table: pa.Table) -> None:
        days = table["date"].to_numpy().astype(np.int64)
        self._whole = Curve(days, filled(table["value"], math.nan), filled(table["std_error"], math.nan))
        self._spans: dict[tuple[str, str, str], list[slice]] = {}  # of neighbouring rows
        self._peaks: dict[tuple[str, str, str], float] = {}
        if not len(table):
            return
        opens, columns = np.arange(len(table)) == 0, ("scope", "name", "metric")
        for column in columns:
            places = coded(table[column])[1]
            opens[1:] |= places[1:] != places[:-1]
        starts = np.flatnonzero(opens)
        keys = zip(*(taken(table[column], starts).to_pylist() for column in columns), strict=True)
        peaks = np.maximum.reduceat(np.abs(filled(table["value"], 0.0)), starts).tolist()
        for key, peak, span in zip(keys, peaks, pairwise([*starts.tolist(), len(table)]), strict=True):
            self._spans.setdefault(key, []).append(slice(*span))
            self._peaks[key] = max(self._peaks.get(key, 0.0), size(peak))

    def names(self, scope: str, metric: str | None = None) -> list[str]:
        """Return the names in a scope that have that profile, or any."""
        return list(dict.fromkeys(name for of, name, own in self._spans if of == scope and metric in (None, own)))

    def has(self, scope: str, name: str, metric: str) -> bool:
        return (scope, name, metric) in self._spans

    def peak(self, scope: str, name: str, metric: str) -> float:
        return self._peaks.get((scope, name, metric), 0.0)

    def days(self, scopes: Container[str]) -> Ints:
        """Return the dates of any profile in these scopes, in order, as days since 1970."""
        spans = (span for key, own in self._spans.items() if key[0] in scopes for span in own)
        distinct = {self._whole.days[span].tobytes(): self._whole.days[span] for span in spans}
        return np.unique(np.concatenate([self._whole.days[:0], *distinct.values()]))

    def curve(self, scope: str, name: str, metric: str) -> Curve:
        """Return a profile; empty if the run has no such profile."""
        spans = self._spans.get((scope, name, metric), [slice(0, 0)])
        days, values, errors = self._whole
        rows = np.concatenate([np.arange(span.start, span.stop) for span in spans])
        rows = rows[days[rows].argsort(kind="stable")]
        return Curve(days[rows], values[rows], errors[rows])
