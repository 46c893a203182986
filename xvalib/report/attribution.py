"""XVA attribution, for the page and the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any, TextIO

import numpy as np
import pyarrow as pa

from xvalib.columns import among, taken
from xvalib.report import labels, terminal
from xvalib.report.headline import amount_card, card_metrics, half_width
from xvalib.report.kit.charts import (
    Bars,
    BarSeries,
)
from xvalib.report.kit.parts import (
    Answer,
    Card,
    Charts,
    Part,
    Text,
    card_rows,
    charts,
    noted,
    present,
)
from xvalib.report.selection import Listing, difference, rows_with, size
from xvalib.results import Results
from xvalib.studies.moves import CAUSES, ERRORS, RISKS

_ALWAYS_SHOWN = ("ended_trades", "time", "market", "new_trades")
_COUNTERPARTIES_SHOWN = 12
_Row = Mapping[str, Any]


def shown_columns(moves: pa.Table) -> dict[str, str]:
    """Return the columns of amounts that say something, with their headings."""
    causes = {cause: text for cause, text in CAUSES.items() if cause in _ALWAYS_SHOWN or any(moves[cause].to_pylist())}
    return {"previous": "Previous", **causes, "current": "Current"}


def _listings(moves: pa.Table, title: str) -> list[Listing]:
    """Return the bank's moves, their market part by kind of risk, and the largest moves of counterparties."""
    rows = taken(moves, np.flatnonzero(among(moves["scope"], ("bank", "counterparty")))).to_pylist()
    bank = {labels.heading(row["metric"]): row for row in rows if row["scope"] == "bank"}
    clients = [row for row in rows if row["scope"] == "counterparty"]
    clients = [row for row in clients if row["metric"] == clients[0]["metric"]]
    clients.sort(key=lambda row: -size((row["current"] or 0.0) - (row["previous"] or 0.0)))
    largest, columns = {row["name"]: row for row in clients[:_COUNTERPARTIES_SHOWN]}, shown_columns(moves)
    risks = {risk: text for risk, text in RISKS.items() if any(row[risk] for row in rows)}

    def whole(heading: str, title: str, named: Mapping[str, _Row]) -> Listing:
        cells = [[name, *(_amount(row, each) for each in columns), _noise(row)] for name, row in named.items()]
        return Listing(title, {heading: "name"} | dict.fromkeys([*columns.values(), "Std. error"], "number"), cells)

    by_risk = [[name, *(_with_error(row, each) for each in (*risks, "market"))] for name, row in bank.items() if risks]
    metric = labels.heading(clients[0]["metric"]) if clients else ""
    return [
        whole("Bank", title, bank),
        Listing(
            "The market's move by kind of risk, \N{PLUS-MINUS SIGN} one standard error",
            {"Bank": "name"} | dict.fromkeys([*risks.values(), "Market"], "number"),
            by_risk,
        ),
        whole("Counterparty", f"Largest moves of {metric} ({len(largest)} of {len(clients):,})", largest),
    ]


def _amount(row: _Row, column: str) -> str:
    return labels.amount(row[column], row["current"] or row["previous"])


def _with_error(row: _Row, cause: str) -> str:
    error = f" \N{PLUS-MINUS SIGN} {_amount(row, ERRORS[cause])}" if row[ERRORS[cause]] else ""
    return _amount(row, cause) + error


def _noise(row: _Row) -> str:
    """Return the error of the whole move; or else that between independent runs, as about the most that it can be."""
    if row["paired_std_error"] is not None or row["std_error"] is None:
        return _amount(row, "paired_std_error")
    return f"({_amount(row, 'std_error')})"


def _note(listings: Sequence[Listing]) -> str:
    note = "Each cause is applied on top of those to its left, so a row adds up. New trades include amended ones."
    if any(row[-1].startswith("(") for each in listings for row in each.rows):
        note += " An error in brackets is that between two independent runs, as the paired one is not known."
    return note


def _bank_moves(results: Results) -> dict[str, _Row]:
    """Return the bank's rows by metric, those of the large cards first."""
    moves = rows_with(results.tables["moves"], "scope", ["bank"]).to_pylist() if "moves" in results.tables else []
    rows = {row["metric"]: row for row in moves if row["metric"] not in labels.PROBABILITIES}
    return {metric: rows[metric] for metrics in card_metrics(rows) for metric in metrics}


def _move(row: _Row) -> float | None:
    return difference(row["current"], row["previous"])


def _steps(row: _Row) -> dict[str, str]:
    """Return the causes with their headings. The market's gives way to its kinds of risk, if all are known."""
    if any(row[risk] is None for risk in RISKS):
        return CAUSES
    return dict(each for cause in CAUSES.items() for each in (RISKS.items() if cause[0] == "market" else [cause]))


def _causes(results: Results) -> Charts:
    """Return each adjustment's move by cause, with the market's by kind of risk."""
    rows, found = _bank_moves(results), []
    for metric in card_metrics(rows)[0]:
        row = rows[metric]
        shown = {cause: text for cause, text in _steps(row).items() if any(each[cause] for each in rows.values())}
        errors = [half_width(row[ERRORS[cause]]) if cause in ERRORS else None for cause in shown]
        errors.append(half_width(row["paired_std_error"]))
        series = BarSeries("Move", [*(row[cause] for cause in shown), _move(row)], errors)
        title = f"Move in {labels.heading(metric)}, by cause"
        found += [Bars(title, [*shown.values(), "Whole move"], [series])] * bool(shown)
    return charts(*found)


def _tables(results: Results) -> list[Part]:
    if (moves := results.tables.get("moves")) is None or not moves.num_rows:
        return []
    listings = _listings(moves, f"Against the run of {moves['previous_as_of'][0]}")
    return noted(_note(listings), *listings)


def section(results: Results) -> list[Part]:
    """Return the section of a run's page on its table `moves`; nothing if it has none."""
    return present(_causes(results), *_tables(results))


def answer(results: Results) -> Answer:
    """Return the answer of `xva explain`: how far each figure moved, and why."""
    if not (rows := _bank_moves(results)):
        return Answer("XVA explained", [Text("The runs have no XVA figures to explain.")], shows_book=True)

    def card(metric: str) -> Card:
        row = rows[metric]
        levels = labels.movement(row["previous"], row["current"])
        heading, error = f"Move in {labels.heading(metric)}", half_width(row["paired_std_error"])
        return amount_card(heading, results.base_currency, _move(row), error, levels, signed=True)

    (large, small), (metric, first) = card_metrics(rows), next(iter(rows.items()))
    lead = f"Since the run of {first['previous_as_of']}, {labels.heading(metric)} has "
    lead += f"moved by {results.base_currency} {labels.signed(_move(first))}." if _move(first) else "not moved."
    cause, text = max(_steps(first).items(), key=lambda step: size(first[step[0]]))
    if first[cause]:
        lead += f" Its largest cause is {text if text.isupper() else text.lower()}, at {labels.signed(first[cause])}."
    lead *= _move(first) is not None
    cards = card_rows(list(map(card, large)), list(map(card, small)))
    return Answer("XVA explained", present(Text(lead), *cards, _causes(results)), {"Causes": _tables(results)}, True)


def print_moves(results: Results, file: TextIO) -> None:
    blocks = [["The runs have no XVA figures to explain."]]
    if (moves := results.tables["moves"]).num_rows:
        title = f"Moves from {moves['previous_as_of'][0]} to {results.as_of}, in {results.base_currency}"
        listings = _listings(moves, title)
        blocks = [*map(terminal.listing_lines, listings), terminal.prose_lines(_note(listings))]
    terminal.print_blocks([*blocks, terminal.stage_lines(results.stages)], results, file)
