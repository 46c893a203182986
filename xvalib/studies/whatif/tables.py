"""The differences between the base case and a changed case, as tables."""

from collections.abc import Collection, Mapping, Sequence
from datetime import date, timedelta
from functools import cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from xvalib.arrays import Floats, Ints
from xvalib.errors import InputError, Problem
from xvalib.estimators.means import Estimates
from xvalib.estimators.rows import BANK, Scope, with_reach, xva_rows
from xvalib.layers.evaluation.figures import Batches
from xvalib.metrics import COMPARED, LISTABLE, METRICS, RESERVES, SCOPES
from xvalib.products.agreements import NettingSet
from xvalib.results import XVA_SCHEMA
from xvalib.sampling.scheme import SamplingScheme
from xvalib.settings import Bank, Settings
from xvalib.snapshot.credit_limits import CreditLimit, PfeProfile, limit_usage
from xvalib.snapshot.inputs import Inputs
from xvalib.snapshot.metrics import run_metrics
from xvalib.studies.whatif.transfer_price import Figures, bank_price, default_parts, formula

# Those of netting sets, and then the bank's. `ca` comes with `fva`.
PRICED = tuple(
    sorted((name for name in COMPARED if name in LISTABLE), key=lambda name: not METRICS[name].per_netting_set)
)
_TEXT, _NUMBER = pa.string(), pa.float64()
SCHEMAS = {
    "levels": pa.schema([*list(XVA_SCHEMA)[:3], ("before", _NUMBER), ("after", _NUMBER)]),
    "exposure": pa.schema(
        [("netting_set", _TEXT), ("metric", _TEXT), ("date", pa.date32()), ("before", _NUMBER), ("after", _NUMBER)]
    ),
    "ranking": pa.schema(
        [("rank", pa.int64()), ("netting_set", _TEXT), ("counterparty", _TEXT), *list(XVA_SCHEMA)[2:7]]
    ),
}


class Former(NamedTuple):
    """The book before a change, which matters if that gives a netting set to another counterparty."""

    figures: Figures
    netting_sets: Sequence[NettingSet]


def priced_metrics(settings: Settings, book: Inputs) -> tuple[list[str], list[str]]:
    """Return the run's metrics whose change is reported, and a notice of the others."""
    reported = run_metrics(settings, book)
    others = [name for name in reported if name not in (*PRICED, "exposure")]
    if not (metrics := [name for name in PRICED if name in reported]):
        cause = f"none of them is an adjustment. Add one of {', '.join(PRICED)}"
        raise InputError([Problem(settings.sources.run_name, None, "metrics", cause)])
    return metrics, [f"A what-if does not report {', '.join(others)}."] * bool(others)


def price_notices(
    metrics: Collection[str], bank: Bank, netting_sets: Sequence[NettingSet], listed: Collection[str] | None = None
) -> list[str]:
    """Return what the default transfer price leaves out, or what one with `listed` parts counts twice."""
    if listed is not None:
        twice = "fva" in listed and [name.upper() for name in ("fca", "fba") if name in listed]
        return [f"The transfer price counts funding twice: in FVA, and in {' and '.join(twice)}."] if twice else []
    posts = any(each.im in ("post", "both") for each in netting_sets)
    costs = {"cva": True, "mva": posts and bank.im_funding_spread, "fva": bank.funding_spread, "kva": bank.hurdle_rate}
    parts = default_parts(metrics)
    left_out = [name.upper() for name, cost in costs.items() if cost and name not in parts]
    notice = f"The transfer price leaves out what is not among the metrics: {', '.join(left_out)}."
    return [notice] if parts and left_out else []


def differences(before: Figures, after: Figures) -> dict[str, Batches]:
    return {metric: Batches(sums - before[metric].sums, sizes) for metric, (sums, sizes) in after.items()}


def change_rows(
    changes: Figures,
    metrics: Collection[str],
    netting_sets: Sequence[NettingSet],
    touched: Ints,
    scheme: SamplingScheme,
    parts: Sequence[str] | None = None,
    former: Former | None = None,
) -> pa.Table:
    """Return the changes for the bank, and for the touched netting sets and their counterparties.

    The transfer price adds up those `parts`; by default, the reserves and KVA.
    """
    old_scopes, scopes = _scopes(former.netting_sets if former else netting_sets, netting_sets, touched)
    found, tables = _by_scope(changes, metrics, scopes), [XVA_SCHEMA.empty_table()]
    if former and old_scopes != scopes:  # what the set had moves with it
        moved = differences(*(_by_scope(former.figures, metrics, each) for each in (old_scopes, scopes)))
        found = {metric: Batches(sums + moved[metric].sums, sizes) for metric, (sums, sizes) in found.items()}

    def add(keys: Sequence[Scope], metric: str, estimates: Estimates, method: str = "paired difference") -> None:
        tables.append(xva_rows(keys, metric, scheme.or_blank(estimates), method))

    for metric, by_scope in found.items():
        add(list(scopes)[: len(by_scope.sums)], metric, by_scope.estimates())
    if parts := default_parts(metrics) if parts is None else parts:
        add([BANK], "ftp", bank_price(changes, parts), formula(parts))
    table = pa.concat_tables(tables)
    kinds = [SCOPES.index(scope) for scope in table["scope"].to_pylist()]
    return with_reach(table.take(np.argsort(kinds, kind="stable")), _reach(len(scheme.sizes)))


def level_rows(
    before: Figures,
    after: Figures,
    metrics: Collection[str],
    netting_sets: Sequence[NettingSet],
    touched: Ints,
    former_sets: Sequence[NettingSet] | None = None,
) -> pa.Table:
    old_scopes, scopes = _scopes(former_sets or netting_sets, netting_sets, touched)
    old, new = _by_scope(before, metrics, old_scopes), _by_scope(after, metrics, scopes)
    rows = [
        (*scope, metric, *levels)
        for metric in old
        for scope, *levels in zip(scopes, old[metric].estimates().values, new[metric].estimates().values, strict=False)
    ]
    return table_of(rows, SCHEMAS["levels"])


def exposure_rows(inputs: Inputs, names: Sequence[str], before: Floats, after: Floats, touched: Ints) -> pa.Table:
    rows = [
        (inputs.netting_sets[n].name, name, inputs.as_of + timedelta(day), old, new)
        for n in touched
        for name, *profiles in zip(names, before[:, n], after[:, n], strict=True)
        for day, old, new in zip(inputs.grid.tolist(), *profiles, strict=True)
    ]
    return table_of(rows, SCHEMAS["exposure"])


def limit_rows(
    limits: Sequence[CreditLimit],
    as_of: date,
    before: Mapping[str, PfeProfile],
    after: Mapping[str, PfeProfile],
    touched: Collection[str],
) -> tuple[pa.Table, list[str]]:
    """Return a run's table of limits after a change, with further columns of their use before it.

    The notices are of the `touched` counterparties alone.
    """
    old, new = (limit_usage(limits, as_of, each).table for each in (before, after))
    for name in ("peak_pfe", "date", "utilisation", "breach"):
        new = new.append_column(f"{name}_before", old[name])
    own = [each for each in limits if each.counterparty in touched]
    return new, limit_usage(own, as_of, {name: after[name] for name in touched if name in after}).notices


def ranked(by_place: Mapping[int, pa.Table], netting_sets: Sequence[NettingSet]) -> tuple[int, pa.Table]:
    """Return the cheapest place, and the bank's rows of each. Without a transfer price, they go by the first metric."""
    banks = {
        n: {row["metric"]: row for row in rows.to_pylist() if row["scope"] == "bank"} for n, rows in by_place.items()
    }

    def cost(place: int) -> float:
        row = banks[place].get("ftp", next(iter(banks[place].values())))
        return -row["value"] if METRICS[row["metric"]].benefit else row["value"]

    order = sorted(banks, key=cost)
    rows = [
        {"rank": rank, "netting_set": netting_sets[n].name, "counterparty": netting_sets[n].counterparty} | row
        for rank, n in enumerate(order, 1)
        for row in banks[n].values()
    ]
    return order[0], pa.Table.from_pylist(rows, SCHEMAS["ranking"])


def table_of(rows: Sequence[Sequence[object]], schema: pa.Schema) -> pa.Table:
    return pa.Table.from_pylist([dict(zip(schema.names, row, strict=True)) for row in rows], schema)


def _scopes(before: Sequence[NettingSet], after: Sequence[NettingSet], touched: Ints) -> list[dict[Scope, list[int]]]:
    """Return the same scopes twice: with the numbers of their netting sets before a change, and after it."""
    names, found = sorted({sets[n].counterparty for sets in (before, after) for n in touched}), []
    for sets in (before, after):
        members: dict[str, list[int]] = {name: [] for name in names}
        for n, each in enumerate(sets):
            members.get(each.counterparty, []).append(n)
        scopes = {BANK: list(range(len(sets)))} | {("counterparty", name): own for name, own in members.items()}
        found.append(scopes | {("netting_set", sets[n].name): [n] for n in touched.tolist()})
    return found


def _total(figures: Figures, metrics: Sequence[str]) -> Batches:
    sums = np.sum([figures[metric].sums.sum(axis=0, keepdims=True) for metric in metrics], axis=0)
    return Batches(sums, figures[metrics[0]].sizes)


def _by_scope(figures: Figures, metrics: Collection[str], scopes: dict[Scope, list[int]]) -> dict[str, Batches]:
    """Return each metric with a row for each scope, or a single row if only the bank has it."""
    found = {}
    for metric in (name for name in PRICED if name in metrics):
        (sums, sizes), found[metric] = figures[metric], _total(figures, [metric])
        if METRICS[metric].per_netting_set or metric == "saccr_ead":
            found[metric] = Batches(np.array([sums[members].sum(axis=0) for members in scopes.values()]), sizes)
        if metric == "fva":
            found["ca"] = _total(figures, RESERVES)
    return found


@cache
def _reach(batches: int) -> float:
    """Return Student's 97.5 % quantile, as the errors come from a few batches."""
    from scipy.special import stdtrit  # slow to import

    return float(stdtrit(max(batches - 1, 1), 0.975))
