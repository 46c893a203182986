"""The table of a stress test, and that of its scenarios."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta

import numpy as np
import pyarrow as pa

from xvalib.arrays import Floats, Ints
from xvalib.calibration.records import bucket
from xvalib.columns import taken
from xvalib.estimators.means import Batches
from xvalib.products.agreements import NettingSet
from xvalib.snapshot.shifts.scenario import Scenario
from xvalib.studies.stress.outcomes import OF_BANK, Outcome

_TEXT, _NUMBER = pa.string(), pa.float64()
_ROUNDING = 1e-11  # of a figure: two ways to add up the same terms differ by less


def shifts_table(scenarios: Sequence[Scenario], as_of: date) -> pa.Table:
    """Return the scenarios as a table that can be read again."""
    rows = [
        {"scenario": scenario.name, "risk": each.risk, "factor": each.factor}
        | {"shift": None if each.risk == "default" else each.size, "tenor": _tenor(each.day, as_of)}
        for scenario in scenarios
        for each in scenario.shifts
    ]
    columns = "scenario", "risk", "factor", "shift", "tenor"
    return pa.Table.from_pylist(rows, pa.schema((name, _NUMBER if name == "shift" else _TEXT) for name in columns))


def _tenor(day: int | None, as_of: date) -> str | None:
    if day is None:
        return None
    name = bucket(as_of, as_of + timedelta(day))
    return name if name[-1].isalpha() else f"{day}D"


def stress_table(
    base: Outcome, outcomes: Mapping[str, Outcome], netting_sets: Sequence[NettingSet], with_errors: bool
) -> pa.Table:
    """Return a row for each scenario, scope and metric, in that order."""
    scopes, tables = _Scopes(netting_sets), []
    for name, outcome in outcomes.items():
        metrics, parts = zip(*_columns(base, outcome, scopes), strict=True)
        by_scope = np.full((len(scopes.names), len(metrics), 4), np.nan)
        for n, part in enumerate(parts):
            by_scope[: part.shape[1], n] = part.T
        rows, places = np.nonzero(~np.isnan(by_scope[:, :, 1]))
        before, after, change, error = by_scope[rows, places].T
        columns = {"scenario": taken(pa.array([name]), 0 * rows), "scope": taken(scopes.kinds, rows)}
        columns |= {"name": taken(scopes.names, rows), "metric": taken(pa.array(metrics), places)}
        is_exact = np.isin(places, [n for n, metric in enumerate(metrics) if metric not in base.figures])
        error = pa.array(error, mask=np.isnan(error) | ~(with_errors | is_exact))
        tables.append(pa.table(columns | {"base": before, "value": after, "change": change, "std_error": error}))
    return pa.concat_tables(tables).combine_chunks()


class _Scopes:
    """The bank, the counterparties and the netting sets."""

    def __init__(self, netting_sets: Sequence[NettingSet]) -> None:
        clients = {name: n for n, name in enumerate(sorted({each.counterparty for each in netting_sets}))}
        self._clients: Ints = np.array([clients[each.counterparty] for each in netting_sets], dtype=np.int64)
        self._count = len(clients)
        self.names = pa.array(["total", *clients, *(each.name for each in netting_sets)])
        self.kinds = pa.array(["bank", *["counterparty"] * len(clients), *["netting_set"] * len(netting_sets)])

    def totals(self, by_set: Floats) -> Floats:
        """Return a row for each scope, from one for each netting set."""
        by_client = np.zeros((self._count, *by_set.shape[1:]))
        np.add.at(by_client, self._clients, by_set)
        return np.concatenate([by_set.sum(axis=0, keepdims=True), by_client, by_set])


def _columns(base: Outcome, outcome: Outcome, scopes: _Scopes) -> Iterator[tuple[str, Floats]]:
    """Yield each metric with its base, value, change and error, `[4, scopes]`. A scope that lacks it holds NaN."""
    for metric, losses in outcome.losses.items():
        values = np.where(scopes.totals(1.0 * ~np.isnan(losses)) > 0, scopes.totals(np.nan_to_num(losses)), np.nan)
        yield metric, np.array([np.zeros(len(values)), values, values, np.zeros(len(values))])
    one = np.ones(1, dtype=np.int64)
    values = paired(*(Batches(scopes.totals(each.npv[:, None]), one) for each in (base, outcome)))
    yield "npv", np.vstack([values[:3], np.zeros(values.shape[1])])
    for metric, before in base.figures.items():
        after = outcome.figures[metric]
        if metric not in OF_BANK:
            before, after = (Batches(scopes.totals(sums), sizes) for sums, sizes in (before, after))
        yield metric, paired(before, after)


def paired(before: Batches, after: Batches) -> Floats:
    """Return two figures, their difference and its standard error. Shape `[4, rows]`.

    One may have more batches than the other, as capital takes paths until it is exact enough. The first are shared.
    """
    count = max(len(before.sizes), len(after.sizes))
    means, moves = [], np.zeros((len(before.sums), count))
    for sign, (sums, sizes) in ((-1, before), (1, after)):
        means.append(sums.sum(axis=1) / sizes.sum())
        moves[:, : len(sizes)] += sign * (sums - means[-1][:, None] * sizes) / sizes.sum()
    errors = np.sqrt((moves**2).sum(axis=1) * (count / (count - 1) if count > 1 else np.nan))
    same = np.abs(means[1] - means[0]) + np.nan_to_num(errors) <= _ROUNDING * np.abs(means[0])
    values = np.where(same, *means)
    return np.array([means[0], values, values - means[0], errors * ~same])
