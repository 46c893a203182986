"""The page of a comparison: one file, with no script and no external request."""

from collections.abc import Sequence
from pathlib import Path

from xvalib.report import page
from xvalib.report.comparison_tables import (
    LAYER_NAMES,
    TextTable,
    by_layer,
    count_tables,
    methods_table,
    not_run,
    reference_text,
)
from xvalib.report.log_chart import LogPoint, LogSeries, log_chart
from xvalib.report.markup import Markup, element, joined, table
from xvalib.studies.comparison import Comparison, ComparisonEntry

_STYLES = (Path(page.__file__).with_name("report.css"), Path(__file__).with_name("comparison.css"))
_CHART_NOTE = (
    "One layer changes at a time; lower and further left is better. The error joins one standard error and the bias "
    "of that layer in quadrature, as a share of the reference. Where a method states no bias, or is a proxy, its gap "
    "to the reference stands in. A line follows the outer count; hollow points have another inner count or spectrum. "
    "The tables show the 95 % half-width instead, which is 1.96 standard errors and holds no bias."
)
_TABLE_NOTE = (
    "The 95 % half-width is 1.96 standard errors, as a share of the value; the charts show one standard error. "
    "Bias is what the layer states of itself, or what halving its "
    "inner paths does. Gap is the value less the reference; it is mostly sampling noise where the outer counts differ. "
    "Both are shares of the reference. Time is from scratch, once the inputs are read and the kernels compiled."
)


def render_comparison(comparison: Comparison, as_of: str, base_currency: str) -> str:
    layers, title = by_layer(comparison), f"{comparison.sweep.subject.metric.upper()}: error against time"
    sections = {"Reference": joined(element("p", reference_text(comparison)), _notices(comparison.reference.notices))}
    if layers:
        charts = element("div", *(_chart(comparison, *each) for each in layers.items()), class_="two")
        sections["Error against time"] = joined(element("p", _CHART_NOTE, class_="note"), charts)
    for number, (layer, entries) in enumerate(layers.items()):
        sections[LAYER_NAMES[layer]] = joined(
            "" if number else element("p", _TABLE_NOTE, class_="note"),
            _captioned(methods_table(comparison, entries)),
            element("div", *map(_captioned, count_tables(comparison, entries)), class_="counts"),
        )
    if missing := not_run(comparison):
        sections["Not run"] = table({"Variant": "name", "Status": "name", "Reason": "name"}, missing)

    header = element(
        "header",
        element("h1", title),
        element("p", f"As of {as_of} · amounts in {base_currency} · {len(comparison.entries)} variants"),
        element("nav", *(element("a", name, href=f"#part-{n}") for n, name in enumerate(sections))),
    )
    parts = (element("section", element("h2", name), sections[name], id=f"part-{n}") for n, name in enumerate(sections))
    footer = element("footer", "compare.csv, beside this file, holds every figure and the stages that were reused.")
    style = Markup("".join(file.read_text(encoding="utf-8") for file in _STYLES))
    head = element("head", page.HEAD, element("title", title), element("style", style))
    body = element("body", header, element("main", *parts), footer)
    return f"<!DOCTYPE html>\n{element('html', head, body, lang='en')}\n"


def _notices(notices: Sequence[str]) -> Markup:
    return element("ul", *(element("li", notice) for notice in notices), class_="notices") if notices else Markup()


def _chart(comparison: Comparison, layer: str, entries: Sequence[ComparisonEntry]) -> Markup:
    series = []
    for method in dict.fromkeys(entry.variant.method for entry in entries):
        own = [entry for entry in entries if entry.variant.method == method]
        points = [
            LogPoint(
                entry.variant.name,
                entry.trial.seconds,
                100 * entry.error / abs(comparison.reference.value),
                entry.variant.inner == own[0].variant.inner and not entry.variant.spectrum,
            )
            for entry in own
            if entry.trial and entry.error
        ]
        series.append(LogSeries(method, f"by-{method}", points))
    return log_chart(f"{LAYER_NAMES[layer]} ({layer})", series)


def _captioned(content: TextTable) -> Markup:
    columns = {heading: "name" if heading == "Method" else "number" for heading in content.headings}
    return element("div", element("h3", content.title), table(columns, content.rows)) if content.rows else Markup()
