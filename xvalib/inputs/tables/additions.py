"""Further trades and netting sets, from a file or from Python, written as the run's own tables are."""

from collections.abc import Sequence
from dataclasses import replace

from xvalib.errors import Diagnostics, Problem
from xvalib.inputs.tables import netting_sets
from xvalib.inputs.text.formats import sheet_of
from xvalib.inputs.text.tables import Table, open_table
from xvalib.inputs.trades import table as trades
from xvalib.inputs.trades.scripts import read_scripts
from xvalib.market.indices import Indices
from xvalib.products.trade import Trade
from xvalib.settings import ChangeRequest, Rows, Sources
from xvalib.snapshot.agreements import Agreement


def read_additions(
    sources: Sources, indices: Indices, asked: ChangeRequest, diagnostics: Diagnostics
) -> tuple[tuple[Trade, ...], tuple[Agreement, ...]]:
    """Return the trades and the agreements to add. Faults go to `diagnostics`."""

    def opened(name: str, known: Sequence[str], given: Rows) -> Table:
        if not given:
            return Table(name, "", sources.as_of, diagnostics)
        noun = name.replace("_", " ")
        file, sheet = (given, None) if isinstance(given, str) else (f"the added {noun}", sheet_of(given))
        table = open_table(replace(sources, files={name: file}), name, known, diagnostics, sheet)
        if table.complete and not table.rows:
            diagnostics.add(Problem(table.file, cause="has no row under its header"))
        return table

    agreements = netting_sets.agreements_of(opened("netting_sets", netting_sets.COLUMNS, asked.netting_sets))
    table, scripts = opened("trades", trades.COLUMNS, asked.add), read_scripts(sources, diagnostics)
    added = trades.trades_of(table, indices, scripts, placed=not asked.against)
    return added, tuple(agreements.values.values())
