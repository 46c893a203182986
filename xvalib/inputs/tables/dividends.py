"""The dividends table."""

from dataclasses import replace

from xvalib.errors import Diagnostics
from xvalib.inputs.tables.pillars import all_ok
from xvalib.inputs.text.tables import Row, open_table
from xvalib.market.catalogue import Catalogue
from xvalib.market.curves import Curve, Equity
from xvalib.settings import Sources


def with_dividends(
    sources: Sources, diagnostics: Diagnostics, equities: Catalogue[Equity], curves: Catalogue[Curve]
) -> Catalogue[Equity]:
    """Return the equities with their cash dividends after `as_of`."""
    table = open_table(sources, "dividends", ("name", "date", "amount"), diagnostics)
    values, past = dict(equities.values), 0
    for name, rows in table.grouped("name").items():
        dated: dict[int, tuple[float, Row]] = {}
        for row in rows:
            day, amount = (row.day("date") - sources.as_of).days, row.not_negative("amount")
            if row.ok and day <= 0:
                past += 1
            elif row.ok and (first := dated.setdefault(day, (amount, row))[1]) is not row:
                row.fail("date", f"row {first.number} has a dividend of {name} on the same date. Enter their sum once")
        if (equity := equities.find(name, rows[0], "name")) is None or not all_ok(rows):
            continue
        equity = replace(equity, dividends=tuple((day, dated[day][0]) for day in sorted(dated) if dated[day][0]))
        discount = curves.values.get(sources.discounting.get(equity.currency, ""))
        if discount is not None and (escrow := float(equity.escrow(discount, 0))) >= equity.spot:
            cause = f"the dividends of {name} are worth {escrow:g} today, and its price is only {equity.spot:g}"
            max(dated.values(), key=lambda each: each[0])[1].fail("amount", cause + ". Are they for one share?")
        else:
            values[name] = equity
    if table.file and table.complete and not table.rows:
        diagnostics.notice(f"{table.file}: it has no row, so no equity pays a cash dividend.")
    if past:
        diagnostics.notice(f"{table.file}: dividends dated on or before as_of count as paid ({past:,} of them).")
    return replace(equities, values=values)
