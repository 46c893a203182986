"""The curves, spots and fixings tables."""

import math
from collections.abc import Collection
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from xvalib.errors import Diagnostics
from xvalib.inputs.tables.basis_spreads import (
    BASIS_COLUMNS,
    BasisRows,
    bootstrap_basis,
    domestic_discounting,
    read_basis_rows,
)
from xvalib.inputs.tables.par_rates import ParRows, bootstrap_curves, read_par_rows
from xvalib.inputs.tables.pillars import all_ok, in_date_order
from xvalib.inputs.text.cells import is_pair, parse_currency
from xvalib.inputs.text.tables import Row, Table, open_table
from xvalib.market.catalogue import Catalogue
from xvalib.market.curves import DAYS_PER_YEAR, Curve, Equity
from xvalib.market.indices import Indices
from xvalib.settings import Sources
from xvalib.snapshot.market_data import Curves

_CURVE_QUOTES = ("discount_factor", "zero_rate", "par_rate", "basis_spread")
_CROSS_TOLERANCE = 1e-3  # quotes taken at one time agree far better than this


def read_market(
    sources: Sources, diagnostics: Diagnostics, indices: Indices | None = None
) -> tuple[Curves, Catalogue[float], Catalogue[Equity], Catalogue[dict[date, float]]]:
    """Return the curves, bootstrapped where they are quoted; the FX rates; the equities; and the fixings."""
    curves, par_rows, basis_rows = _read_curve_rows(sources, diagnostics, indices or Indices())
    fx, equities = read_spots(sources, diagnostics)
    fixings = read_fixings(sources, diagnostics, equities.names)
    domestic = replace(sources, discounting=domestic_discounting(sources, basis_rows))
    par_rates = bootstrap_curves(domestic, curves, par_rows, fixings)
    return Curves(curves, par_rates, bootstrap_basis(sources, curves, basis_rows, fixings)), fx, equities, fixings


def _read_curve_rows(
    sources: Sources, diagnostics: Diagnostics, indices: Indices
) -> tuple[Catalogue[Curve], dict[str, ParRows], dict[str, BasisRows]]:
    """Return the curves that are given outright, and the rows of those that wait to be bootstrapped."""
    table = open_table(sources, "curves", ("curve", "date", "tenor", *_CURVE_QUOTES, *BASIS_COLUMNS), diagnostics)
    table.indices = indices
    groups, curves, waiting, bases = table.grouped("curve"), {}, {}, {}
    for name, rows in groups.items():
        columns = {row: row.one_of(_CURVE_QUOTES) for row in rows}
        if "basis_spread" in columns.values():
            for row in rows:
                row.refuse(_CURVE_QUOTES[:-1], f"cannot be mixed with the basis spreads of {name}")
            if all_ok(rows) and (basis := read_basis_rows(name, rows, sources)):
                bases[name] = basis
            continue
        for row in rows:
            row.refuse(BASIS_COLUMNS, "applies only beside a basis_spread")
        dated = in_date_order([row for row in rows if columns[row] != "par_rate"], may_be_today=True)
        logs = {day: _log_discount(row, columns[row], day) for day, row in dated.items()}
        logs.pop(0, None)
        if quoted := [row for row in rows if columns[row] == "par_rate"]:
            par_rows = read_par_rows(name, quoted, {day: (dated[day], log) for day, log in logs.items()})
            if par_rows and all_ok(rows):
                waiting[name] = par_rows
        elif all_ok(rows) and not logs:
            rows[0].fail(rows[0].date_column, "the curve needs a pillar after as_of")
        elif all_ok(rows):
            curves[name] = Curve(np.array(list(logs), dtype=np.int64), np.array(list(logs.values())))
    return table.catalogue("curve", groups, curves), waiting, bases


def _log_discount(row: Row, quote: str, day: int) -> float:
    years = day / DAYS_PER_YEAR
    if quote == "zero_rate":
        return -row.rate(quote) * years
    if quote != "discount_factor" or not (factor := row.positive(quote)) > 0.0:
        return math.nan
    if day == 0 and abs(factor - 1.0) > 1e-12:
        row.fail(quote, f"must be 1 on as_of, not {factor:g}")
    elif day > 0 and not -0.25 <= (rate := -math.log(factor) / years) <= 2.0:
        row.fail(quote, f"{factor:g} would be a zero rate of {rate:.0%}. Is it a rate, or a price per 100?")
    return math.log(factor)


def read_spots(sources: Sources, diagnostics: Diagnostics) -> tuple[Catalogue[float], Catalogue[Equity]]:
    """Return FX rates, as base currency per unit and named like `USDEUR`, and equities."""
    table = open_table(sources, "spots", ("name", "value", "currency", "dividend_yield"), diagnostics)
    pairs: dict[str, Row] = {}
    equities: dict[str, Equity] = {}
    equity_names = []
    for name, row in table.keyed("name").items():
        if is_pair(name) and row.cells.get("currency", name[3:]) == name[3:]:
            pairs[name] = row
            row.refuse(["dividend_yield"], "does not apply to a currency pair")
            if (inverse := pairs.get(name[3:] + name[:3])) is not None:
                earlier, later = sorted((row, inverse), key=lambda each: each.number)
                later.fail("name", f"the same pair is on row {earlier.number}, the other way round")
            continue
        if name in sources.discounting or {name[:3], name[3:]} <= sources.discounting.keys():
            row.fail("name", f'"{name}" cannot be an equity. An FX rate is a pair such as USDEUR, with no currency')
            continue
        equity_names.append(name)
        if "currency" not in row:
            row.fail("currency", f'an equity needs a currency, and "{name}" is not a currency pair such as USDEUR')
        currency = row.read("currency", parse_currency, "", "")
        equity = Equity(row.positive("value"), currency, row.rate("dividend_yield", 0.0))
        if row.ok:
            equities[name] = equity
    base = sources.base_currency
    rates = {currency + base: rate for currency, rate in _triangulate(table, pairs, base).items()}
    broken = [currency + base for name, row in pairs.items() if not row.ok for currency in (name[:3], name[3:])]
    fx = table.catalogue("FX rate", [*rates.keys() - {base + base}, *broken], rates)
    return fx, table.catalogue("equity", equity_names, equities)


def _triangulate(table: Table, pairs: dict[str, Row], base: str) -> dict[str, float]:
    """Return the base currency per unit of each currency, through the fewest quotes."""
    quotes = {name: row.positive("value") for name, row in pairs.items()}
    quotes = {name: quote for name, quote in quotes.items() if pairs[name].ok}
    rates, reached = {base: 1.0}, set[str]()
    while reached != rates.keys():
        reached = set(rates)
        for name, quote in quotes.items():
            if name[3:] in reached:
                rates.setdefault(name[:3], quote * rates[name[3:]])
            if name[:3] in reached:
                rates.setdefault(name[3:], rates[name[:3]] / quote)
    for name, quote in quotes.items():
        if name[:3] in rates and abs((implied := rates[name[:3]] / rates[name[3:]]) / quote - 1.0) > _CROSS_TOLERANCE:
            pairs[name].fail("value", f"the other pairs in {table.file} imply {implied:.6g}, not {quote:g}")
    return rates


def read_fixings(sources: Sources, diagnostics: Diagnostics, prices: Collection[str]) -> Catalogue[dict[date, float]]:
    """Return each index's fixings up to `as_of`. Those of a currency pair, or of a name in `prices`, are prices."""
    table = open_table(sources, "fixings", ("index", "date", "tenor", "rate"), diagnostics)
    groups, histories, future = table.grouped("index"), {}, 0
    for name, rows in groups.items():
        read = Row.positive if name in prices or is_pair(name) else Row.rate if name[3:4] == "-" else Row.real
        seen: dict[int, tuple[float, int]] = {}
        for row in rows:
            day, value = row.pillar(), read(row, "rate")
            if row.ok and (first := seen.setdefault(day, (value, row.number)))[0] != value:
                row.fail("rate", f"row {first[1]} has another fixing for the same date")
        future += sum(day > 0 for day in seen)
        if all_ok(rows):
            histories[name] = {sources.as_of + timedelta(day): value for day, (value, _) in seen.items() if day <= 0}
    if future:
        diagnostics.notice(f"{table.file}: fixings dated after as_of were not used ({future:,} of them).")
    return table.catalogue("index", groups, histories)
