"""The parts of the HTML report that are figures and tables."""

import math

from xvalib.report import labels
from xvalib.report.markup import Markup, element, joined, table
from xvalib.report.selection import Figures, largest, metrics_of, size
from xvalib.results import MartingaleTest, Results, StageRun

COUNTERPARTIES_SHOWN, TRADES_SHOWN = 12, 12


def headline(bank: Figures, exceeded: set[str]) -> Markup:
    """`exceeded` holds the metrics that some approximation moves by more than their interval."""
    warning = element(
        "a", "An approximation exceeds the interval", href="#what-the-intervals-leave-out", class_="failed"
    )
    cards = []
    for metric in metrics_of([bank]):
        value, std_error, low, high, method = bank[metric]
        relative = f" ({labels.relative_error(value, std_error)})" if value else ""
        errors = [
            element("p", f"95 %: {labels.interval(value, low, high)}"),
            element("p", f"Standard error {labels.amount(std_error, value)}{relative}", class_="note"),
        ]
        cards.append(
            element(
                "div",
                element("h3", metric.upper()),
                element("p", labels.METRIC_NAMES.get(metric, ""), class_="note"),
                element("p", labels.amount(value), class_="figure"),
                *(errors if std_error is not None else [element("p", "No error estimate")]),
                element("p", method or "", class_="note"),
                element("p", warning) if metric in exceeded else "",
                class_="card",
            )
        )
    if not cards:
        return Markup()
    note = "The intervals cover Monte Carlo sampling error only, not that of the time grid, regressions or nesting."
    return joined(element("div", *cards, class_="cards"), element("p", note, class_="note"))


def _estimate(figures: Figures, metric: str) -> str:
    if metric not in figures:
        return labels.MISSING
    value, _, low, high, _ = figures[metric]
    if low is None or high is None or low == high == value == 0:
        return joined(labels.amount(value), element("small"))  # the empty error keeps the column aligned
    return joined(labels.amount(value), element("small", f" ± {labels.amount((high - low) / 2, value)}"))


def _share(figures: Figures, bank: Figures, metric: str) -> str:
    """The row's part of the bank's figure, as a number and a bar."""
    part, whole = (of[metric].value if metric in of else None for of in (figures, bank))
    if part is None or not whole or not math.isfinite(part / whole):
        return labels.MISSING
    share = 100 * part / whole
    bar = element("i", style=f"width:{min(abs(share), 100):.1f}%", class_="negative" if share < 0 else "positive")
    return joined(f"{share:z.1f} %", element("span", bar, class_="bar"))


def counterparties(rows: dict[str, Figures], bank: Figures) -> Markup:
    if not rows:
        return Markup()
    metrics = metrics_of(rows.values())
    lead = metrics[0]
    names = largest(rows, lead, COUNTERPARTIES_SHOWN)
    columns = (
        {"Counterparty": "name"} | {m.upper(): "estimate" for m in metrics} | {f"Share of {lead.upper()}": "number"}
    )
    body = [[name, *(_estimate(rows[name], m) for m in metrics), _share(rows[name], bank, lead)] for name in names]
    note = f"{len(names)} of {len(rows):,}, by {lead.upper()}; ± is half the 95 % interval. All are in xva.csv."
    return joined(element("p", note, class_="note"), table(columns, body))


def trades(rows: dict[str, Figures], bank: Figures, results: Results) -> Markup:
    """By their share of CVA, or by today's value in a run without one."""
    ids, sets, values = (results.npv[column].to_pylist() for column in ("id", "netting_set", "npv"))
    set_of, value_of = dict(zip(ids, sets, strict=True)), dict(zip(ids, values, strict=True))
    columns = {"Trade": "name", "Netting set": "name", "NPV": "number"}
    shares = {name: figures for name, figures in rows.items() if "cva" in figures}
    if shares:
        names = largest(shares, "cva", TRADES_SHOWN)
        columns |= {"CVA": "estimate", "Share of CVA": "number"}
        order = "the size of their share of CVA. A negative share offsets other trades of its netting set"
    else:
        names = sorted(ids, key=lambda name: (-size(value_of[name]), name))[:TRADES_SHOWN]
        order = "the size of today's value"
    if not names:
        return Markup()
    body = [[name, set_of.get(name, labels.MISSING), labels.amount(value_of.get(name))] for name in names]
    if shares:
        for row, name in zip(body, names, strict=True):
            row += [_estimate(shares[name], "cva"), _share(shares[name], bank, "cva")]
    note = f"{len(names)} of {len(shares or ids):,}, by {order}."
    return joined(element("p", note, class_="note"), table(columns, body))


def tree(stages: tuple[StageRun, ...]) -> Markup:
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
    return joined(element("p", note, class_="note"), table(columns, body))


def martingale(test: MartingaleTest | None) -> Markup:
    if test is None:
        return Markup()
    verdict = element("strong", "Passed." if test.passed else "Failed.", class_="passed" if test.passed else "failed")
    note = "If the reserves are right, nothing known at one date predicts the trading loss up to the next."
    return joined(element("p", note, class_="note"), element("p", verdict, " ", labels.martingale_evidence(test)))


def assumptions(lines: tuple[tuple[str, str], ...]) -> Markup:
    return table({"Setting": "stage", "Value": "name"}, [list(line) for line in lines]) if lines else Markup()


def notices(texts: tuple[str, ...]) -> Markup:
    return element("ul", *(element("li", text) for text in texts), class_="notices") if texts else Markup()
