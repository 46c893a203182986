"""Figures held against the metric that they vary: without wrong-way risk, first to default, by another method."""

import math

from xvalib.report import labels
from xvalib.report.markup import Markup, element, joined, table
from xvalib.report.selection import VARIANTS, Z_95, Figures, Listing, difference, size, value_of
from xvalib.report.table_sections import COUNTERPARTIES_SHOWN, estimate

_READINGS = {
    "cva_independent": "What CVA has beyond it is wrong-way risk; if CVA is the smaller, the risk is right-way.",
    "ftd_cva": "Plain CVA takes the bank to survive.",
    "ftd_dva": "Plain DVA takes the counterparty to survive.",
    "reduced_cva": "It estimates the same figure as CVA, with other approximations.",
    "reduced_fva": "It estimates the same figure as FVA, with other approximations.",
    "kva_unconditional": "It is a cheap proxy for KVA.",
}


def _paired(figures: Figures) -> list[str]:
    return [variant for variant, metric in VARIANTS.items() if variant in figures and metric in figures]


def _gap(figures: Figures, variant: str) -> float | None:
    return difference(value_of(figures, variant), value_of(figures, VARIANTS[variant]))


def comparison(bank: Figures) -> Listing:
    columns = {"Variant": "stage", "Value": "number", "Against": "text"}
    columns |= dict.fromkeys(("Its value", "Difference", "Relative"), "number")
    rows = []
    for variant in _paired(bank):
        base, gap = bank[VARIANTS[variant]].value, _gap(bank, variant)
        rows.append(
            [
                *(labels.heading(variant), labels.amount(bank[variant].value)),
                *(labels.heading(VARIANTS[variant]), labels.amount(base)),
                *(labels.amount(gap, base), labels.percent(gap, base)),
            ]
        )
    return Listing("Variants (a difference is the variant less the metric that it varies)", columns, rows)


def dependence(bank: Figures) -> str:
    """What the dependence between default and the market does to CVA, if both figures are there."""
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


def _counterparties(rows: dict[str, Figures]) -> Markup:
    """Ranked by the first difference: the largest wrong-way risk need not be with the largest CVA."""
    variants = [variant for variant in VARIANTS if any(variant in _paired(figures) for figures in rows.values())]
    if not variants or len(rows) < 2:
        return Markup()
    lead, base = variants[0], VARIANTS[variants[0]]
    names = sorted(rows, key=lambda name: (-size(_gap(rows[name], lead)), name))[:COUNTERPARTIES_SHOWN]
    columns = {"Counterparty": "name", labels.heading(base): "estimate", labels.heading(lead): "estimate"}
    columns |= {"Difference": "number", "Relative": "number"} | {labels.heading(v): "estimate" for v in variants[1:]}
    body = []
    for name in names:
        figures = rows[name]
        gap, whole = _gap(figures, lead), value_of(figures, base)
        cells = [estimate(figures, metric) for metric in (base, *variants)]
        body.append([name, *cells[:2], labels.amount(gap, whole), labels.percent(gap, whole), *cells[2:]])
    title = f"Counterparties with the largest difference ({len(names)} of {len(rows):,})"
    return joined(element("h3", title), table(columns, body))


def section(counterparties: dict[str, Figures], bank: Figures) -> Markup:
    if not (variants := _paired(bank)):
        return Markup()
    _, columns, rows = comparison(bank)
    for row, variant in zip(rows, variants, strict=True):
        row[1], row[3] = estimate(bank, variant), estimate(bank, VARIANTS[variant])
    note = (
        "A difference is the variant less the metric that it varies; ± is half the 95 % interval. The two share their "
        "paths, so the error of the difference does not follow from theirs."
    )
    key = [
        element("li", element("strong", f"{labels.heading(v)}. "), f"{labels.METRIC_NAMES[v]}. {_READINGS[v]}")
        for v in variants
    ]
    return joined(
        element("p", finding) if (finding := dependence(bank)) else "",
        element("p", note, class_="note"),
        table(columns | {"Value": "estimate", "Its value": "estimate"}, rows),
        element("ul", *key, class_="note key"),
        _counterparties(counterparties),
    )
