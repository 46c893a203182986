"""A few lines on a value, as a Python prompt and a notebook show it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xvalib.columns import among, taken
from xvalib.inputs.text.frames import count_rows
from xvalib.report import labels, terminal
from xvalib.report.selection import bank_figures, metrics_of
from xvalib.results import Results
from xvalib.settings import Settings
from xvalib.store.held import HeldTable

MOST_ROWS = 24
_MOST_NOTICES = 3


class Glance(NamedTuple):
    """A title, a small table and some notes, all in plain text."""

    title: str
    alignment: str = ""  # a `<` or `>` for each column
    rows: Sequence[Sequence[str]] = ()  # the heading first
    notes: Sequence[str] = ()

    def text(self) -> str:
        rows = [list(row) for row in self.rows]
        lines = terminal.table_lines(self.title, self.alignment, rows) if rows[1:] else [labels.visible(self.title)]
        return "\n".join([*lines, *(line for note in self.notes for line in terminal.prose_lines(note))])

    def html(self) -> str:
        """Return a fragment with no style sheet and no script."""
        from xvalib.report.kit.render import filled

        return filled("glance.html", glance=self)


def notice_lines(notices: Sequence[str]) -> list[str]:
    """Return the first few notices, and where the others are."""
    more = len(notices) - _MOST_NOTICES
    return [*(f"Notice: {each}" for each in notices[:_MOST_NOTICES]), *([f"{more:,} more in .notices."] * (more > 0))]


def results_glance(results: Results) -> Glance:
    """Return the bank's main figures, the names of the tables and the first notices."""
    kind, rows = _main_figures(results)
    tables = {"xva": results.xva, "profiles": results.profiles, "npv": results.npv, "errors": results.errors}
    sizes = [f"{name} ({len(table):,})" for name, table in (tables | results.tables).items() if len(table)]
    notes = [f"Tables, and their rows: {', '.join(sizes) or 'none'}.", *notice_lines(results.notices)]
    title = f"{kind} as of {results.as_of}, in {results.base_currency}"
    return Glance(title, "<".ljust(len(rows[0]), ">"), rows[:MOST_ROWS], [*_cut(rows), *notes])


def _main_figures(results: Results) -> tuple[str, list[list[str]]]:
    """Return what the bank's figures are, and their table with its heading."""
    if "stress" in results.tables:
        from xvalib.report.stress import listings

        changes = listings(results)[0]
        return "Changes under stress", [list(changes.columns), *changes.rows]
    if (moves := results.tables.get("moves")) is not None:
        from xvalib.report.attribution import shown_columns

        own = taken(moves, np.flatnonzero(among(moves["scope"], ["bank"]))).to_pylist()
        steps = shown_columns(moves).items()
        body = [[title, *(labels.amount(row[step], row["current"]) for row in own)] for step, title in steps]
        return "Moves in XVA", [["Step", *(labels.heading(row["metric"]) for row in own)], *body]
    bank = bank_figures(results.xva)
    changes_only = "ftp" in bank or "levels" in results.tables
    rows = [["Metric", "Change" if changes_only else "Value", "95 % interval"]]
    for metric in metrics_of([bank]):
        value, _, low, high, _ = bank[metric]
        rows.append([labels.heading(metric), labels.figure(metric, value), labels.interval(value, low, high, metric)])
    return "Change in XVA" if changes_only else "XVA", rows


def _cut(rows: Sequence[object]) -> list[str]:
    return [f"And {labels.counted(len(rows) - MOST_ROWS, 'more row')}."] * (len(rows) > MOST_ROWS)


def portfolio_glance(settings: Settings) -> Glance:
    """Return where each table is, and the main settings. No file is read."""
    sources, simulation = settings.sources, settings.simulation
    rows = [["Table", "Source"]]
    for name, source in sources.files.items():
        held = isinstance(source, HeldTable) and f"in memory, {labels.counted(count_rows(source), 'row')}"
        rows.append([name, held or source])
    paths = f" {simulation.paths:,} paths, seed {simulation.seed}." * ("cube" not in sources.files)
    notes = [*_cut(rows), f"Metrics: {', '.join(settings.metrics)}.{paths}"]
    return Glance(f"Portfolio as of {sources.as_of}, in {sources.base_currency}", "<<", rows[:MOST_ROWS], notes)
