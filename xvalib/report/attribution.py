"""XVA attribution, for the page and the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any, TextIO

import numpy as np
import pyarrow as pa

from xvalib.columns import among, taken
from xvalib.report import labels, terminal
from xvalib.report.markup import Markup, joined, noted, table, titled
from xvalib.report.selection import Listing, size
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


def attribution_sections(results: Results) -> dict[str, Markup]:
    """Return the report's section on the table `moves`, by its title; none if there is no such table."""
    if (moves := results.tables.get("moves")) is None or not moves.num_rows:
        return {}
    listings = _listings(moves, f"Against the run of {moves['previous_as_of'][0]}")
    shown = (titled(each.title, table(each.columns, each.rows)) for each in listings if each.rows)
    return {"Since the previous run": noted(_note(listings), joined(*shown))}


def print_moves(results: Results, file: TextIO) -> None:
    blocks = [["The runs have no XVA figures to explain."]]
    if (moves := results.tables["moves"]).num_rows:
        title = f"Moves from {moves['previous_as_of'][0]} to {results.as_of}, in {results.base_currency}"
        listings = _listings(moves, title)
        blocks = [*map(terminal.listing_lines, listings), terminal.prose_lines(_note(listings))]
    terminal.print_blocks([*blocks, terminal.stage_lines(results.stages)], results, file)
