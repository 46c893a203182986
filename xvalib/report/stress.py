"""A stress test, for the page and the terminal."""

from typing import Any, TextIO

import numpy as np

from xvalib.columns import among, coded, filled, taken
from xvalib.metrics import METRICS
from xvalib.report import labels, terminal
from xvalib.report.headline import amount_card, card_metrics, half_width
from xvalib.report.kit.charts import (
    Bars,
    BarSeries,
)
from xvalib.report.kit.parts import (
    Answer,
    Cards,
    Part,
    charts,
    noted,
    present,
)
from xvalib.report.selection import Listing, size
from xvalib.results import Results

_CLIENTS_SHOWN, _SCENARIOS_SHOWN, _BARS = 5, 100, 15
_SHIFTS_ON_PAGE, _SHIFTS_IN_TERMINAL = 500, 20
_HEADINGS = {"npv": "Clean value", "default_loss": "Close-out loss", "issuer_loss": "CDS and bond loss"}
_LOSSES = ("default_loss", "issuer_loss")
_IN_TERMINAL = ("npv", "cva", "dva", "mva", "fva", "ec", "kva")  # unless the run has no more than that many


def _heading(metric: str) -> str:
    return _HEADINGS.get(metric) or labels.heading(metric)


def _bank_rows(results: Results) -> list[dict[str, Any]]:
    if (stress := results.tables.get("stress")) is None:
        return []
    return taken(stress, np.flatnonzero(among(stress["scope"], {"bank"}))).to_pylist()


def _changes(results: Results, narrow: bool) -> Listing:
    rows, by_scenario = _bank_rows(results), dict[str, dict[str, float]]()
    base = {row["metric"]: row["base"] for row in rows if row["metric"] not in _LOSSES}
    metrics = [name for name in base if name in _IN_TERMINAL or not narrow or len(base) <= len(_IN_TERMINAL)]
    for row in rows:
        by_scenario.setdefault(row["scenario"], {})[row["metric"]] = row["change"]
    body = [[name, *(labels.amount(own[each]) for each in metrics)] for name, own in by_scenario.items()]
    first = [["(base level)", *(labels.amount(base[each]) for each in metrics)]] if body else []
    title = f"Changes for the bank as of {results.as_of}, in {results.base_currency}"
    return Listing(title, {"Scenario": "name"} | dict.fromkeys(map(_heading, metrics), "number"), first + body)


def _losses(results: Results) -> Listing:
    by_scenario: dict[str, dict[str, float]] = {}
    for row in (row for row in _bank_rows(results) if row["metric"] in _LOSSES):
        by_scenario.setdefault(row["scenario"], {})[row["metric"]] = row["value"]
    rows = [[name, *(labels.amount(own.get(each)) for each in _LOSSES)] for name, own in by_scenario.items()]
    columns = {"Scenario": "name"} | dict.fromkeys(map(_heading, _LOSSES), "number")
    return Listing("Losses on a default today, before the release of reserves", columns, rows)


def _shifts(results: Results, most: int) -> Listing:
    shifts = results.tables["shifts"].to_pylist() if "shifts" in results.tables else []

    def written(risk: str, shift: float | None) -> str:
        if shift is None or risk == "correlation":
            return "" if shift is None else f"{shift:+g}"
        return f"{shift * 1e4:+g}bp" if risk in ("rates", "credit", "funding") else f"{shift * 100:+g}%"

    rows = [
        [row["scenario"], row["risk"], row["factor"], row["tenor"] or "", written(row["risk"], row["shift"])]
        for row in shifts[:most]
    ]
    title = "Shifts" + f" ({most:,} of {len(shifts):,})" * (len(shifts) > most)
    return Listing(title, {"Scenario": "name", "Risk": "", "Factor": "name", "Tenor": "", "Shift": "number"}, rows)


def _figures(title: str, first: str, rows: list[dict[str, Any]]) -> Listing:
    def cells(row: dict[str, Any]) -> list[str]:
        amounts = (labels.amount(row[column]) for column in ("base", "value", "change"))
        name = _heading(row["metric"]) if first == "Metric" else row["name"]
        return [row["scenario"], name, *amounts, labels.amount(row["std_error"], row["change"])]

    columns = {"Scenario": "name", first: "name"} | dict.fromkeys(("Base", "Value", "Change", "Std. error"), "number")
    return Listing(title, columns, list(map(cells, rows)))


def _counterparties(results: Results) -> Listing:
    """Return those whose first adjustment moves most, in each of the first scenarios."""
    metric = next((row["metric"] for row in _bank_rows(results) if row["metric"] not in _HEADINGS), None)
    if metric is None:
        return Listing("", {}, [])
    stress = results.tables["stress"]
    sizes, (names, scenarios) = np.abs(filled(stress["change"], 0.0)), coded(stress["scenario"])
    wanted = among(stress["scope"], {"counterparty"}) & among(stress["metric"], {metric}) & (sizes > 0)
    rows = np.flatnonzero(wanted & (scenarios < _SCENARIOS_SHOWN))
    rows = rows[np.lexsort((-sizes[rows], scenarios[rows]))]
    rows = rows[np.arange(len(rows)) - scenarios[rows].searchsorted(scenarios[rows]) < _CLIENTS_SHOWN]
    which = f"each of the first {_SCENARIOS_SHOWN} scenarios" if len(names) > _SCENARIOS_SHOWN else "each scenario"
    title = f"Up to {_CLIENTS_SHOWN} of the largest changes in {_heading(metric)}, in {which}"
    return _figures(title, "Counterparty", taken(stress, rows).to_pylist())


def listings(results: Results) -> list[Listing]:
    """Return the short tables: the bank's changes, any losses on default, and the first shifts."""
    return [_changes(results, narrow=True), _losses(results), _shifts(results, _SHIFTS_IN_TERMINAL)]


def _opening(results: Results) -> list[Part]:
    """Return each adjustment's worst change, and a chart of its changes. A benefit's worst is its largest fall."""
    by_metric: dict[str, list[dict[str, Any]]] = {}
    for row in _bank_rows(results):
        by_metric.setdefault(row["metric"], []).append(row)
    metrics = [*card_metrics(by_metric.keys() - _HEADINGS)[0], *(each for each in _HEADINGS if each in by_metric)]
    cards, drawn, currency = [], [], results.base_currency
    for metric in metrics:
        rows, is_loss = by_metric[metric], metric in _LOSSES
        sign = -1 if metric == "npv" or (metric in METRICS and METRICS[metric].benefit) else 1
        worst = max(rows, key=lambda row: np.nan_to_num(sign * row["change"], nan=np.inf))
        name = "clean value" if metric == "npv" else _heading(metric)
        if is_loss:
            heading = f"Largest {name.replace('Close', 'close')}"
            card = amount_card(heading, currency, worst["value"], None, f"Scenario: {worst['scenario']}")
            cards += [card] * bool(worst["value"])
            continue
        lines = labels.movement(worst["base"], worst["value"]), f"Scenario: {worst['scenario']}"
        error = half_width(worst["std_error"])
        cards.append(amount_card(f"Worst change in {name}", currency, worst["change"], error, *lines, signed=True))
        kept = set(sorted(range(len(rows)), key=lambda n: -size(rows[n]["change"]))[:_BARS])
        shown = [row for n, row in enumerate(rows) if n in kept]
        series = BarSeries("Change", [row["change"] for row in shown], [half_width(row["std_error"]) for row in shown])
        note = f"From {currency} {labels.short(worst['base'])}{labels.among(len(shown), len(rows))}"
        drawn.append(Bars(f"Change in {name}", [row["scenario"] for row in shown], [series], note))
    note = (
        "The worst change is the largest rise in a cost, or the largest fall in a benefit. Whiskers are 95 % intervals."
    )
    return noted(note, Cards(cards), charts(*drawn))


def answer(results: Results) -> Answer:
    note = "A change is the book under a scenario, less the book as it is, on the same random numbers."
    sections = {
        "Stress": noted(note, _changes(results, narrow=False), _losses(results)),
        "Scenarios": present(_shifts(results, _SHIFTS_ON_PAGE)),
        "Counterparties": present(_counterparties(results)),
        "Levels and errors": present(_figures("The bank under each scenario", "Metric", _bank_rows(results))),
    }
    return Answer("Stress test", _opening(results), sections)


def print_stress(results: Results, file: TextIO) -> None:
    blocks = [*map(terminal.listing_lines, listings(results)), terminal.stage_lines(results.stages)]
    terminal.print_blocks(blocks, results, file)
