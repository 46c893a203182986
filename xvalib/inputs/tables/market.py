"""The curves, spots and fixings tables."""

import math
from collections.abc import Collection, Mapping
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
from xvalib.inputs.tables.forwards import INFLATION, LAG, PRICE, quoted_in, read_forwards
from xvalib.inputs.tables.par_rates import INSTRUMENT_COLUMNS, ParRows, bootstrap_curves, read_par_rows
from xvalib.inputs.tables.pillars import all_ok, in_date_order
from xvalib.inputs.tables.spots import SpotRows
from xvalib.inputs.text.cells import is_pair
from xvalib.inputs.text.tables import Row, Table, open_table
from xvalib.market.catalogue import Catalogue
from xvalib.market.curves import DAYS_PER_YEAR, Curve, Equity
from xvalib.market.indices import Indices
from xvalib.models.factors import Dynamics
from xvalib.settings import Sources
from xvalib.snapshot.market_data import Curves

_CURVE_QUOTES = ("discount_factor", "zero_rate", "par_rate", "futures_price", "basis_spread")
_FITTED = ("par_rate", "futures_price")

FittedMarket = tuple[Curves, Catalogue[float], Catalogue[Equity], Catalogue[dict[date, float]]]


class MarketRows:
    """The three tables, read once. Their curves may be fitted again, as futures depend on the model."""

    def __init__(self, sources: Sources, diagnostics: Diagnostics, indices: Indices) -> None:
        self._sources, self._diagnostics = sources, diagnostics
        known = "curve", "date", "tenor", *_CURVE_QUOTES, *BASIS_COLUMNS, *INSTRUMENT_COLUMNS, PRICE, INFLATION, LAG
        table = open_table(sources, "curves", known, diagnostics)
        table.indices, groups = indices, table.grouped("curve")
        forwards = {name: groups.pop(name) for name in [*groups] if quoted_in(groups[name])}
        given, self._par_rows, self._basis_rows = _read_curve_rows(sources, table, groups)
        self._spots = spots = SpotRows(sources, diagnostics)
        monthly = {name for name, rows in forwards.items() if quoted_in(rows) == INFLATION}
        others = {name: "an inflation index" if name in monthly else "a commodity" for name in forwards}
        self._given = replace(given, others=others)
        self._fixings = read_fixings(sources, diagnostics, {*spots.equities.names, *forwards}, monthly)
        self.forwards, spots.equities = read_forwards(sources, table, forwards, spots.equities, self._fixings)

    def fitted(self, short_rates: Mapping[str, Dynamics] | None = None) -> FittedMarket:
        """Return the curves, the FX rates, the equities and the fixings.

        Futures have the convexity of their currency's factor in `short_rates`. Only a fit without those gives notices.
        """
        sources, fixings, curves = self._sources, self._fixings, replace(self._given, values=dict(self._given.values))
        domestic = replace(sources, discounting=domestic_discounting(sources, self._basis_rows))
        par_rates = bootstrap_curves(domestic, curves, self._par_rows, fixings, short_rates)
        basis = bootstrap_basis(sources, curves, self._basis_rows, fixings)
        fx, equities, value_dates, quoted_against = self._spots.today(curves)
        swaps = {name: each.swaps for name, each in self._basis_rows.items()}
        return Curves(curves, par_rates, basis, value_dates, swaps, quoted_against), fx, equities, fixings

    def note_unadjusted(self, curves: Curves, adjusted: Collection[str] = ()) -> None:
        """Give a notice for the curves with futures whose currency is not among those `adjusted` for convexity."""
        for name, par in curves.par_rates.items():
            if par.futures is not None and name[:3] not in adjusted:
                text = "futures are taken as forward rates, with no convexity, where the currency has no volatility"
                self._diagnostics.notice_about(f"{curves.catalogue.table.file}: {text}", name)


def read_market(sources: Sources, diagnostics: Diagnostics, indices: Indices | None = None) -> FittedMarket:
    """Return the curves, the FX rates, the equities and the fixings of a run that has no model."""
    rows = MarketRows(sources, diagnostics, indices or Indices())
    rows.note_unadjusted((market := rows.fitted())[0])
    return market


def _read_curve_rows(
    sources: Sources, table: Table, groups: Mapping[str, list[Row]]
) -> tuple[Catalogue[Curve], dict[str, ParRows], dict[str, BasisRows]]:
    """Return the curves that are given outright, and the rows of those that wait to be bootstrapped."""
    curves, unfitted, bases = {}, {}, {}
    for name, rows in groups.items():
        columns = {row: row.one_of(_CURVE_QUOTES) for row in rows}
        for row in rows:
            row.refuse([LAG], f"applies only beside an {INFLATION}")
        for row in (row for row in rows if columns[row] and columns[row] not in _FITTED):
            if columns[row] != "basis_spread" or row.cells.get("instrument", "").lower() != "swap":
                row.refuse(INSTRUMENT_COLUMNS[:1], "applies only beside a par_rate or a futures_price")
            row.refuse(INSTRUMENT_COLUMNS[1:], "applies only to an fra or a future")
        if "basis_spread" in columns.values():
            for row in rows:
                row.refuse(_CURVE_QUOTES[:-1], f"cannot be mixed with the basis spreads of {name}")
            if all_ok(rows) and (basis := read_basis_rows(name, rows, sources)):
                bases[name] = basis
            continue
        for row in rows:
            row.refuse(BASIS_COLUMNS, "applies only beside a basis_spread")
        dated = in_date_order([row for row in rows if columns[row] not in _FITTED], may_be_today=True)
        logs = {day: _log_discount(row, columns[row], day) for day, row in dated.items()}
        logs.pop(0, None)
        if quoted := [row for row in rows if columns[row] in _FITTED]:
            par_rows = read_par_rows(name, quoted, {day: (dated[day], log) for day, log in logs.items()})
            if par_rows and all_ok(rows):
                unfitted[name] = par_rows
        elif all_ok(rows) and not logs:
            rows[0].fail(rows[0].date_column, "the curve needs a pillar after as_of")
        elif all_ok(rows):
            curves[name] = Curve(np.array(list(logs), dtype=np.int64), np.array(list(logs.values())))
    return table.catalogue("curve", groups, curves), unfitted, bases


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
    """Return FX rates, as base currency per unit and named like `USDEUR`, and equities, in a run without curves."""
    return SpotRows(sources, diagnostics).today(None)[:2]


def read_fixings(
    sources: Sources, diagnostics: Diagnostics, prices: Collection[str], monthly: Collection[str] = ()
) -> Catalogue[dict[date, float]]:
    """Return each index's fixings up to `as_of`. Those of a currency pair, or of a name in `prices`, are prices.

    The names in `monthly` are inflation indices.
    """
    table = open_table(sources, "fixings", ("index", "date", "tenor", "rate"), diagnostics)
    groups, histories, future = table.grouped("index"), {}, 0
    for name, rows in groups.items():
        is_price = name in prices or is_pair(name)
        read = Row.positive if is_price else Row.rate if name[3:4] == "-" else Row.real
        seen: dict[int, tuple[float, int]] = {}
        for row in rows:
            day, value = row.pillar(), read(row, "rate")
            if row.ok and name in monthly and (sources.as_of + timedelta(day)).day != 1:
                row.fail(row.date_column, "an inflation index is dated the first day of the month that it measures")
            if row.ok and is_price:
                row.refuse_percent("rate")
            if row.ok and (first := seen.setdefault(day, (value, row.number)))[0] != value:
                row.fail("rate", f"row {first[1]} has another fixing for the same date")
        future += sum(day > 0 for day in seen)
        if all_ok(rows):
            histories[name] = {sources.as_of + timedelta(day): value for day, (value, _) in seen.items() if day <= 0}
    if future:
        diagnostics.notice(f"{table.file}: fixings dated after as_of were not used ({future:,} of them).")
    return table.catalogue("index", groups, histories)
