"""The parts of the HTML report that are figures and tables."""

import math
from heapq import nsmallest

from xvalib.columns import coded
from xvalib.metrics import ALLOCATED, METRICS, PAIRED
from xvalib.report import labels
from xvalib.report.markup import Markup, element, joined, noted, table, titled
from xvalib.report.selection import (
    VARIANTS,
    ByMetric,
    Estimate,
    counterparty_metrics,
    figures_by_scope,
    largest,
    main_metrics,
    rows_with,
    size,
    value_of,
)
from xvalib.results import MartingaleTest, Results, StageRun

COUNTERPARTIES_SHOWN, TRADES_SHOWN = 12, 12
_CAPITAL = [name for name in PAIRED if METRICS[name].stage == "capital"]  # shared by contribution to the shortfall


def headline(bank: ByMetric, exceeded: set[str], on_grid: bool, changes: bool = False) -> Markup:
    """Return a card for each metric. `exceeded` holds those that some approximation moves beyond their interval.

    `changes` says that the figures are those of a what-if, and not levels.
    """
    cards = [_card(metric, bank[metric], metric in exceeded, changes) for metric in main_metrics([bank])]
    others = f"{'sums on a time grid, ' * on_grid}regressions or nesting"
    note = f"The intervals cover Monte Carlo sampling error, not that of {others}."
    return joined(element("div", *cards, class_="cards"), noted(note)) if cards else Markup()


def _title(metric: str, changes: bool) -> str:
    """Return a metric's heading, which says so if its figure is a change. The transfer price has no level."""
    return f"Change in {labels.heading(metric)}" if changes and metric != "ftp" else labels.heading(metric)


def _card(metric: str, found: Estimate, exceeded: bool, changes: bool) -> Markup:
    value, std_error, low, high, method = found
    error = labels.relative_error(value, std_error, metric)
    if metric not in labels.PROBABILITIES:
        error = labels.amount(std_error, value) + (f" ({error})" if value else "")
    errors = [element("p", f"95 %: {labels.interval(value, low, high, metric)}"), noted(f"Standard error {error}")]
    if std_error is None:
        errors = [element("p", "No error estimate")]
    elif metric == "cover2" and std_error == 0:
        errors = [element("p", "No sampling error")]
    figure = element("p", labels.figure(metric, value), class_="figure")
    parts = [noted(labels.METRIC_NAMES.get(metric, "")), figure, *errors, noted(method or "")]
    link = element("a", "An approximation exceeds the interval", href="#what-the-intervals-leave-out", class_="failed")
    card = titled(_title(metric, changes), *parts)
    return element("div", card, element("p", link) if exceeded else "", class_="card")


def plus_minus(value: float | None, half_width: float | None, scale: float | None = None) -> Markup:
    """Return a cell of an `estimate` column. Both numbers have the digits of `scale`, or of the value."""
    scale = value if scale is None else scale
    if half_width is None or half_width == value == 0:
        return joined(labels.amount(value, scale), element("small"))  # the empty error keeps the column aligned
    return joined(labels.amount(value, scale), element("small", f" ± {labels.amount(half_width, scale)}"))


def estimate(figures: ByMetric, metric: str) -> str:
    """Return a metric's cell: its value, ± half its 95 % interval."""
    value, _, low, high, _ = figures.get(metric, (None,) * 5)
    return plus_minus(value, None if low is None or high is None else (high - low) / 2)


def share(figures: ByMetric, bank: ByMetric, metric: str) -> str:
    """Return the row's part of the bank's figure, as a number and a bar."""
    part, whole = value_of(figures, metric), value_of(bank, metric)
    if part is None or not whole or not math.isfinite(part / whole):
        return labels.MISSING
    percent = 100 * part / whole
    bar = element("i", style=f"width:{min(abs(percent), 100):.1f}%", class_="negative" if percent < 0 else "positive")
    return joined(f"{percent:z.1f} %", element("span", bar, class_="bar"))


def counterparties(
    rows: dict[str, ByMetric], bank: ByMetric, noun: str = "Counterparty", changes: bool = False
) -> Markup:
    """Return every adjustment, or its change, of the largest counterparties or of the groups that `noun` names."""
    if not (metrics := [metric for metric in counterparty_metrics(rows) if metric != "ec"]):
        return Markup()
    lead, headings = metrics[0], [_title(metric, changes) for metric in metrics]
    names = largest(rows, lead, COUNTERPARTIES_SHOWN)
    columns = {noun + " " * (noun in headings): "name"} | dict.fromkeys(headings, "estimate")
    body = [[name, *(estimate(rows[name], m) for m in metrics)] for name in names]
    if lead in PAIRED:  # which add up to the bank's
        columns["Share of the change" if changes else f"Share of {headings[0]}"] = "number"
        body = [[*row, share(rows[row[0]], bank, lead)] for row in body]
    note = f"{len(names)} of {len(rows):,}, by {labels.heading(lead)}; ± is half the 95 % interval. All are in xva.csv."
    return noted(note, table(columns, body))


def groups(scopes: dict[str, dict[str, ByMetric]], bank: ByMetric) -> Markup:
    """Return a table for each of the user's groupings."""
    return joined(*(titled(f"By {name}", counterparties(rows, bank, name)) for name, rows in scopes.items()))


def capital_shares(rows: dict[str, ByMetric], bank: ByMetric) -> Markup:
    """Return the counterparties' shares of capital, ranked apart, as a large CVA need not use much capital."""
    metrics = [metric for metric in _CAPITAL if any(metric in figures for figures in rows.values())]
    if not metrics:
        return Markup()
    names, columns = largest(rows, metrics[0], COUNTERPARTIES_SHOWN), {"Counterparty": "name"}
    for heading in map(labels.heading, metrics):
        columns |= {heading: "estimate", f"Share of {heading}": "number"}
    body = [
        [name, *(cell for m in metrics for cell in (estimate(rows[name], m), share(rows[name], bank, m)))]
        for name in names
    ]
    note = (
        f"{len(names)} of {len(rows):,}, by {labels.heading(metrics[0])}. A share is the counterparty's contribution "
        "to the expected shortfall. It is not what the bank would save without that counterparty."
    )
    return titled("Who uses the capital", noted(note), table(columns, body))


def trades(bank: ByMetric, results: Results) -> Markup:
    """Return the largest trades by their share of CVA or another adjustment, or else by today's value."""
    ids, sets, values = (results.npv[column].to_pylist() for column in ("id", "netting_set", "npv"))
    set_of, npv_of = dict(zip(ids, sets, strict=True)), dict(zip(ids, values, strict=True))
    columns, own = {"Trade": "name", "Netting set": "name", "NPV": "number"}, rows_with(results.xva, "scope", ["trade"])
    present = coded(own["metric"])[0]
    metrics = [name for name in ALLOCATED if name in present and VARIANTS.get(name) not in present]
    headings = list(map(labels.heading, metrics))
    if metrics:
        lead = rows_with(own, "metric", metrics[:1])
        ranked = dict(zip(lead["name"].to_pylist(), lead["value"].to_pylist(), strict=True))
        columns |= dict.fromkeys(headings, "estimate") | {f"Share of {headings[0]}": "number"}
        order = f"the size of their share of {headings[0]}. A negative share offsets other trades of its netting set"
    else:
        ranked, order = npv_of, "the size of today's value"
    if not (names := nsmallest(TRADES_SHOWN, ranked, key=lambda name: (-size(ranked[name]), name))):
        return Markup()
    body = [[name, set_of.get(name, labels.MISSING), labels.amount(npv_of.get(name))] for name in names]
    if metrics:
        shares = figures_by_scope(rows_with(own, "name", set(names)), "trade")["trade"]
        for row, name in zip(body, names, strict=True):
            row += [*(estimate(shares[name], m) for m in metrics), share(shares[name], bank, metrics[0])]
    note = f"{len(names)} of {len(ranked):,}, by {order}."
    return noted(note, table(columns, body))


def tree(stages: tuple[StageRun, ...]) -> Markup:
    """Return the table of the run's stages, with their methods and times."""
    if not stages:
        return Markup()
    total = sum(stage.seconds for stage in stages)

    def time(stage: StageRun) -> Markup:
        bar = element("i", style=f"width:{100 * stage.seconds / total if total else 0:.1f}%", class_="positive")
        return joined(labels.duration(stage.seconds), element("span", bar, class_="bar"))

    columns = {"Stage": "stage", "Method": "text", "Paths": "number", "State": "text", "Time": "number"}
    body = [
        [s.name, s.method, labels.path_counts(s), element("span", s.state, class_=f"state {s.state}"), time(s)]
        for s in stages
    ]
    note = (
        "Each stage builds on those above it. Nested paths read outer x inner. "
        f"Times are those of this run, {labels.duration(total)} in all; a cached stage was read from the store."
    )
    return noted(note, table(columns, body))


def martingale(test: MartingaleTest | None) -> Markup:
    if test is None:
        return Markup()
    verdict = element("strong", "Passed." if test.passed else "Failed.", class_="passed" if test.passed else "failed")
    note = "If the reserves are right, nothing known at one date predicts the trading loss up to the next."
    return noted(note, element("p", verdict, " ", labels.martingale_evidence(test)))


def assumptions(lines: tuple[tuple[str, str], ...]) -> Markup:
    return table({"Setting": "stage", "Value": "name"}, [list(line) for line in lines]) if lines else Markup()
