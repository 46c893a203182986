"""The credit and shocks tables."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from datetime import timedelta
from functools import cache

import numpy as np

from xvalib.arrays import Floats, Ints
from xvalib.errors import Diagnostics, Problem, name_some
from xvalib.inputs.tables.credit_factors import DRIVER_COLUMNS, Link, find_drivers, read_link, with_default_levels
from xvalib.inputs.tables.intensity_checks import ROUNDING
from xvalib.inputs.tables.pillars import all_ok, in_date_order, shared_value
from xvalib.inputs.text.catalogue import Catalogue
from xvalib.inputs.text.cells import USUAL_RATE, parse_share, split_list
from xvalib.inputs.text.tables import Row, open_table
from xvalib.market.cds import UnreachableSpread, bootstrap_survival
from xvalib.market.curves import DAYS_PER_YEAR, Curve
from xvalib.models.credit import Credit, Obligor, Shock
from xvalib.models.factors import Factor
from xvalib.settings import Sources

_QUOTES = ("hazard_rate", "survival_probability", "cds_spread")
_PLAUSIBLE = {"hazard_rate": 20.0, "survival_probability": math.inf, "cds_spread": 2.0}
_USUAL = {"hazard_rate": 2 * USUAL_RATE, "survival_probability": math.inf, "cds_spread": USUAL_RATE}


@dataclass(frozen=True)
class CreditQuotes:
    """One name's rows, read but not yet bootstrapped: a file may hold far more names than the book needs."""

    recovery: float
    column: str
    rows: dict[int, Row]  # by day
    values: list[float]
    link: Link
    owner: str  # whose rows they are. They may stand in for other names


@dataclass(frozen=True)
class CommonShock:
    row: Row
    members: list[str]
    survival: Curve
    link: Link


def read_credit_quotes(sources: Sources, diagnostics: Diagnostics) -> Catalogue[CreditQuotes]:
    table = open_table(sources, "credit", ("name", "date", "tenor", "recovery", *_QUOTES, *DRIVER_COLUMNS), diagnostics)
    groups, quotes = table.grouped("name"), {}
    for name, rows in groups.items():
        recovery = shared_value(rows, "recovery", lambda row: row.figure("recovery", parse_share, math.nan))
        columns = {row: row.one_of(_QUOTES) for row in rows}
        values = {row: _quote(row, each) for row, each in columns.items() if each}
        column, link = columns[rows[0]], read_link(rows)
        for row in values:
            if column and columns[row] != column:
                row.fail(columns[row], f"row {rows[0].number} gives {name} a {column}. Use one kind of quote a name")
        is_survival = column == "survival_probability"
        dated = in_date_order(rows, may_be_undated=column == "hazard_rate", may_be_today=is_survival)
        if all_ok(rows) and is_survival:
            _check_survival(dated, values)
        if all_ok(rows):
            dated.pop(0, None)
            quotes[name] = CreditQuotes(recovery, column, dated, [values[row] for row in dated.values()], link, name)
    return Catalogue(table, "credit name", groups, quotes)


def borrow_curve(name: str, row: Row, column: str, quotes: Catalogue[CreditQuotes]) -> None:
    """Make `name` a credit name of its own, with the curve, recovery and factor of the one in the row's column."""
    lender, own = row.cells[column], quotes.values.get(name)
    if name != lender and name in quotes.names and (own is None or own.owner == name):
        if own:
            row.fail(column, f'"{name}" has a curve of its own in {quotes.table.file}. Remove one of the two')
    elif found := quotes.find(lender, row, column):
        if own and own.owner != found.owner:
            row.fail(column, f'another row gives "{name}" the curve of "{own.owner}"')
        quotes.values.setdefault(name, found)
    quotes.names.add(name)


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


def read_shocks(sources: Sources, diagnostics: Diagnostics, quotes: Catalogue[CreditQuotes]) -> Catalogue[CommonShock]:
    table = open_table(
        sources, "shocks", ("shock", "names", "hazard_rate", "date", "tenor", *DRIVER_COLUMNS), diagnostics
    )
    groups, shocks = table.grouped("shock"), {}
    for name, rows in groups.items():
        members = shared_value(rows, "names", lambda row: sorted(set(split_list(row.text("names")))))
        first = next((row for row in rows if "names" in row), rows[0])
        if "names" in first and not members:
            first.fail("names", "lists no name")
        for member in members:
            quotes.find(member, first, "names")
        hazards = {row: _quote(row, "hazard_rate") for row in rows}
        dated, link = in_date_order(rows, may_be_undated=True), read_link(rows)
        if all_ok(rows):
            survival = _from_hazard_rates(list(dated), [hazards[row] for row in dated.values()])
            shocks[name] = CommonShock(first, members, survival, link)
    return Catalogue(table, "shock", groups, shocks)


def build_credit(
    sources: Sources,
    counterparties: Collection[str],
    references: Collection[str],
    quotes: Catalogue[CreditQuotes],
    shocks: Catalogue[CommonShock],
    factors: Catalogue[Factor],
    discount: Curve | None,
) -> tuple[Credit, list[Factor]]:
    """The default risk of the counterparties, the reference names and the bank, and the factors that drive it.

    Anything at fault is reported and left out.
    """
    diagnostics, bank = quotes.table.diagnostics, sources.bank_name
    if bank is not None and quotes.lacks(bank):
        diagnostics.add(Problem(sources.run_name, None, "bank.name", quotes.absence(bank)))
    shocks_of: dict[str, list[str]] = {}
    for name, shock in shocks.values.items():
        for member in shock.members:
            shocks_of.setdefault(member, []).append(name)
    drivers = find_drivers({name: each.link for name, each in quotes.values.items()}, factors)
    drivers = {name: drivers[each.owner] for name, each in quotes.values.items() if each.owner in drivers} | drivers
    survival_of = cache(lambda owner: _survival(quotes.values[owner], discount))
    shock_drivers = find_drivers({name: each.link for name, each in shocks.values.items()}, factors)
    exposed, obligors = {*counterparties, *references, bank or ""}, {}
    for name in sorted({*exposed, *shocks_of} & quotes.values.keys()):
        if (survival := survival_of(quotes.values[name].owner)) is not None:
            obligors[name] = Obligor(quotes.values[name].recovery, survival, drivers.get(name))
            _check_own_shock(name, survival, {each: shocks.values[each] for each in shocks_of.get(name, [])})
    relevant = [
        Shock(
            name,
            tuple(member for member in shock.members if member in exposed),
            shock.survival,
            shock_drivers.get(name),
        )
        for name, shock in shocks.values.items()
    ]
    if idle := [shock.name for shock in relevant if not shock.members]:
        text = "shocks that contain no counterparty or reference name, nor the bank, have no effect"
        diagnostics.notice(f"{shocks.table.file}: {text}: {name_some(idle)}.")
    credit = Credit(
        {name: obligor for name, obligor in obligors.items() if name in counterparties},
        tuple(shock for shock in relevant if shock.members),
        obligors.get(bank or ""),
        bank,
        {name: obligor for name, obligor in obligors.items() if name in references},
    )

    def curve_of(name: str) -> Curve | None:
        if name in quotes.values:
            return survival_of(quotes.values[name].owner)
        return shocks.values[name].survival if name in shocks.values else None

    used = [*(each.driver for each in credit.obligors.values()), *(shock.driver for shock in credit.shocks)]
    names = sorted({driver.factor for driver in used if driver})
    return credit, [with_default_levels(factors.values[name], curve_of) for name in names]


def _survival(quotes: CreditQuotes, discount: Curve | None) -> Curve | None:
    days, rows = list(quotes.rows), list(quotes.rows.values())
    if quotes.column == "hazard_rate":
        return _from_hazard_rates(days, quotes.values)
    if quotes.column == "survival_probability":
        return Curve(np.array(days, dtype=np.int64), np.log(quotes.values))
    if discount is None:
        return None
    try:
        return bootstrap_survival(rows[0].table.as_of, days, quotes.values, quotes.recovery, discount)
    except UnreachableSpread as error:
        row = rows[error.pillar]
        row.fail("cds_spread", f"the spread at {row.cells[row.date_column]} cannot be repriced, as {error}")
        return None


def _from_hazard_rates(days: list[int], hazard_rates: list[float]) -> Curve:
    pillars = np.array(days, dtype=np.int64)
    return Curve(pillars, -np.cumsum(np.diff(pillars, prepend=0) * np.array(hazard_rates)) / DAYS_PER_YEAR)


def _hazard_rates(survival: Curve, days: Ints) -> Floats:
    return -np.diff(survival.log_at(days), prepend=0.0) / np.diff(days, prepend=0) * DAYS_PER_YEAR


def _check_own_shock(name: str, survival: Curve, shocks: dict[str, CommonShock]) -> None:
    """What the common shocks leave of a name's intensity may not be negative."""
    if not shocks:
        return
    days = np.unique(np.concatenate([survival.days, *(shock.survival.days for shock in shocks.values())]))
    whole = _hazard_rates(survival, days)
    common = np.sum([_hazard_rates(shock.survival, days) for shock in shocks.values()], axis=0)
    if len(excess := np.flatnonzero(common > whole + ROUNDING)):
        at, row = excess[0], next(iter(shocks.values())).row
        since = row.table.as_of + timedelta(int(days[at - 1]) if at else 0)
        row.fail(
            "hazard_rate",
            f"the common shocks of {name} ({name_some(shocks)}) add up to {common[at]:.6g} from {since}, "
            f"which is more than its whole hazard rate of {whole[at]:.6g}",
        )
