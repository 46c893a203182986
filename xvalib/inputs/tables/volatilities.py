"""The volatilities table: swaptions for a short rate, and at-the-money options for an FX rate or an equity."""

import math
from datetime import date

import numpy as np

from xvalib.calibration.records import FittedQuotes, SpotOptions, Swaptions, bucket, buckets
from xvalib.calibration.swaps import SwapTerms, rolled, spot_date, standard_swaps
from xvalib.errors import Diagnostics
from xvalib.inputs.tables.model import market_factors
from xvalib.inputs.tables.par_rates import note_generic_index, swap_maturity
from xvalib.inputs.tables.pillars import all_ok, shared_value
from xvalib.inputs.text.tables import Row, open_table
from xvalib.market.catalogue import Catalogue
from xvalib.market.curves import Curve, Equity
from xvalib.market.dates import LAST_DATE, parse_tenor
from xvalib.market.indices import Index, Indices
from xvalib.models.factors import FactorKind
from xvalib.settings import Sources
from xvalib.snapshot.market_data import VolatilityQuotes

NORMAL, LOGNORMAL = "normal_volatility", "lognormal_volatility"
_SWAPTION_COLUMNS = ("index", "swap_tenor", "maturity", "strike", NORMAL)
_LOW_LOGNORMAL = 0.03  # of a swaption: below it, more often a normal volatility in the wrong column


def read_volatilities(
    sources: Sources, diagnostics: Diagnostics, curves: Catalogue[Curve], equities: Catalogue[Equity], indices: Indices
) -> tuple[Catalogue[VolatilityQuotes], dict[str, tuple[FactorKind, Row]]]:
    """Return the quotes of each factor; and for the model table, each quoted factor's kind and first row."""
    table = open_table(sources, "volatilities", ("factor", "expiry", LOGNORMAL, *_SWAPTION_COLUMNS), diagnostics)
    table.indices, quotes, quoted = indices, {}, {}
    for name, kind, rows in market_factors(table, sources, equities):
        quoted[name] = kind, rows[0]
        if (
            found := _read_swaptions(name, rows, curves)
            if kind.terms.fitted_to == "swaptions"
            else _read_options(kind, rows)
        ):
            quotes[name] = found
    return table.catalogue("factor", quoted, quotes), quoted


def _read_options(kind: FactorKind, rows: list[Row]) -> VolatilityQuotes | None:
    as_of, values = rows[0].table.as_of, {}
    for row in rows:
        row.refuse(_SWAPTION_COLUMNS, f"applies only to swaptions. This is an option at the money, with a {LOGNORMAL}")
        if NORMAL not in row:
            values[row] = _volatility(row, LOGNORMAL, kind.terms.plausible_volatility)
    dated = _in_expiry_order({row: _expiry(row) for row in rows})
    if not all_ok(rows):
        return None
    days, quotes = np.array([(day - as_of).days for day in dated]), np.array([values[row] for row in dated.values()])
    cells = [(row.origin, LOGNORMAL) for row in dated.values()]
    return VolatilityQuotes(cells, SpotOptions(days, FittedQuotes(buckets(as_of, days), quotes, quotes)))


def _read_swaptions(currency: str, rows: list[Row], curves: Catalogue[Curve]) -> VolatilityQuotes | None:
    as_of = rows[0].table.as_of
    columns = {row: row.one_of((NORMAL, LOGNORMAL)) for row in rows}
    values = {row: _swaption_volatility(row, column) for row, column in columns.items() if column}
    strikes = {row: row.rate("strike", math.nan) for row in rows}
    written = {row: _expiry(row) for row in rows}
    if (index := _read_index(currency, rows, curves)) is None:
        return None
    dated, terms = _in_expiry_order({row: day and rolled(index, day) for row, day in written.items()}), []
    for expiry, row in dated.items():
        start = spot_date(index, expiry)
        if maturity := swap_maturity(row, index, start, row.one_of(("swap_tenor", "maturity"))):
            terms.append(SwapTerms(start, maturity))
    if not all_ok(rows):
        return None
    rows = list(dated.values())
    names = tuple(
        f"{bucket(as_of, written[row] or as_of)}x{bucket(each.start, each.maturity)}"
        for row, each in zip(rows, terms, strict=True)
    )
    quotes = np.array([values[row] for row in rows])
    swaptions = Swaptions(
        index.name,
        np.array([(day - as_of).days for day in dated]),
        standard_swaps(index, as_of, terms),
        np.array([strikes[row] for row in rows]),
        np.array([columns[row] == NORMAL for row in rows]),
        FittedQuotes(names, quotes, quotes),
    )
    return VolatilityQuotes([(row.origin, columns[row]) for row in rows], swaptions)


def _read_index(currency: str, rows: list[Row], curves: Catalogue[Curve]) -> Index | None:
    index: Index | None = shared_value(rows, "index", lambda row: row.read("index", row.table.indices.find, None))
    if index is None:
        return None
    row = next(row for row in rows if "index" in row)
    if index.currency != currency:
        row.fail("index", f"{index.name} is not an index of {currency}")
        return None
    curves.find(index.name, row, "index")
    note_generic_index(row, index)
    return index


def _swaption_volatility(row: Row, column: str) -> float:
    value = _volatility(
        row, column, (FactorKind.RATE if column == NORMAL else FactorKind.EQUITY).terms.plausible_volatility
    )
    if column == LOGNORMAL and value < _LOW_LOGNORMAL:
        row.table.diagnostics.notice_about(
            f"{row.table.file}: a swaption's {LOGNORMAL} is below {_LOW_LOGNORMAL:.0%}. Is it a {NORMAL}? See",
            f"row {row.number} ({row.label})",
        )
    return value


def _volatility(row: Row, column: str, plausible: float) -> float:
    if (value := row.not_negative(column, plausible=plausible)) == 0:
        row.fail(column, "must be positive. For no volatility, give 0 in the model table and no quotes")
    return value


def _expiry(row: Row) -> date | None:
    def parse(text: str) -> date | None:
        day = (
            parse_tenor(text).after(row.table.as_of)
            if text[-1].isalpha() and ":" not in text
            else row.table.dates.parse(text)
        )
        if day > LAST_DATE:
            raise ValueError(f"{text} is after the year {LAST_DATE.year}")
        return day

    return row.read("expiry", parse, None)


def _in_expiry_order(expiries: dict[Row, date | None]) -> dict[date, Row]:
    dated: dict[date, Row] = {}
    for row, day in expiries.items():
        if day is not None and day <= row.table.as_of:
            row.fail("expiry", f"must be after as_of, {row.table.as_of}. Is this an earlier day's file?")
        elif day is not None and (first := dated.setdefault(day, row)) is not row:
            row.fail(
                "expiry",
                f"row {first.number} also expires on {day}, and the model has one volatility for each expiry. "
                "Of a swaption matrix, keep the diagonal that ends with the book",
            )
    return dict(sorted(dated.items()))
