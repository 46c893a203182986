"""The correlations table: its rows, whether they can all hold, and their repair."""

from collections.abc import Collection

import numpy as np

from xvalib import limits
from xvalib.arrays import Floats
from xvalib.errors import Diagnostics, Origin, Problem, name_some
from xvalib.inputs.tables.model import canonical
from xvalib.inputs.tables.pillars import all_ok
from xvalib.inputs.text.tables import Row, Table, open_table
from xvalib.market.catalogue import Catalogue
from xvalib.models.correlations import (
    SplitTable,
    TooManyCorrelated,
    correlation_matrix,
    inconsistent_group,
)
from xvalib.models.factors import Factor
from xvalib.settings import Sources
from xvalib.snapshot.model import IMPLIED_ADVICE, too_dense

Correlations = dict[tuple[str, str], float]  # each pair of factors once, in sorted order

_NOISE = 1e-13  # of a repaired correlation
_STEPS, _TOLERANCE = 500, 1e-12  # of that repair


def read_correlations(
    sources: Sources, diagnostics: Diagnostics, factors: Catalogue[Factor], equities: Collection[str]
) -> tuple[Correlations, dict[tuple[str, str], Origin]]:
    """Return the correlations, and the row of each that is not zero."""
    table = open_table(sources, "correlations", ("factor1", "factor2", "correlation"), diagnostics)
    correlations: Correlations = {}
    first_rows: dict[tuple[str, str], Row] = {}
    not_pairs = {*equities, *factors.names}  # a pair is known by its name with the base currency last
    for row in table.rows:
        value, names = row.real("correlation"), []
        if abs(value) > 1.0:
            advice = f". Write {value:g}% if that is meant" if abs(value) <= 100.0 else ""
            row.fail("correlation", f"must be between -1 and 1, not {value:g}{advice}")
        for column in ("factor1", "factor2"):
            name, sign = canonical(row.text(column), sources.base_currency, not_pairs)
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
            row.fail("correlation", f"contradicts row {first_rows[pair].number}, which is for the same two factors")
        first_rows.setdefault(pair, row)
    # With a row left out, the rest could look inconsistent when they are not.
    written = {pair: first_rows[pair] for pair, value in correlations.items() if value}
    if table.complete and all_ok(table.rows):
        credit = {name for name, factor in factors.values.items() if factor.kind.is_intensity}
        try:
            correlations = _checked(correlations, credit, first_rows, table, sources)
        except TooManyCorrelated as error:
            diagnostics.add(too_dense(table.file, error, sources))
            raise diagnostics.error() from None
    # A repair may correlate a pair that has no row.
    return correlations, {pair: written.get(pair, table.rows[0]).origin for pair, each in correlations.items() if each}


def _checked(
    correlations: Correlations, credit: set[str], rows: dict[tuple[str, str], Row], table: Table, sources: Sources
) -> Correlations:
    """Return the correlations, repaired if the run file allows it. Any that cannot all hold are reported."""

    def refuse(culprits: list[str], absent: str, reason: str) -> None:
        group = set(culprits)
        numbers = sorted(row.number for pair, row in rows.items() if pair[0] != pair[1] and group.issuperset(pair))
        named = f"{name_some(culprits, 30)} (rows {name_some(map(str, numbers))}; {absent} where absent)"
        cause = f"the correlations of {named} cannot all hold: their matrix is not positive semi-definite{reason}"
        table.diagnostics.add(Problem(table.file, numbers[0], "correlation", cause))

    implied, names = sources.implied_correlations, sorted({name for pair in correlations for name in pair})
    zeroed = [name for name in names if not (implied and name in credit)]  # whose unlisted pairs have 0
    if culprits := [zeroed[n] for n in inconsistent_group(correlation_matrix(zeroed, correlations))]:
        reparable = len(zeroed) <= limits.CORRELATED_FACTORS
        if not (sources.checks.repair_correlations and reparable):
            lowest = np.linalg.eigvalsh(correlation_matrix(culprits, correlations).dense())[0]
            advice = [IMPLIED_ADVICE] if len(credit.intersection(culprits)) > 1 else []
            if reparable:
                advice.append("checks.repair_correlations = true takes the nearest valid matrix, and can move any row")
            refuse(culprits, "0", ". ".join([f", with an eigenvalue of {lowest:.3g}", *advice]))
            return {pair: value for pair, value in correlations.items() if credit.isdisjoint(pair)}  # for other checks
        others = {pair: value for pair, value in correlations.items() if implied and not credit.isdisjoint(pair)}
        correlations = others | _repaired(zeroed, correlations, table)
    if implied:
        followers = [name for name in names if name in credit]
        residuals = SplitTable.of(zeroed, followers, correlations, implied).residuals
        if group := {followers[n] for n in inconsistent_group(residuals)}:
            followed = {name for pair in correlations if not group.isdisjoint(pair) for name in pair} - credit
            refuse(sorted(group | followed), "implied", ". Lower those of the credit factors")
    return correlations


def _repaired(names: list[str], correlations: Correlations, table: Table) -> Correlations:
    given = correlation_matrix(names, correlations).dense()
    nearest = nearest_correlations(given)
    nearest = np.where(np.abs(nearest - given) > _NOISE, nearest, given)
    row, column = sorted(divmod(int(np.abs(nearest - given).argmax()), len(names)))
    table.diagnostics.notice(
        f"{table.file}: the correlations could not all hold, and were repaired. The largest change is to "
        f"{names[row]} with {names[column]}, from {given[row, column]:.4g} to {nearest[row, column]:.4g}."
    )
    return {(names[i], names[j]): float(nearest[i, j]) for i, j in zip(*np.nonzero(np.triu(nearest, 1)), strict=True)}


def nearest_correlations(matrix: Floats) -> Floats:
    """Return the nearest correlation matrix in least squares, by Higham's alternating projections.

    It is a correlation matrix even if the steps run out.
    """
    nearest, correction = matrix.copy(), np.zeros_like(matrix)
    for _ in range(_STEPS):
        values, vectors = np.linalg.eigh(shifted := nearest - correction)
        definite = (vectors * np.maximum(values, 0.0)) @ vectors.T
        correction, nearest = definite - shifted, definite.copy()
        np.fill_diagonal(nearest, 1.0)
        if np.abs(nearest - definite).max() < _TOLERANCE:
            break
    deviations = np.sqrt(np.diag(definite))
    return np.clip(definite / np.outer(deviations, deviations), -1.0, 1.0)
