"""The model table."""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from xvalib import limits
from xvalib.errors import Diagnostics, Origin, Problem, did_you_mean
from xvalib.inputs.tables.pillars import all_ok, in_date_order, shared_value
from xvalib.inputs.text.cells import USUAL_RATE, is_currency, is_pair
from xvalib.inputs.text.tables import Row, Table, open_table
from xvalib.market.catalogue import Catalogue
from xvalib.market.curves import Equity
from xvalib.market.forwards import NO_FORWARDS, Commodity, ForwardCurve
from xvalib.models.factors import REAL, SECOND, Factor, FactorKind
from xvalib.settings import Sources

_CIR_COLUMNS = ("long_run_mean", "initial_value")
_COLUMNS = ("factor", "volatility", "mean_reversion", "date", "tenor", *_CIR_COLUMNS)
_PLAUSIBLE_HAZARD = 20.0
_USUAL_REVERSION, _FAST_REVERSION = 0.99, 5.0  # the latter of a commodity or a second rate factor

Named = dict[str, tuple[FactorKind, str]]


def read_factors(
    sources: Sources,
    diagnostics: Diagnostics,
    equities: Catalogue[Equity],
    quotes: Catalogue[Any],
    shocks: Catalogue[Any],
    volatilities: Catalogue[Any],
    quoted: Mapping[str, tuple[FactorKind, Row]],
    shared: Collection[str],
    forwards: Catalogue[ForwardCurve] = NO_FORWARDS,
) -> tuple[Catalogue[Factor], dict[str, Origin]]:
    """Return the factors, and their rows. `shared` are the factors that the credit and shocks tables name."""
    table = open_table(sources, "model", _COLUMNS, diagnostics)
    if (count := len({*quoted, *(row.label for row in table.rows)})) > limits.FACTORS:
        diagnostics.add(Problem(table.file, cause=limits.too_many("factors", limits.FACTORS, count)))
        raise diagnostics.error()
    with_curves, discounted = quotes.names | shocks.names, sources.discounting.keys()
    credit_names = {name for name in with_curves.union(shared) if not {name[:3], name[3:] or name} <= discounted}
    is_known = all(each.table.complete for each in (equities, quotes, shocks))
    is_known &= forwards.table.complete and forwards.names == forwards.values.keys()
    first_rows: dict[str, Row] = {}
    factors, named = {}, _named_factors(equities, forwards)
    for written, rows in table.grouped("factor").items():
        name, _ = canonical(written, sources.base_currency, {*named, *forwards.names, *credit_names})
        if name in first_rows:
            rows[0].fail("factor", f"the same pair is on row {first_rows[name].number}, the other way round")
        first_rows.setdefault(name, rows[0])
        is_unread = name in forwards.names and name not in named  # as its curve has a fault
        if is_unread or (kind := _kind(name, rows[0], sources, named, credit_names, is_known)) is None:
            continue
        if kind.is_intensity:
            if name in quotes.names and name in shocks.names:
                rows[0].fail("factor", f'"{name}" is both a credit name and a shock. Rename the shock')
            factor = _read_credit_factor(name, sources.base_currency, rows, name in with_curves)
        else:
            currency = named[name][1] if name in named else name[:3]
            if name in quoted or not (volatilities.table.complete or any("volatility" in row for row in rows)):
                factor = _read_quoted_factor(name, kind, currency, rows, quoted[name][1] if name in quoted else None)
            else:
                factor = _read_factor(name, kind, currency, rows)
        if all_ok(rows):
            factors[name] = factor
    for name, (kind, row) in quoted.items():
        if name not in first_rows and not kind.terms.parameters:
            factors[name] = _unfitted(name, kind, named[name][1] if name in named else name[:3], 0.0)
        elif name not in first_rows and table.complete:
            cause = f"its {'swaptions' if kind.is_short_rate else 'options'} need a mean reversion"
            row.fail("factor", f"{cause}. Give {name} a row in {table.file} with a blank volatility")
    for name in (name for name, each in factors.items() if each.kind is FactorKind.SECOND_RATE):
        if table.complete and name[:3] not in first_rows:
            first_rows[name].fail("factor", f'is the second factor of {name[:3]}, which has no row "{name[:3]}"')
    if (count := sum(not each.kind.is_intensity for each in factors.values())) > limits.CORRELATED_FACTORS:
        diagnostics.add(Problem(table.file, cause=limits.too_many("market factors", limits.CORRELATED_FACTORS, count)))
        raise diagnostics.error()
    table.complete &= volatilities.table.complete  # a factor that is missing here may be among the rows at fault there
    origins = {name: row.origin for name, row in first_rows.items()}
    return table.catalogue("factor", [*first_rows, *quoted], factors), origins


def _named_factors(equities: Catalogue[Equity], forwards: Catalogue[ForwardCurve]) -> Named:
    """Return the kind and the currency of each factor that the spots and the curves tables give rise to."""
    named = {name: (FactorKind.EQUITY, name[:3]) for name in equities.names}
    named |= {name: (FactorKind.EQUITY, each.currency) for name, each in equities.values.items()}
    for name, curve in forwards.values.items():
        if isinstance(curve, Commodity):
            named[name] = FactorKind.COMMODITY, curve.currency
        else:
            named[name] = FactorKind.INFLATION, curve.currency
            named[name + REAL] = FactorKind.REAL_RATE, curve.currency
    return named


def given_volatilities(sources: Sources) -> set[str] | None:
    """Return the factors that the model table gives a volatility; None if a fault, reported later, may hide some."""
    table = open_table(sources, "model", _COLUMNS, Diagnostics())
    names = {canonical(row.label or "", sources.base_currency, ())[0] for row in table.rows if "volatility" in row}
    return names if table.complete else None


def market_factors(
    table: Table, sources: Sources, equities: Catalogue[Equity], forwards: Catalogue[ForwardCurve] = NO_FORWARDS
) -> Iterator[tuple[str, FactorKind, list[Row]]]:
    """Yield each market factor that another table names: the model's name for it, and its rows.

    A pair without the base currency keeps its name.
    """
    first_rows, named = dict[str, Row](), _named_factors(equities, forwards)
    for written, rows in table.grouped("factor").items():
        name, _ = canonical(written, sources.base_currency, named)
        is_cross = is_pair(name) and name[3:] != sources.base_currency and name not in named
        is_cross = is_cross and not sources.discounting.keys().isdisjoint((name[:3], name[3:]))
        key = min(name, name[3:] + name[:3]) if is_cross else name
        if (first := first_rows.setdefault(key, rows[0])) is not rows[0]:
            rows[0].fail("factor", f"the same pair is on row {first.number}, the other way round")
        elif is_cross:
            yield name, FactorKind.FX, rows
            continue
        elif name in forwards.names and name not in named:  # whose curve has a fault
            pass
        elif (kind := _kind(name, first, sources, named, (), is_known=False)) is not None:
            if kind.terms.fitted_to:
                yield name, kind, rows
                continue
            first.fail(
                "factor", f"the {kind.value} factor {name} is not fitted. Give its volatility in the model table"
            )
        elif first.ok and equities.table.complete:
            base = sources.base_currency
            pairs = [each + base for each in sources.discounting if each != base]
            cause = f'"{name}" is not a currency, a pair with {base}, or an equity in the spots table'
            first.fail("factor", cause + did_you_mean(name, [*named, *sources.discounting, *pairs]))
        table.complete = False


def canonical(name: str, base: str, not_pairs: Collection[str]) -> tuple[str, float]:
    """Return a factor's name with a pair turned to base currency per unit, and the sign that this gives its moves."""
    if is_pair(name) and name[:3] == base and name not in not_pairs:
        return name[3:] + base, -1.0
    return name, 1.0


def _kind(
    name: str, row: Row, sources: Sources, named: Named, credit_names: Collection[str], is_known: bool
) -> FactorKind | None:
    """Return the kind that a name stands for, or None. `is_known` is false if a fault elsewhere may hide it."""
    base = sources.base_currency
    if name in named:
        return named[name][0]
    if name in credit_names:
        return FactorKind.CREDIT
    if is_currency(name):
        return FactorKind.RATE
    if is_currency(name[:3]) and name[3:] == SECOND:
        return FactorKind.SECOND_RATE
    if is_pair(name) and name[3:] == base:
        return FactorKind.FX
    if is_pair(name) and name[:3] in sources.discounting:
        row.fail("factor", f"model each currency against the base currency, as in {name[:3]}{base}; crosses follow")
    elif is_known:
        pairs = [each + base for each in sources.discounting if each != base]
        cause = (
            f'"{name}" is not a currency, a pair with {base}, an equity in the spots table, '
            "a commodity or an inflation index in the curves table, "
            "or a name, shock or factor in the credit and shocks tables"
        )
        row.fail("factor", cause + did_you_mean(name, [*named, *sources.discounting, *pairs, *credit_names]))
    return None


def _read_factor(name: str, kind: FactorKind, currency: str, rows: list[Row]) -> Factor:
    volatilities = {
        row: row.not_negative("volatility", None, kind.terms.plausible_volatility, kind.terms.usual_volatility)
        for row in rows
    }
    mean_reversion = _mean_reversion(name, kind, rows)
    dated = in_date_order(rows, may_be_undated=True)
    days = np.array(list(dated)[:-1], dtype=np.int64)
    return Factor(name, kind, currency, mean_reversion, days, np.array([volatilities[row] for row in dated.values()]))


def _read_quoted_factor(name: str, kind: FactorKind, currency: str, rows: list[Row], quote: Row | None) -> Factor:
    """Return a factor to be fitted. `quote` is its first row in the volatilities table, unless a fault hides that."""
    given = next((row for row in rows if "volatility" in row), None)
    if quote and given:
        given.fail(
            "volatility",
            f"{name} also has quotes in {quote.table.file}, from row {quote.number}. "
            "Leave this blank to fit them, or remove them",
        )
    elif quote:
        for row in rows:
            row.refuse(["date", "tenor"], f"has no effect, as the volatility of {name} changes on its quotes' expiries")
    return _unfitted(name, kind, currency, _mean_reversion(name, kind, rows))


def _unfitted(name: str, kind: FactorKind, currency: str, mean_reversion: float) -> Factor:
    return Factor(name, kind, currency, mean_reversion, np.zeros(0, dtype=np.int64), np.array([math.nan]))


def _mean_reversion(name: str, kind: FactorKind, rows: list[Row]) -> float:
    usual = _USUAL_REVERSION if kind.is_short_rate or kind is FactorKind.REAL_RATE else _FAST_REVERSION
    mean_reversion = shared_value(
        rows, "mean_reversion", lambda row: row.not_negative("mean_reversion", 0.0, usual=usual)
    )
    for row in rows:
        row.refuse(_CIR_COLUMNS, f"applies only to a credit factor, and {name} is a market factor")
        if "mean_reversion" not in kind.terms.parameters and mean_reversion > 0.0:
            row.refuse(["mean_reversion"], "does not apply to a lognormal FX rate or equity, or an inflation index")
    return mean_reversion


def _read_credit_factor(name: str, currency: str, rows: list[Row], has_curve: bool) -> Factor:
    row = rows[0]
    for other in rows[1:]:
        other.fail("factor", f"a credit factor has one volatility, and that of {name} is on row {row.number}")
    in_date_order([row], may_be_undated=True)
    volatility = row.not_negative("volatility", plausible=FactorKind.CREDIT.terms.plausible_volatility)
    for column in () if has_curve else _CIR_COLUMNS:
        if column not in row:
            row.fail(column, f"needs a value, as {name} is a shared factor with no curve of its own to take it from")
    levels = (row.not_negative(column, math.nan, _PLAUSIBLE_HAZARD, 2 * USUAL_RATE) for column in _CIR_COLUMNS)
    speed, undated = row.not_negative("mean_reversion", 0.0), np.zeros(0, dtype=np.int64)
    return Factor(name, FactorKind.CREDIT, currency, speed, undated, np.array([volatility]), *levels)
