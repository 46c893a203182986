"""From the rows of a trades table to typed trades."""

from xvalib import limits
from xvalib.errors import Diagnostics, Problem
from xvalib.inputs.text import unused
from xvalib.inputs.text.damage import row_name
from xvalib.inputs.text.edits import edits_among
from xvalib.inputs.text.headers import meant_choice
from xvalib.inputs.text.rows import Table
from xvalib.inputs.text.tables import open_edit, open_table
from xvalib.inputs.trades.columns import PREMIUM_COLUMNS, premium
from xvalib.inputs.trades.removals import remove_rows
from xvalib.inputs.trades.scripts import read_scripts
from xvalib.inputs.trades.terms import drop_fillers, refuse_foreign, refuse_unread_terms
from xvalib.inputs.trades.types import OPTION_TYPES, TRADE_TYPES
from xvalib.market.catalogue import Catalogue
from xvalib.market.indices import Indices
from xvalib.products.trade import Trade
from xvalib.settings import Sources

_SHARED = ("id", "netting_set", "type", "direction", "front_office_value", "package", *PREMIUM_COLUMNS)
_ALLOWED = {kind: {*_SHARED, *each.columns} for kind, each in TRADE_TYPES.items()}
COLUMNS = (*_SHARED, *sorted(set().union(*_ALLOWED.values()) - set(_SHARED)))
_EXCHANGES = ("none", "start", "end", "both", "initial", "final", "true")  # of notionals


def read_trades(
    sources: Sources, diagnostics: Diagnostics, netting_sets: Catalogue, indices: Indices
) -> tuple[Trade, ...]:
    """Return the trades of the table and its further sources, less those removed, in the order of their ids."""
    tables = [open_table(sources, "trades", COLUMNS, diagnostics)]
    for edit, kind in edits_among(sources.files).items():
        if kind == "trades":
            tables.append(open_edit(sources, edit, kind, COLUMNS, diagnostics))
        elif kind == "removed":
            remove_rows(tables, open_edit(sources, edit, kind, ("id",), diagnostics))
    if (count := sum(len(table.rows) for table in tables)) > limits.TRADES:
        diagnostics.add(Problem(tables[0].file, cause=limits.too_many("trades", limits.TRADES, count)))
        raise diagnostics.error()
    scripts = read_scripts(sources, diagnostics)
    trades = [trade for table in tables for trade in trades_of(table, indices, scripts, netting_sets)]
    for table in tables:
        table.rows.clear()  # they refer to the table, so only the cycle collector would free them
    return tuple(sorted(trades, key=lambda trade: trade.id))


def trades_of(
    table: Table, indices: Indices, scripts: Catalogue, netting_sets: Catalogue | None = None, placed: bool = True
) -> tuple[Trade, ...]:
    """Return a trade for each row of a known type. Unless they are `placed`, their netting sets are not read.

    A row at fault gives a trade with placeholders, so that resolving it can still check its other terms.
    """
    if len(table.rows) > limits.TRADES:
        table.diagnostics.add(Problem(table.file, cause=limits.too_many("trades", limits.TRADES, len(table.rows))))
        raise table.diagnostics.error()
    refuse_unread_terms(table, COLUMNS)
    _drop_venues(table)
    drop_fillers(table)
    table.keyed("id")  # reports blank and repeated ids
    table.indices, table.scripts, trades = indices, scripts, []
    for row in sorted(table.rows, key=lambda row: row.label or ""):
        if kind := row.choice("type", TRADE_TYPES):
            trade, paid = TRADE_TYPES[kind].read(row), premium(row, kind in OPTION_TYPES)
        if "package" in row and meant_choice(row.cells["package"], ("true",)) and row.cells["package"] != "1":
            row.fail("package", f'"{row.cells["package"]}" is a flag. Give each package a name of its own')
        origin = row.checked_origin()  # a trade is resolved, and its fixings sought, whatever the cells below hold
        if kind and not row.cells.keys() <= _ALLOWED[kind]:
            refuse_foreign(row, sorted(row.cells.keys() - _ALLOWED[kind]), kind)
        name = row.text("netting_set") if placed else ""
        if kind:
            value = row.real("front_office_value") if "front_office_value" in row else None
            package = row.cells.get("package", "")
            shared = {"id": row.label or "", "netting_set": name, "front_office_value": value, "origin": origin}
            for field, content in (*shared.items(), ("package", package), ("premium", paid)):
                object.__setattr__(trade, field, content)  # nobody else has it yet, and a copy costs as much as a leg
            if table.groups:
                object.__setattr__(trade, "groups", table.groups[row.number])
            trades.append(trade)
        elif name and netting_sets:
            netting_sets.find(name, row, "netting_set")  # as resolving a trade would
    return tuple(trades)


def _drop_venues(table: Table) -> None:
    """Take `exchange` as an unknown column if it names where trades were dealt, and never an exchange of notionals."""
    rows = [row for row in table.rows if "exchange" in row] if "exchange" in table.columns else []
    for row in rows:
        kind = meant_choice(row.cells.get("type", ""), TRADE_TYPES)
        if "exchange" in _ALLOWED.get(kind or "", ()) or meant_choice(row.cells["exchange"], _EXCHANGES):
            return
    for row in rows:
        del row.cells["exchange"]
    if rows:
        names = [row_name(row.number, row.label) for row in rows[: unused.NAMED_ROWS]]
        table.diagnostics.hint(unused.column_notice(table.file, "exchange", "", names, len(rows)))
