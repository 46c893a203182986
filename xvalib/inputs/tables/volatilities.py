"""The volatilities table: swaptions for a short rate, and options for an FX rate or an equity."""

import math
from collections.abc import Collection
from datetime import date

import numpy as np

from xvalib.calibration.records import FittedQuotes, SpotOptions, Swaptions, bucket, buckets
from xvalib.calibration.swaps import SwapTerms, rolled, spot_date, standard_swaps
from xvalib.errors import Diagnostics, Problem
from xvalib.inputs.tables.model import given_volatilities, market_factors
from xvalib.inputs.tables.par_rates import note_generic_index, swap_maturity
from xvalib.inputs.tables.pillars import all_ok, shared_value
from xvalib.inputs.tables.smiles import DELTA_TYPES, QUOTES, read_smile
from xvalib.inputs.text.cells import parse_share
from xvalib.inputs.text.tables import Row, open_table
from xvalib.inputs.text.unused import SMILE
from xvalib.market.catalogue import Catalogue
from xvalib.market.curves import DAYS_PER_YEAR, Curve, Equity
from xvalib.market.dates import LAST_DATE, parse_tenor
from xvalib.market.forwards import NO_FORWARDS, ForwardCurve
from xvalib.market.indices import Index, Indices
from xvalib.models.factors import FactorKind
from xvalib.settings import Sources
from xvalib.snapshot.market_data import VolatilityQuotes

NORMAL, LOGNORMAL = "normal_volatility", "lognormal_volatility"
_SWAPTION_COLUMNS = ("index", "swap_tenor", "maturity", NORMAL)
_DELTA_COLUMNS = ("delta", "delta_type")
_LOW_LOGNORMAL = 0.03  # of a swaption: below it, more often a normal volatility in the wrong column


def read_volatilities(
    sources: Sources,
    diagnostics: Diagnostics,
    curves: Catalogue[Curve],
    equities: Catalogue[Equity],
    indices: Indices,
    forwards: Catalogue[ForwardCurve] = NO_FORWARDS,
) -> tuple[Catalogue[VolatilityQuotes], dict[str, tuple[FactorKind, Row]]]:
    """Return the quotes of each factor; and for the model table, each quoted factor's kind and first row."""
    columns = "factor", "expiry", LOGNORMAL, *_SWAPTION_COLUMNS, "strike", "quote", *_DELTA_COLUMNS
    table = open_table(sources, "volatilities", columns, diagnostics)
    table.indices, quotes, quoted = indices, {}, {}
    factors = {name: (kind, rows) for name, kind, rows in market_factors(table, sources, equities, forwards)}
    base = sources.base_currency
    crosses = {name: rows for name, (kind, rows) in factors.items() if kind is FactorKind.FX and name[3:] != base}
    fitted = _fitted_by_crosses(crosses, factors.keys(), sources) if crosses else {}
    table.complete &= len(fitted) == len(crosses)
    for written, (kind, rows) in factors.items():
        if written in crosses and written not in fitted:
            continue
        name = fitted.get(written, written)
        quoted[name] = kind, rows[0]
        if kind.terms.fitted_to == "swaptions":
            found = _read_swaptions(name, rows, curves, sources)
        else:
            found = _read_options(kind, rows, written * (written in crosses), rows[0].cells["factor"] != written)
        if found:
            quotes[name] = found
    if smile := [row for rows in crosses.values() for row in rows if row.ok and "delta" in row]:
        diagnostics.notice(SMILE.notice(table.file, count=f"{len(smile):,}", rows="s" * (len(smile) > 1)))
    for currency in sorted(sources.coterminal.keys() - quoted.keys()) if table.complete else ():
        diagnostics.notice(f"calibration.coterminal.{currency} has no effect: {currency} has no quoted swaptions.")
    return table.catalogue("factor", quoted, quotes), quoted


def _fitted_by_crosses(crosses: dict[str, list[Row]], quoted: Collection[str], sources: Sources) -> dict[str, str]:
    """Return the FX rate that each pair without the base currency fits: that of the one with no other volatility."""
    base, fitted = sources.base_currency, dict[str, str]()
    if (given := given_volatilities(sources)) is None:
        return fitted

    def unknown(pair: str) -> list[str]:
        return [name for name in (pair[:3] + base, pair[3:] + base) if name not in {*given, *quoted, *fitted.values()}]

    while pair := next((each for each in crosses if len(unknown(each)) == 1), None):
        fitted[pair] = unknown(pair)[0]
    for pair in (each for each in crosses if each not in fitted):
        first, second = pair[:3], pair[3:]
        if unknown(pair):
            cause = (
                f"neither {first} nor {second} has a volatility against the base currency. Give one to {first}{base}"
            )
        else:
            cause = (
                f"both {first} and {second} have another volatility against the base currency. Remove one of the three"
            )
        crosses[pair][0].fail("factor", f"a pair without {base} fits one of its currencies, and {cause}")
    return fitted


def _read_options(kind: FactorKind, rows: list[Row], cross: str, inverted: bool) -> VolatilityQuotes | None:
    as_of, values = rows[0].table.as_of, {}
    expiries = {row: _expiry(row) for row in rows}
    at_the_money = _at_the_money(expiries) if kind is FactorKind.FX else _without_deltas(rows)
    takes_smile = kind in (FactorKind.FX, FactorKind.EQUITY) and not cross
    is_smile = (
        takes_smile and len({*expiries.values()}) < len(rows) and any("strike" in row or "delta" in row for row in rows)
    )
    for row in rows:
        row.refuse(_SWAPTION_COLUMNS, f"applies only to swaptions. This is an option on a price, with a {LOGNORMAL}")
        if not is_smile:
            cause = (
                "no expiry has several quotes"
                if takes_smile
                else "only an equity or a pair with the base currency has a smile"
            )
            row.refuse(["strike"], f"applies only to swaptions and smiles, and {cause}")
        if NORMAL not in row and row in at_the_money:
            values[row] = _volatility(row, LOGNORMAL, kind.terms.plausible_volatility)
    if is_smile:
        by_expiry = _by_expiry(expiries)
        return read_smile(by_expiry, LOGNORMAL, values.__getitem__, inverted) if all_ok(rows) else None
    dated = _by_expiry({row: expiries[row] for row in at_the_money})
    for day, (first, *repeats) in dated.items():
        for row in repeats:
            row.fail(
                "expiry",
                f"row {first.number} also expires on {day}, and only a smile, with strikes, has several quotes",
            )
    if not all_ok(rows) or not dated:
        return None
    days, quotes = np.array([(day - as_of).days for day in dated]), np.array([values[row] for (row,) in dated.values()])
    cells = [(row.origin, LOGNORMAL) for (row,) in dated.values()]
    return VolatilityQuotes(cells, SpotOptions(days, FittedQuotes(buckets(as_of, days), quotes, quotes), cross))


def _without_deltas(rows: list[Row]) -> list[Row]:
    for row in rows:
        if row.choice("quote", QUOTES, "atm") in QUOTES[1:]:
            row.fail("quote", "risk reversals and butterflies apply only to a currency pair")
        else:
            row.refuse(_DELTA_COLUMNS, "applies only to a currency pair")
    return rows


def _at_the_money(expiries: dict[Row, date | None]) -> list[Row]:
    """Return a pair's `atm` rows. Its risk reversals and butterflies are checked."""
    kinds = {row: row.choice("quote", QUOTES, "atm") for row in expiries}
    rows, seen = [row for row, kind in kinds.items() if kind == "atm"], dict[tuple[object, ...], Row]()
    quoted = {expiries[row] for row in expiries if kinds[row] in ("atm", "")}
    for row, kind in kinds.items():
        if "delta_type" in row:
            row.choice("delta_type", DELTA_TYPES)
        if kind == "atm":
            row.refuse(["delta"], "does not apply at the money")
        elif kind:
            row.rate(LOGNORMAL)
            if (delta := row.figure("delta", parse_share, math.nan)) <= 0.0 or delta >= 0.5:
                row.fail("delta", f"must be above 0 and below 0.5, such as 0.25, not {delta:g}")
            if row.ok and (first := seen.setdefault((expiries[row], kind, delta), row)) is not row:
                row.fail("delta", f"row {first.number} has the same expiry, quote and delta")
            elif row.ok and quoted.isdisjoint((expiries[row], None)):
                row.fail("expiry", f"has no atm quote, over which its {kind} is a spread")
    return rows


def _read_swaptions(
    currency: str, rows: list[Row], curves: Catalogue[Curve], sources: Sources
) -> VolatilityQuotes | None:
    as_of = sources.as_of
    columns = {row: row.one_of((NORMAL, LOGNORMAL)) for row in _without_deltas(rows)}
    values = {row: _swaption_volatility(row, column) for row, column in columns.items() if column}
    strikes = {row: row.rate("strike", math.nan) for row in rows}
    written = {row: _expiry(row) for row in rows}
    if (index := _read_index(currency, rows, curves)) is None:
        return None
    dated = _by_expiry({row: day and rolled(index, day) for row, day in written.items()})
    terms, days = dict[Row, SwapTerms](), {row: (day - as_of).days for day, own in dated.items() for row in own}
    for expiry, own in dated.items():
        start = spot_date(index, expiry)
        for row in own:
            if maturity := swap_maturity(row, index, start, row.one_of(("swap_tenor", "maturity"))):
                terms[row] = SwapTerms(start, maturity)
    if is_matrix := len(dated) < len(days) or currency in sources.coterminal:
        for own in dated.values():
            _check_matrix_row([row for row in own if row in terms and columns[row]], terms, columns)
    if not all_ok(rows):
        return None
    rows = sorted(rows, key=lambda row: (days[row], terms[row].maturity))
    names = tuple(f"{bucket(as_of, written[row] or as_of)}x{bucket(*terms[row][:2])}" for row in rows)
    quotes = np.array([values[row] for row in rows])
    swaptions = Swaptions(
        index.name,
        np.array([days[row] for row in rows]),
        standard_swaps(index, as_of, [terms[row] for row in rows]),
        np.array([strikes[row] for row in rows]),
        np.array([columns[row] == NORMAL for row in rows]),
        FittedQuotes(names, quotes, quotes),
        np.array([_years(row, terms[row]) for row in rows]) if is_matrix else None,
    )
    if (end := sources.coterminal.get(currency)) and rolled(index, end) <= (start := terms[rows[0]].start):
        cause = f"{end} is not after {start}, when the swaps of the first expiry start"
        rows[0].diagnostics.add(Problem(sources.run_name, None, f"calibration.coterminal.{currency}", cause))
    return VolatilityQuotes([(row.origin, columns[row]) for row in rows], swaptions)


def _years(row: Row, terms: SwapTerms) -> float:
    """Return the tenor by which a matrix is interpolated: as it is written, or else the swap's ACT/365F length."""
    if "swap_tenor" in row:
        return parse_tenor(row.cells["swap_tenor"]).years
    return (terms.maturity - terms.start).days / DAYS_PER_YEAR


def _check_matrix_row(rows: list[Row], terms: dict[Row, SwapTerms], columns: dict[Row, str]) -> None:
    """Refuse the quotes of one expiry of a matrix that cannot be interpolated."""
    ends: dict[date, Row] = {}
    for row in rows:
        row.refuse(["strike"], "does not apply to a swaption matrix, which is at the money")
        if (first := ends.setdefault(terms[row].maturity, row)) is not row:
            row.fail(
                "swap_tenor" if "swap_tenor" in row else "maturity", f"row {first.number} has the same expiry and swap"
            )
        elif columns[row] != columns[rows[0]]:
            row.fail(columns[row], f"row {rows[0].number} has a {columns[rows[0]]}. Use one kind of quote an expiry")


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


def _by_expiry(expiries: dict[Row, date | None]) -> dict[date, list[Row]]:
    dated: dict[date, list[Row]] = {}
    for row, day in expiries.items():
        if day is not None and day <= row.table.as_of:
            row.fail("expiry", f"must be after as_of, {row.table.as_of}. Is this an earlier day's file?")
        elif day is not None:
            dated.setdefault(day, []).append(row)
    return dict(sorted(dated.items()))
