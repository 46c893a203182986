"""XVA attribution, cause by cause: the table `moves`, and its section of the report."""

import math
from collections.abc import Mapping
from datetime import date

import pyarrow as pa

from xvalib.report import labels
from xvalib.report.markup import Markup, element, joined, table
from xvalib.report.selection import size

CAUSES = {  # in the order in which they are applied
    "settings": "Settings",
    "ended_trades": "Ended trades",
    "time": "Time",
    "market": "Market",
    "new_trades": "New trades",
    "agreements": "Agreements",
    "unexplained": "Unexplained",
}
SCHEMA = pa.schema(
    [
        *((column, pa.string()) for column in ("scope", "name", "metric")),
        ("previous_as_of", pa.date32()),
        *((column, pa.float64()) for column in ("previous", *CAUSES, "current", "std_error")),
    ]
)
_SCOPES = ("bank", "counterparty", "netting_set")
_ALWAYS_SHOWN = ("ended_trades", "time", "market", "new_trades")
_COUNTERPARTIES_SHOWN = 12

_Key = tuple[str, str, str]


def attribution_table(
    previous_as_of: date, previous: pa.Table, after: Mapping[str, pa.Table], current: pa.Table
) -> pa.Table:
    """Return the table `moves`. `after` has the XVA table after each cause that was valued; the others are blank."""
    old, new = _estimates(previous), _estimates(current)
    steps = {cause: _estimates(after[cause]) for cause in CAUSES if cause in after} | {"unexplained": new}
    rows = []
    for key in sorted(new | old, key=lambda key: _SCOPES.index(key[0])):
        (level, old_error), (last, new_error) = (each.get(key, (0.0, 0.0)) for each in (old, new))
        row: dict[str, object] = dict(zip(SCHEMA.names, (*key, previous_as_of, level), strict=False))
        for cause, estimates in steps.items():
            reached = estimates.get(key, (0.0, 0.0))[0]
            row[cause], level = reached - level, reached
        error = None if old_error is None or new_error is None else math.hypot(old_error, new_error)
        rows.append(row | {"current": last, "std_error": error})
    return pa.Table.from_pylist(rows, SCHEMA)


def _estimates(xva: pa.Table) -> dict[_Key, tuple[float, float | None]]:
    columns = (xva[column].to_pylist() for column in ("scope", "name", "metric", "value", "std_error"))
    return {
        (scope, name, metric): (math.nan if value is None else value, error)
        for scope, name, metric, value, error in zip(*columns, strict=True)
        if scope in _SCOPES
    }


def shown_columns(moves: pa.Table) -> dict[str, str]:
    """Return the columns of amounts that say something, with their headings."""
    causes = {cause: text for cause, text in CAUSES.items() if cause in _ALWAYS_SHOWN or any(moves[cause].to_pylist())}
    return {"previous": "Previous", **causes, "current": "Current", "std_error": "Noise"}


def attribution_section(moves: pa.Table) -> Markup:
    rows, columns = moves.to_pylist(), shown_columns(moves)
    if not rows:
        return Markup()

    def listed(heading: str, named: Mapping[str, Mapping[str, float | None]]) -> Markup:
        cells = [[name, *(labels.amount(row[c], row["current"]) for c in columns)] for name, row in named.items()]
        return table({heading: "name"} | dict.fromkeys(columns.values(), "number"), cells)

    bank = {row["metric"].upper(): row for row in rows if row["scope"] == "bank"}
    clients = [row for row in rows if row["scope"] == "counterparty"]
    clients = [row for row in clients if row["metric"] == clients[0]["metric"]]
    clients.sort(key=lambda row: -size(row["current"] - row["previous"]))
    note = (
        f"Against the run of {rows[0]['previous_as_of']}. Each cause is applied on top of those to its left, so a row "
        "adds up. Time moves the date with the same rates, spreads and volatilities for each time to maturity. New "
        "trades include amended ones. Noise is the standard error of the change between two independent runs; runs "
        "that share random numbers, as these do unless a notice says otherwise, usually have far less."
    )
    parts = [listed("Bank", bank), element("p", note, class_="note")]
    if shown := clients[:_COUNTERPARTIES_SHOWN]:
        title = f"Largest moves of {shown[0]['metric'].upper()} ({len(shown)} of {len(clients):,})"
        parts += [element("h3", title), listed("Counterparty", {row["name"]: row for row in shown})]
    return joined(*parts)
