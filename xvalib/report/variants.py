"""Figures held against the metric that they vary: without wrong-way risk, first to default, by another method."""

import math

from xvalib.report import labels
from xvalib.report.kit.parts import (
    Glossary,
    Note,
    Part,
    Text,
    present,
)
from xvalib.report.selection import VARIANTS, Z_95, ByMetric, Listing, difference, estimate, size, value_of

COUNTERPARTIES_SHOWN = 12
_REMARKS = {
    "cva_independent": "What CVA has beyond it is wrong-way risk; if CVA is the smaller, the risk is right-way.",
    "ftd_cva": "Plain CVA takes the bank to survive.",
    "ftd_dva": "Plain DVA takes the counterparty to survive.",
    "reduced_cva": "It estimates the same figure as CVA, with other approximations.",
    "reduced_fva": "It estimates the same figure as FVA, with other approximations.",
    "kva_unconditional": "It is a cheap proxy for KVA.",
}


def _present(figures: ByMetric) -> list[str]:
    return [variant for variant, metric in VARIANTS.items() if variant in figures and metric in figures]


def _gap(figures: ByMetric, variant: str) -> float | None:
    return difference(value_of(figures, variant), value_of(figures, VARIANTS[variant]))


def comparison(bank: ByMetric) -> Listing:
    columns = {"Variant": "stage", "Value": "number", "Against": "text"}
    columns |= dict.fromkeys(("Its value", "Difference", "Relative"), "number")
    rows = []
    for variant in _present(bank):
        base, gap = bank[VARIANTS[variant]].value, _gap(bank, variant)
        own = labels.heading(variant), labels.amount(bank[variant].value)
        against = labels.heading(VARIANTS[variant]), labels.amount(base)
        rows.append([*own, *against, labels.amount(gap, base), labels.percent(gap, base)])
    return Listing("Variants (a difference is the variant less the metric that it varies)", columns, rows)


def dependence(bank: ByMetric) -> str:
    """Return in words what wrong-way risk does to CVA, or "" unless the run has CVA with and without it."""
    if not (gap := _gap(bank, "cva_independent")) or math.isnan(gap):
        return ""
    without = bank["cva_independent"].value
    effect = "raises" if gap < 0 else "lowers"
    # Whatever their correlation, the error of a difference is at most the sum of the errors.
    noise = Z_95 * sum(bank[metric].std_error or 0.0 for metric in ("cva", "cva_independent"))
    doubt = "" if abs(gap) > noise else " Their intervals overlap, so that may be sampling error."
    return (
        f"The dependence between default and the market {effect} CVA from {labels.amount(without)} to "
        f"{labels.amount(bank['cva'].value)} ({labels.percent(-gap, without)}).{doubt}"
    )


def _counterparties(rows: dict[str, ByMetric]) -> Listing:
    """Return a table ranked by the first variant's difference: the largest need not come with the largest CVA."""
    variants = [variant for variant in VARIANTS if any(variant in _present(figures) for figures in rows.values())]
    if not variants or len(rows) < 2:
        return Listing("", {}, [])
    lead, base = variants[0], VARIANTS[variants[0]]
    names = sorted(rows, key=lambda name: (-size(_gap(rows[name], lead)), name))[:COUNTERPARTIES_SHOWN]
    columns = {"Counterparty": "name", labels.heading(base): "number", labels.heading(lead): "number"}
    columns |= {"Difference": "number", "Relative": "number"} | {labels.heading(v): "number" for v in variants[1:]}
    body = []
    for name in names:
        figures = rows[name]
        gap, whole = _gap(figures, lead), value_of(figures, base)
        cells = [estimate(figures, metric) for metric in (base, *variants)]
        body.append([name, *cells[:2], labels.amount(gap, whole), labels.percent(gap, whole), *cells[2:]])
    title = f"Counterparties with the largest difference ({len(names)} of {len(rows):,})"
    return Listing(title, columns, body)


def section(counterparties: dict[str, ByMetric], bank: ByMetric) -> list[Part]:
    bank = {metric: each for metric, each in bank.items() if metric != "regulatory_kva"}  # which is under capital
    if not (variants := _present(bank)):
        return []
    _, columns, rows = comparison(bank)
    for row, variant in zip(rows, variants, strict=True):
        row[1], row[3] = estimate(bank, variant), estimate(bank, VARIANTS[variant])
    note = (
        "A difference is the variant less the metric that it varies; ± is half the 95 % interval. The two share their "
        "paths, so the error of the difference does not follow from theirs."
    )
    texts = {labels.heading(v): f"{labels.METRIC_NAMES[v]}. {_REMARKS.get(v, '')}".rstrip() for v in variants}
    listing = Listing("", columns, rows)
    return present(Text(dependence(bank)), listing, Note(note), Glossary(texts), _counterparties(counterparties))
