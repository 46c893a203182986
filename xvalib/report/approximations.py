"""The errors table as a reader sees it: effects on the bank's figures, other measures, and convergence."""

import re
from typing import NamedTuple

import pyarrow as pa

from xvalib.report import labels
from xvalib.report.kit.parts import (
    Flagged,
    Glossary,
    Note,
    Part,
    noted,
    present,
)
from xvalib.report.selection import ByMetric, Listing

TITLE = "What the intervals leave out"
_SOURCES = {
    "grid": "Half the gap between the sums over the dates at the right and at the left end of each step: about the "
    "figure less its value in continuous time. The whole gap is under Other measures. More dates reduce it.",
    "nested": "The mean of the estimates on the two halves of the inner paths, less that on all. More inner paths "
    "reduce it.",
    "regression": "How far the fitted function is from the truth, on paths that it was not fitted to.",
    "formula": "How far the delta-gamma margin is from the true quantile, on fresh outcomes.",
    "iteration": "How far FVA and economic capital are from their fixed point, when capital funds margin.",
}
_VERDICTS = {True: "exceeds the interval", False: "not clearly beyond the interval", None: "not compared"}
EFFECT_HEADINGS = ("Metric", "Layer", "Source", "Effect", "Std. error", "Of the figure", "95 % interval")


class Approximation(NamedTuple):
    layer: str
    source: str
    metric: str | None
    effect: float | None
    std_error: float | None
    exceeds_interval: bool | None
    measure: str | None
    size: float | None


def approximations(errors: pa.Table) -> list[Approximation]:
    return [Approximation(**row) for row in errors.to_pylist()]


def effect_cells(row: Approximation, bank: ByMetric) -> list[str]:
    """Return the cells under `EFFECT_HEADINGS`. Amounts have the digits of the figure, to be held against it."""
    value, _, low, high, _ = bank.get(row.metric or "", (None,) * 5)
    return [
        labels.heading(row.metric) if row.metric else labels.MISSING,
        row.layer,
        row.source,
        labels.amount(row.effect, value),
        labels.amount(row.std_error, value),
        labels.percent(row.effect, value),
        labels.MISSING if low is None or high is None else f"± {labels.amount((high - low) / 2, value)}",
    ]


def _verdict(row: Approximation) -> str:
    if row.exceeds_interval:
        return Flagged(_VERDICTS[True])
    return "not measured" if row.effect is None else _VERDICTS[row.exceeds_interval]


def _effects(rows: list[Approximation], bank: ByMetric) -> Listing:
    """Return the table of effects. An unknown effect is listed too, or its absence would read as no error."""
    listed = [row for row in rows if row.effect is not None or (row.metric and row.source != "iteration")]
    seen = {(row.layer, row.source) for row in listed}
    unseen = [row for row in rows if (row.layer, row.source) not in seen and row.source != "iteration"]
    listed += {(row.layer, row.source): row for row in unseen}.values()
    listed.sort(key=lambda row: (not row.exceeds_interval, row.effect is None))
    kinds = ("stage", "text", "text", "number", "number", "number", "number")
    columns = dict(zip(EFFECT_HEADINGS, kinds, strict=True)) | {"Verdict": "text"}
    body = [[*effect_cells(row, bank), _verdict(row)] for row in listed]
    return Listing("Effects on the bank's figures", columns, body)


def _measures(rows: list[Approximation]) -> list[Part]:
    body = [
        [row.layer, row.source, row.measure or labels.MISSING, labels.amount(row.size)]
        for row in rows
        if row.source != "iteration" and (row.measure or row.size is not None)
    ]
    columns = {"Layer": "stage", "Source": "text", "Measure": "name", "Size": "number"}
    on_grid = any(row.source == "grid" for row in rows)
    note = "A grid row is the whole gap between the two sums, an amount. The others" if on_grid else "These"
    note += " describe a layer's own values, and a large one need not move the bank's figures. Shares are decimals."
    return noted(note, Listing("Other measures", columns, body))


def _convergence(rows: list[Approximation]) -> list[Part]:
    body, latest = [], dict[str, float | None]()
    for row in rows:
        if row.source != "iteration" or (not row.measure and row.size is None):
            continue
        series = re.sub(r"\d+", "", row.measure or "")  # a change is between two iterations of the same quantity
        before, latest[series] = latest.get(series), row.size
        change = None if before is None or row.size is None else row.size - before
        cells = labels.amount(row.size), labels.amount(change), labels.percent(change, before)
        body.append([row.measure or labels.MISSING, *cells])
    columns = {"Iteration": "name", "Value": "number", "Change": "number", "Relative change": "number"}
    note = "Capital funds margin, so FVA and economic capital depend on each other. Each is computed in turn."
    return noted(note, Listing("Convergence", columns, body))


def section(rows: list[Approximation], bank: ByMetric) -> list[Part]:
    if not rows:
        return []
    note = (
        "The intervals cover sampling error. The approximations below come on top of it. An effect is about the figure "
        "less the truth, so a positive one means that the figure is too high. It exceeds the interval if its size, "
        "less two of its own standard errors, does. One that is not clearly beyond the interval may still be larger "
        "than it. All rows are in errors.csv."
    )
    key = Glossary({name: text for name, text in _SOURCES.items() if any(row.source == name for row in rows)})
    return present(Note(note), _effects(rows, bank), *_measures(rows), *_convergence(rows), key)
