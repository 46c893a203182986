"""The credit and shocks tables."""

import math
from collections.abc import Sequence
from datetime import date

from xvalib.errors import Diagnostics
from xvalib.inputs.tables.pillars import all_ok, in_date_order, shared_value
from xvalib.inputs.text.cells import USUAL_RATE, parse_share, split_list
from xvalib.inputs.text.tables import Row, Table, open_table
from xvalib.market.catalogue import Catalogue
from xvalib.market.cds import standard_maturity
from xvalib.market.dates import LAST_DATE, parse_tenor
from xvalib.settings import Sources
from xvalib.snapshot.credit import from_hazard_rates
from xvalib.snapshot.market_data import CommonShock, CreditQuotes, FactorLink

_DRIVER_COLUMNS = ("factor", "loading")
_QUOTES = ("hazard_rate", "survival_probability", "cds_spread")
_PLAUSIBLE = {"hazard_rate": 20.0, "survival_probability": math.inf, "cds_spread": 2.0}
_USUAL = {"hazard_rate": 2 * USUAL_RATE, "survival_probability": math.inf, "cds_spread": USUAL_RATE}


def open_credit(sources: Sources, diagnostics: Diagnostics) -> Table:
    columns = "name", "date", "tenor", "recovery", *_QUOTES, *_DRIVER_COLUMNS, "maturity_rule"
    return open_table(sources, "credit", columns, diagnostics)


def open_shocks(sources: Sources, diagnostics: Diagnostics) -> Table:
    columns = "shock", "names", "hazard_rate", "date", "tenor", *_DRIVER_COLUMNS
    return open_table(sources, "shocks", columns, diagnostics)


def read_credit_quotes(table: Table) -> Catalogue[CreditQuotes]:
    groups, quotes = table.grouped("name"), {}
    for name, rows in groups.items():
        recovery = shared_value(rows, "recovery", lambda row: row.figure("recovery", parse_share, math.nan))
        columns = {row: row.one_of(_QUOTES) for row in rows}
        values = {row: _quote(row, each) for row, each in columns.items() if each}
        column, link = columns[rows[0]], _read_link(rows)
        for row in values:
            if column and columns[row] != column:
                row.fail(columns[row], f"row {rows[0].number} gives {name} a {column}. Use one kind of quote a name")
        is_survival = column == "survival_probability"
        pillar = _standard_pillar if (standard := _is_standard(rows)) else Row.pillar
        dated = in_date_order(rows, may_be_undated=column == "hazard_rate", may_be_today=is_survival, pillar=pillar)
        if all_ok(rows) and is_survival:
            _check_survival(dated, values)
        if all_ok(rows):
            dated.pop(0, None)
            pillars = [(row.origin, row.cells.get(row.date_column, "")) for row in dated.values()]
            in_order = [values[row] for row in dated.values()]
            quotes[name] = CreditQuotes(recovery, column, list(dated), in_order, pillars, link, name, standard)
    return table.catalogue("credit name", groups, quotes)


def _is_standard(rows: Sequence[Row]) -> bool:
    """Return whether a name's rows follow the standard CDS dates. They all do, or none does."""
    ruled = [row for row in rows if "maturity_rule" in row and row.choice("maturity_rule", ("standard",))]
    for row in rows if ruled else ():
        if "maturity_rule" not in row:
            row.fail("maturity_rule", f"is blank, and standard on row {ruled[0].number}. Use one rule a name")
    return bool(ruled)


def _standard_pillar(row: Row) -> int:
    def parse(text: str) -> date:
        if (tenor := parse_tenor(text)).days or tenor.months % 3:
            raise ValueError(f"a standard CDS runs for whole quarters, not {text}")
        if (maturity := standard_maturity(as_of, tenor)) <= as_of or maturity > LAST_DATE:
            raise ValueError(f"the standard {text} CDS ends on {maturity}, which is not from as_of to {LAST_DATE.year}")
        return maturity

    as_of = row.table.as_of
    if "tenor" not in row or "date" in row:
        return row.pillar()
    return (row.read("tenor", parse, as_of) - as_of).days


def _quote(row: Row, column: str) -> float:
    return row.not_negative(column, plausible=_PLAUSIBLE[column], usual=_USUAL[column])


def _check_survival(dated: dict[int, Row], values: dict[Row, float]) -> None:
    previous = 1.0
    for day, row in dated.items():
        if not 0.0 < values[row] <= 1.0:
            row.fail("survival_probability", f"must be above 0 and at most 1, not {values[row]:g}")
        elif day == 0 and (values[row] != 1.0 or len(dated) == 1):
            row.fail("survival_probability", "must be 1 on as_of, and have a later pillar")
        elif values[row] > previous:
            row.fail("survival_probability", f"rises from {previous:g} to {values[row]:g}")
        else:
            previous = values[row]


def read_shocks(table: Table, quotes: Catalogue[CreditQuotes]) -> Catalogue[CommonShock]:
    groups, shocks = table.grouped("shock"), {}
    for name, rows in groups.items():
        members = shared_value(rows, "names", lambda row: sorted(set(split_list(row.text("names")))))
        first = next((row for row in rows if "names" in row), rows[0])
        if "names" in first and not members:
            first.fail("names", "lists no name")
        for member in members:
            quotes.find(member, first, "names")
        hazards = {row: _quote(row, "hazard_rate") for row in rows}
        dated, link = in_date_order(rows, may_be_undated=True), _read_link(rows)
        if all_ok(rows):
            survival = from_hazard_rates(list(dated), [hazards[row] for row in dated.values()])
            shocks[name] = CommonShock(first.origin, members, survival, link)
    return table.catalogue("shock", groups, shocks)


def _read_link(rows: Sequence[Row]) -> FactorLink:
    factor = shared_value(rows, "factor", lambda row: row.cells.get("factor", ""))
    loading = shared_value(rows, "loading", lambda row: row.not_negative("loading", 1.0))
    for row in () if factor else rows:
        row.refuse(["loading"], "has no effect without a factor")
    return FactorLink(next((row for row in rows if "factor" in row), rows[0]).origin, factor, loading)
