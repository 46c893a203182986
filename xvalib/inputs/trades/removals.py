"""Trades that a later source takes out of the book. Their terms are not read, so a faulty one can be removed."""

from collections.abc import Mapping, Sequence

from xvalib.errors import did_you_mean
from xvalib.inputs.text.rows import Row, Table
from xvalib.inputs.trades.terms import drop_fillers

_MOST_HINTS = 20  # each compares with every id


def remove_rows(tables: Sequence[Table], removals: Table) -> None:
    """Drop from the tables of trades each trade or package that `removals` lists. An id that they lack is reported."""
    packages: dict[str, str] = {}  # of every row, by its id
    for table in tables:
        drop_fillers(table)
        packages |= {row.label or "": row.cells.get("package", "") for row in table.rows}
    known, asked = {package or name for name, package in packages.items()}, removals.grouped("id")
    if all(table.complete for table in tables):
        for count, name in enumerate(name for name in asked if name not in known):
            hint = did_you_mean(name, known) if count < _MOST_HINTS else ""
            part = f'"{name}" is a part of the package "{packages.get(name)}". Remove the package'
            asked[name][0].fail("id", part if name in packages else f'no trade "{name}" in the book{hint}')
    for table in tables:
        _drop(table, asked)


def _drop(table: Table, ids: Mapping[str, list[Row]]) -> None:
    gone = {row.number for row in table.rows if row.cells.get("package", row.label) in ids}
    table.rows = [row for row in table.rows if row.number not in gone]
    for title, cells in table.unknown_cells.items():
        table.unknown_cells[title] = {number: text for number, text in cells.items() if number not in gone}
