"""The model and correlations tables."""

from collections.abc import Collection
from typing import Literal

import numpy as np

from xvalib.arrays import Floats
from xvalib.inputs.catalogue import Catalogue
from xvalib.inputs.cells import is_currency, is_pair
from xvalib.inputs.errors import Findings, Problem, did_you_mean, name_some
from xvalib.inputs.pillars import all_ok, in_date_order, shared_value
from xvalib.inputs.settings import Sources
from xvalib.inputs.tables import Row, open_table
from xvalib.market.curves import Equity
from xvalib.models.factors import Dynamics, Factor

Kind = Literal["rate", "fx", "equity"]
Correlations = dict[tuple[str, str], float]  # each pair of factors once, in sorted order

_CIR_COLUMNS = ("long_run_mean", "initial_value")
_COLUMNS = ("factor", "volatility", "mean_reversion", "date", "tenor", *_CIR_COLUMNS)
_PLAUSIBLE_VOLATILITY = {"rate": 0.1, "fx": 2.0, "equity": 3.0}  # a short rate's is absolute, not relative
_ROUNDING = 1e-10  # of an eigenvalue


def read_factors(
    sources: Sources, findings: Findings, equities: Catalogue[Equity], credit_names: Collection[str]
) -> Catalogue[Factor]:
    table = open_table(sources, "model", _COLUMNS, findings)
    first_rows: dict[str, Row] = {}
    factors = {}
    for written, rows in table.grouped("factor").items():
        name, _ = _canonical(written, sources.base_currency, equities.names)
        if name in first_rows:
            rows[0].fail("factor", f"the same pair is on row {first_rows[name].number}, the other way round")
        first_rows.setdefault(name, rows[0])
        if (kind := _kind(name, rows[0], sources, equities, credit_names)) is None:
            continue
        equity = equities.values.get(name)
        factor = _read_factor(name, kind, equity.currency if equity else name[:3], rows)
        if all_ok(rows):
            factors[name] = factor
    return Catalogue(table, "factor", first_rows, factors)


def _canonical(name: str, base: str, equities: Collection[str]) -> tuple[str, float]:
    """A factor's name with a pair turned to base currency per unit, and the sign that this gives its moves."""
    if is_pair(name) and name[:3] == base and name not in equities:
        return name[3:] + base, -1.0
    return name, 1.0


def _kind(
    name: str, row: Row, sources: Sources, equities: Catalogue[Equity], credit_names: Collection[str]
) -> Kind | None:
    base = sources.base_currency
    if name in equities.names:
        return "equity"
    if name in credit_names and name not in sources.discounting:
        row.fail("factor", f'stochastic (CIR) credit is not supported yet. Remove "{name}" to keep it deterministic')
    elif is_currency(name):
        return "rate"
    elif is_pair(name) and name[3:] == base:
        return "fx"
    elif is_pair(name) and name[:3] in sources.discounting:
        row.fail("factor", f"model each currency against the base currency, as in {name[:3]}{base}; crosses follow")
    elif equities.table.complete:
        known = [*equities.names, *sources.discounting, *(each + base for each in sources.discounting if each != base)]
        cause = f'"{name}" is not a currency, a pair with {base}, or an equity in the spots table'
        row.fail("factor", cause + did_you_mean(name, known))
    return None


def _read_factor(name: str, kind: Kind, currency: str, rows: list[Row]) -> Factor:
    volatilities = {row: row.not_negative("volatility", plausible=_PLAUSIBLE_VOLATILITY[kind]) for row in rows}
    mean_reversion = shared_value(rows, "mean_reversion", lambda row: row.not_negative("mean_reversion", 0.0))
    for row in rows:
        row.refuse(_CIR_COLUMNS, "applies only to stochastic (CIR) credit, which is not supported yet")
        if kind != "rate" and mean_reversion > 0.0:
            row.refuse(["mean_reversion"], "does not apply to a lognormal FX rate or equity")
    dated = in_date_order(rows, may_be_undated=True)
    days = np.array(list(dated)[:-1], dtype=np.int64)
    return Factor(name, kind, currency, mean_reversion, days, np.array([volatilities[row] for row in dated.values()]))


def read_correlations(
    sources: Sources, findings: Findings, factors: Catalogue[Factor], equities: Collection[str]
) -> Correlations:
    table = open_table(sources, "correlations", ("factor1", "factor2", "correlation"), findings)
    correlations: Correlations = {}
    first_rows: dict[tuple[str, str], int] = {}
    for row in table.rows:
        value, names = row.real("correlation"), []
        if abs(value) > 1.0:
            row.fail("correlation", f"must be between -1 and 1, not {value:g}")
        for column in ("factor1", "factor2"):
            name, sign = _canonical(row.text(column), sources.base_currency, equities)
            factors.find(name, row, column)
            value *= sign
            names.append(name)
        if not row.ok:
            continue
        pair = min(names), max(names)
        if pair[0] == pair[1]:
            if value != 1.0:
                row.fail("correlation", "of a factor with itself must be 1")
        elif correlations.setdefault(pair, value) != value:
            row.fail("correlation", f"contradicts row {first_rows[pair]}, which is for the same two factors")
        first_rows.setdefault(pair, row.number)
    # With a row left out, the rest could look inconsistent when they are not.
    if table.complete and all_ok(table.rows) and (culprits := _inconsistent_factors(correlations)):
        numbers = sorted(first_rows[pair] for pair in correlations if set(pair) <= set(culprits))
        cause = (
            f"the correlations of {name_some(culprits, 30)} (rows {name_some(map(str, numbers))}; 0 where absent) "
            f"cannot all hold: their matrix is not positive semi-definite, "
            f"with an eigenvalue of {_lowest_eigenvalue(culprits, correlations):.3g}"
        )
        findings.add(Problem(table.file, numbers[0], "correlation", cause))
    return correlations


def _matrix(names: list[str], correlations: Correlations) -> Floats:
    return np.array([[correlations.get((min(a, b), max(a, b)), float(a == b)) for b in names] for a in names])


def _lowest_eigenvalue(names: list[str], correlations: Correlations) -> float:
    return float(np.linalg.eigvalsh(_matrix(names, correlations))[0])


def _inconsistent_factors(correlations: Correlations) -> list[str]:
    """Factors whose correlations cannot hold together, none of which can be spared; empty if all is well."""
    names = sorted({name for pair in correlations for name in pair})
    if not names:
        return []
    matrix = _matrix(names, correlations)
    values, vectors = np.linalg.eigh(matrix)
    if values[0] >= -_ROUNDING:
        return []
    kept = np.ones(len(names), dtype=bool)
    for index in np.argsort(np.abs(vectors[:, 0])):
        kept[index] = False
        kept[index] = np.linalg.eigvalsh(matrix[np.ix_(kept, kept)])[0] >= -_ROUNDING
    return [name for name, keep in zip(names, kept, strict=True) if keep]


def build_dynamics(
    base: str,
    currencies: Collection[str],
    equities: Collection[str],
    factors: Catalogue[Factor],
    correlations: Correlations,
) -> Dynamics:
    """The factors that these currencies and equities need. Any that is missing is reported and left out."""
    foreign, table = sorted(set(currencies) - {base}), factors.table
    needed = {currency: f"the {currency} short rate" for currency in (base, *foreign)}
    needed |= {currency + base: f"the {currency} exchange rate" for currency in foreign}
    needed |= dict.fromkeys(sorted(equities), "that equity")
    for name, meaning in needed.items():
        if factors.lacks(name):
            cause = f'no row for "{name}". The book needs a volatility for {meaning}; 0 makes it deterministic'
            table.findings.add(Problem(table.file, None, "factor", cause))
    if idle := sorted(factors.values.keys() - needed.keys()):
        table.findings.notice(f"{table.file}: no live trade depends on {name_some(idle)}, so not simulated.")
    names = [name for name in needed if name in factors.values]
    return Dynamics(tuple(factors.values[name] for name in names), _matrix(names, correlations))
