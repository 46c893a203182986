"""The trades table."""

from collections import Counter
from collections.abc import Sequence

from xvalib import limits
from xvalib.errors import Diagnostics, Problem
from xvalib.inputs.text.catalogue import Catalogue
from xvalib.inputs.text.headers import letters
from xvalib.inputs.text.tables import MoreRows, Row, Table, open_table
from xvalib.products.agreements import NettingSet
from xvalib.products.assembly import Trade, assemble_book
from xvalib.products.book import Book
from xvalib.products.parts import Part
from xvalib.products.reference_data import ReferenceData
from xvalib.products.registry import PRODUCTS
from xvalib.snapshot.front_office import VALUE_COLUMN, Mark, read_mark

_SHARED = ("id", "netting_set", "type", "direction", VALUE_COLUMN)
_ALLOWED = {kind: {*_SHARED, *product.COLUMNS} for kind, product in PRODUCTS.items()}
COLUMNS = (*_SHARED, *sorted(set().union(*_ALLOWED.values()) - set(_SHARED)))


def read_trades(
    data: ReferenceData, diagnostics: Diagnostics, netting_sets: Catalogue[NettingSet], more: MoreRows | None = None
) -> tuple[Book, dict[str, int], dict[str, Mark]]:
    """The book, without any trade that is at fault, the number of trades of each type, and their marks."""
    table = open_table(data.sources, "trades", COLUMNS, diagnostics)
    if len(table.rows) > limits.TRADES:
        diagnostics.add(Problem(table.file, cause=limits.too_many("trades", limits.TRADES, len(table.rows))))
        raise diagnostics.error()
    if table.rows and _is_total(last := table.rows[-1]):
        diagnostics.notice(f"{table.file}: row {last.number} is a total, and was not used.")
        table.rows.pop()
    table.rows += more("trades", COLUMNS, diagnostics) if more else []
    return read_rows(table, data, netting_sets)


def read_rows(
    table: Table, data: ReferenceData, netting_sets: Catalogue[NettingSet]
) -> tuple[Book, dict[str, int], dict[str, Mark]]:
    set_numbers = {name: number for number, name in enumerate(sorted(netting_sets.names))}
    table.keyed("id")  # reports blank and repeated ids
    trades, types, marks = [], Counter[str](), {}
    for row in sorted(table.rows, key=lambda row: row.label or ""):
        kind, parts = _read_parts(row, data)
        has_terms = row.ok  # enough to look for its fixings, whatever its netting set
        netting_set = row.text("netting_set")
        netting_sets.find(netting_set, row, "netting_set")
        if has_terms:
            trades.append(Trade(row.text("id"), set_numbers.get(netting_set, -1), parts, row))
            types[kind] += 1
            if VALUE_COLUMN in row:
                marks[row.text("id")] = read_mark(row, data)
    return assemble_book(trades, data), dict(sorted(types.items())), marks


def _is_total(row: Row) -> bool:
    return letters(row.label or "") in ("total", "totals", "grandtotal", "sum") and not (
        "type" in row or "netting_set" in row
    )


def _read_parts(row: Row, data: ReferenceData) -> tuple[str, Sequence[Part]]:
    if not (kind := row.choice("type", PRODUCTS)):
        return kind, []
    parts = PRODUCTS[kind].read(row, data)
    if not row.cells.keys() <= _ALLOWED[kind]:
        row.refuse(sorted(row.cells.keys() - _ALLOWED[kind]), f"does not apply to a trade of type {kind}")
    return kind, parts
