"""A comparison of methods: its tables, as text cells that the page and the terminal share, and its HTML page."""

from collections.abc import Iterator, Sequence

from xvalib.report import labels
from xvalib.report.headline import amount_card, notices
from xvalib.report.kit.charts import (
    Axis,
    Line,
    Lines,
)
from xvalib.report.kit.parts import (
    Card,
    Cards,
    Note,
    Page,
    charts,
    noted,
    present,
)
from xvalib.report.kit.render import render
from xvalib.report.selection import Listing
from xvalib.report.terminal import bullet_lines, joined_blocks, listing_lines, prose_lines
from xvalib.studies.comparison import Comparison, ComparisonEntry
from xvalib.studies.subject import NODES
from xvalib.studies.trials import Z95

LAYER_NAMES = {
    "mtm": "Mark to market",
    "im": "Initial margin",
    "cva": "CVA and MVA at later nodes",
    "fva": "FVA",
    "ec": "Economic capital",
}
_AS_GOOD = 1.25
_FIGURES = dict.fromkeys(("Value", "95 % interval", "95 % half-width", "Bias", "Gap", "Time"), "number")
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


def reference_text(comparison: Comparison) -> str:
    sweep, trial = comparison.sweep, comparison.reference
    methods = ", ".join(f"{layer} {method}" for layer, method in sweep.subject.methods.items())
    counts = ", ".join(f"{key} = {count}" for key, count in sweep.changes(sweep.reference).items())
    figure = f"{labels.amount(trial.value)} +/- {labels.amount(Z95 * trial.std_error, trial.value)}"
    return (
        f"The reference is the run file's own methods ({methods}) with {counts}: "
        f"{sweep.subject.metric.upper()} is {figure}, in {labels.duration(trial.seconds)}. "
        "It is an estimate like the others, not the truth."
    )


def by_layer(comparison: Comparison) -> dict[str, list[ComparisonEntry]]:
    """Return the entries that ran, by the layer that they vary."""
    layers: dict[str, list[ComparisonEntry]] = {}
    for entry in comparison.entries:
        if entry.trial:
            layers.setdefault(entry.variant.layer, []).append(entry)
    return layers


def methods_table(comparison: Comparison, entries: Sequence[ComparisonEntry]) -> Listing:
    """Return a row for each method: on the reference's outer paths, at its largest inner count."""
    outer, unit = comparison.sweep.reference.outer, comparison.sweep.subject.outer_name
    largest = {entry.variant.series: entry for entry in entries if entry.variant.outer == outer}
    rows = [[series, _count(entry.variant.inner), *_figures(comparison, entry)] for series, entry in largest.items()]
    columns = {"Method": "name", "Inner paths": "number"} | _FIGURES
    return Listing(f"The methods, on {outer:,} {unit}", columns, rows)


def count_tables(comparison: Comparison, entries: Sequence[ComparisonEntry]) -> Iterator[Listing]:
    """Yield each method's tables in which one path count varies while the other is held."""
    top, unit = comparison.sweep.reference.outer, comparison.sweep.subject.outer_name
    for series in dict.fromkeys(entry.variant.series for entry in entries):
        own = [entry for entry in entries if entry.variant.series == series]
        if len(by_inner := [entry for entry in own if entry.variant.outer == top]) > 1:
            rows = [[_count(entry.variant.inner), *_figures(comparison, entry)] for entry in by_inner]
            yield Listing(f"{series.capitalize()}, on {top:,} {unit}", {"Inner paths": "number"} | _FIGURES, rows)
        if own[0].variant.outer < top:
            inner = own[0].variant.inner
            rows = [[_count(e.variant.outer), *_figures(comparison, e)] for e in own if e.variant.inner == inner]
            title = series.capitalize() + (f", with {inner:,} inner paths" if inner else "")
            yield Listing(title, {unit[0].upper() + unit[1:]: "number"} | _FIGURES, rows)


def not_run(comparison: Comparison) -> list[list[str]]:
    """Return the name, status and reason of each variant that did not run."""
    return [[entry.variant.name, entry.status, entry.reason] for entry in comparison.entries if not entry.trial]


def comparison_text(comparison: Comparison) -> str:
    """Return the comparison as the terminal shows it."""
    blocks = [prose_lines(reference_text(comparison))]
    outer = "EC nodes" if comparison.sweep.subject.outer_key == NODES else "Outer"
    for layer, entries in by_layer(comparison).items():
        rows = [
            [e.variant.series, *map(_count, (e.variant.outer, e.variant.inner)), *_figures(comparison, e)]
            for e in entries
        ]
        columns = {"Method": "name", outer: "number", "Inner": "number"} | _FIGURES
        blocks.append(listing_lines(Listing(f"{LAYER_NAMES[layer]} ({layer})", columns, rows)))
    missing = bullet_lines("Not run", [f"{name}: {why}" for name, _, why in not_run(comparison)])
    return joined_blocks([*blocks, missing, bullet_lines("Notices of the reference", comparison.reference.notices)])


def _figures(comparison: Comparison, entry: ComparisonEntry) -> list[str]:
    trial, scale = entry.trial, comparison.reference.value
    assert trial is not None and entry.gap is not None
    return [
        labels.amount(trial.value, scale),
        f"+/- {labels.amount(Z95 * trial.std_error, scale)}",
        f"{100 * trial.relative_error:.2f} %" if trial.value else labels.MISSING,
        f"{100 * entry.bias.value / scale:+z.2f} %" if entry.bias else labels.MISSING,
        f"{100 * entry.gap / scale:+z.2f} %",
        labels.duration(trial.seconds),
    ]


def _count(count: int | None) -> str:
    return f"{count:,}" if count else labels.MISSING


def render_comparison(comparison: Comparison, as_of: str, base_currency: str) -> str:
    layers, metric, reference = by_layer(comparison), comparison.sweep.subject.metric.upper(), comparison.reference
    time = f"in {labels.duration(reference.seconds)}"
    cards = [amount_card(f"Reference {metric}", base_currency, reference.value, Z95 * reference.std_error, time)]
    cards += [card for each in layers.items() for card in _fastest(comparison, *each)]
    drawn = noted(_CHART_NOTE, charts(*(_chart(comparison, *each) for each in layers.items())))
    sections = {"Summary": [Cards(cards), Note(reference_text(comparison)), *drawn, *notices(reference.notices)]}
    for number, (layer, entries) in enumerate(layers.items()):
        tables = methods_table(comparison, entries), *count_tables(comparison, entries)
        sections[LAYER_NAMES[layer]] = present(*tables, Note("" if number else _TABLE_NOTE))
    sections["Not run"] = present(
        Listing("", dict.fromkeys(("Variant", "Status", "Reason"), "name"), not_run(comparison))
    )
    facts = [f"As of {as_of}", f"amounts in {base_currency}", labels.counted(len(comparison.entries), "variant")]
    footer = "compare.csv, beside this file, holds every figure and the stages that were reused."
    return render(Page(f"{metric}: error against time", facts, base_currency, sections, footer=footer))


def _fastest(comparison: Comparison, layer: str, entries: Sequence[ComparisonEntry]) -> list[Card]:
    """Return the card of the quickest variant whose error is about the reference's; none if no variant's is."""
    reference = comparison.reference
    close = [(e.trial.seconds, e.error, e.variant.name) for e in entries if e.trial and e.error is not None]
    if not (close := [each for each in close if each[1] <= _AS_GOOD * reference.std_error]):
        return []
    seconds, error, name = min(close)
    lines = [f"{labels.duration(seconds)}, with an error of {100 * error / abs(reference.value):.2f} %"]
    lines.append(f"The fastest within {_AS_GOOD:g} times the reference's error")
    return [Card(LAYER_NAMES[layer], name.removeprefix(f"{layer} "), lines=lines)]


def _chart(comparison: Comparison, layer: str, entries: Sequence[ComparisonEntry]) -> Lines:
    lines, reference = [], abs(comparison.reference.value)
    for style, method in enumerate(dict.fromkeys(entry.variant.method for entry in entries)):
        own = [entry for entry in entries if entry.variant.method == method]
        for joined in (True, False):
            points = [
                (entry.trial.seconds, 100 * entry.error / reference, entry.variant.name)
                for entry in own
                if entry.trial and entry.trial.seconds > 0 and entry.error
                if joined == (entry.variant.inner == own[0].variant.inner and not entry.variant.spectrum)
            ]
            if points:
                seconds, errors, names = zip(*points, strict=True)
                lines.append(Line(method, style, seconds, errors, names=names, joined=joined))
    axes = Axis("number", "Seconds from scratch", log=True), Axis("percent", "One standard error, with bias", log=True)
    return Lines(f"{LAYER_NAMES[layer]} ({layer})", lines, (), *axes)
