"""The limits table."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from typing import Any

from xvalib.errors import Diagnostics
from xvalib.inputs.tables.pillars import in_date_order
from xvalib.inputs.text.tables import Row, open_table
from xvalib.market.catalogue import Catalogue
from xvalib.settings import Sources
from xvalib.snapshot.agreements import Agreement
from xvalib.snapshot.credit_limits import CreditLimit


def read_limits(
    sources: Sources, diagnostics: Diagnostics, agreements: Catalogue[Agreement], credit: Catalogue[Any]
) -> tuple[CreditLimit, ...]:
    """Return the limits, by counterparty and date. Each counterparty must have a netting set or a credit curve."""
    table = open_table(sources, "limits", ("counterparty", "limit", "tenor", "date"), diagnostics)
    if table.file and table.complete and not table.rows:
        diagnostics.notice(f"{table.file}: it has no row, so no credit limit is checked.")
    names = frozenset(each.terms.counterparty for each in agreements.values.values()) | credit.names
    files = f"{agreements.table.file} or {credit.table.file}"
    source = agreements.table._replace(file=files, complete=agreements.table.complete and credit.table.complete)
    known, limits = replace(agreements, table=source, noun="counterparty", names=names, values={}), list[CreditLimit]()
    for name, rows in table.grouped("counterparty").items():
        limits += _limits_of(name, rows)
        if known.lacks(name):
            rows[0].fail("counterparty", known.absence(name))
    return tuple(limits)


def _limits_of(name: str, rows: list[Row]) -> Iterator[CreditLimit]:
    amounts, endless = {row: row.not_negative("limit") for row in rows}, [row for row in rows if not row.is_dated]
    for day, row in in_date_order([row for row in rows if row.is_dated]).items():
        tenor = row.cells.get("tenor", "")
        yield CreditLimit(name, amounts[row], tenor, None if tenor else row.table.as_of + timedelta(day))
    for row in endless[1:]:
        cause = (
            f'"{name}" already has a limit with no tenor, on row {endless[0].number}. Give one a tenor, or remove it'
        )
        row.fail("counterparty", cause)
    if endless:
        yield CreditLimit(name, amounts[endless[0]])
