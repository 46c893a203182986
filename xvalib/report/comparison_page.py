"""The HTML page of a comparison of methods."""

from collections.abc import Sequence

from xvalib.report.comparison_tables import LAYER_NAMES, by_layer, count_tables, methods_table, not_run, reference_text
from xvalib.report.log_chart import LogPoint, LogSeries, log_chart
from xvalib.report.markup import Markup, element, html_page, joined, masthead, noted, notices, stylesheet, table, titled
from xvalib.report.selection import Listing
from xvalib.studies.comparison import Comparison, ComparisonEntry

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
    sections = {"Reference": joined(element("p", reference_text(comparison)), notices(comparison.reference.notices))}
    if layers:
        charts = element("div", *(_chart(comparison, *each) for each in layers.items()), class_="two")
        sections["Error against time"] = noted(_CHART_NOTE, charts)
    for number, (layer, entries) in enumerate(layers.items()):
        sections[LAYER_NAMES[layer]] = joined(
            "" if number else noted(_TABLE_NOTE),
            _captioned(methods_table(comparison, entries)),
            element("div", *map(_captioned, count_tables(comparison, entries)), class_="counts"),
        )
    if missing := not_run(comparison):
        sections["Not run"] = table({"Variant": "name", "Status": "name", "Reason": "name"}, missing)

    anchors = {name: f"part-{n}" for n, name in enumerate(sections)}
    parts = (element("section", element("h2", name), body, id=anchors[name]) for name, body in sections.items())
    facts = f"As of {as_of} · amounts in {base_currency} · {len(comparison.entries)} variants"
    footer = "compare.csv, beside this file, holds every figure and the stages that were reused."
    return html_page(title, masthead(title, facts, anchors), parts, footer, stylesheet("comparison.css"))


def _chart(comparison: Comparison, layer: str, entries: Sequence[ComparisonEntry]) -> Markup:
    series, reference = [], abs(comparison.reference.value)
    for method in dict.fromkeys(entry.variant.method for entry in entries):
        own, points = [entry for entry in entries if entry.variant.method == method], []
        for entry in own:
            on_line = entry.variant.inner == own[0].variant.inner and not entry.variant.spectrum
            if entry.trial and entry.error:
                points.append(LogPoint(entry.variant.name, entry.trial.seconds, 100 * entry.error / reference, on_line))
        series.append(LogSeries(method, f"by-{method}", points))
    return log_chart(f"{LAYER_NAMES[layer]} ({layer})", series)


def _captioned(listing: Listing) -> Markup:
    return element("div", titled(listing.title, table(listing.columns, listing.rows))) if listing.rows else Markup()
